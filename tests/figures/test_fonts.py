"""Users' text in any script. The fonts are made here, so that those of the machine do not count."""

import os
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.image import imread

import hpcesr
from hpcesr.figures.notes import wrap

TITLE = "铜けっ결"


@pytest.fixture
def installed(monkeypatch):
    """The machine's font files: none at first."""
    paths, manager = [], font_manager.fontManager
    own = [entry for entry in manager.ttflist if entry.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    yield paths
    manager._findfont_cached.cache_clear()


def font_of_triangles(name, characters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((500, 900)), pen.lineTo((1000, 0)), pen.closePath()
    builder = FontBuilder(1000, isTTF=True)
    builder.setupGlyphOrder([".notdef", "triangle"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "triangle"))
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "triangle": pen.glyph()})
    builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "triangle"], (1000, 0)))
    builder.setupHorizontalHeader(ascent=900, descent=-100)
    builder.setupNameTable({"familyName": name, "styleName": "Regular", "psName": name})
    builder.setupOS2(), builder.setupPost()
    builder.save(f"{name}.ttf")
    return os.path.abspath(f"{name}.ttf")


def spin(name):
    tables = {"system": {"size": 1}, "experiment": {"field": 1.0, "temperature": 3}, "method": {"name": "ed"}}
    hpcesr.run(tables | {"spectrum": {"resolution": 0.05}}, name, quiet=True)


def test_a_missing_font_gets_one_message_and_its_cure_works(plot, installed):
    spin(f"{TITLE}$x^$.h5")
    figure, said = plot(f"{TITLE}$x^$.h5", "before.png")
    assert said.count("No installed font has 4 characters") == 1 and "fonts-noto-cjk" in said
    assert figure.legends[0].texts[0].get_text() == "����$x^$.h5 (ED)"

    Path("damaged.ttf").write_text("no font")
    installed += [font_of_triangles("First", TITLE[:3]), font_of_triangles("Second", TITLE[2:]), "damaged.ttf"]
    figure, said = plot(f"{TITLE}$x^$.h5", "after.png")
    label = figure.legends[0].texts[0]
    assert "font" not in said and label.get_text() == f"{TITLE}$x^$.h5 (ED)"
    assert label.get_fontfamily()[1:] == ["First", "Second"]
    assert not np.array_equal(imread("before.png"), imread("after.png"))


@pytest.mark.slow
def test_the_title_of_a_measurement_and_a_control_character(plot, installed):
    spin("a\x07.h5")
    x = np.linspace(0.5, 1.5, 21)
    np.savetxt(f"{TITLE}.txt", np.column_stack([x, np.exp(-50 * (x - 1) ** 2)]))
    installed.append(font_of_triangles("Third", TITLE))
    figure, said = plot(f"a\x07.h5 --data {TITLE}.txt --data-unit K", "out.pdf")
    first, second = (text.get_text() for text in figure.legends[0].texts)
    assert first == "a�.h5 (ED)" and TITLE in second and "font" not in said


def test_wide_characters_count_twice_in_a_line():
    assert wrap("ab 铜铜铜铜 c", 6) == ["ab", "铜铜铜", "铜 c"]

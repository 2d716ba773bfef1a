"""Measured spectra, in the forms in which they arrive."""

from pathlib import Path

import numpy as np
import pytest

from hpcesr import InputError
from hpcesr.io.measured import read_measured

X = np.linspace(3375, 3425, 21)
Y = np.round(-(X - 3400) * np.exp(-((X - 3400) ** 2) / 50), 4)


def table(title, row, comma=False):
    rows = "\n".join(row.format(x=x, y=y, k=k + 1) for k, (x, y) in enumerate(zip(X, Y)))
    return title + "\n" + (rows.replace(".", ",") if comma else rows) + "\n"


@pytest.mark.parametrize(
    "saved",
    [
        table("field_G,signal", "{x},{y}").encode(),
        table("Probe Müller\n12 März 2024\nB (G);Signal", "{x};{y};", comma=True).encode("cp1252"),
        table("B / G\tsignal", "{x}\t{y}", comma=True).replace("\n", "\r\n").encode("utf-16"),
        table('"B [G]","signal"', '"{x}","{y}"', comma=True).encode("utf-8-sig"),
        table("index   Field [G]   Intensity []", " {k}   {x:.6e}   {y}").encode(),
        table("Field Signal\ngauss a.u.", "{x} {y}").replace("-", "−").encode() + b"end of data\n",
    ],
    ids=range(6),
)
def test_column_text(folder, saved):
    Path("data.txt").write_bytes(saved)
    found = read_measured(Path("data.txt"))
    np.testing.assert_allclose([found.x, found.y], [X, Y])
    assert found.unit == "G"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("field,signal", "{x},{y}"), "--data-unit"),
        (table("Centre field (G): 3400", "{x} {y}"), "--data-unit"),
        (table("B (G),signal", "{x},{y}").replace("3400.0,", "34OO,"), "line 12"),
        (table("B (G)", "{x}"), "two columns"),
        (table("B (G),signal", "{x},{y}").replace("3380.0,", "3380.0,x"), "line 4"),
    ],
    ids=range(5),
)
def test_what_cannot_be_known_is_not_guessed(folder, text, message):
    Path("data.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_measured(Path("data.txt"))


def test_bruker_files(folder):
    keys = "BSEQ BIG\nIKKF REAL\nIRFMT D\nXTYP IDX\nYTYP NODATA\nZTYP NODATA\nXPTS 21\nXMIN 3375\nXWID 50\nXUNI 'G'\n"
    Path("a.DSC").write_text("#DESC 1.2\n" + keys + "MWFQ 9.5e+09\n")
    Y.astype(">f8").tofile("a.DTA")
    Path("b.par").write_text("DOS  Format\nANZ 21\nJSS 0\nGST 3375\nGSI 50\nJUN G\nRES 21\nMF 9.5\n")
    Y.astype("<f4").tofile("b.spc")
    for name in ("a.DSC", "a.DTA", "b.par", "b.spc"):
        found = read_measured(Path(name))
        np.testing.assert_allclose([found.x, found.y], [X, Y], rtol=1e-6)
        assert (found.unit, found.frequency) == ("G", 9.5)
    Path("b.par").write_text("DOS  Format\nANZ 21\nJSS 0\nHCF 3400\nRES 21\n")
    with pytest.raises(InputError, match="no sweep range"):
        read_measured(Path("b.par"))

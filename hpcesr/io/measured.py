"""Measured spectra, from column text or from Bruker's files."""

import csv
import importlib
import importlib.util
import re
import sys
import unicodedata
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.units import ENERGY, MAGNETIC, plain, unit_name
from .text import read_text

_MAX_BYTES = 1 << 26
_UNITS = MAGNETIC | ENERGY
_WORDS = {"gauss": "G", "tesla": "T", "millitesla": "mT", "kelvin": "K"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_VALUE = re.compile(rf"{_NUMBER.pattern}|(nan|-?inf|infinity|n/?a|#\S+[!A]|)$", re.IGNORECASE)  # or what stands for one
_BRUKER = {".dsc": "loadBES3T", ".dta": "loadBES3T", ".par": "loadESP", ".spc": "loadESP"}


class Measured(NamedTuple):
    name: str
    x: np.ndarray  # rising
    y: np.ndarray
    unit: str
    frequency: float | None  # in GHz, if the file gives it


def _cells(line: str, separator: str) -> list[str]:
    cells = line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers(line: str, separator: str) -> list[float]:
    """Empty unless the line has two or more cells, and the first two are numbers."""
    values = []
    for cell in _cells(line, separator):
        if not _NUMBER.fullmatch(cell := cell.replace(",", ".")):
            break
        values.append(float(cell))
    return values if len(values) > 1 else []


def _stated_unit(title: str) -> str | None:
    """The one unit in a column title like "B (mT)", "field_mT", "B / G" or "gauss"."""
    if re.search(r"[:=]\s*[\d.+-]", title):  # a setting of the spectrometer, not a title
        return None
    pattern = r"[(\[]\s*([^)\]]+?)\s*[)\]]|(?:^[#%\s]*|_|/\s*|\bin\s+)([^\s_/()\[\]]+)\s*$"
    found = {_WORDS.get(word.lower(), word) for match in re.findall(pattern, title) for word in match}
    found &= set(_UNITS)
    return found.pop() if len(found) == 1 else None


def _read_columns(path: Path) -> tuple[np.ndarray, np.ndarray, str | None]:
    text = plain(unicodedata.normalize("NFKC", read_text(path, _MAX_BYTES)))
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    probe = [line[:4096] for _, line in lines[:: 1 + len(lines) // 200]]
    separator = max(";\t |,", key=lambda separator: sum(bool(_numbers(line, separator)) for line in probe))
    rows = [_numbers(line[:4096], separator) for _, line in lines]
    # The data are the longest run of lines with numbers. Only comments may interrupt it.
    runs: list[list[int]] = [[]]
    for k, row in enumerate(rows):
        if row:
            runs[-1].append(k)
        elif runs[-1] and not lines[k][1].lstrip().startswith(("#", "%")):
            runs.append([])
    data = max(runs, key=len)
    if len(data) < 3:
        raise InputError(
            f"{path}: found no two columns of numbers. Give the axis in the first and the signal in the second."
        )
    width = min(len(rows[k]) for k in data)
    # Neither more numbers further on, nor a row with one bad cell, may pass for a title or a footer.
    breaks = [min(run[-1], data[-1]) + 1 for run in runs if run and run is not data and (run > data or len(run) > 8)]
    for k in (data[0] - 1, data[-1] + 1):
        cells = _cells(lines[k][1][:4096], separator) if 0 <= k < len(lines) else []
        breaks += [k] * (0 < len(cells) <= width and bool(_VALUE.match(cells[0])) and bool(k or len(cells) > 1))
    if breaks:
        number, line = lines[min(breaks)]
        raise InputError(f"{path}: line {number} (`{line.strip()[:40]}`) interrupts the numbers. Correct or remove it.")
    table = np.array([rows[k][:width] for k in data])
    column = int(width > 2 and table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all())  # it counts the rows
    title = next((line[:4096] for _, line in lines[: data[0]][:-3:-1] if re.search(r"[A-Za-z]", line)), "")
    titles = _cells(title, separator)
    unit = _stated_unit(titles[column]) if len(titles) >= width and separator != " " else None
    if not unit and (separator == " " or len(titles) < width):
        unit = _stated_unit(title) or (_stated_unit(titles[column]) if len(titles) == width else None)
    return table[:, column], table[:, column + 1], unit


def _bruker_loader(path: Path) -> Any:
    """epyr's loaders alone: the package around them imports tkinter, which clusters often lack."""
    name, package = "_hpcesr_bruker", importlib.util.find_spec("epyr")
    if not package or not package.origin:
        raise InputError(f"{path}: reading Bruker files needs the bruker extra: pip install epyr-tools")
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, Path(package.origin).with_name("sub") / "__init__.py")
        assert spec
        sys.modules[name] = importlib.util.module_from_spec(spec)
    return importlib.import_module(f"{name}.{_BRUKER[path.suffix.lower()]}")


def _esp_axis(path: Path, x: np.ndarray, settings: dict[str, Any]) -> np.ndarray:
    """The loader assumes a sweep of 50 G where the file gives none. Only what the file states counts."""
    stated = [
        settings[start] + settings[width] * np.linspace(-shift, 1 - shift, len(x))
        for start, width, shift in (("GST", "GSI", 0), ("HCF", "HSW", 0.5), ("XXLB", "XXWI", 0))
        if all(isinstance(settings.get(key), int | float) for key in (start, width))
    ]
    if not stated:
        raise InputError(f"{path}: it gives no sweep range (GST and GSI, or HCF and HSW). Add them to the .par file.")
    return x if any(np.allclose(x, axis) for axis in stated) else stated[0]


def _read_bruker(path: Path) -> tuple[np.ndarray, np.ndarray, str | None, float | None]:
    loader = _bruker_loader(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            y, x, settings = loader.load(path.with_suffix(""), path.suffix, "")
    except Exception as error:  # the loader raises many kinds
        raise InputError(
            f"{path}: cannot be read ({error}). Keep both files of the pair whole, side by side."
        ) from None
    if np.ndim(y) != 1 or not isinstance(x, np.ndarray) or len(x) != len(y):
        raise InputError(f"{path}: this is not a single spectrum. Export one slice of it as text.")
    if loader.__name__.endswith("ESP"):
        if "field" not in str(settings.get("JEX", "field")).lower():
            raise InputError(f"{path}: this is a {settings['JEX']} experiment. Give a field sweep.")
        # The format defines its field settings in gauss.
        x, unit, frequency = _esp_axis(path, x, settings), settings.get("JUN", "G"), settings.get("MF")
    else:
        if settings.get("XTYP", "IDX") == "IDX" and not ("XMIN" in settings and settings.get("XWID")):
            raise InputError(f"{path}: it gives no sweep range (XMIN and XWID). Add them to the .DSC file.")
        unit, frequency = settings.get("XUNI"), settings.get("MWFQ")
        frequency = frequency / 1e9 if isinstance(frequency, int | float) else None
    unit = str(unit).strip("' ")
    unit = _WORDS.get(unit.lower(), unit)
    return (x, np.real(y), unit if unit in _UNITS else None, frequency if isinstance(frequency, int | float) else None)


def read_measured(path: Path, unit: str | None = None) -> Measured:
    x, y, stated, frequency = _read_bruker(path) if path.suffix.lower() in _BRUKER else (*_read_columns(path), None)
    given = unit_name(_WORDS.get(unit.lower(), unit), _UNITS, "--data-unit") if unit else stated
    if not given:
        raise InputError(f"{path}: the unit of its axis, the first column, is not known. Give it, like --data-unit mT.")
    if stated and given != stated:
        raise InputError(
            f"--data-unit: {path} says that its axis is in {stated}, not {given}. Remove it, or correct the file."
        )
    steps = np.diff(x)
    if not (np.isfinite([x, y]).all() and np.ptp(x) and np.ptp(y)) or min((steps > 0).mean(), (steps < 0).mean()) > 0.2:
        raise InputError(
            f"{path}: expected a finite signal that varies, along an axis that rises or falls. Check its columns."
        )
    order = np.argsort(x, kind="stable")
    return Measured(path.name, x[order], np.asarray(y, float)[order], given, frequency)

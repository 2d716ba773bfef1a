"""Bruker's BES3T format, of Xepr and Xenon: keys in .DSC, points in .DTA, and an uneven axis in .XGF."""

import csv
import math
from collections.abc import Collection
from itertools import compress
from pathlib import Path

import numpy as np

from ..errors import InputError
from .bruker import Keys, companion, read_records, several_spectra
from .table import Column, DataTable
from .titles import AXIS_UNITS, Quantity, Title, read_title, usual_spelling

_BYTE_ORDERS = {"BIG": ">", "LIT": "<"}
_FORMATS = {"C": "i1", "S": "i2", "I": "i4", "F": "f4", "D": "f8"}
_AXIS_NAMES = {"B0VL": "Field", "ETIM": "Time"}  # by AXS1, for files without XNAM


def _known(keys: Keys, key: str, value: str, choices: Collection[str]) -> str:
    if value.upper() not in choices:
        raise InputError(
            f'{keys.path}: {key} is "{value[:40]}", not one of {", ".join(choices)}. Export the spectrum as text.'
        )
    return value.upper()


def _listed(keys: Keys, key: str) -> list[str]:
    return [item.strip() for item in next(csv.reader([keys.raw(key)], quotechar="'", skipinitialspace=True), [])]


def _number_types(keys: Keys, key: str, count: int) -> list[str]:
    order = _BYTE_ORDERS[_known(keys, "BSEQ", keys.text("BSEQ", "BIG"), _BYTE_ORDERS)]
    formats = _listed(keys, key)
    if len(formats) == 1:
        formats *= count
    if len(formats) != count:
        raise InputError(f"{keys.path}: {key} gives {len(formats)} formats where {count} are needed. Correct it.")
    # N and 0 stand for a part that is absent, such as the imaginary one of a real channel.
    return ["" if item in ("N", "0", "") else order + _FORMATS[_known(keys, key, item, _FORMATS)] for item in formats]


def _title(name: str, unit: str) -> Title:
    return read_title(f"{name} ({unit})" if unit else name)


def _channels(keys: Keys, data: Path, points: int) -> list[Column]:
    """Each point holds every channel in turn. Imaginary parts are numbered after all the real ones."""
    is_complex = [_known(keys, "IKKF", item, ("REAL", "CPLX")) == "CPLX" for item in _listed(keys, "IKKF") or ["REAL"]]
    count = len(is_complex)
    real = _number_types(keys, "IRFMT", count)
    imaginary = _number_types(keys, "IIFMT", count) if any(is_complex) and keys.raw("IIFMT") else real
    if not all(real):
        raise InputError(f"{keys.path}: IRFMT says that a channel holds no data. Export the spectrum as text.")
    parts = []
    for k in range(count):
        parts.append((f"real{k}", real[k]))
        if is_complex[k]:
            parts.append((f"imaginary{k}", imaginary[k] or real[k]))
    records = read_records(data, np.dtype(parts), points)
    names = _listed(keys, "IRNAM") + [""] * count
    units = _listed(keys, "IRUNI") + [""] * count
    columns = [Column(k + 1, _title(names[k], units[k]), records[f"real{k}"].astype(float)) for k in range(count)]
    for k in compress(range(count), is_complex):
        title = _title(f"{names[k]} imaginary", units[k])
        columns.append(Column(len(columns) + 1, title, records[f"imaginary{k}"].astype(float)))
    return columns


def _axis_title(keys: Keys) -> Title:
    unit = keys.text("XUNI")
    name = keys.text("XNAM", "X" if unit else _AXIS_NAMES.get(keys.text("AXS1"), "X"))
    title = _title(name, unit)
    # The spectrometer wrote this unit, so it is no misspelt field that --data-unit might correct.
    if unit and usual_spelling(unit) not in AXIS_UNITS and title.quantity not in (Quantity.FIELD, Quantity.TIME):
        return title._replace(quantity=Quantity.SETTING)
    return title


def _even_axis(keys: Keys, points: int) -> np.ndarray:
    start, width = keys.number("XMIN"), keys.number("XWID")
    if start is None or not width:
        raise InputError(f"{keys.path}: it gives no sweep range (XMIN and XWID). Add them to the .DSC file.")
    return np.linspace(start, start + width, points)


def read_bes3t(path: Path) -> DataTable:
    keys = Keys(companion(path, ".DSC"))
    data = companion(path, ".DTA")
    files = [keys.path, data]
    points = keys.count("XPTS")
    if points is None:
        raise InputError(f"{keys.path}: it gives no number of points (XPTS). Check that it is a Bruker .DSC file.")
    slices = math.prod(keys.count(f"{axis}PTS") or 1 for axis in "YZ" if keys.text(f"{axis}TYP") != "NODATA")
    if slices > 1:
        raise several_spectra(path, slices)
    channels = _channels(keys, data, points)
    if _known(keys, "XTYP", keys.text("XTYP", "IDX"), ("IDX", "IGD")) == "IGD":
        files.append(companion(path, ".XGF"))
        (number_type,) = _number_types(keys, "XFMT", 1)
        x = read_records(files[-1], np.dtype(number_type), points).astype(float)
    else:
        x = _even_axis(keys, points)
    hertz = keys.number("MWFQ")
    return DataTable(files, [Column(0, _axis_title(keys), x), *channels], hertz / 1e9 if hertz else None)

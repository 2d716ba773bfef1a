"""Bruker's older format, of the ESP, ECS and EMX and of WinEPR: keys in .par and points in .spc."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from .bruker import Keys, companion, read_records, several_spectra
from .table import Column, DataTable
from .titles import read_title

# Bits of the status word JSS.
_COMPLEX = 1 << 4
_TWO_DIMENSIONAL = 1 << 12


def _sweep(keys: Keys) -> tuple[float, float, str]:
    """Start, width and unit. The file leaves out defaults, and any two of start, centre and width give the third."""
    unit = keys.text("JUN", "G")  # the format defines its field settings in gauss
    start, width = keys.number("XXLB"), keys.number("XXWI")
    if start is not None and width:
        return start, width, keys.text("XXUN", unit)
    start, width = keys.number("GST"), keys.number("GSI")
    if start is not None and width:
        return start, width, unit
    centre, width = keys.number("HCF"), keys.number("HSW") or width
    if centre is not None and width:
        return centre - width / 2, width, unit
    if start is not None and width:
        return start, width, unit
    if start is not None and centre is not None and centre > start:
        return start, 2 * (centre - start), unit
    raise InputError(f"{keys.path}: it gives no sweep range (GST and GSI, or HCF and HSW). Add them to the .par file.")


def _points(keys: Keys, status: int) -> int | None:
    """SSX and ANZ count numbers, of which a complex point has two."""
    numbers = keys.count("ANZ")
    if status & _TWO_DIMENSIONAL:
        slices = keys.count("SSY") or keys.count("REY") or 1
        if slices > 1:
            raise several_spectra(keys.path, slices)
        numbers = keys.count("SSX") or numbers
    if numbers:
        return numbers // 2 if status & _COMPLEX else numbers
    return keys.count("RES") or keys.count("XPLS")


def read_esp(path: Path) -> DataTable:
    keys = Keys(companion(path, ".par"))
    data = companion(path, ".spc")
    experiment = keys.text("JEX", "field-sweep")
    if "field" not in experiment.lower():
        raise InputError(f"{path}: this is a {experiment[:40]} experiment. Give a field sweep.")
    status = keys.count("JSS") or 0
    number_type = "<f4" if "DOS" in keys else ">i4"
    names = ["Intensity", "Intensity imaginary"] if status & _COMPLEX else ["Intensity"]
    records = read_records(data, np.dtype([(name, number_type) for name in names]), _points(keys, status))
    start, width, unit = _sweep(keys)
    x = np.linspace(start, start + width, len(records))
    columns = [Column(0, read_title(f"Field ({unit})"), x)]
    columns += [Column(k, read_title(name), records[name].astype(float)) for k, name in enumerate(names, 1)]
    return DataTable([keys.path, data], columns, keys.number("MF") or None)

"""From a file of any format to one spectrum."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.units import unit_name
from .bes3t import read_bes3t
from .choice import Choice, choose
from .columns import read_columns
from .esp import read_esp
from .header import stated_frequency
from .sweeps import is_swept, passes
from .table import Column, DataTable
from .titles import AXIS_UNITS, Quantity, usual_spelling

_READERS = {".dsc": read_bes3t, ".dta": read_bes3t, ".xgf": read_bes3t, ".par": read_esp, ".spc": read_esp}
_WHOLE_PASS = 0.9  # of the longest pass's range: a shorter one only brings the magnet to its start


class Measured(NamedTuple):
    name: str
    x: np.ndarray  # rising
    y: np.ndarray
    unit: str
    frequency: float | None  # of the microwaves in GHz, if the file gives it
    quantity: Quantity  # of the axis, by its title
    kind: str | None  # "absorption" or "derivative", if the signal's title says so
    source: str  # the columns that were read
    warnings: list[str]
    files: list[Path]


def _unit(path: Path, table: DataTable, axis: Column, given: str | None) -> str:
    stated = axis.title.unit or table.unit
    if given is None:
        if not stated:
            raise InputError(f"{path}: the unit of its axis, {axis}, is not known. Give it, like --data-unit mT.")
        return stated
    given = unit_name(usual_spelling(given), AXIS_UNITS, "--data-unit")
    if stated and AXIS_UNITS[given] != AXIS_UNITS[stated]:
        raise InputError(
            f"--data-unit: {path} says that its axis is in {stated}, not {given}. Remove it, or correct the file."
        )
    return given


def _check(path: Path, choice: Choice) -> None:
    for column in (choice.axis, choice.signal):
        if column.flaw:
            raise InputError(f"{path}: {column.flaw}")
    cure = "Check the file, or choose with --data-columns."
    if not is_swept(choice.axis.values):
        raise InputError(f"{path}: its axis, {choice.axis}, does not rise or fall steadily. {cure}")
    if not (np.isfinite(choice.signal.values).all() and np.ptp(choice.signal.values)):
        raise InputError(f"{path}: its signal, {choice.signal}, is constant or not finite. {cure}")


def _frequency(table: DataTable, choice: Choice) -> float | None:
    for column in table.columns:
        is_logged = column.title.quantity is Quantity.FREQUENCY and column is not choice.axis and not column.flaw
        if is_logged and (logged := stated_frequency([f"{column.title.text} {np.median(column.values):.10g}"])):
            return logged
    return stated_frequency([choice.signal.title.text]) or table.frequency


def read_measured(path: Path, unit: str | None = None, columns: str | None = None, sweep: bool = True) -> Measured:
    """`unit` and `columns` are those of the command line. `sweep` prefers a field to a frequency as the axis."""
    table = _READERS.get(path.suffix.lower(), read_columns)(path)
    choice = choose(path, table, columns, Quantity.FIELD if sweep else Quantity.FREQUENCY)
    axis, signal = choice.axis, choice.signal
    _check(path, choice)
    unit = _unit(path, table, axis, unit)
    warnings = []
    if choice.rivals:
        warnings.append(
            f"{path.name} holds more than one signal, and {signal} is taken. "
            f"--data-columns chooses from: {table.listing()}."
        )
    # A magnet lags, so an average of the ways up and down would broaden the line.
    stretches = passes(axis.values)
    widest = max(np.ptp(axis.values[stretch]) for stretch in stretches)
    first = next(stretch for stretch in stretches if np.ptp(axis.values[stretch]) >= _WHOLE_PASS * widest)
    if len(stretches) > 1:
        warnings.append(f"{path.name} holds {len(stretches)} sweeps, and the first whole one is taken.")
    x, y = axis.values[first], signal.values[first]
    order = np.argsort(x, kind="stable")
    return Measured(
        name=path.name,
        x=x[order],
        y=y[order],
        unit=unit,
        frequency=_frequency(table, choice),
        quantity=axis.title.quantity,
        kind=signal.title.kind,
        source=f"{signal} against {axis}",
        warnings=warnings,
        files=table.files,
    )

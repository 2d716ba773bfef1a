"""Which column is the axis and which the signal: by --data-columns, or by titles, or else by their values."""

import csv
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .sweeps import counts_rows, is_plainly_swept, is_ramp, is_swept
from .table import Column, DataTable
from .titles import Quantity

_NEVER_AXIS = (Quantity.TIME, Quantity.INDEX, Quantity.SETTING)
_SIGNALS = (Quantity.SIGNAL, Quantity.UNKNOWN, Quantity.BY_PRODUCT)  # the likeliest first


class Choice(NamedTuple):
    axis: Column
    signal: Column
    rivals: list[Column]  # could be the signal just as well


def _ask(path: Path, table: DataTable, what: str) -> InputError:
    return InputError(f"{path}: {what}. Give --data-columns X,Y, by title or number from: {table.listing()}.")


def _named(path: Path, table: DataTable, word: str, is_axis: bool) -> Column:
    if word.isascii() and word.isdigit():
        # A Bruker file has one axis, and its channels count from 1 too.
        is_own_axis = is_axis and int(word) == 1
        found = [column for column in table.columns if column.number and column.number == int(word)]
        found = table.columns[:1] if is_own_axis else found
    else:
        found = [column for column in table.columns if word == column.title.text]
        wanted = word.casefold()
        found = found or [c for c in table.columns if wanted in (c.title.text.casefold(), c.title.name.casefold())]
    if len(found) != 1:
        how_many = "more than one" if found else "no"
        raise InputError(f'--data-columns: {path} has {how_many} "{word}". Choose from: {table.listing()}.')
    return found[0]


def _refuse_as_axis(path: Path, table: DataTable, column: Column) -> InputError:
    cure = "Give a file with a field or frequency sweep, or correct that title."
    if column.number and len(table.columns) > 2:
        cure = f"If another column is the field or frequency, give --data-columns X,Y from: {table.listing()}."
    return InputError(f"{path}: its axis, {column}, is {column.title.quantity.value}. {cure}")


def _may_be_axis(column: Column) -> bool:
    title = column.title
    if not np.isfinite(column.values).any() or np.ptp(column.values) == 0:
        return False
    # A heading like "Absorption spectrum" has one word for each column, and only seems to give titles.
    is_prose = column.number == 1 and title.name == title.text and is_ramp(column.values)
    return title.quantity is Quantity.UNKNOWN or (title.quantity in _SIGNALS and is_prose)


def _untitled_axis(path: Path, table: DataTable) -> Column:
    if not table.columns[0].number:  # a Bruker file says which its axis is
        return table.columns[0]
    # Beside a time, a column whose title names no quantity is the signal, however steadily it decays.
    for column in table.columns:
        is_first_setting = column.title.quantity is Quantity.SETTING and column.number == 1
        if (column.title.quantity is Quantity.TIME or is_first_setting) and is_plainly_swept(column.values):
            raise _refuse_as_axis(path, table, column)
    candidates = [column for column in table.columns if _may_be_axis(column)]
    if candidates and candidates[0].flaw:
        return candidates[0]
    swept = list(takewhile(lambda column: is_plainly_swept(column.values), candidates))
    swept = swept or [column for column in candidates if is_ramp(column.values)]
    if len(table.columns) > 2 and len(swept) > 1 and counts_rows(swept[0].values) and swept[0].values[0] in (0, 1):
        swept = swept[1:]
    if len(swept) == 1 or (swept and len(table.columns) == 2):
        return swept[0]
    raise _ask(path, table, "neither titles nor values say which column is the axis")


def _axis(path: Path, table: DataTable, wanted: Quantity) -> Column:
    def doubts(column: Column) -> list[bool]:
        """The weightiest first."""
        is_sweep = bool(column.flaw) or is_plainly_swept(column.values)
        return [not is_sweep, column.title.quantity is not wanted, not column.title.name, not column.title.unit]

    titled = [
        column
        for column in table.columns
        if column.title.quantity in (Quantity.FIELD, Quantity.FREQUENCY)
        or (column.title.quantity is Quantity.UNKNOWN and column.title.unit)
    ]
    best = min(titled, key=doubts, default=None)
    if best and (best.flaw or is_swept(best.values) or best.title.quantity is wanted):
        return best
    return _untitled_axis(path, table)


def _signals(path: Path, table: DataTable, axis: Column) -> list[Column]:
    """The likeliest, of which those after the axis come first."""
    others = [column for column in table.columns if column is not axis and column.number]
    others.sort(key=lambda column: column.number < axis.number)
    if len(others) == 1 and not (others[0].title.quantity in _NEVER_AXIS and is_ramp(others[0].values)):
        return others
    others = [column for column in others if np.isfinite(column.values).any()]
    for quantity in _SIGNALS:
        found = [column for column in others if column.title.quantity is quantity]
        if quantity is not Quantity.SIGNAL:
            found = [column for column in found if np.ptp(column.values) != 0]
            found = [column for column in found if not is_ramp(column.values)]
        if found:
            return sorted(found, key=lambda column: bool(np.ptp(column.values) == 0))
    raise _ask(path, table, "no title says which column is the signal")


def choose(path: Path, table: DataTable, names: str | None, wanted: Quantity) -> Choice:
    """`names` is the value of --data-columns. `wanted` decides in a file with both a field and a frequency."""
    words = [] if names is None else [word.strip() for word in next(csv.reader([" ".join(names.split())]), [])]
    if names is not None and not (len(words) in (1, 2) and all(words)):
        raise InputError(f'--data-columns: expected X,Y or Y alone, like 2,3 or Field,Intensity, not "{names}".')
    axis = _named(path, table, words[0], True) if len(words) == 2 else _axis(path, table, wanted)
    if axis.title.quantity in _NEVER_AXIS:
        raise _refuse_as_axis(path, table, axis)
    signal, *rivals = [_named(path, table, words[-1], False)] if words else _signals(path, table, axis)
    if signal is axis:
        raise InputError(f"--data-columns: {axis} is the axis, and cannot be the signal too. Choose another.")
    return Choice(axis, signal, [column for column in rivals if np.ptp(column.values) != 0])

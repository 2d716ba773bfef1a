"""Columns of numbers in a text file."""

import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.units import plain
from ..text import read_text
from .header import cells, column_titles, heading_units, plain_titles, stated_frequency
from .sweeps import counts_rows, is_held, is_plainly_swept, is_ramp
from .table import FEWEST_POINTS, MAX_BYTES, Column, DataTable
from .titles import AXIS_UNITS, Quantity, read_title

_SEPARATORS = ";\t |,"  # the comma last, since it may be a decimal mark
_LONGEST_LINE = 4096  # some 200 columns; the rest of a line is not read
_PROBED_LINES = 200  # enough to outvote a header
_MOST_HEADER_ROWS = 8  # a longer run of numbers before the data is data too
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_VALUE = re.compile(rf"{_NUMBER.pattern}|(nan|-?inf|infinity|n/?a|#\S+[!A])$", re.IGNORECASE)  # or its stand-in
_THOUSANDS = re.compile(r"[+-]?\d{1,3}([.,]\d{3})?")
_SPACED_THOUSANDS = re.compile(r"(^|\t)[+-]?\d{1,3} \d{3}([.,]\d*)?\t")


class _Line(NamedTuple):
    number: int
    text: str

    def __str__(self) -> str:
        return f"line {self.number} (`{self.text.strip()[:40]}`)"


class _Layout(NamedTuple):
    separator: str
    numeric: tuple[int, ...]  # the first two cells that hold numbers; a time stamp may come before them

    def fits(self, row: list[str]) -> bool:
        return all(k < len(row) and _NUMBER.fullmatch(row[k]) for k in self.numeric)


def _layout(lines: list[_Line]) -> _Layout:
    votes: Counter[_Layout] = Counter()
    for separator in _SEPARATORS:
        for line in lines[:: 1 + len(lines) // _PROBED_LINES]:
            if separator == " " and _SPACED_THOUSANDS.search(line.text):
                continue
            row = cells(line.text, separator)
            numeric = [k for k, cell in enumerate(row) if _NUMBER.fullmatch(cell)][:2]
            # A cell that holds a stronger separator was cut at a decimal comma.
            if len(numeric) == 2 and not any(re.search("[;\t]", cell) for cell in row[: numeric[1]]):
                votes[_Layout(separator, tuple(numeric))] += 1
    return max(votes, key=votes.__getitem__, default=_Layout("\t", (0, 1)))


def _is_spoilt_row(row: list[str], layout: _Layout, width: int) -> bool:
    first = next((cell for cell in row[layout.numeric[0] :] if cell), "")
    return len(row) <= width and bool(_VALUE.match(first))


def _data_rows(path: Path, lines: list[_Line], rows: list[list[str]], layout: _Layout) -> list[int]:
    """The longest run of lines with numbers. Only comments may interrupt it."""
    runs: list[list[int]] = [[]]
    for k, row in enumerate(rows):
        is_comment = lines[k].text.lstrip().startswith(("#", "%"))
        if layout.fits(row) and not is_comment:
            runs[-1].append(k)
        elif runs[-1] and row and not is_comment:
            runs.append([])
    data = max(runs, key=len)
    if len(data) < FEWEST_POINTS:
        raise InputError(
            f"{path}: found no two columns of numbers. Give the axis and the signal "
            "as plain numbers, without units or thousands separators."
        )
    # Neither more numbers further on, nor a row with one bad cell, may pass for a title or a footer.
    others = [run for run in runs if run and run is not data]
    breaks = [min(run[-1], data[-1]) + 1 for run in others if run > data or len(run) > _MOST_HEADER_ROWS]
    width = min(len(rows[k]) for k in data)
    for k in (data[0] - 1, data[-1] + 1):
        is_row_count = k == 0 and len(rows[0]) == 1
        if 0 <= k < len(rows) and not is_row_count and _is_spoilt_row(rows[k], layout, width):
            breaks.append(k)
    if breaks:
        raise InputError(f"{path}: {lines[min(breaks)]} interrupts the numbers. Correct or remove it.")
    return data


def _column(number: int, texts: list[str], lines: list[_Line], marks_are_mixed: bool) -> Column:
    values = np.array([float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else np.nan for text in texts])
    flaw = None
    if not np.isfinite(values).all():
        flaw = f"{lines[np.isfinite(values).argmin()]} has no number in column {number}. Correct or remove it."
    elif marks_are_mixed and all(map(_THOUSANDS.fullmatch, texts)) and (values != values.round()).any():
        line = lines[(values != values.round()).argmax()]
        flaw = f"the mark in {line} may part decimals or thousands. Use one decimal mark, and no separators."
    return Column(number, read_title(""), values, flaw)


def _is_prose(titles: list[str], columns: list[Column]) -> bool:
    """A heading like "# Spectrum in G" may have one word for each column. Then the values belie the words."""
    quantities = [read_title(title).quantity for title in titles]
    first = columns[0].values
    if not is_ramp(first):
        return False
    if quantities[0] is Quantity.INDEX:
        return bool((first != first.round()).any() or (titles[0] == "#" and not counts_rows(first)))
    if quantities[0] not in (Quantity.UNKNOWN, Quantity.SIGNAL, Quantity.BY_PRODUCT):
        return False
    fields = [column for column, quantity in zip(columns, quantities) if quantity is Quantity.FIELD]
    return bool(fields) and not any(
        field.flaw or is_plainly_swept(field.values) or is_held(field.values) for field in fields
    )


def _titles(header: list[str], separator: str, columns: list[Column]) -> list[str] | None:
    width = len(columns)
    titles = column_titles(header, separator, width)
    # R writes row numbers and gives them no title, so that the titles stand one column to the left.
    is_short = not titles or not titles[-1]
    if is_short and width > 2 and counts_rows(columns[0].values) and is_ramp(columns[1].values):
        shifted = column_titles(header, separator, width - 1)
        if shifted and read_title(shifted[0]).quantity is not Quantity.INDEX:
            return ["index", *shifted]
    return titles


def read_columns(path: Path) -> DataTable:
    text = plain(unicodedata.normalize("NFKC", read_text(path, MAX_BYTES)))
    lines = [_Line(k, line[:_LONGEST_LINE]) for k, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    layout = _layout(lines)
    rows = [cells(line.text, layout.separator) for line in lines]
    data = _data_rows(path, lines, rows, layout)
    data_lines = [lines[k] for k in data]
    numbers = "".join(cell for k in data for cell in rows[k] if _NUMBER.fullmatch(cell))
    marks_are_mixed = "." in numbers and "," in numbers
    width = max(Counter(len(rows[k]) for k in data).most_common(1)[0][0], len(rows[data[0]]))
    padded = [rows[k] + [""] * width for k in data]
    columns = [_column(k + 1, [row[k] for row in padded], data_lines, marks_are_mixed) for k in range(width)]

    header = [line.text for line in lines[: data[0]]]
    footer = [line.text for line in lines[data[-1] + 1 :]]
    titles = _titles(header, layout.separator, columns)
    is_prose = bool(titles and _is_prose(titles, columns))
    if is_prose:
        titles = None
    # In a row of titles a unit belongs to its own column. Two words between spaces may be one heading.
    is_heading = not titles or (width == 2 and layout.separator == " ")
    units = heading_units(header) if is_heading else []
    if not titles:
        titles = [""] * width if is_prose else plain_titles(header, layout.separator, width)
        if units and not any(unit in AXIS_UNITS for unit in units):  # a time or an angle, and no field
            titles[0] = f"{titles[0]} ({units[0]})"
    unit = units[0] if len(units) == 1 and units[0] in AXIS_UNITS else None
    columns = [column._replace(title=read_title(title)) for column, title in zip(columns, titles)]
    return DataTable([path], columns, stated_frequency(header + footer), unit)

"""The lines around the numbers of a text file: the columns' titles, and the microwave frequency."""

import csv
import re
from collections.abc import Iterator

from .titles import Quantity, is_unit, read_title, units_in

_TITLE_ROWS = 4  # Origin writes a name, a unit and a comment for each column, and some add a rule
_SETTING = re.compile(r"[:=]\s*[\d.+-]")
_VALUE = re.compile(r"[+-]?\.?\d+(?!st|nd|\d)")
# A word, with the adjectives before it and the unit after it.
_SPACED_TITLE = re.compile(
    r'"[^"]*"|(?:(?:magnetic|microwave|mw|epr|esr|elapsed|1st|2nd|first|harm)\s)*[^\s(\[]+'
    r"(?:\s(?:factor|value)\b)?(?:\s*(?:\([^)]*\)|\[[^\]]*\])\S*|\s(?:/|in)\s\S+)?|\S+",
    re.IGNORECASE,
)

_GIGAHERTZ = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0, "thz": 1e3}
_NUMBER = r"(?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_LABELLED_FREQUENCY = re.compile(
    r"(?P<label>(?:[a-z.]+[ _-]?)?freq[a-z]*\.?|\b(?:mwfq|mf|nu|ν|f_?mw|f(?=\s*=)))"
    rf"""[\s_(\[/]*(?:in )?(?P<before>[kmgt]?hz)?[\s)\]:=;,|"']*{_NUMBER}[\s;,|"(\[]*(?P<after>[kmgt]?hz)?""",
    re.IGNORECASE,
)
_BARE_FREQUENCY = re.compile(rf"(?<![\d.]){_NUMBER}\s*GHz", re.IGNORECASE)
_OTHER_FREQUENCY = re.compile(r"mod|rf\b|sampl(ing|e.?freq)|lock|ref|chop|nmr", re.IGNORECASE)
_LOWEST_GIGAHERTZ = 0.1  # below any ESR bridge, and above any field modulation


def cells(line: str, separator: str) -> list[str]:
    found = line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    found = [cell.strip().strip('"') for cell in found]
    while found and not found[-1]:
        found.pop()
    return found


def _uncommented(line: str) -> str:
    return re.sub(r"^ *(?:[#%!*]+|//) *", "", line)


def _splittings(line: str, separator: str) -> Iterator[list[str]]:
    for text in (_uncommented(line), line):  # a lone # may be the title of the row numbers
        yield from (cells(text, mark) for mark in dict.fromkeys(separator + "\t;,|") if mark != " " and mark in text)
        yield re.split(r"\s{2,}", text.strip())
        yield [title.strip('"') for title in _SPACED_TITLE.findall(text)]
        yield re.split(r"(?<=[)\]])\s+", text.strip())


def _row(line: str, separator: str, width: int) -> list[str] | None:
    """One cell for each column, unless the line is prose or a setting of the spectrometer."""
    if separator != " " and separator in line:
        row = (cells(_uncommented(line), separator) + [""] * width)[:width]
    else:
        row = next((found for found in _splittings(line, separator) if len(found) == width), [])
        row = [] if _SETTING.search(line) else row
    if not row or _SETTING.search(row[0]):
        return None
    first = read_title(row[0])
    # "Frequency;9.8" is a setting, but "B (mT);10 K;20 K" gives titles.
    if _VALUE.match(row[1]) and not (units_in(row[0]) or first.quantity is Quantity.FIELD):
        return None
    return row


def _gives_units(row: list[str]) -> bool:
    named = any(read_title(cell).name and read_title(cell).quantity is Quantity.FIELD for cell in row)
    return not named and any(is_unit(cell.strip("()[] ")) for cell in row)


def _says_something(row: list[str]) -> bool:
    return any(read_title(cell).quantity is not Quantity.UNKNOWN or read_title(cell).unit for cell in row)


def _is_surely_titles(row: list[str]) -> bool:
    """Further from the numbers stand settings too, like "Time;noon" and "Centre field (G);3400"."""
    titles = [read_title(cell) for cell in row]
    names_quantity = any(units_in(title.text) or title.quantity is Quantity.SIGNAL for title in titles)
    return names_quantity and not _VALUE.match(row[1])


def column_titles(header: list[str], separator: str, width: int) -> list[str] | None:
    """From the nearest row that names a quantity. A row of units is joined to the names above it."""
    rows = [_row(line, separator, width) for line in reversed(header[-_TITLE_ROWS:])]
    for row, above in zip(rows, [*rows[1:], None]):
        if row and above and _gives_units(row):
            units = [cell.strip("()[] ") for cell in row]
            return [f"{name} ({unit})" if unit else name for name, unit in zip(above, units)]
        if row and _says_something(row) and (row is rows[0] or _is_surely_titles(row)):
            return row
    return None


def plain_titles(header: list[str], separator: str, width: int) -> list[str]:
    """Titles that name no known quantity still serve --data-columns."""
    row = _row(header[-1], separator, width) if header else None
    return row or [""] * width


def heading_units(header: list[str]) -> list[str]:
    """The units in the last line of words, for where it does not fall into one title for each column."""
    line = next((line for line in reversed(header[-2:]) if re.search("[A-Za-z]", line)), "")
    return [] if _SETTING.search(line) else units_in(_uncommented(line).strip(' \t,;|"'))


def _in_gigahertz(number: float, unit: str | None) -> float:
    if unit:
        return number * _GIGAHERTZ[unit.lower()]
    # Bridges work between 1 and 1000 GHz, so the size of a bare number tells its unit.
    if number >= 1e8:
        return number * _GIGAHERTZ["hz"]
    return number * _GIGAHERTZ["mhz"] if number > 1000 else number


def stated_frequency(lines: list[str]) -> float | None:
    """Of the microwaves, in GHz: as in "Frequency;9.8", "mwFreq = 9800 MHz" or "taken at 9.8 GHz"."""
    for match in (match for line in lines for match in _LABELLED_FREQUENCY.finditer(line)):
        frequency = _in_gigahertz(float(match["number"].replace(",", ".")), match["after"] or match["before"])
        if frequency >= _LOWEST_GIGAHERTZ and not _OTHER_FREQUENCY.search(match["label"]):
            return frequency
    for line in lines:
        if bare := _BARE_FREQUENCY.search(line):
            return float(bare["number"].replace(",", "."))
    return None

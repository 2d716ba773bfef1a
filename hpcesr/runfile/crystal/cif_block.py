"""A CIF's data block, with each tag under one spelling. gemmi parses the text."""

import math
import re
import unicodedata
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, NoReturn

from gemmi import cif

from ...errors import InputError
from ...text import read_text
from ..table import nearest, shown

MAX_BYTES = 32 << 20  # a refinement's reflections may lie in the file too
_MAX_REPAIRS = 20
_LONGEST_VALUE = 80
_FRACTION = re.compile(r"([-+]?\d{1,8})/(\d{1,8})", re.ASCII)
_LIST = re.compile(r"(?<=\s)\[[-+\d./, \t]*\](?=\s)")  # of CIF 2, as a propagation vector is
_PAIR = re.compile(r"(\s*_\S+)\s+((?:(?!\s[_#]).)+)(?:\s#.*)?")


def fraction(text: str) -> float | None:
    match = _FRACTION.fullmatch(text.replace(" ", ""))
    return int(match[1]) / int(match[2]) if match and int(match[2]) else None


def as_number(text: str) -> float:
    """Without its uncertainty. NaN if it is none."""
    return cif.as_number(text) if (value := fraction(text)) is None else value


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()[:_LONGEST_VALUE]


def _spelling(tag: str) -> str:
    """DDLm and mmCIF write _cell.length_a for _cell_length_a, and letter case never counts."""
    return tag.lower().replace(".", "_")


def _meaning(values: list[str]) -> Hashable:
    return tuple(text.lower() if math.isnan(number := as_number(text)) else number for text in values)


class DataBlock:
    def __init__(self, block: cif.Block, path: Path) -> None:
        self.name, self.path = block.name, path
        self._columns: dict[str, list[list[str]]] = {}  # one for each time that a tag is given
        for item in block:
            if isinstance(pair := item.pair, tuple):
                self._columns.setdefault(_spelling(pair[0]), []).append([pair[1]])
            elif item.loop:
                values, tags = item.loop.values, item.loop.tags
                for k, tag in enumerate(tags):
                    self._columns.setdefault(_spelling(tag), []).append(values[k :: len(tags)])

    def __contains__(self, tag: str) -> bool:
        return _spelling(tag) in self._columns

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DataBlock) and self._columns == other._columns

    def refuse(self, why: str) -> NoReturn:
        raise InputError(f"{self.path}: {why}")

    def all_given(self, tag: str) -> list[list[str]]:
        """Its values for each time that it has any. An unknown value is empty."""
        raw = self._columns.get(_spelling(tag), [])
        columns = [[_printable(cif.as_string(value)) if value else "" for value in column] for column in raw]
        return [column for column in columns if any(column)]

    def column(self, *tags: str, meaning: Callable[[list[str]], Hashable] = _meaning) -> list[str]:
        """Of the first tag that has values. If that is repeated, all must have one `meaning`."""
        for tag in tags:
            if given := self.all_given(tag):
                if len(given) > 1 and (others := [each for each in given if meaning(each) != meaning(given[0])]):
                    first, second = (shown(" ".join(each)) for each in (given[0], others[0]))
                    self.refuse(f"{tag} is given twice, as {first} and as {second}. Remove the wrong one.")
                return given[0]
        return []

    def value(self, *tags: str) -> str:
        """The first, for a tag that only helps to check others. Empty if its repeats disagree."""
        given = next(filter(None, map(self.all_given, tags)), [])
        return given[0][0] if len(set(map(_meaning, given))) == 1 else ""


def _ascii(text: str) -> str:
    """Accents in the authors' names are common, and outside the format."""
    text = re.sub("[\N{MINUS SIGN}\N{HYPHEN}-\N{EN DASH}]", "-", unicodedata.normalize("NFKC", text))
    text = re.sub("(\\d)[\N{COMBINING MACRON}\N{COMBINING OVERLINE}]", r"-\1", text.replace("\N{FRACTION SLASH}", "/"))
    text = re.sub("[\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}]", "'", text)
    text = re.sub("[\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}]", '"', text)
    return re.sub(r"[^\t\n -~]", "?", text)


def _quoted(line: str) -> str:
    """A tag with one value, if it had several words. MAGNDATA often leaves out the quotes."""
    if not (pair := _PAIR.fullmatch(line)):
        return line
    words = pair[2].strip().strip("'\"").replace('"', "'")
    return f'{pair[1]} "{words}"'


def _document(path: Path) -> cif.Document:
    text = read_text(path, MAX_BYTES)
    if not re.search(r"^[ \t]*data_", text, re.MULTILINE | re.IGNORECASE):
        raise InputError(f"{path}: this is no CIF, since no line starts with data_. Check system.structure.")
    lines = _LIST.sub(lambda found: ",".join(found[0].split()), _ascii(text)).split("\n")
    for _ in range(_MAX_REPAIRS):
        try:
            return cif.read_string("\n".join(lines), check_level=0)  # repeated tags are judged where they are used
        except (ValueError, RuntimeError) as error:
            where = re.sub(r"^(?:string|data):(\d+)(?::\d+\(\d+\))?", r"line \1", _printable(str(error)))
        place = re.match(r"line (\d+)", where)
        k = min(int(place[1]), len(lines)) - 1 if place else 0
        if _quoted(lines[k]) == lines[k]:
            break
        lines[k] = _quoted(lines[k])
    raise InputError(f"{path}: not a valid CIF ({where}). Correct it, or save it again from its program.")


def read_block(path: Path, name: Any) -> DataBlock:
    """The one that holds a structure, or of several the one with that `name`."""
    blocks: list[DataBlock] = []
    for block in (DataBlock(each, path) for each in _document(path)):
        has_atoms = "_atom_site_fract_x" in block or "_atom_site_Cartn_x" in block
        if has_atoms and not any(known.name == block.name and known == block for known in blocks):
            blocks.append(block)
    blocks = [block for block in blocks if "_atom_site_fract_x" in block] or blocks
    if not blocks:
        raise InputError(f"{path}: it holds no structure: no block has _atom_site_fract_x. Check system.structure.")
    names = [block.name for block in blocks[:20]]
    if name is None and len({block.name for block in blocks}) > 1:
        raise InputError(
            f"{path}: it holds {len(blocks)} structures, in the data blocks {', '.join(names)}. "
            f'Add block = "{names[0]}" to [system] to take the first.'
        )
    named = [block for block in blocks if name is None or block.name == str(name).removeprefix("data_")]
    if not named:
        raise InputError(f"system.block: {path} has no structure {shown(name)}. {nearest(str(name), names)}")
    if len(named) > 1:
        raise InputError(f"{path}: {len(named)} different structures are named data_{named[0].name}. Rename them.")
    return named[0]

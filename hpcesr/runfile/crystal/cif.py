"""From a CIF to the table that stands in its place from then on, so that a result needs the file no more."""

import math
import re
from pathlib import Path
from typing import Any

import gemmi
import numpy as np
from gemmi import cif

from ...errors import InputError
from ...text import read_text
from ..table import nearest, shown
from .space_groups import MAX_OPERATIONS, check_cell, named_group, operation_keys, settings_that_fit, triplets

MAX_BYTES = 32 << 20  # a refinement's reflections may lie in the file too
MAX_ATOMS = 5000
_CELL = [f"_cell_length_{axis}" for axis in "abc"] + [f"_cell_angle_{angle}" for angle in ("alpha", "beta", "gamma")]
_OPERATIONS = "_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz"
_HALL = "_space_group_name_Hall", "_symmetry_space_group_name_Hall"
_SYMBOL = "_space_group_name_H-M_alt", "_symmetry_space_group_name_H-M"
_NUMBER = "_space_group_IT_number", "_symmetry_Int_Tables_number"
_ORIGIN = ("_space_group_IT_coordinate_system_code",)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()[:80]


def _values(block: cif.Block, tags: tuple[str, ...]) -> list[str]:
    """Those of the first tag that has any."""
    for tag in tags:
        if found := [_printable(cif.as_string(value)) for value in block.find_values(tag) if not cif.is_null(value)]:
            return found
    return []


def _block(path: Path, name: Any) -> cif.Block:
    text = read_text(path, MAX_BYTES)
    if not re.search(r"^[ \t]*data_", text, re.MULTILINE | re.IGNORECASE):
        raise InputError(f"{path}: this is no CIF, since no line starts with data_. Check system.structure.")
    try:
        # Accents in the authors' names are common, and outside the format.
        document = cif.read_string(re.sub(r"[^\t\n -~]", "?", text.replace("\N{MINUS SIGN}", "-").replace("\xa0", " ")))
    except (ValueError, RuntimeError) as error:
        where = re.sub(r"^(?:string|data):(\d+)(?::\d+\(\d+\))?", r"line \1", _printable(str(error)))
        raise InputError(f"{path}: not a valid CIF ({where}). Correct it, or save it again from its program.") from None
    blocks = {block.name: block for block in document if len(block.find_values("_atom_site_fract_x"))}
    if not blocks:
        raise InputError(f"{path}: it holds no structure: no block has _atom_site_fract_x. Check system.structure.")
    names = list(blocks)[:20]
    if name is None and len(blocks) > 1:
        raise InputError(
            f"{path}: it holds {len(blocks)} structures, in the data blocks {', '.join(names)}. "
            f'Add block = "{names[0]}" to [system] to take the first.'
        )
    if name is not None and str(name).removeprefix("data_") not in blocks:
        raise InputError(f"system.block: {path} has no structure {shown(name)}. {nearest(str(name), names)}")
    return blocks[names[0] if name is None else str(name).removeprefix("data_")]


def _cell(block: cif.Block, path: Path) -> np.ndarray:
    values = []
    for tag in _CELL:
        found = _values(block, (tag,))
        if not found and "angle" in tag and not len(block.find_values(tag)):
            found = ["90"]  # the format's default
        if not found or math.isnan(value := cif.as_number(found[0])):
            raise InputError(f"{path}: {tag} is missing or no number. Correct the file.")
        values.append(value)
    check_cell(np.array(values), str(path))
    return np.array(values)


def _symbol(block: cif.Block) -> str | None:
    symbols, origins = _values(block, _SYMBOL) or _values(block, _NUMBER), _values(block, _ORIGIN)
    if symbols and origins and origins[0] in ("1", "2") and ":" not in symbols[0]:
        return f"{symbols[0]}:{origins[0]}"
    return symbols[0] if symbols else None


def _check_complete(texts: list[str], symbol: str | None, cell: np.ndarray, path: Path) -> None:
    try:
        named = triplets(named_group(symbol or "", cell, "").operations())
    except InputError:  # the operations say more than such a symbol
        return
    if operation_keys(texts, str(path)) < operation_keys(named, ""):
        raise InputError(
            f"{path}: it lists {len(texts)} symmetry operations, but {symbol} has {len(named)}. Say which holds: add "
            f'space_group = "{symbol}" to [system], or the group of those that are listed.'
        )


def _symmetry(block: cif.Block, cell: np.ndarray, path: Path) -> tuple[str, list[str]]:
    """The listed operations go before the Hall symbol, and that before the others, which leave the setting open."""
    texts, symbol, halls = _values(block, _OPERATIONS), _symbol(block), _values(block, _HALL)
    if texts:
        if len(texts) <= MAX_OPERATIONS:
            _check_complete(texts, symbol, cell, path)
        return symbol or "of the listed operations", texts
    if halls:
        try:
            return symbol or halls[0], triplets(gemmi.symops_from_hall(halls[0]))
        except (RuntimeError, ValueError):
            raise InputError(f"{path}: {shown(halls[0])} is no Hall symbol. Add space_group to [system].") from None
    if not symbol:
        raise InputError(f'{path}: it names no space group. Add one to [system], like space_group = "P 1".')
    group = named_group(symbol, cell, str(path), "The file does not say which. Add to [system]")
    if symbol.isdigit() and len(settings := settings_that_fit(group.number, cell)) > 1:
        raise InputError(
            f"{path}: it gives its space group only as the number {symbol}, which may be "
            f"{' or '.join(each.xhm() for each in settings)}. "
            f'Add the right one, as space_group = "{group.xhm()}".'
        )
    return group.xhm(), triplets(group.operations())


def _atoms(block: cif.Block, path: Path) -> list[dict[str, Any]]:
    columns = ["fract_x", "fract_y", "fract_z", "?label", "?type_symbol", "?occupancy"]
    table, atoms = block.find("_atom_site_", columns), []
    if not 0 < len(table) <= MAX_ATOMS:
        count = f"{len(table)} atoms, above the limit of {MAX_ATOMS}" if len(table) else "no atom with x, y and z"
        raise InputError(f"{path}: it lists {count}. Check system.structure.")
    for row in table:
        label, kind = (_printable(row.str(k)) if row.has(k) else "" for k in (3, 4))
        letters = re.match("[A-Za-z]{0,2}", kind or label).group()  # type: ignore[union-attr]  # it always matches
        element = next((each.name for each in map(gemmi.Element, (letters, letters[:1])) if each.atomic_number), "")
        position = [cif.as_number(row.str(k)) for k in range(3)]
        atom: dict[str, Any] = {"label": label or kind, "element": element, "position": position}
        if row.has(5) and not cif.is_null(row[5]) and (occupancy := cif.as_number(row.str(5))) != 1:
            atom["occupancy"] = occupancy
        atoms.append(atom)
    return atoms


def read_cif(path: Path, block_name: Any, has_space_group: bool) -> dict[str, Any]:
    """If the run file `has_space_group`, the file's own symmetry is not read."""
    block = _block(path, block_name)
    cell = _cell(block, path)
    table = {"file": path.name, "block": block.name, "cell": cell.tolist(), "atoms": _atoms(block, path)}
    return table if has_space_group else table | dict(zip(("space_group", "operations"), _symmetry(block, cell, path)))

"""Run files: from text, overrides or a dictionary to tables, and back to text."""

import copy
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from ..errors import InputError
from ..model.units import plain
from ..text import read_text
from .nesting import MAX_DEPTH, TOO_DEEP, TOO_MANY_PARTS, check_nesting
from .table import Table, known_keys, shown

MAX_BYTES = 1 << 20

Source = str | os.PathLike | Mapping[str, Any]


class RunFile(NamedTuple):
    text: str  # as given
    tables: dict[str, Any]  # with any settings applied


def parse(text: str, origin: object) -> dict[str, Any]:
    check_nesting(plain(text), origin)
    try:
        return tomllib.loads(plain(text))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[: int(found[1]) if found else None][-1].strip()[:80]
        cure = 'Put text and values with a unit in straight quotes, like "9.5 GHz", and use decimal points.'
        raise InputError(f"{origin}: not valid TOML at `{line}`: {error}. {cure}") from None


def parse_setting(text: str) -> tuple[str, Any]:
    """`table.key=value` from the command line. What is not a TOML value counts as a string."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write the key and its value like this: --set system.size=20")
    if not value.strip():
        return key.strip(), None
    if value.lstrip()[0] in "[{":  # other text may be a path, with any number of dots
        check_nesting(value, f"--set {key}")
    try:
        return key.strip(), parse(f"value = {value}", key)["value"]
    except InputError:
        return key.strip(), value.strip()


def _as_toml(value: Any, key: str, depth: int = 0) -> Any:
    """Python and numpy values as TOML would give them."""
    if depth > MAX_DEPTH:
        raise InputError(f"{key}: {TOO_DEEP}")
    if isinstance(value, Mapping):
        given = {str(name): item for name, item in value.items() if item is not None}
        return {name: _as_toml(item, f"{key}.{name}".lstrip("."), depth + 1) for name, item in given.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [_as_toml(item, key, depth + 1) for item in value]
    if not isinstance(value, str | int | float):
        raise InputError(f"{key}: expected a number, a string, a list or a table, but found {value!r}.")
    return value


def _check_absent(path: str, name: str) -> None:
    """Removing a key that is not there is harmless, unless it is misspelt."""
    if path == "system.stevens":
        raise InputError(f"{path}.{name}: the run file has no such coefficient to remove. Check its name.")
    inline = "rotation" if path == "experiment.field_direction" else "range"
    Table({name: None}, path, None if path in known_keys() else inline)


def with_settings(tables: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `tables` with values set by dotted keys. None removes a key."""
    tables = copy.deepcopy(dict(tables))
    for key, value in settings.items():
        *path, name = key.split(".")
        if len(path) >= MAX_DEPTH:
            raise InputError(f"{key[:40]}...: {TOO_MANY_PARTS}")
        table = tables
        for part in path:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {part} is not a table, so it has no keys to set. Set {part} as a whole.")
        if value is None:
            if name not in table:
                _check_absent(".".join(path), name)
            table.pop(name, None)
        else:
            table[name] = _as_toml(value, key)
    return tables


def _with_structure(tables: dict[str, Any], folder: Path, earlier: Callable[[], Mapping[str, Any]]) -> dict[str, Any]:
    """With what a CIF holds in place of its name."""
    system = tables.get("system")
    if not (isinstance(system, dict) and "structure" in system) or isinstance(name := system["structure"], dict):
        return tables
    if not isinstance(name, str) or not name.isprintable():
        raise InputError(f'system.structure: expected the name of a CIF in quotes, like "CuO.cif", not {shown(name)}.')
    from .crystal.cif import read_cif  # it loads gemmi

    path = folder / os.path.expanduser(name)
    if os.path.isfile(path):
        structure = read_cif(path, system.get("block"), system.get("space_group"))
    elif (structure := earlier().get("system", {}).get("structure", {})).get("file") != path.name:
        raise InputError(f"system.structure: there is no file {path}. Its path starts at the run file's folder.")
    return tables | {"system": system | {"structure": structure}}


def read_source(
    source: Source, settings: Mapping[str, Any], earlier: Callable[[], Mapping[str, Any]] = dict
) -> RunFile:
    """`earlier` gives the tables of a run that is resumed. Its structure stands in for a CIF that is gone."""
    text = as_text(_as_toml(source, "")) if isinstance(source, Mapping) else read_text(Path(source), MAX_BYTES)
    folder = Path() if isinstance(source, Mapping) else Path(source).parent
    return RunFile(text, _with_structure(with_settings(parse(text, source), settings), folder, earlier))


def as_text(tables: Mapping[str, Any]) -> str:
    return tomli_w.dumps(tables)

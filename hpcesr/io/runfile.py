"""Run files: from text, overrides or a dictionary to a checked `Problem`, and back to text."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..errors import InputError
from ..model.problem import MAX_SAMPLES, MAX_STEPS, MAX_SUBSTEPS, Method, Problem, Window
from ..model.units import plain
from .experiment_table import read_experiment
from .keys import KEYS, Table, choice, integer, quantity
from .system_table import read_system
from .text import read_text

MAX_BYTES = 1 << 20

Source = str | os.PathLike | Mapping[str, Any]


def parse(text: str, origin: object) -> dict[str, Any]:
    try:
        return tomllib.loads(plain(text))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[: int(found[1]) if found else None][-1].strip()[:80]
        cure = 'Put text and values with a unit in straight quotes, like "9.5 GHz", and use decimal points.'
        raise InputError(f"{origin}: not valid TOML at `{line}`: {error}. {cure}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{origin}: a value is too long or too deeply nested. Check the file.") from None


def parse_setting(text: str) -> tuple[str, Any]:
    """`table.key=value` from the command line. What is not a TOML value counts as a string."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write the key and its value like this: --set system.size=20")
    if not value.strip():
        return key.strip(), None
    try:
        return key.strip(), parse(f"value = {value}", key)["value"]
    except InputError:
        return key.strip(), value.strip()


def _as_toml(value: Any, key: str) -> Any:
    """Python and numpy values as TOML would give them."""
    if isinstance(value, Mapping):
        return {str(k): _as_toml(item, f"{key}.{k}".lstrip(".")) for k, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_as_toml(item, key) for item in value]
    if not isinstance(value, str | int | float):
        raise InputError(f"{key}: expected a number, a string, a list or a table, but found {value!r}.")
    return value


def with_settings(tables: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `tables` with values set by dotted keys. None removes a key."""
    tables = copy.deepcopy(tables)
    for key, value in settings.items():
        *path, name = key.split(".")
        table = tables
        for part in path:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {part} is not a table, so it has no keys to set. Set {part} as a whole.")
        if value is None:
            Table({name: None}, ".".join(path), None if ".".join(path) in KEYS else "range")  # refuses a misspelt key
            table.pop(name, None)
        else:
            table[name] = _as_toml(value, key)
    return tables


def read_source(source: Source, settings: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The run file's text as given, and its tables with `settings` applied."""
    text = as_text(_as_toml(source, "")) if isinstance(source, Mapping) else read_text(Path(source), MAX_BYTES)
    return text, with_settings(parse(text, source), settings)


def as_text(tables: dict[str, Any]) -> str:
    return tomli_w.dumps(tables)


def _method(table: Table) -> Method:
    table.need("name", '"ac", "wk" or "ed"')
    name = table.get("name", choice, ["ac", "wk", "ed"])
    propagator = table.get("propagator", choice, ["trotter", "chebyshev"], default="trotter")
    if propagator == "chebyshev":
        table.forbid(["order", "substeps"], 'has no effect with propagator = "chebyshev". Remove one of the two.')
    if name == "wk":
        table.forbid(["vectors"], 'applies to name = "ac" alone. Remove it.')
    order = table.get("order", integer, 2, 4)
    if order == 3:
        table.refuse("order", "must be 2 or 4.")
    return Method(
        name=name,
        dt=table.positive("dt"),
        steps=table.get("steps", integer, 2, MAX_STEPS),
        samples=table.get("samples", integer, 1, MAX_SAMPLES, default=1),
        seed=table.get("seed", integer, 0, 2**63 - 1),
        propagator=propagator,
        order=order,
        substeps=table.get("substeps", integer, 1, MAX_SUBSTEPS),
        precision=table.get("precision", choice, ["double", "single"], default="double"),
        vectors=table.get("vectors", integer, 1, 2),
    )


def read_window(values: Any) -> Window:
    table = Table(values, "spectrum")
    name = table.get("window", choice, ["gaussian", "none"], default="gaussian")
    if name == "none":
        table.forbid(["alpha", "resolution"], 'has no effect with window = "none". Remove one of the two.')
    return Window(name, table.positive("alpha"), table.positive("resolution", quantity()))


def read_problem(tables: dict[str, Any]) -> Problem:
    top = Table(tables, "")
    for name in ("system", "experiment", "method"):
        if name not in top:
            raise InputError(f"[{name}]: this table is missing. `hpcesr example ring16` prints a whole run file.")
    system = read_system(Table(tables["system"], "system"))
    experiment = read_experiment(Table(tables["experiment"], "experiment"), system.g_stated)
    method, window = _method(Table(tables["method"], "method")), read_window(tables.get("spectrum", {}))
    if method.steps is None and window.resolution is None:
        raise InputError("method.steps: missing. Add it, or give the line width you need as spectrum.resolution.")
    return Problem(system, experiment, method, window, tables)


def amended(problem: Problem, settings: Mapping[str, Any]) -> Problem:
    """`problem` with other values at some dotted keys, checked like any run file."""
    return read_problem(with_settings(problem.tables, settings))

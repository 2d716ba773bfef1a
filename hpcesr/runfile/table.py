"""One table of a run file, read key by key. Every complaint names its key and the cure."""

import difflib
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from ..methods.registry import METHODS
from ..model.units import ENERGY, plain, split_quantity, unit_name

OF_A_SPIN = ("g", "spin", "D", "E", "stevens", "g_frame", "D_frame")
_OF_A_BOND = ("exchange", "dm", "biquadratic", "exchange_frame", "convention")
_KEYS = {
    "": {"system", "experiment", "method", "spectrum"},
    "system": {
        "lattice", "size", "boundary", "dipolar", "unit", "bond", "site", "spacing", "dipolar_cutoff",
        "exchange2", "exchange3", "rung_exchange", "staggered_exchange", "staggered_dm", "staggered_g",
        "structure", "block", "cell", "space_group", "magnetic", "atom", "coupling", *OF_A_SPIN, *_OF_A_BOND,
    },
    "system.bond": {"sites", *_OF_A_BOND},
    "system.site": {"index", "position", "vacant", "staggered_g", *OF_A_SPIN},
    "system.atom": {"label", "position", "occupancy", *OF_A_SPIN},
    "system.coupling": {"bond", *_OF_A_BOND},
    "system.structure": {"file", "block", "cell", "space_group", "operations", "atoms", "warnings"},
    "system.structure.atoms": {"label", "element", "position", "occupancy", "others", "doubt"},
    "experiment": {
        "field", "temperature", "field_direction", "drive_direction", "frequency", "powder", "powder_points",
    },
    "spectrum": {"window", "alpha", "resolution", "lorentzian"},
    "range": {"start", "stop", "points"},
    "rotation": {"axis", "from", "start", "stop", "points"},
}  # fmt: skip

_NO_HOMES = "", "range", "rotation", "system.structure", "system.structure.atoms"  # users write them as no table
_LARGEST = 1e12  # far beyond any magnet, and far from overflow

Reader = Callable[[Any, str], float]


def known_keys() -> dict[str, set[str]]:
    """By the kind of table."""
    return _KEYS | {"method": {"name"}.union(*(method.keys for method in METHODS.values()))}


def shown(value: Any) -> str:
    text = f'"{value}"' if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else str(value)
    return text if len(text) < 60 else text[:57] + "..."


def nearest(word: str, choices: Sequence[str]) -> str:
    """A suggestion, or else the whole list."""
    spelt = {name.lower(): name for name in choices}
    close = difflib.get_close_matches(word.lower(), spelt, 1, 0.6)
    return f'Did you mean "{spelt[close[0]]}"?' if close else f"Use one of {', '.join(choices)}."


def number(value: Any, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{key}: expected a number, without quotes, but found {shown(value)}.")
    if not abs(value) <= _LARGEST:
        raise InputError(f"{key}: expected a finite number of size at most {_LARGEST:g}, but found {shown(value)}.")
    return float(value)


def quantity(units: dict[str, float] = ENERGY, bare: float = 1.0) -> Reader:
    """A reader of strings that carry one of `units`, and of numbers in the unit `bare`."""

    def read(value: Any, key: str) -> float:
        if not isinstance(value, str):
            return number(value, key) * bare
        amount, unit = split_quantity(value, units, key)
        return number(amount * units[unit], key)

    return read


def positive(value: Any, key: str, read: Reader = number) -> float:
    if (found := read(value, key)) < 1 / _LARGEST:
        raise InputError(f"{key}: must be above zero (at least {1 / _LARGEST:g}), but is {shown(value)}.")
    return found


def integer(value: Any, key: str, low: int, high: int) -> int:
    if isinstance(value, float) and math.isfinite(value) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"{key}: expected a whole number, without quotes, but found {shown(value)}.")
    if not low <= value <= high:
        raise InputError(f"{key}: {shown(value)} is outside the limits. Give a value from {low} to {high}.")
    return value


def vector(value: Any, key: str, read: Reader = number) -> np.ndarray:
    if not isinstance(value, list) or len(value) != 3:
        raise InputError(f"{key}: expected three components [x, y, z], but found {shown(value)}.")
    return np.array([read(component, key) for component in value])


def tensor(value: Any, key: str, read: Reader = number) -> np.ndarray:
    if not isinstance(value, list):
        return read(value, key) * np.eye(3)
    if len(value) != 3:
        raise InputError(f"{key}: expected one value, three principal values or 3 x 3, but found {shown(value)}.")
    if any(isinstance(row, list) for row in value):
        return np.array([vector(row, key, read) for row in value])
    return np.diag(vector(value, key, read))


def choice(value: Any, key: str, choices: Sequence[str]) -> str:
    """The one of `choices` that `value` spells, in any letter case."""
    for name in choices:
        if isinstance(value, str) and plain(value).lower() == name.lower():
            return name
    raise InputError(f"{key}: {shown(value)} is not known. {nearest(str(value), choices)}")


def _cure_for_unknown(name: str, allowed: set[str]) -> str:
    if homes := [table for table, keys in known_keys().items() if name in keys and table not in _NO_HOMES]:
        return f"It belongs in [{homes[0]}]."
    if "spin" in allowed and name in ("S", "s", "I"):
        return 'Did you mean "spin"?'
    if "stevens" in allowed and re.fullmatch(r"B\d-?\d", name):
        return f"Write stevens = {{{name} = ...}}."
    return nearest(name, sorted(allowed))


class Table:
    """The table at `path` of a run file, which may hold the `known_keys` of its kind."""

    def __init__(self, values: Any, path: str, kind: str | None = None) -> None:
        self.values, self.path = values, path
        allowed = known_keys()[path if kind is None else kind]
        if not isinstance(values, dict):
            raise InputError(f"{path}: expected a table with keys like {min(allowed)}, but found {shown(values)}.")
        for name in values:
            if name not in allowed:
                self.refuse(name, f"unknown key. {_cure_for_unknown(str(name), allowed)}")

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def key(self, name: str) -> str:
        return f"{self.path}.{name}" if self.path else name

    def refuse(self, name: str, why: str) -> NoReturn:
        raise InputError(f"{self.key(name)}: {why}")

    def get(self, name: str, read: Callable[..., Any], *options: Any, default: Any = None) -> Any:
        return read(self.values[name], self.key(name), *options) if name in self else default

    def need(self, name: str, example: str) -> Any:
        if name not in self:
            self.refuse(name, f"missing. Add it, for example {name} = {example}")
        return self.values[name]

    def forbid(self, names: Sequence[str], why: str) -> None:
        for name in names:
            if name in self:
                self.refuse(name, why)

    def flag(self, name: str) -> bool:
        value = self.values.get(name, False)
        if not isinstance(value, bool):
            self.refuse(name, f"expected true or false, without quotes, but found {shown(value)}.")
        return value

    def entries(self, name: str) -> list["Table"]:
        """The tables [[path.name]]."""
        values = self.values.get(name, [])
        if not isinstance(values, list):
            self.refuse(name, f"expected a list of tables. Write double brackets: [[{self.key(name)}]]")
        return [Table(entry, f"{self.key(name)}[{k}]", self.key(name)) for k, entry in enumerate(values)]


def read_unit(system: Table) -> str:
    return system.get("unit", lambda value, key: unit_name(str(value), ENERGY, key), default="K")


def read_energy(system: Table) -> Reader:
    """For couplings, whose bare numbers are in the `unit` of [system]."""
    return quantity(ENERGY, ENERGY[read_unit(system)])

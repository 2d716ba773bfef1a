"""[method] and [spectrum], as `Settings` and a `Window`."""

from typing import Any

from ..errors import InputError
from ..methods.registry import METHODS
from ..model.problem import Experiment, Settings, Window
from ..model.system import System
from ..model.units import ENERGY, MAGNETIC, TIME, split_quantity
from ..protocol.keys import Key
from .table import Table, choice, integer, positive, quantity


def _value(table: Table, name: str, key: Key) -> Any:
    if name not in table:
        return key.default
    if key.kind == "whole":
        return table.get(name, integer, *key.allowed)
    if key.kind == "switch":
        return table.flag(name)
    if key.kind == "time":
        return table.get(name, positive, quantity(TIME))
    if key.kind == "energy":
        return table.get(name, positive, quantity())
    if isinstance(key.allowed[0], str):
        return table.get(name, choice, key.allowed)
    value = table.get(name, integer, min(key.allowed), max(key.allowed))
    if value not in key.allowed:
        table.refuse(name, f"must be {' or '.join(map(str, key.allowed))}.")
    return value


def _quoted(names: list[str]) -> str:
    *first, last = (f'"{name}"' for name in names)
    return f"{', '.join(first)} or {last}" if first else last


def read_settings(table: Table) -> Settings:
    table.need("name", _quoted(list(METHODS)))
    name = table.get("name", choice, list(METHODS))
    own = METHODS[name].keys
    every = {other: key for method in METHODS.values() for other, key in method.keys.items()}
    for other, key in every.items():
        if other in table and other not in own:
            if not METHODS[name].accepts_other_keys:
                homes = [home for home, method in METHODS.items() if other in method.keys]
                table.refuse(other, f"applies to name = {_quoted(homes)} alone. Remove it.")
            _value(table, other, key)  # a mistake in it is still one
    idle = tuple(key for key in table.values if key not in ("name", *own))
    return Settings(name, {key: _value(table, key, own[key]) for key in own}, idle)


def _is_field(value: Any, key: str) -> bool:
    return isinstance(value, str) and split_quantity(value, ENERGY | MAGNETIC, key)[1] in MAGNETIC


def read_window(table: Table, system: System, experiment: Experiment) -> Window:
    name = table.get("window", choice, ["gaussian", "none"], default="gaussian")
    if name == "none":
        table.forbid(["alpha", "resolution"], 'has no effect with window = "none". Remove one of the two.')
    as_fields = [key for key in ("resolution", "lorentzian") if table.get(key, _is_field)]
    g = experiment.mean_g(system) if as_fields else None

    def width(value: Any, key: str) -> float:
        if not (g is not None and _is_field(value, key)):
            return quantity()(value, key)
        if not (experiment.sweep and system.g_stated):
            raise InputError(
                f"{key}: a width in units of the field needs a field sweep, and the g of every spin. "
                "Give it as a frequency: 1 mT is g x 13.99625 MHz."
            )
        return g * quantity(MAGNETIC)(value, key)

    resolution, lorentzian = (table.get(key, positive, width) for key in ("resolution", "lorentzian"))
    return Window(name, table.get("alpha", positive), resolution, lorentzian or 0.0, g)

"""Warnings for bare energies outside [system]. They are in kelvin, though its `unit` may suggest otherwise."""

from collections.abc import Iterator

from ..methods.registry import METHODS
from ..model.problem import Problem
from ..model.units import bare_numbers, in_laboratory_unit
from .table import Table, read_unit


def _keys(problem: Problem, unit: str) -> Iterator[tuple[str, str]]:
    """By table and name."""
    yield from (("experiment", "frequency"), ("experiment", "field"))
    if unit == "mK":  # beside any other unit, a temperature in kelvin is what everybody means
        yield "experiment", "temperature"
    yield from (("method", name) for name, key in METHODS[problem.method.name].keys.items() if key.kind == "energy")
    yield from (("spectrum", "resolution"), ("spectrum", "lorentzian"))


def bare_number_warnings(problem: Problem) -> Iterator[str]:
    unit = read_unit(Table(problem.tables["system"], "system"))
    if unit == "K":
        return
    for table, name in _keys(problem, unit):
        if not (numbers := bare_numbers(problem.tables.get(table, {}).get(name))):
            continue
        value = numbers[0]
        usual = {"field": "T", "frequency": "GHz"}.get(name, unit)
        yield (
            f"{table}.{name}: the bare {value:g} is read in kelvin, and {value:g} K is "
            f'{in_laboratory_unit(value, usual)}. system.unit = "{unit}" holds in [system] alone. '
            f'Write the unit that you mean, like "{value:g} {usual}" or "{value:g} K".'
        )

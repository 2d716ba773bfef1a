"""From a run file's tables to a checked `Problem`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..methods.registry import METHODS, method_of
from ..model.numerics import Numerics
from ..model.problem import Problem
from ..model.units import bare_numbers, in_laboratory_unit
from .experiment import read_experiment
from .method import read_settings, read_window
from .source import Source, read_source, with_settings
from .system import read_system
from .table import Table, read_unit

_STEPS_OF_SWEEP = 16


def _bare_number_warnings(problem: Problem) -> Iterator[str]:
    """Outside [system] they are in kelvin, though its `unit` may suggest otherwise."""
    unit = read_unit(Table(problem.tables["system"], "system"))
    if unit == "K":
        return
    keys = [("experiment", "frequency"), ("experiment", "field")]
    if unit == "mK":  # beside any other unit, a temperature in kelvin is what everybody means
        keys.append(("experiment", "temperature"))
    keys += [("method", name) for name, key in METHODS[problem.method.name].keys.items() if key.kind == "energy"]
    keys += [("spectrum", "resolution"), ("spectrum", "lorentzian")]
    for table, name in keys:
        for value in bare_numbers(problem.tables.get(table, {}).get(name))[:1]:
            usual = {"field": "T", "frequency": "GHz"}.get(name, unit)
            yield (
                f"{table}.{name}: the bare {value:g} is read in kelvin, and {value:g} K is "
                f'{in_laboratory_unit(value, usual)}. system.unit = "{unit}" holds in [system] alone. '
                f'Write the unit that you mean, like "{value:g} {usual}" or "{value:g} K".'
            )


def read_problem(tables: dict[str, Any]) -> Problem:
    top = Table(tables, "")
    for name in ("system", "experiment", "method"):
        if name not in top:
            raise InputError(f"[{name}]: this table is missing. `hpcesr example ring16` prints a whole run file.")
    system = read_system(Table(tables["system"], "system"))
    experiment = read_experiment(Table(tables["experiment"], "experiment"), system)
    settings = read_settings(Table(tables["method"], "method"))
    window = read_window(Table(tables.get("spectrum", {}), "spectrum"), system, experiment)
    problem = Problem(system, experiment, settings, window, tables)
    method_of(problem).check()
    return replace(problem, warnings=tuple(_bare_number_warnings(problem)))


def with_window(problem: Problem, table: dict[str, Any]) -> Problem:
    """With another [spectrum], in which None leaves a key out."""
    tables = with_settings(problem.tables, {"spectrum": table})
    window = read_window(Table(tables["spectrum"], "spectrum"), problem.system, problem.experiment)
    return replace(problem, window=window, tables=tables)


def _with_series_keys(problem: Problem) -> Problem:
    """A sweep of known lines has no series. Files state one all the same, whose length limits later windows."""
    duration, steps = problem.window.asked_duration, problem.method.steps or _STEPS_OF_SWEEP
    if problem.method.dt or not (duration and problem.experiment.sweep and "dt" in method_of(problem).keys):
        return problem
    return problem.with_choices({"method.steps": steps, "method.dt": duration / steps, "spectrum.alpha": None})


def with_choices_noted(given: Problem, chosen: Problem) -> Problem:
    """The `chosen` problem, whose tables then say all that differs from the `given` one, and every default too."""
    chosen = _with_series_keys(chosen)
    before, after = Numerics.of(given).choices, Numerics.of(chosen).choices
    stated = {f"method.{key}" for key in given.tables["method"]}
    changed = {key: value for key, value in after.items() if value != before.get(key)}
    defaults = {key: value for key, value in after.items() if key.startswith("method.") and key not in stated}
    idle = dict.fromkeys(f"method.{key}" for key in given.method.idle)
    return replace(chosen, tables=with_settings(given.tables, defaults | changed | idle))


def problem_from(source: Source, settings: Mapping[str, Any] | None = None) -> Problem:
    """From a run file's path or its tables, with dotted keys overridden by `settings`."""
    return read_problem(read_source(source, settings or {}).tables)

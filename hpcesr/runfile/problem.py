"""From a run file's tables to a checked `Problem`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..methods.registry import method_of
from ..model.problem import Problem
from .bare_numbers import bare_number_warnings
from .experiment import read_experiment
from .method import read_settings, read_window
from .source import Source, read_source, with_settings
from .system import read_system
from .table import Table


def read_problem(tables: dict[str, Any]) -> Problem:
    top = Table(tables, "")
    for name in ("system", "experiment", "method"):
        if name not in top:
            raise InputError(f"[{name}]: this table is missing. `hpcesr example ring16` prints a whole run file.")
    system = read_system(Table(tables["system"], "system"))
    experiment = read_experiment(Table(tables["experiment"], "experiment"), system)
    settings = read_settings(Table(tables["method"], "method"))
    window = read_window(Table(tables.get("spectrum", {}), "spectrum"), system, experiment)
    problem = Problem(system, experiment, settings, window, tables, _amended)
    method_of(problem).check_keys()
    return replace(problem, warnings=tuple(bare_number_warnings(problem)))


def _amended(tables: dict[str, Any], settings: Mapping[str, Any]) -> Problem:
    return read_problem(with_settings(tables, settings))


def problem_from(source: Source, settings: Mapping[str, Any] | None = None) -> Problem:
    """From a run file's path or its tables, with dotted keys overridden by `settings`."""
    return read_problem(read_source(source, settings or {}).tables)

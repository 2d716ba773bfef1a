"""The torque method's defaults, its time step and its propagator."""

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.problem import MAX_STEPS, Problem
from ...tuning.propagator import chebyshev_note, chebyshev_saving
from ...wording import counted
from .operators import ORDER, evolving
from .setup import LENGTH, TorqueSetup

_STEP = 0.6  # over the exchange rate. A step of order 4 then changes z by about 1e-4
_FIELD_IN_RATE = 0.5  # what the field adds to that rate, since terms that are not secular turn at twice its frequency
_TURNS_IN_RATE = 3  # multiples of that frequency by which they then miss the line. A term of rank k misses it by k + 1
_LENGTH_AT_CUTOFF = 4  # of the series in taus, for a width without a range: the Gaussian has 0.006% of its area beyond
_FITTED_RANK = 2  # of the anisotropy whose width a powder's fit holds
_POWDER_POINTS = 3  # enough to fit the terms of rank 4 in which a width depends on the direction
# By default, samples x states reach this, which gives g to about 0.001. Fewer than 4 samples give no useful error bar.
_AMPLITUDES, _DEFAULT_SAMPLES = 1 << 18, (4, 256)
_MOST_FOR_COLD = 4  # times as many samples, where fewer states count
_DEFAULTS = {"partners": True, "parts": 4}  # filled in late, so that a resumed run keeps its own


def _highest_rank(problem: Problem) -> int:
    """Of the anisotropy."""
    terms = (own.stevens.items() for own in problem.system.crystal_fields.values())
    return max((rank for stevens in terms for (rank, _), value in stevens if value), default=_FITTED_RANK)


def times(setup: TorqueSetup, notes: list[str]) -> dict[str, Any]:
    """A dt or steps of the user's may only make the step finer, or the series shorter."""
    problem, settings = setup.problem, setup.problem.method
    strongest = problem.experiment.frequencies.max(initial=0)
    strongest = strongest or np.abs(problem.experiment.fields).max() * problem.g_factors.max()
    spread = max(setup.hamiltonian(setup.point(k)).line_spread() for k in {0, setup.points - 1})
    turning = _FIELD_IN_RATE * strongest * ((_highest_rank(problem) + 1) / _TURNS_IN_RATE)
    dt = float(f"{_STEP / (setup.rate + turning + spread):.2g}")
    if setup.cutoff:
        dt = min(dt, float(f"{_STEP / setup.cutoff:.2g}"))
    dt = min(dt, settings.dt or dt)
    duration = max(LENGTH * setup.supported_tau, _LENGTH_AT_CUTOFF / setup.cutoff if setup.cutoff else 0)
    steps = math.ceil(duration / dt) + 1
    if steps > MAX_STEPS:
        key = "method.cutoff" if setup.cutoff else "method.dt" if settings.dt else "experiment.field"
        raise InputError(f'{key}: it needs {steps} steps, above the limit of {MAX_STEPS}. Change it, or use "ac".')
    if settings.steps and settings.steps < steps and setup.cutoff:
        raise InputError(f"method.steps: this cutoff needs {steps} steps of dt = {dt:g}. Remove it.")
    steps = min(steps, settings.steps or steps)
    if settings.dt not in (None, dt) or settings.steps not in (None, steps):
        notes.append("The torque method has no use for so long a method.dt or so many method.steps.")
    return {"method.dt": dt, "method.steps": steps}


def _default_samples(setup: TorqueSetup) -> int:
    experiment = setup.problem.experiment
    if experiment.powder:  # its orientations each have random states of their own
        return _DEFAULT_SAMPLES[0]
    # To second order in beta, cooling leaves exp(-beta^2 var H) of the states.
    variance = (setup.exchange.bond_strengths**2).sum() / 16
    for_cold = np.exp(min(experiment.betas.max() ** 2 * variance, np.log(_MOST_FOR_COLD)))
    return int(np.clip(np.rint(for_cold * _AMPLITUDES / setup.problem.system.states), *_DEFAULT_SAMPLES))


def defaults(setup: TorqueSetup, notes: list[str]) -> dict[str, Any]:
    problem = setup.problem
    if not setup.rate:
        raise InputError('method.name: "torque" needs exchange to narrow the line, and here is none. Use "ed".')
    open_keys = [key for key in _DEFAULTS if problem.method.get(key) is None]
    settings: dict[str, Any] = {f"method.{key}": _DEFAULTS[key] for key in open_keys}
    if problem.method.get("samples") is None:
        settings["method.samples"] = _default_samples(setup)
        notes.append(f"Chose samples = {settings['method.samples']}, for error bars.")
    idle = [f"method.{key}" for key in problem.method.idle]
    if idle := idle + (["spectrum.alpha"] if problem.window.alpha else []):
        notes.append(f"The torque method does not use {', '.join(idle)}.")
        settings["spectrum.alpha"] = None
    if problem.experiment.powder and not problem.experiment.powder_points:
        settings["experiment.powder_points"] = _POWDER_POINTS
        notes.append(f"Chose powder_points = {_POWDER_POINTS}, between which the line is interpolated.")
    if problem.experiment.powder and _highest_rank(problem) > _FITTED_RANK:
        notes.append(
            "Warning: experiment.powder: the torque method fits the width by terms up to rank 4 in the direction, "
            "but Stevens terms of rank 4 and 6 add higher ones. Check it with a scan of experiment.field_direction."
        )
    return settings


def notes_on_pieces(setup: TorqueSetup) -> list[str]:
    notes = []
    if len(setup.parts) > 1:
        sizes = ", ".join(map(str, np.bincount(setup.parts.labels[setup.parts.labels >= 0])))
        notes.append(f"Inequivalent parts of {sizes} spins each have a line. Bonds between them merge these lines.")
    if setup.finite_pieces:
        spins = counted(min(map(len, setup.finite_pieces)), "spin")
        notes.append(
            f"Warning: method.name: a piece of {spins} is finite, as a molecule or an open segment is, but the "
            'torque method gives the line of an infinite magnet. For the piece itself, use "ed" or "ac".'
        )
    return notes


def propagator(setup: TorqueSetup, notes: list[str]) -> str:
    problem, asked = setup.problem, setup.problem.method.propagator
    ends = [setup.hamiltonian(setup.point(number)) for number in {0, setup.points - 1}]
    saving = chebyshev_saving(problem, [evolving(h, problem) for h in ends], ORDER, 1)
    if saving and asked != "chebyshev":
        notes.append(chebyshev_note(saving, chosen=not asked))
    return asked or ("chebyshev" if saving else "trotter")

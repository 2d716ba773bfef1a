"""A quick estimate of how many levels a problem needs, before any is known."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...engine.bounds import energy_bounds
from ...engine.layout import Layout
from ...engine.operator import Operator
from ...engine.ordering import in_engine_order
from ...model.problem import Problem
from ...parallel.group import Group
from ...parallel.machine import median_seconds
from .density import density
from .vectors import Space, finished

_LARGEST_PATCH = 1 << 21  # states: some seconds
_STEPS = 80


class LevelCount(NamedTuple):
    levels: float  # that are populated or resonate
    seconds: float  # of a matvec, for each amplitude


@lru_cache(maxsize=1)  # `hpcesr plan` asks for its advice, and again for its forecast
def count_levels(problem: Problem, threads: int) -> LevelCount:
    """At the highest temperature and the strongest field. A large system is scaled from a patch of it."""
    experiment, field = problem.experiment, float(np.abs(problem.experiment.fields).max())
    whole = in_engine_order(problem.hamiltonian(field, len(problem.orientations) // 2))
    spins = sum(math.prod(whole.dims[: count + 1]) <= _LARGEST_PATCH for count in range(whole.spins))
    patch = whole.select(range(spins))
    space = Space(Layout(patch.dims), Group(), threads, [patch.states], is_real=False)
    energy, bandwidth = Operator(space.state, patch.terms()), float(np.ptp(energy_bounds(patch)))
    levels = finished(density(space, energy, space.empty([0]), _STEPS, bandwidth))
    frequency = experiment.frequencies.max() if experiment.sweep else problem.g_factors.max() * field
    needed = max(1.0, levels.needed(experiment.betas.min(), frequency))
    larger = math.log(whole.states) / math.log(patch.states)  # as the entropy
    seconds = median_seconds(lambda: energy.apply(0, out=1), 0.2) * (len(whole.bonds) + 1) / (len(patch.bonds) + 1)
    return LevelCount(min(whole.states, needed**larger), seconds / patch.states)

"""Freezing the order of the sites, the Trotter layers and the spin axes of a problem."""

from dataclasses import replace

import numpy as np

from ..engine.ordering import site_order
from ..engine.trotter import Split
from ..model.hamiltonian import curie_weights
from ..model.ordering import Ordering
from ..model.problem import Problem


def with_ordering(problem: Problem) -> Problem:
    """They are those that a run of this very problem would take."""
    system = replace(problem.system, ordering=None)
    h = replace(problem, system=system).hamiltonian(np.abs(problem.experiment.fields).max())
    sites = site_order(h)
    split = Split.of(h.select(sites).rotating_frame()[0])
    layers = {frozenset(pair): int(layer) for pair, layer in zip(h.bonds.tolist(), split.layers)}
    mean_g = np.average(system.g[system.occupied], axis=0, weights=curie_weights(system.spin_values))
    ordering = Ordering(tuple(sites), layers, split.depth, split.apart, mean_g)
    return replace(problem, system=replace(system, ordering=ordering))

"""What the lines to all levels add up to, from whole vectors: the sum rule, the intensity and the line's moments."""

import numpy as np

from ...engine.operator import Operator
from .coverage_check import CoverageCheck
from .vectors import Work

COLUMNS = 7


def sum_rule_check(check: CoverageCheck, field: float, direction: np.ndarray, g: float) -> Work[np.ndarray]:
    """As [temperature, column]: the two of `KeptLevels.held`, <M^2>, the intensity, and `LINE_MOMENTS` about g B."""
    problem, magnet, space = check.problem, check.subspace.magnet, check.subspace.space
    block, energies = check.subspace.vectors(field * direction, check.count, guards=False)
    hamiltonian, drives, state = magnet.at(field, direction), problem.experiment.drives(direction), space.state
    sums = np.zeros((check.count, COLUMNS - 2))
    for drive in drives:
        crystal = problem.system.in_crystal_axes(field, direction, drive)
        lowering = magnet.in_own_axes(crystal.aligned().drive_lowering() @ crystal.alignment)
        # Each is an operator and its commutator with H.
        moment, ladder = (
            [Operator(state, terms) for terms in (hamiltonian.site_terms(each), hamiltonian.commutator(each, shift))]
            for each, shift in ((magnet.in_own_axes(crystal.drive), 0.0), (lowering, g * field))
        )
        rows = ((sector, row) for sector, own in enumerate(block) for row in own)
        for level, (sector, row) in enumerate(rows):
            space.load(0, sector, row)
            moment[0].apply(0, out=1)
            moment[1].apply(0, out=2)
            of_moment = state.dot(1, 1), np.pi / 2 * state.dot(1, 2)
            ladder[0].apply(0, out=1)
            ladder[1].apply(0, out=2)
            sums[level] += np.ravel([*of_moment, state.dot(1, 1), state.dot(1, 2), state.dot(2, 2)]).real / len(drives)
            yield
    levels = np.concatenate(energies)
    weights = np.exp(-np.outer(problem.experiment.betas, levels - levels.min()))
    sum_rules = (sums[levels.argsort(), :2] / [1, np.pi / 2]).T
    held = space.group.on_root(lambda: check.levels(field, direction)[0].held(problem, sum_rules))
    return np.hstack([held, weights @ sums / weights.sum(axis=1, keepdims=True)])

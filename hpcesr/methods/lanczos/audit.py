"""What the lines to all levels add up to, from whole vectors: the sum rule and the line's moments."""

import numpy as np

from ...engine.operator import Operator
from ...model.problem import Problem
from .magnet import Magnet
from .subspace import Subspace
from .vectors import Space, Work


def audit(
    problem: Problem,
    magnet: Magnet,
    space: Space,
    subspace: Subspace,
    count: int,
    place: tuple[float, np.ndarray, float],
) -> Work[np.ndarray]:
    """As [temperature, <M^2> and `LINE_MOMENTS`], at the `place` (field, direction, mean g)."""
    (field, direction, g), state = place, space.state
    block, energies = subspace.vectors(field * direction, count, guards=False)
    hamiltonian, drives = magnet.at(field, direction), problem.experiment.drives(direction)
    sums = np.zeros((count, 4))
    for drive in drives:
        crystal = problem.system.in_crystal_axes(field, direction, drive)
        lowering = magnet.in_own_axes(crystal.aligned().drive_lowering() @ crystal.alignment)
        terms = magnet.moment(drive), hamiltonian.site_terms(lowering), hamiltonian.commutator(lowering, g * field)
        moment, ladder, torque = (Operator(state, each) for each in terms)
        rows = ((sector, row) for sector, own in enumerate(block) for row in own)
        for level, (sector, row) in enumerate(rows):
            space.load(0, {sector: row})
            moment.apply(1, 0)
            square = state.dot(1, 1)
            ladder.apply(1, 0)
            torque.apply(2, 0)
            sums[level] += np.ravel([square, state.dot(1, 1), state.dot(1, 2), state.dot(2, 2)]).real / len(drives)
            yield
    levels = np.concatenate(energies)
    weights = np.exp(-np.outer(problem.experiment.betas, levels - levels.min()))
    return weights @ sums / weights.sum(axis=1, keepdims=True)

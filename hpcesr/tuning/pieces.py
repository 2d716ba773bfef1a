"""Which small pieces of a material, in which fields, stand for the whole when dt and the Trotter step are chosen."""

import math
from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from ..model.crystal_field import fastest_line
from ..model.hamiltonian import Hamiltonian
from ..model.matrices import spin_matrices
from ..model.problem import Problem

_STATES = 256  # a cluster is solved in some 30 ms
_FEWEST_SITES = 3  # two bonds that share a site, without which a cluster shows no error of the step
_STATES_OF_FEWEST = 512  # what is allowed to reach them: three spins 7/2
_MOST_CLUSTERS = 8  # for each kind of bond beyond these, the bound on the step in `step` stands in
_MOST_DIRECTIONS = 4
_FALL_OFF = 0.6  # of a site's pull with each bond between it and the seed, so that both ends get neighbours


class Condition(NamedTuple):
    field: float
    orientation: int
    drive: int


class Patch(NamedTuple):
    sites: list[int]
    representative: bool = True  # False if its spins are too large to hold a bond with its strongest neighbour


class Trial(NamedTuple):
    patch: Patch
    condition: Condition


def _norms(tensors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(tensors, axis=(1, 2))


def _torques(problem: Problem, h: Hamiltonian) -> np.ndarray:
    """For each bond, how strongly it fails to commute with the total moment, in any direction.

    Anisotropy does so directly, also that of its two sites. Exchange between unequal g does so with the drive,
    and with the field.
    """
    bonds, couplings = problem.system.table
    g = problem.system.g[~problem.system.vacant]
    lengths = h.spin_lengths[bonds].prod(axis=1)
    crystal = np.array([0.0 if own is None else fastest_line(own) for own in problem.system.crystal_matrices])
    strength, unequal = h.bond_strengths, _norms(g[bonds[:, 0]] - g[bonds[:, 1]])
    isotropic = np.trace(couplings, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    field = np.abs(problem.experiment.fields).max()
    with_drive = strength * unequal / max(_norms(g).max(), np.finfo(float).tiny)
    anisotropy = _norms(couplings - isotropic) * lengths + crystal[bonds].sum(axis=1)
    torques = anisotropy + with_drive + np.minimum(strength, field * unequal)
    return np.where(torques > 1e-14 * strength, torques, 0)


def _grown(seed: np.ndarray, ties: np.ndarray, dims: np.ndarray, states: int) -> Patch:
    """The two sites of `seed`, and those whose exchange modulates that bond most, as far as their states allow."""
    if dims[seed].prod() > _STATES_OF_FEWEST:
        return Patch([int(seed[dims[seed].argmax()])], representative=False)
    reach, representative = dict.fromkeys(seed.tolist(), 1.0), True
    while True:
        pulls = ties[list(reach)] * np.array(list(reach.values()))[:, None]
        total = pulls.sum(axis=0)
        total[list(reach)] = -1
        short = len(reach) < _FEWEST_SITES and total.max() > 0
        too_large = dims * dims[list(reach)].prod() > (_STATES_OF_FEWEST if short else states)
        representative &= not (short and too_large[total.argmax()])
        total[too_large] = -1
        if total.max() < 0:
            return Patch(sorted(reach), representative)
        site = int(total.argmax())
        reach[site] = _FALL_OFF * list(reach.values())[int(pulls[:, site].argmax())]


def _rounded(values: np.ndarray) -> np.ndarray:
    """To 7 digits, so that bonds which are alike compare equal."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(mantissa.round(7), exponent)


def patches(problem: Problem, states: int = _STATES) -> Iterator[Patch]:
    """Clusters around every kind of bond that exerts a torque, however weak or long: the most important first."""
    h = problem.hamiltonian(0.0)
    spins, bonds, dims = h.spins, h.bonds, np.array(h.dims)
    if h.states <= states or not len(bonds):
        yield Patch([site for site in range(spins) if math.prod(h.dims[: site + 1]) <= _STATES])
        return
    ties = np.zeros((spins, spins))
    ties[tuple(bonds.T)] = _rounded(h.bond_strengths)
    ties += ties.T
    ends = np.sort(_rounded(np.linalg.norm(ties, axis=1))[bonds], axis=1)
    torques = _rounded(_torques(problem, h))
    traits = np.column_stack([torques, ends, np.sort(dims[bonds], axis=1)])
    kinds = np.unique(traits, return_inverse=True, axis=0)[1].ravel()
    # A torque matters the more, the faster its surroundings move. Without any, one cluster shows the free line.
    urgency = torques * ends.sum(axis=1) if torques.any() else np.eye(1, len(bonds))[0]
    while urgency.any():
        patch = _grown(bonds[urgency.argmax()], ties, dims, states)
        inside = np.isin(bonds, patch.sites).all(axis=1)
        seen = [*kinds[inside], kinds[urgency.argmax()]]
        urgency = np.where(np.isin(kinds, seen), 0, urgency)
        yield patch


def _easiest(problem: Problem, directions: np.ndarray) -> list[int]:
    """The direction in which the field opens the widest gap in the strongest crystal field, if there is one."""
    system = problem.system
    crystal = {spin: own for spin, own in enumerate(system.crystal_matrices) if own is not None}
    if not crystal:
        return []
    spin = max(crystal, key=lambda spin: _rounded(np.array(fastest_line(crystal[spin]))).item())
    fields = np.abs(problem.experiment.fields).max() * directions @ system.g[system.occupied[spin]]
    levels = (np.linalg.eigvalsh(crystal[spin] - np.tensordot(b, spin_matrices(system.dims[spin]), 1)) for b in fields)
    return [int(_rounded(np.array([np.diff(energies).max() for energies in levels])).argmax())]


def _orientations(problem: Problem) -> list[int]:
    """Those with the highest lines, and then each time the one that is least like those taken."""
    directions = np.array([orientation.direction for orientation in problem.orientations])
    g = problem.system.g[~problem.system.vacant]
    chosen = [int(_rounded(np.linalg.norm(directions @ g, axis=2).max(axis=0)).argmax())]
    chosen = list(dict.fromkeys(chosen + _easiest(problem, directions)))
    while len(chosen) < _MOST_DIRECTIONS:
        likeness = np.abs(directions @ directions[chosen].T).max(axis=1).round(9)
        if likeness.min() == 1:
            break
        chosen.append(int(likeness.argmin()))
    return chosen


def pieces(problem: Problem, one_evolution: bool) -> list[Trial]:
    """The first cluster in every kind of field, and each other one in the strongest field."""
    experiment, orientations = problem.experiment, _orientations(problem)
    strengths = np.zeros(1) if one_evolution else np.abs(experiment.fields)
    drives = len(problem.orientations[0].drives)
    strongest = [Condition(strengths.max(), orientation, k % drives) for k, orientation in enumerate(orientations)]
    weaker = [strengths.min()]
    for frequency in np.sort(experiment.frequencies)[[0, -1]] if experiment.sweep else ():
        weaker.append(strengths[np.abs(strengths * problem.g_factors.mean() - frequency).argmin()])
    conditions = strongest + [Condition(field, orientations[-1], drives - 1) for field in weaker]
    first, *others = islice(patches(problem), _MOST_CLUSTERS)
    chosen = [Trial(first, condition) for condition in dict.fromkeys(conditions)]
    return chosen + [Trial(patch, condition) for patch, condition in zip(others, cycle(strongest))]

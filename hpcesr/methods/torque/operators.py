"""The slow modes of one point, their torques, and the Hamiltonian under which these evolve."""

from dataclasses import replace

import numpy as np

from ...engine.evolution import Observable, Stepping
from ...engine.ordering import site_order
from ...model.hamiltonian import Hamiltonian
from ...model.matrices import largest
from ...model.problem import Problem
from .setup import TorquePoint, TorqueSetup
from .slow import free_frequency, plain_lowering, slow_part

# Bonds whose couplings at any site add up to less than this, times the length of the series, are left out of the
# evolution, where they would cost the most and change F least. They stay in the torque and in the thermal state.
_IDLE_BONDS = 2e-3
ORDER = 4  # of the Trotter step


def evolving(h: Hamiltonian, problem: Problem) -> Hamiltonian:
    """Without its idle bonds. If the couplings may change all stay, since the result would jump as one returned."""
    if not problem.system.keeps_symmetry:
        return h
    longer = 2 * h.spin_values[h.bonds].max(axis=1)  # in spins 1/2: it turns the other one faster
    strength = np.linalg.norm(h.couplings, 2, axis=(1, 2)) * longer + np.abs(h.biquadratic) * longer**3
    at_site, kept = np.zeros(h.spins), np.ones(len(strength), bool)
    for bond in np.argsort(strength.round(12), kind="stable"):
        at_site[h.bonds[bond]] += strength[bond]
        if at_site.max() * problem.duration > _IDLE_BONDS:
            break
        kept[bond] = False
    return h.with_bonds(kept)


def _slow_modes(setup: TorqueSetup, h: Hamiltonian, order: list[int]) -> list[np.ndarray]:
    """The vectors of each part's L, and then of its S^z if that counts. `h` has the spins in this `order`."""
    parts, frozen = setup.parts, None
    if division := setup.frozen:
        frozen = [(np.argsort(order)[spins], count) for spins, count in zip(division.pieces, division.slow_counts)]
    totals = [plain_lowering(h), *([np.outer(h.resonating, [0, 0, 1.0])] if parts.tilted else [])]
    slow = [slow_part(h, total, frozen) for total in totals]
    return [total * (parts.labels[order] == part)[:, None] for total in slow for part in range(len(parts))]


class PointTerms:
    """The terms of one point, in the engine's order of the sites.

    The time-reversed partner of a state gives what the state itself gives in the reversed field, with the same modes.
    """

    def __init__(self, setup: TorqueSetup, point: TorquePoint, partner: bool = False) -> None:
        problem, drives = setup.problem, len(setup.problem.orientations[point.orientation].drives)
        driven = [setup.hamiltonian(point, drive) for drive in range(drives)]
        order = site_order(driven[0])
        self.driven = [h.select(order) for h in driven]
        h = self.driven[0]
        self.modes = _slow_modes(setup, h, order)
        lowering = np.sum(self.modes[: len(setup.parts)], axis=0)
        field_is_a_phase = problem.system.keeps_symmetry and h.conserves_sz and not setup.parts.tilted
        change = (-1 if h.field >= 0 else 1) if field_is_a_phase else None
        self.hamiltonian = h = replace(h, field=-h.field) if partner else h
        self.frame = free_frequency(h, lowering)
        self.evolving = evolving(h, problem)
        self.stepping = Stepping(problem.dt, problem.method.propagator, ORDER)
        # Scaled to 1, so that the squares of a very weak torque do not underflow in single precision.
        torques = [h.commutator(mode, self.frame) for mode in self.modes]
        self.scales = np.array([max((largest(matrix) for _, matrix in terms), default=1.0) for terms in torques])
        scaled = [[(sites, matrix / scale) for sites, matrix in terms] for terms, scale in zip(torques, self.scales)]
        self.observable = Observable(scaled, change)

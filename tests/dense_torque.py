"""The torque method's formulas in dense matrices. They share no code with the package."""

from typing import NamedTuple

import dense
import numpy as np
from scipy.special import wofz


def slow_lowering(table):
    """S- projected on the three sums of one-site operators that the bonds change least."""
    units, lengths = [], np.sqrt(table.spin_values * (table.spin_values + 1))
    form = np.zeros((3 * table.spins,) * 2)
    for i, value in enumerate(table.spin_values):
        units += [dense.embedded(table.dims, {i: s}) / lengths[i] for s in dense.spin(value)]
    for pair, coupling in zip(table.bonds, table.couplings):
        values, nothing = table.spin_values[pair], np.zeros((2, 3))
        term = dense.operators([(0, 1)], [coupling], nothing, nothing, values)[0]
        dims = [table.dims[site] for site in pair]
        own = [dense.embedded(dims, {k: s}) / lengths[pair[k]] for k in (0, 1) for s in dense.spin(values[k])]
        torques = np.array([(term @ s - s @ term).ravel() for s in own])
        numbers = (3 * pair[:, None] + np.arange(3)).ravel()
        form[np.ix_(numbers, numbers)] += (torques.conj() @ torques.T).real / len(term)
    lowest = np.linalg.eigh(form)[1][:, :3]
    return np.tensordot(lowest @ lowest.T @ np.outer(lengths, [1, -1j, 0]).ravel(), units, 1)


def frequency_and_z(gaps, weights, tau):
    """omega_1 and z of lines with these weights."""
    shares = weights / weights.sum()
    omega = (shares * gaps).sum()
    detuning = gaps - omega
    return omega, (shares * detuning**2 * tau * np.sqrt(np.pi / 2) * wofz(-detuning * tau / np.sqrt(2))).sum()


class Lorentzian(NamedTuple):
    centre: float
    half_width: float
    weight: float
    plain_centre: float  # from <L+ L(t)> alone, without symmetrising


class Torque:
    def __init__(self, h, m, lowering, temperature):
        self.exact = exact = dense.Exact(h, m)
        self.p, lowering = exact.populations(temperature), exact.states.conj().T @ lowering @ exact.states
        self.lowering = lowering - (self.p @ np.diag(lowering)) * np.eye(len(h))
        self.weights = self.p[:, None] * np.abs(self.lowering.T) ** 2

    def memory(self, times):
        shares = (self.weights / self.weights.sum()).ravel()
        detuning = self.exact.gaps.ravel() - shares @ self.exact.gaps.ravel()
        return np.array([(shares * detuning**2) @ np.exp(-1j * detuning * t) for t in times])

    def line(self, tau):
        omega, z = frequency_and_z(self.exact.gaps, self.weights, tau)
        both = (self.p[:, None] + self.p) * np.abs(self.lowering.T) ** 2
        even_omega, even_z = frequency_and_z(self.exact.gaps, both, tau)
        overlap = self.p @ (self.lowering.conj() * self.exact.m).sum(axis=0)
        return Lorentzian(even_omega + even_z.imag, z.real, abs(overlap) ** 2 / self.weights.sum(), omega + z.imag)


def mori_poles(h, modes, tau, step=0.05):
    """At infinite temperature, from the dynamics with the `modes` projected out, which is integrated as it stands."""
    energies, states = np.linalg.eigh(h)
    gaps = (energies[:, None] - energies).ravel()
    basis = np.linalg.qr(np.array([(states.conj().T @ mode @ states).ravel() for mode in modes]).T)[0]
    frequencies = basis.conj().T @ (gaps[:, None] * basis)
    mean = np.trace(frequencies).real / len(modes)

    def change(vectors):
        turned = (gaps - mean)[:, None] * vectors
        return -1j * (turned - basis @ (basis.conj().T @ turned))

    torques, times = 1j * change(basis), np.arange(0, 4 * tau, step)
    moving, memory = torques, []
    for _ in times:
        memory.append(torques.conj().T @ moving)
        term = moving
        for order in range(1, 5):
            term = step * change(term) / order
            moving = moving + term
    z = np.trapezoid(np.array(memory) * np.exp(-0.5 * (times / tau) ** 2)[:, None, None], times, axis=0)
    return np.linalg.eigvals(frequencies - 1j * z)

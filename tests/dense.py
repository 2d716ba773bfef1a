"""The reference: dense Kronecker products, written from the conventions and sharing no code with the product."""

from functools import cache, cached_property, reduce

import numpy as np
from scipy import special

PAULI = [np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.array([[1, 0], [0, -1]])]


def spin(s):
    """S_x, S_y and S_z, with m falling from S."""
    m = np.arange(s, -s - 0.5, -1)
    lowering = np.diag(np.sqrt((s + m[:-1]) * (s - m[:-1] + 1)), -1)
    return np.array([(lowering + lowering.T) / 2, 0.5j * (lowering - lowering.T), np.diag(m)])


def embedded(dims, factors):
    """The product of the matrices {site: matrix}. Site 0 is the lowest digit of the index."""
    return reduce(lambda low, high: np.kron(high, low), [factors.get(i, np.eye(dim)) for i, dim in enumerate(dims)])


def product(n, factors):
    """The product of components {site: axis} of n spins 1/2. A set bit is a down spin."""
    return embedded([2] * n, {i: PAULI[axis] / 2 for i, axis in factors.items()})


def operators(bonds, couplings, zeeman, drive, spin_values=None, crystal_field=(), biquadratic=()):
    """H = sum S_i.J.S_j + j (S_i.S_j)^2 + crystal_field[i] - zeeman[i].S_i and M = sum drive[i].S_i."""
    s = [spin(value) for value in ([0.5] * len(drive) if spin_values is None else spin_values)]
    dims = [len(own[0]) for own in s]
    h, m = np.zeros((2, np.prod(dims), np.prod(dims)), complex)
    for total, vectors in ((h, -np.array(zeeman)), (m, np.array(drive))):
        for i, a in zip(*np.nonzero(vectors)):
            total += vectors[i, a] * embedded(dims, {i: s[i][a]})
    for (i, j), coupling in zip(bonds, couplings):
        for a, b in zip(*np.nonzero(coupling)):
            h += coupling[a][b] * embedded(dims, {i: s[i][a], j: s[j][b]})
    for (i, j), value in zip(bonds, biquadratic):
        for a, b in np.ndindex(3, 3) if value else ():
            h += value * embedded(dims, {i: s[i][a] @ s[i][b], j: s[j][a] @ s[j][b]})
    for i, own in enumerate(crystal_field):
        if own is not None:
            h += embedded(dims, {i: own})
    return h, m


def apply(gate, columns, dims=None):
    """A gate, whose first site is its matrix's slow index, on each column. By default the spins are 1/2."""
    dims = dims or (2,) * (len(columns).bit_length() - 1)
    axes, front = [len(dims) - 1 - site for site in gate.sites], list(range(len(gate.sites)))
    moved = np.moveaxis(columns.reshape((*dims[::-1], -1)), axes, front)
    moved = (gate.matrix @ moved.reshape(gate.matrix.shape[0], -1)).reshape(moved.shape)
    return np.moveaxis(moved, front, axes).reshape(columns.shape)


def of_table(table):
    spin_terms = table.spin_values, table.crystal_field, table.biquadratic
    return operators(table.bonds, table.couplings, table.field * table.moments, table.drive, *spin_terms)


@cache
def ring(n, field=5.0, exchange=(1, 1, 0.92), periodic=True):
    bonds = [(i, (i + 1) % n) for i in range(n if periodic else n - 1)]
    return Exact(*operators(bonds, [np.diag(exchange)] * len(bonds), [[0, 0, field]] * n, [[1, 0, 0]] * n))


class Exact:
    def __init__(self, h, m):
        self.energies, self.states = np.linalg.eigh(h if h.imag.any() else h.real)
        self._moment = m

    @cached_property
    def m(self):
        return self.states.conj().T @ self._moment @ self.states

    @cached_property
    def gaps(self):
        return self.energies[None, :] - self.energies[:, None]

    def function(self, values):
        return (self.states * values) @ self.states.conj().T

    def populations(self, temperature):
        p = np.exp(-(self.energies - self.energies[0]) / temperature)
        return p / p.sum()

    def log_z(self, temperature):
        return -self.energies[0] / temperature - np.log(self.populations(temperature)[0])

    def correlation(self, temperature, times):
        weights = self.populations(temperature)[:, None] * np.abs(self.m) ** 2
        phases = np.exp(1j * np.outer(times, self.energies))
        return np.einsum("tn,tn->t", phases.conj() @ weights, phases)

    def _broadened(self, weights, omega, sigma):
        kept = np.abs(weights) > 1e-15 * np.abs(weights).max()
        gaps, weights = self.gaps[kept], weights[kept]
        lines = [weights @ np.exp(-0.5 * ((w - gaps) / sigma) ** 2) for w in np.atleast_1d(omega)]
        return np.array(lines) / (sigma * np.sqrt(2 * np.pi))

    def chi(self, temperature, omega, sigma):
        p = self.populations(temperature)
        return self._broadened(np.pi * (p[:, None] - p) * np.abs(self.m) ** 2, omega, sigma)

    def density(self, temperature, omega, sigma):
        """G without the line of <M>^2 at zero frequency."""
        p = self.populations(temperature)
        centred = self.m - (p @ np.diag(self.m)) * np.eye(len(p))
        return self._broadened(2 * np.pi * p[:, None] * np.abs(centred) ** 2, omega, sigma)

    def cooled(self, states, tau):
        """exp(-tau H) on each column of `states`, in the eigenbasis."""
        return np.exp(-tau * self.energies)[:, None] * (self.states.conj().T @ states)

    def time_sum(self, omega, dt, steps):
        """dt sum_t exp(i (E_m - E_n - omega) t), as [m, n]."""
        half = (-self.gaps - omega) * dt / 2
        return dt * steps * special.diric(2 * half, steps) * np.exp(1j * half * (steps - 1))

    def ac_form(self, temperature, omega, dt, steps):
        """K, such that a cooled state a has Z chi'' = a+ K a by unwindowed AC."""
        form = self.m @ (self.m * (self.time_sum(omega, dt, steps) - dt / 2))
        return -np.expm1(-omega / temperature) * (form + form.conj().T) / 2

    def wk_form(self, temperature, omega, dt, steps):
        """K, such that a half-cooled state a has Z chi'' = |a+ K a|^2 by unwindowed WK."""
        return np.sqrt(np.sinh(omega / temperature / 2) / (dt * steps)) * self.m * self.time_sum(omega, dt, steps)

    def each_sample(self, name, states, temperature, omega, dt, steps):
        """Z chi'' of each column of `states`, without a window."""
        if name == "ac":
            a = self.cooled(states, 0.5 / temperature)
            return (a.conj() * (self.ac_form(temperature, omega, dt, steps) @ a)).sum(axis=0).real
        a = self.cooled(states, 0.25 / temperature)
        return np.abs((a.conj() * (self.wk_form(temperature, omega, dt, steps) @ a)).sum(axis=0)) ** 2

    def windowed_wk(self, states, temperature, omega, sigma, dt, steps):
        """chi'' from the columns of `states`, after their m(t) have lost their common mean."""
        times, beta = dt * np.arange(steps), 1 / temperature
        psi = np.exp(-1j * np.outer(times, self.energies))[..., None] * self.cooled(states, beta / 4)
        m = (psi.conj() * (self.m @ psi)).sum(axis=1).real
        window = np.exp(-((sigma * (times - steps * dt / 2)) ** 2))
        windowed = (m - m.mean()) * window[:, None] * np.sqrt(dt / (window @ window))

        def density(w):
            power = np.abs(np.exp(-1j * np.outer(w + beta * sigma**2 / 2, times)) @ windowed) ** 2
            return np.exp(beta * w / 2 + (beta * sigma) ** 2 / 8) * power.sum(axis=1)

        return (density(omega) - density(-omega)) / (2 * np.linalg.norm(self.cooled(states, beta / 2)) ** 2)


def jackknife(statistic, count):
    """The value and standard error of statistic(indices of samples)."""
    everyone = np.arange(count)
    without = np.array([statistic(np.delete(everyone, k)) for k in everyone])
    return statistic(everyone), np.sqrt((count - 1) * without.var(axis=0))


def l1(computed, exact):
    return np.abs(computed - exact).sum() / np.abs(exact).sum()

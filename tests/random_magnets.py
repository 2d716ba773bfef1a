"""Seeded magnets of five kinds, each as the [system] of a run file and, apart from that, as the reference's `Spins`.

Their strongest exchange is about `J`. An axial one conserves S^z, and has the same g_z on every site.
"""

from itertools import combinations

import dense
import numpy as np
from dense_lines import Spins

J = 10.0  # kelvin
TWOFOLD = np.diag([-1.0, 1, -1])  # how a screw axis along b, or a glide plane across it, turns a spin
# Each has a zigzag chain: the axis along which it runs, the cell, and the atom.
CRYSTALS = {
    "P 1 21 1": (1, [9, 5, 10, 90, 97, 90], [0.45, 0.1, 0.47]),
    "P 1 c 1": (2, [9, 10, 5, 90, 97, 90], [0.5, 0.45, 0.1]),
}


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def with_dm(exchange, dm):
    return exchange + np.cross(np.eye(3)[:, None], np.eye(3)) @ dm


def crystal_field(spin, tensor):
    return np.einsum("ab,aij,bjk->ik", tensor, dense.spin(spin), dense.spin(spin)) if spin > 0.5 else None


class Draw:
    """The terms of one magnet, which share the size of their anisotropy."""

    def __init__(self, rng, axial, anisotropies):
        self.rng, self.axial = rng, axial
        self.anisotropy = log_uniform(rng, *anisotropies)
        self.g_spread = log_uniform(rng, 0.003, 0.1) * (not axial)

    def symmetric(self):
        tensor = self.rng.normal(size=(3, 3))
        return np.diag([0, 0, tensor[2, 2]]) if self.axial else (tensor + tensor.T) / 3

    def exchange(self, strength):
        return strength * (np.eye(3) + self.anisotropy * self.symmetric())

    def dm(self, strength):
        return strength * self.anisotropy * self.rng.normal(size=3) * ([0, 0, 1] if self.axial else 0.6)

    def g(self):
        return np.diag([2.1, 2.1, 2.25]) + self.g_spread * self.rng.normal(size=(3, 3))

    def d(self, spin):
        return J * self.anisotropy * self.symmetric() / spin

    def strength(self):
        """Most bonds are strong. The others reach four decades down."""
        size = self.rng.uniform(0.3, 1) if self.rng.random() < 0.8 else log_uniform(self.rng, 1e-4, 0.3)
        return J * size * (1 if self.rng.random() < 0.75 else -1)

    def listed(self, values, pairs, g=None, strengths=None):
        """Site by site, and bond by bond."""
        g, strengths = g or [self.g() for _ in values], strengths or [self.strength() for _ in pairs]
        sites = [
            {"index": i, "spin": s, "g": g[i]} | ({"D": self.d(s)} if s > 0.5 else {}) for i, s in enumerate(values)
        ]
        scaled = [strength / (2 * np.sqrt(values[i] * values[j])) for (i, j), strength in zip(pairs, strengths)]
        bonds = [{"sites": pair, "exchange": self.exchange(s), "dm": self.dm(s)} for pair, s in zip(pairs, scaled)]
        couplings = [with_dm(bond["exchange"], bond["dm"]) for bond in bonds]
        fields = [crystal_field(site["spin"], site.get("D")) for site in sites]
        return {"size": len(values), "site": sites, "bond": bonds}, Spins(values, np.array(g), pairs, couplings, fields)


def neighbours(count, periodic, distance=1):
    return [(i, (i + distance) % count) for i in range(count if periodic else count - distance)]


def cluster(draw, states):
    """Spins 1/2 on any graph."""
    rng, count = draw.rng, int(np.log2(states))
    ring, tree = neighbours(count, True), [(int(rng.integers(i)), i) for i in range(1, count)]
    anywhere = [tuple(pair) for pair in rng.permutation(list(combinations(range(count), 2)))[: count + 2]]
    pairs = [ring, ring[:-1], ring + neighbours(count, False, 2)[::2], tree, anywhere][rng.integers(5)]
    return draw.listed([0.5] * count, [tuple(pair) for pair in rng.permutation(count)[np.array(pairs)].tolist()])


def large_spins(draw, states):
    """A ring or a chain of spins up to 5/2, with crystal fields."""
    values = [float(draw.rng.choice([1, 1.5, 2.5]))]
    while fitting := [s for s in (0.5, 1.0, 1.5, 2.5) if np.prod(2 * np.array([*values, s]) + 1) <= 1.2 * states]:
        values.append(float(draw.rng.choice(fitting)))
    return draw.listed(values, neighbours(len(values), len(values) > 2 and draw.rng.random() < 0.5))


def crystal(draw, states):
    """Symmetry makes every second site and bond. The reference turns them by hand."""
    rng, group = draw.rng, str(draw.rng.choice(list(CRYSTALS)))
    (axis, cell, position), periodic = CRYSTALS[group], rng.random() < 0.7
    spin = 0.5 if rng.random() < 0.6 else 1.0 if states < 256 else 1.5
    count = 2 * int(np.log2(states) / 2) if spin == 0.5 else 4
    g, d, strength = draw.g(), draw.d(spin), J / (2 * spin)
    classes = [{"bond": 1, "exchange": draw.exchange(strength), "dm": draw.dm(strength)}]
    if count > 4:
        classes.append({"bond": 2, "exchange": draw.exchange(strength * rng.uniform(-0.4, 0.4)), "dm": np.zeros(3)})
    system = {
        "cell": cell,
        "space_group": group,
        "size": [count // 2 if k == axis else 1 for k in range(3)],
        "boundary": ["periodic" if periodic and k == axis else "open" for k in range(3)],
        "atom": [{"position": position, "spin": spin, "g": g} | ({"D": d} if spin > 0.5 else {})],
        "coupling": classes,
    }

    def turned(tensor, site):
        return TWOFOLD @ tensor @ TWOFOLD if site % 2 else tensor

    bonds = [(pair, each) for each in classes for pair in neighbours(count, periodic, each["bond"])]
    couplings = [turned(with_dm(each["exchange"], each["dm"]), pair[0]) for pair, each in bonds]
    g, fields = zip(*((turned(g, i), crystal_field(spin, turned(d, i))) for i in range(count)))
    return system, Spins([spin] * count, np.array(g), [pair for pair, _ in bonds], couplings, list(fields))


def sublattices(draw, states):
    """Two chains with different g and exchange, and between them no coupling, a weak one or a strong one."""
    rng, second = draw.rng, float(draw.rng.choice([0.5, 0.5, 1]))
    own = int(np.log(states) / 2 / np.log(2 * second + 1) + 0.2)
    first = int(np.log2(1.2 * states / (2 * second + 1) ** own))
    chains = neighbours(first, False), [(first + i, first + j) for i, j in neighbours(own, False)]
    rungs = [(i, first + i) for i in range(min(first, own))] if rng.random() < 0.75 else []
    strengths = J, J * rng.uniform(-1, 1), J * log_uniform(rng, 1e-3, 1)
    strengths = [strength for strength, pairs in zip(strengths, (*chains, rungs)) for _ in pairs]
    g = [draw.g()] * first + [draw.g()] * own
    return draw.listed([0.5] * first + [second] * own, chains[0] + chains[1] + rungs, g, strengths)


def open_pieces(draw, states):
    """A lattice's chain with staggered terms, which one or two vacancies cut."""
    rng, holes = draw.rng, int(draw.rng.integers(1, 3))
    count = int(np.log2(states)) + holes
    vacant, periodic = rng.permutation(count)[:holes].tolist(), count % 2 == 0 and rng.random() < 0.5
    exchange, staggered, dm = draw.exchange(J), J * rng.uniform(0, 0.5) * np.eye(3), draw.dm(J)
    g, staggered_g = draw.g(), draw.g_spread * draw.symmetric()
    system = {"lattice": "chain", "size": count, "boundary": "periodic" if periodic else "open", "g": g}
    system |= {"exchange": exchange, "staggered_exchange": staggered, "staggered_dm": dm, "staggered_g": staggered_g}
    system["site"] = [{"index": i, "vacant": True} for i in vacant]
    kept = [i for i in range(count) if i not in vacant]
    pairs = [(i, j) for i, j in neighbours(count, periodic) if i in kept and j in kept]
    couplings = [exchange + (-1) ** i * with_dm(staggered, dm) for i, _ in pairs]
    bonds, g = [(kept.index(i), kept.index(j)) for i, j in pairs], [g + (-1) ** i * staggered_g for i in kept]
    return system, Spins([0.5] * len(kept), np.array(g), bonds, couplings, [])


KINDS = cluster, large_spins, crystal, sublattices, open_pieces

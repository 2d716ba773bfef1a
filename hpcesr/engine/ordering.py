"""The structure of the bond graph: an order of the sites, and layers of disjoint bonds.

Both depend on the graph alone, so that a result does not depend on ranks, threads or processor.
"""

import numpy as np

from ..model.hamiltonian import Hamiltonian

_WEAK_TIE = 0.0123  # of the strongest bond. No round number, so that no usual ratio of couplings lies on the edge


def site_order(hamiltonian: Hamiltonian) -> list[int]:
    """Sites from the fastest index to the slowest, grown as one compact patch from an edge of the graph.

    Each next site is the one most strongly tied to those placed, which keeps bonds short and few of them across ranks.
    """
    if hamiltonian.ordering:
        return list(hamiltonian.ordering.sites)
    spins, bonds, strength = hamiltonian.spins, hamiltonian.bonds, hamiltonian.bond_strengths
    ties = np.zeros((spins, spins))
    # Coarse weights, so that rounding errors decide nothing.
    ties[tuple(bonds.T)] = np.where(strength > _WEAK_TIE * strength.max(initial=0), 1024, 1)
    ties += ties.T
    order: list[int] = []
    while len(order) < spins:
        near = ties[:, order]
        latest = (near * np.arange(1, len(order) + 1)).max(axis=1, initial=0)
        rest = [site for site in range(spins) if site not in order]
        order.append(max(rest, key=lambda s: (near[s].sum(), -ties[s].sum(), latest[s])))
    return order


def in_engine_order(hamiltonian: Hamiltonian) -> Hamiltonian:
    return hamiltonian.select(site_order(hamiltonian))


def bond_layers(bonds: np.ndarray) -> np.ndarray:
    """A layer number for each bond, such that the bonds of a layer share no site.

    Recolouring along alternating paths reaches the minimum on any bipartite graph. The two largest
    layers come first and last, where a symmetric product merges neighbouring exponentials.
    """
    pairs = [(int(i), int(j)) for i, j in bonds]
    at: dict[int, dict[int, int]] = {site: {} for pair in pairs for site in pair}  # site -> layer -> bond
    layers = np.zeros(len(pairs), int)

    def paint(bond: int, layer: int) -> None:
        layers[bond] = layer
        for site in pairs[bond]:
            at[site][layer] = bond

    def free(*sites: int) -> int:
        return next(k for k in range(len(pairs) + 1) if all(k not in at[site] for site in sites))

    for bond in sorted(range(len(pairs)), key=lambda b: sorted(pairs[b])):
        i, j = pairs[bond]
        a, b = free(i), free(j)
        path, site, layer = [], j, a
        while layer in at[site]:
            path.append(at[site][layer])
            site, layer = sum(pairs[path[-1]]) - site, a + b - layer
        if site == i:  # an odd cycle
            paint(bond, free(i, j))
            continue
        for other in path:
            for end in pairs[other]:
                del at[end][layers[other]]
        for other in path:
            paint(other, a + b - layers[other])
        paint(bond, a)
    by_size = np.argsort(-np.bincount(layers), kind="stable").tolist()
    return np.argsort(by_size[:1] + by_size[2:] + by_size[1:2])[layers]

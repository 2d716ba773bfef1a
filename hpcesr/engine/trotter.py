"""Suzuki-Trotter products of exact bond exponentials, as lists of gates."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..model.hamiltonian import Hamiltonian
from ..model.matrices import Matrix, kron, on_pair, without_noise
from .exponentials import Exponential, fingerprint
from .operations import Gate
from .ordering import bond_layers

# Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002): the six-stage method of order 4, as
# weights of a first-order Trotter pass and its reverse in turn. This form holds for any number of layers.
_BLANES_MOAN = (
    0.0792036964311957,
    0.1303114101821663,
    0.2228614958676077,
    -0.3667132690474257,
    0.3246481886897062,
    0.1096884778767498,
)
_PASS_WEIGHTS = {2: (0.5, 0.5), 4: _BLANES_MOAN + _BLANES_MOAN[::-1]}

PASS = 1.0  # what it costs to load and store an amplitude, in multiply-adds
_WORTH_PARTING = 1.7  # a strong D in its own layer gives 8 times the error, or so many times the steps of order 4
_ROUNDING = 1e-15  # of a bond's energy: what is left where two equal energies cancel

Factors = list[tuple[int, float]]  # layers in turn, each with its fraction of the sampling interval


def _merged(factors: Factors) -> Factors:
    return [(layer, sum(w for _, w in run)) for layer, run in groupby(factors, key=lambda factor: factor[0])]


def splitting(layers: int, order: int, substeps: int) -> Factors:
    """The factors of one sampling interval."""
    return _merged(
        [
            (layer, weight / substeps)
            for k, weight in enumerate(_PASS_WEIGHTS[order] * substeps)
            for layer in range(layers)[:: -1 if k % 2 else 1]
        ]
    )


def gate_count(layers: np.ndarray, order: int, substeps: int) -> int:
    """Bond gates in one sampling interval, whose last layer merges with the first of the next."""
    sizes = np.bincount(layers, minlength=1)
    if len(sizes) == 1:
        return int(sizes[0])
    return substeps * int(sum(sizes[layer] for layer, _ in splitting(len(sizes), order, 1)[:-1]))


def _fused(gates: list[Gate], dims: Sequence[int]) -> list[Gate]:
    """Fold each one-site gate into the next gate on its site, or else the last."""
    ones = [np.eye(dim) for dim in dims]
    waiting: dict[int, np.ndarray] = {}
    last: dict[int, int] = {}
    fused: list[Gate] = []
    for sites, matrix in gates:
        if len(sites) == 1:
            waiting[sites[0]] = matrix @ waiting.get(sites[0], ones[sites[0]])
            continue
        if any(site in waiting for site in sites):
            matrix = matrix @ kron(*(waiting.pop(site, ones[site]) for site in sites))
        last |= dict.fromkeys(sites, len(fused))
        fused.append(Gate(sites, matrix))
    for site, matrix in waiting.items():
        if site in last:
            sites, before = fused[last[site]]
            fused[last[site]] = Gate(sites, kron(*(matrix if s == site else ones[s] for s in sites)) @ before)
        else:
            fused.append(Gate((site,), matrix))
    return fused


def _corner(matrix: Matrix | None) -> float:
    """The energy of the state with every m at its largest."""
    return 0.0 if matrix is None else float(matrix[0, 0].real)


class Product:
    """exp(-i H dt) as exp(-i energy dt) times a product of gates. Bond b is in layer layers[b].

    Each of the first `count` layers takes an equal share of every site's Zeeman term and crystal field, so that a
    uniform field commutes with each layer's isotropic exchange as it does with the whole. Or else they are `apart`,
    in one more layer.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, layers: np.ndarray, count: int, dt: float, apart: bool = False
    ) -> None:
        self.dt, self.energy, self._apart, self._dims = dt, 0.0, apart, hamiltonian.dims
        self._layers: list[list[tuple[tuple[int, ...], Exponential]]] = [
            [] for _ in range(max(count, layers.max(initial=0) + 1))
        ]
        self._known: dict[tuple[int, bytes], Exponential] = {}
        own = hamiltonian.one_site()
        shares = [0 if apart or layer >= count else 1 / count for layer in range(len(self._layers))]
        for (sites, matrix), layer in zip(hamiltonian.bond_terms(), layers):
            share = shares[layer]
            # Without this common phase, an XXZ gate leaves parallel spins alone.
            common = _corner(matrix) + share * sum(_corner(hamiltonian.crystal_field[site]) for site in sites)
            self.energy += common
            one = kron(*(np.eye(self._dims[site]) for site in sites))
            generator = matrix - common * one + on_pair(*(share * own[site] for site in sites))
            generator = without_noise(generator, _ROUNDING * abs(common))
            self._layers[layer].append((sites, self._exponential(generator)))
        for terms, share in zip(self._layers, shares):
            paired = {site for sites, _ in terms for site in sites}
            terms += self._on_sites({site: share * matrix for site, matrix in enumerate(own) if site not in paired})
        if apart:
            self._layers.insert(0, self._on_sites(dict(enumerate(own))))
        self.count = len(self._layers)

    def _exponential(self, generator: Matrix) -> Exponential:
        if (name := fingerprint(generator)) not in self._known:
            self._known[name] = Exponential(generator)
        return self._known[name]

    def _on_sites(self, matrices: dict[int, np.ndarray]) -> list[tuple[tuple[int, ...], Exponential]]:
        return [((site,), self._exponential(matrix)) for site, matrix in matrices.items() if matrix.any()]

    def products(self, order: int, substeps: int) -> float:
        """What a sampling interval costs, in multiply-adds for each amplitude."""
        costs = [
            sum(factor.products + PASS for sites, factor in terms if len(sites) == 2 or self._apart)
            for terms in self._layers
        ]
        if self.count == 1:
            return costs[0]
        return substeps * sum(costs[layer] for layer, _ in splitting(self.count, order, 1)[:-1])

    def gates(self, factors: Factors) -> list[Gate]:
        gates = [
            Gate(sites, factor.at(fraction * self.dt))
            for layer, fraction in _merged(factors)
            for sites, factor in self._layers[layer]
        ]
        return gates if self._apart else _fused(gates, self._dims)

    def step(self, order: int, substeps: int) -> list[Gate]:
        return self.gates(splitting(self.count, order, substeps))

    def staggered(self, order: int, substeps: int) -> tuple[list[Gate], list[Gate], list[Gate]]:
        """The gates of the first step and of each later one, both up to the last layer; and that layer.

        Steps that stop short of their last layer share it with the next, which saves Strang a third.
        """
        factors = splitting(self.count, order, substeps)
        first, last = (factors[:-1], factors[-1:]) if self.count > 1 else (factors, [])
        return self.gates(first), self.gates(last + first), self.gates(last)


class Split(NamedTuple):
    """How the terms of a Hamiltonian are divided into layers."""

    layers: np.ndarray  # for each bond
    depth: int  # how many layers the bonds of the whole have
    apart: bool  # whether the one-site terms have a layer of their own

    @classmethod
    def of(cls, hamiltonian: Hamiltonian) -> "Split":
        """One-site terms stay inside the bonds' exponentials, unless that joins the small blocks of large spins."""
        if frozen := hamiltonian.ordering:
            layers = np.array([frozen.layers.get(frozenset(pair), -1) for pair in hamiltonian.bonds.tolist()], int)
            # Bonds that have grown from zero come last, and take no one-site terms, so that nothing jumps.
            layers[layers < 0] = frozen.depth + bond_layers(hamiltonian.bonds[layers < 0])
            return cls(layers, frozen.depth, frozen.apart)
        layers = bond_layers(hamiltonian.bonds)
        count = int(layers.max(initial=0)) + 1
        if count == 1 or max(hamiltonian.dims) == 2:
            return cls(layers, count, False)
        inside, apart = (Product(hamiltonian, layers, count, 1.0, apart).products(4, 1) for apart in (False, True))
        return cls(layers, count, inside > _WORTH_PARTING * apart)

    def product(self, hamiltonian: Hamiltonian, time: float) -> Product:
        return Product(hamiltonian, self.layers, self.depth, time, self.apart)


def trotter_product(hamiltonian: Hamiltonian, time: float) -> Product:
    return Split.of(hamiltonian).product(hamiltonian, time)

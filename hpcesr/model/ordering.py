"""The choices by which a Hamiltonian is put on the engine, frozen so that they do not jump as its numbers change."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np


class Ordering(NamedTuple):
    """Each of them decides which random state a seed gives, or which error a Trotter step makes."""

    sites: tuple[int, ...]  # from the fastest digit of a basis index to the slowest
    layers: Mapping[frozenset[int], int]  # of the Trotter step, for each pair of sites that has a bond
    depth: int  # how many layers share the one-site terms
    apart: bool  # whether those terms have a layer of their own instead
    mean_g: np.ndarray  # the tensor from which the spins' x axis follows, for any direction of the field

    def select(self, sites: Sequence[int]) -> "Ordering":
        """For the `sites` alone, numbered in that order."""
        number = {site: k for k, site in enumerate(sites)}
        kept = {pair: layer for pair, layer in self.layers.items() if pair <= number.keys()}
        layers = {frozenset(number[site] for site in pair): layer for pair, layer in kept.items()}
        return self._replace(sites=tuple(number[site] for site in self.sites if site in number), layers=layers)

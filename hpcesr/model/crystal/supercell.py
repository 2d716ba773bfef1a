"""A cluster of whole cells, open or periodic along each axis."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .bonds import Bond
from .structure import MagneticCell


class Link(NamedTuple):
    """A bond of the cluster."""

    start: int
    end: int
    winding: tuple[int, ...]  # how often it passes the boundary, along each axis
    number: int  # of its class, from 1
    coupling: np.ndarray  # from start to end, with DM


@dataclass(frozen=True)
class Supercell:
    """Site s of the cell (x, y, z) has the number ((x ny + y) nz + z) (sites in a cell) + s."""

    cell: MagneticCell
    size: tuple[int, ...]
    periodic: tuple[bool, ...]
    links: tuple[Link, ...] = ()
    lengths: tuple[tuple[int, float], ...] = ()  # of the classes that are coupled

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.size, len(self.cell.positions)

    @cached_property
    def cell_sites(self) -> np.ndarray:
        """For each site, that of the cell."""
        return np.indices(self.shape)[3].ravel()

    @cached_property
    def positions(self) -> np.ndarray:
        """In Å."""
        cells = np.indices(self.shape)[:3].reshape(3, -1).T
        return (cells + self.cell.positions[self.cell_sites]) @ self.cell.structure.axes

    @property
    def edges(self) -> np.ndarray:
        return np.array(self.size)[:, None] * self.cell.structure.axes

    def arrow(self, link: Link) -> np.ndarray:
        return self.positions[link.end] + np.array(link.winding) @ self.edges - self.positions[link.start]

    def copies(self, bond: Bond) -> Iterator[tuple[int, int, tuple[int, ...]]]:
        """Those that no open boundary cuts, as a `Link` starts."""
        number = np.arange(len(self.cell_sites)).reshape(self.shape)
        for here in np.ndindex(self.size):
            winding, there = np.divmod(np.add(here, bond.step), self.size)
            if not winding[~np.array(self.periodic)].any():
                yield int(number[(*here, bond.start)]), int(number[(*there, bond.end)]), tuple(winding.tolist())


def shortest_way_round(links: list[Link], sites: int) -> int | None:
    """The fewest of the `links` that lead from a site through the boundary to itself; None if none do."""
    steps = defaultdict(list)
    for link in links:
        steps[link.start].append((link.end, np.array(link.winding)))
        steps[link.end].append((link.start, -np.array(link.winding)))
    shortest = sites + 1
    for origin in {link.start for link in links if any(link.winding)}:
        reached, queue = {origin: (0, np.zeros(3, int))}, [origin]
        for site in queue:
            distance, winding = reached[site]
            for other, step in steps[site]:
                if other not in reached:
                    reached[other] = distance + 1, winding + step
                    queue.append(other)
                elif (reached[other][1] != winding + step).any():
                    shortest = min(shortest, distance + 1 + reached[other][0])
    return shortest if shortest <= sites else None

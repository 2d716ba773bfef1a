"""In which order operations run, so that each finds its bits on the rank, in L2 and in L1.

The same greedy choice works at all three levels: hold the bits that let the most operations run,
as deep into the circuit as their light cone reaches. The result is plain data.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.cache import select_kernel
from .layout import Layout

_HORIZON = 2048  # operations looked at for one choice; a light cone is far shorter


class Stage(NamedTuple):
    block: tuple[int, ...]  # cell positions in an L1 block
    operations: list[int]


class Pass(NamedTuple):
    tile: tuple[int, ...]  # cell positions in an L2 tile
    stages: list[Stage]


class Phase(NamedTuple):
    """Passes that run while each (cell position, rank position) in `swaps` is exchanged."""

    swaps: tuple[tuple[int, int], ...]
    position: list[int]  # of each site
    passes: list[Pass]


def _members(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def _filled(chosen: int, allowed: int, capacity: int) -> int:
    """Use spare room for the lowest bits, which lengthen the contiguous runs."""
    return chosen | sum(1 << bit for bit in _members(allowed & ~chosen)[: capacity - chosen.bit_count()])


def _take(needs: np.ndarray, todo: np.ndarray, held: int, capacity: int, ordered: bool) -> tuple:
    """The bits to hold, the operations that they let run, and those that remain."""
    near, far = todo[:_HORIZON], todo[_HORIZON:]
    runs = np.empty(len(near), bool)
    chosen = select_kernel()(needs[near], held, capacity, ordered, runs)
    return chosen, near[runs], np.concatenate([near[~runs], far])


def _groups(
    needs: np.ndarray, todo: np.ndarray, held: int, allowed: int, capacity: int, ordered: bool
) -> Iterator[tuple[int, np.ndarray]]:
    while len(todo):
        if allowed.bit_count() <= capacity:
            yield allowed, todo
            return
        chosen, now, todo = _take(needs, todo, held, capacity, ordered)
        yield _filled(chosen, allowed, capacity), now


def _passes(layout: Layout, needs: np.ndarray, todo: np.ndarray, ordered: bool) -> list[Pass]:
    tiling, lanes = layout.tiling, layout.lanes - 1
    block_bits = max(layout.bits_in(tiling.block), layout.lane_bits + 2)
    tile_bits = max(layout.bits_in(tiling.tile), block_bits)
    run = (1 << max(min(layout.bits_in(tiling.run), tile_bits - 2), layout.lane_bits)) - 1
    passes = []
    for tile, inside in _groups(needs, todo, run, (1 << layout.local_bits) - 1, tile_bits, ordered):
        stages = [
            Stage(tuple(_members(block & ~lanes)), operations.tolist())
            for block, operations in _groups(needs, inside, lanes, tile, block_bits, ordered)
        ]
        passes.append(Pass(tuple(_members(tile & ~lanes)), stages))
    return passes


def swap_plan(layout: Layout, sites: Sequence[tuple[int, ...]], ordered: bool) -> Iterator[tuple]:
    """The swaps of each phase and its operations. Every swap is undone before the next."""
    needs = _needs(sites, range(layout.sample_bits, layout.sample_bits + layout.spins))
    todo = np.arange(len(sites))
    bits = layout.local_bits
    local = (1 << bits) - 1
    # Swapping a low bit would move the state in tiny fragments.
    low = min(layout.bits_in(8 * layout.tiling.run), bits - max(2, layout.rank_bits))
    kept = (1 << max(low, layout.lane_bits)) - 1
    if not layout.rank_bits:
        yield (), todo
        return
    while len(todo):
        _, now, todo = _take(needs, todo, local, bits, ordered)
        if len(now):
            yield (), now
        if len(todo):
            chosen, now, todo = _take(needs, todo, kept, bits, ordered)
            chosen = _filled(chosen, local, bits)
            yield tuple(zip(_members(local & ~chosen), _members(chosen & ~local))), now


def _needs(sites: Sequence[tuple[int, ...]], position: Sequence[int]) -> np.ndarray:
    masks = {group: sum(1 << position[site] for site in group) for group in set(sites)}
    return np.array([masks[group] for group in sites], np.int64)


def schedule(layout: Layout, sites: Sequence[tuple[int, ...]], ordered: bool) -> list[Phase]:
    """Arrange operations on `sites`; unless `ordered`, they commute."""
    phases = []
    for swaps, operations in swap_plan(layout, sites, ordered):
        moved = dict(swaps) | {high: low for low, high in swaps}
        position = [moved.get(home, home) for home in range(layout.sample_bits, layout.sample_bits + layout.spins)]
        passes = _passes(layout, _needs(sites, position), operations, ordered)
        phases.append(Phase(swaps, position, passes))
    return phases

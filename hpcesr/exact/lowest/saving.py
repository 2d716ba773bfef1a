"""The task under way, into a checkpoint and out of it. Nothing in it depends on the ranks."""

import numpy as np

from ...errors import InputError
from ...parallel.group import Group
from ...protocol.tasks import Progress
from ...storage.datasets import Spread
from ...storage.snapshots import ArraySnapshot, SavedTask
from ..adaptive.grid import prefixed, unprefixed
from ..dense import Dense
from .checks import LevelChecks
from .plan import LevelsPlan
from .search import Search, SolvedField

_LINES = "lines_"  # starts the names of the sums over lines


def _search_arrays(search: Search) -> dict[str, np.ndarray]:
    subspace, solver = search.subspace, search.solver
    arrays = {
        "count": search.count,
        "ray": search.ray,
        "visits": [[*visit[:-1], *visit.beyond] for visit in search.visits],
        "is_visiting": int(search.is_visiting),
        "draws": search.space.draws,
        "owed": solver.owed,
        "block_rows": list(map(len, solver.block)),
        "sectors": subspace.sectors,
        "moment_axes": subspace.axes,
        "matrices": subspace.matrices,
        "products": subspace.products,
    }
    return {name: np.array(values) for name, values in arrays.items()}


def search_snapshot(checks: LevelChecks, search: Search | None, group: Group) -> ArraySnapshot:
    """A rank that holds no vectors has no `search`."""
    blocks = {"subspace": search.subspace.block, "block": search.solver.block} if search else {}
    mine = {name: search.space.spread(block) for name, block in blocks.items() if search and any(map(len, block))}
    kinds = group.broadcast({name: (each.shape, each.dtype) for name, each in mine.items()})
    vectors = {name: mine.get(name) or Spread(shape, dtype, iter(())) for name, (shape, dtype) in kinds.items()}
    return ArraySnapshot(0, checks.arrays() | (_search_arrays(search) if search else {}), vectors)


def check_room(plan: LevelsPlan, arrays: dict[str, np.ndarray]) -> None:
    if arrays and (len(arrays["sectors"]) > plan.room or arrays["count"] > plan.most_levels):
        raise InputError(
            f"--resume: the checkpoint holds {len(arrays['sectors'])} vectors for {arrays['count']} levels, and "
            "these ranks have no room for them. Resume with as much memory as before."
        )


def restore(search: Search, saved: SavedTask) -> None:
    subspace, solver, space, arrays = search.subspace, search.solver, search.space, saved.arrays()
    search.count, search.ray, search.is_visiting = int(arrays["count"]), int(arrays["ray"]), bool(arrays["is_visiting"])
    search.visits = [SolvedField(int(row[0]), int(row[1]), row[2], row[3], row[4], row[5:]) for row in arrays["visits"]]
    solver.start_from(space.empty(arrays["block_rows"].tolist()))
    space.draws, solver.owed = int(arrays["draws"]), float(arrays["owed"])
    subspace.sectors, subspace.axes = arrays["sectors"], arrays["moment_axes"]
    subspace.matrices, subspace.products = arrays["matrices"], arrays["products"]
    for name, block in (("subspace", subspace.block), ("block", solver.block)):
        space.restore(block, saved.vectors(name, space.state.layout.span))


def lines_snapshot(checks: LevelChecks, dense: Dense, lines: Progress) -> ArraySnapshot:
    projected = {"zero_field": dense.zero_field, "moment": dense.moment, "count": np.array(dense.levels)}
    sums = lines.snapshot()
    of_lines = prefixed(sums.arrays, _LINES) if isinstance(sums, ArraySnapshot) else {}
    return ArraySnapshot(0, checks.arrays() | projected | of_lines)


def saved_lines(arrays: dict[str, np.ndarray]) -> tuple[Dense | None, dict[str, np.ndarray]]:
    """The projected problem, if the search had ended, and the sums over its lines so far."""
    dense = Dense(arrays["zero_field"], arrays["moment"], int(arrays["count"])) if "zero_field" in arrays else None
    return dense, unprefixed(arrays, _LINES)

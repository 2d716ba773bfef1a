"""A search under way, into a checkpoint and out of it. Nothing in it depends on the ranks."""

import numpy as np

from ...storage.datasets import Spread
from ...storage.snapshots import SavedTask
from .search import Search, SolvedField


def search_arrays(search: Search) -> dict[str, np.ndarray]:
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


def search_vectors(search: Search) -> dict[str, Spread]:
    blocks = {"subspace": search.subspace.block, "block": search.solver.block}
    return {name: search.space.spread(block) for name, block in blocks.items() if any(map(len, block))}


def restore(search: Search, arrays: dict[str, np.ndarray], saved: SavedTask) -> None:
    subspace, solver, space = search.subspace, search.solver, search.space
    search.count, search.ray, search.is_visiting = int(arrays["count"]), int(arrays["ray"]), bool(arrays["is_visiting"])
    search.visits = [SolvedField(int(row[0]), int(row[1]), row[2], row[3], row[4], row[5:]) for row in arrays["visits"]]
    solver.start_from(space.empty(arrays["block_rows"].tolist()))
    space.draws, solver.owed = int(arrays["draws"]), float(arrays["owed"])
    subspace.sectors, subspace.axes = arrays["sectors"], arrays["moment_axes"]
    subspace.matrices, subspace.products = arrays["matrices"], arrays["products"]
    for name, block in (("subspace", subspace.block), ("block", solver.block)):
        space.restore(block, saved.vectors(name, space.state.layout.span))

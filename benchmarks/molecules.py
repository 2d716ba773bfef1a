"""Molecular magnets by the Lanczos method: whole commands on 2 ranks, and the lowest levels beside scipy's eigsh."""

import tomllib
from collections.abc import Iterator
from functools import reduce
from importlib import resources
from typing import Any

import numpy as np
from figures import Figure
from scipy import sparse
from scipy.sparse.linalg import eigsh
from whole_runs import run
from workloads import race

import hpcesr
from hpcesr.model.matrices import spin_matrices
from hpcesr.model.units import ENERGY

_LEVELS = 20
_EIGSH_TOLERANCE = 1e-7  # of a level's size: about our residual


def example(name: str) -> dict[str, Any]:
    return tomllib.loads(resources.files("hpcesr").joinpath(f"examples/{name}.toml").read_text())


def only_levels(system: dict[str, Any], levels: int) -> dict[str, Any]:
    method = {"name": "lanczos", "levels": levels, "dt": 0.02, "steps": 256}
    return {"system": system, "experiment": {"field": 0.0, "temperature": 2.0}, "method": method}


def _whole_runs() -> dict[str, dict[str, Any]]:
    powder = example("cr8")
    del powder["experiment"]["field_direction"]
    powder["experiment"] |= {"powder": True, "temperature": 2.0}
    iron = powder["system"] | {"spin": 2.5, "unit": "K", "exchange": 20.6, "D": -0.56, "g": 2.0}
    return {
        "V15 with DM, 500 fields at three temperatures": example("v15"),
        "Cr8, a powder's sweep at 2 K": powder,
        "CsFe8, the lowest 10 levels": only_levels(iron, 10),
    }


def molecules() -> Iterator[Figure]:
    for name, tables in _whole_runs().items():
        yield name, run(2, tables), "s"
        result = hpcesr.load("out.h5")
        yield f"{name}: memory of a rank", np.array([result.attributes["peak_memory"] / 2**20]), "MiB"
        print(result.summary().splitlines()[0], *result.warnings, sep="\n")


def _stored_matrix(system: dict[str, Any]) -> sparse.csr_array:
    """Of the ring, from real Kronecker products."""
    size, (x, y, z) = system["size"], spin_matrices(4)
    raising, z = (x + 1j * y).real, z.real

    def placed(factors: dict[int, np.ndarray]) -> sparse.csr_array:
        matrices = (sparse.csr_array(factors.get(site, np.eye(4))) for site in range(size))
        return reduce(lambda a, b: sparse.kron(a, b, "csr"), matrices)

    pairs = [(i, (i + 1) % size) for i in range(size)]
    flips = sum(placed({i: raising, j: raising.T}) for i, j in pairs)
    exchange = (flips + flips.T) / 2 + sum(placed({i: z, j: z}) for i, j in pairs)
    crystal_field = sum(placed({site: z @ z - 1.25 * np.eye(4)}) for site in range(size))
    return ENERGY["meV"] * (system["exchange"] * exchange + system["D"] * crystal_field)


def lowest_levels() -> Iterator[Figure]:
    system, found = example("cr8")["system"], {}

    def ours() -> None:
        found["hpcesr"] = hpcesr.run(only_levels(system, _LEVELS), quiet=True, threads=1)["levels/energy"]

    def theirs(name: str, tolerance: float) -> None:
        found[name] = np.sort(eigsh(_stored_matrix(system), _LEVELS, which="SA", tol=tolerance)[0])

    peers = {"eigsh": 0.0, f"eigsh with tol = {_EIGSH_TOLERANCE:g}": _EIGSH_TOLERANCE}
    ours()  # imports and compiles
    seconds = race({"hpcesr": ours} | {name: lambda each=(name, tol): theirs(*each) for name, tol in peers.items()}, 5)
    yield f"Cr8, the lowest {_LEVELS} levels: hpcesr", seconds["hpcesr"], "s"
    for name in peers:
        yield f"{name} / hpcesr", seconds[name] / seconds["hpcesr"], "ratio"
        yield f"{name}: largest difference of a level", np.abs(found[name] - found["hpcesr"]).max(keepdims=True), "K"

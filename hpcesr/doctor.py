"""What this installation can do, and whether its kernels and swaps are right."""

import os

import numpy as np
from scipy.sparse.linalg import expm_multiply

from .engine.chebyshev import Chebyshev
from .engine.evolution import Evolution, Stepping
from .engine.layout import Layout, Tiling
from .engine.pace import StepPosition
from .engine.random_state import gaussian_amplitudes, randomise
from .engine.state import State
from .errors import InputError
from .job.options import Options
from .job.report import Report
from .job.supervisor import libraries
from .kernels.cache import cache_folder
from .model.basis import sparse_matrix
from .model.hamiltonian import Hamiltonian
from .parallel.group import Group
from .parallel.machine import share
from .parallel.native import thread_level
from .parallel.network import network_rate
from .parallel.world import launched, library
from .protocol.grouping import common_simd_bytes
from .version import VERSION
from .wording import counted, rate_text, size_text

_SPINS = (0.5, 1, 0.5, 0.5, 1.5, 0.5, 0.5, 1, 0.5)
_MOST_RANKS = 64  # that share the self-test's state


def _self_test(group: Group, threads: int, vector: int) -> float:
    """The largest error of an amplitude after Trotter steps and a Chebyshev series, against scipy."""
    rng, sites = np.random.default_rng(0), len(_SPINS)
    bonds = np.array([(i, (i + 1) % sites) for i in range(sites)])
    moments, drive = rng.normal(size=(2, sites, 3))
    h = Hamiltonian(bonds, rng.normal(size=(sites, 3, 3)) / 2, moments / 2, drive, 1.0, np.array(_SPINS))
    tiling = Tiling(vector, block=1024, tile=4096, row=1024, page=128, message=4096, repeats=1)
    state = State(Layout(h.dims, group.size, tiling=tiling), group, 2, threads)
    randomise(state, 0, 1, [0])
    evolution = Evolution(state, h, Stepping(0.1, order=4, substeps=4), 1)
    evolution.advance(0, 2)
    Chebyshev(state, h, work=1).propagate([0], 0.3, StepPosition())
    found = np.hstack(group.allgather(np.hstack([state.read(0, *piece)[0] for piece in state.pieces()])))
    exact = expm_multiply(-0.5j * sparse_matrix(h.terms(), h.dims), gaussian_amplitudes(1, 0, 0, h.states))
    return float(np.abs(found * np.exp(-0.2j * evolution.dropped_energy) - exact).max())


def _network(world: Group, ranks_on_node: int) -> str:
    if ranks_on_node == world.size:
        return "not measured, since all ranks are on one node"
    rate = rate_text(network_rate(world, ranks_on_node))
    return f"a node sends {rate}. For plan: --network-rate {rate.replace(' ', '')}"


def _mpi(world: Group) -> str:
    if (name := library()) == "none":
        return "no library: one process only. Install the mpich extra for more"
    return f"{name}, " + ("not started for one process" if world.comm is None else f"at {thread_level(world)}")


def examine(world: Group, report: Report) -> None:
    vector = common_simd_bytes(world)
    machine, (variable, _), folder = share(world), launched(), cache_folder()
    versions, threads = libraries(False), Options().threads_on(machine, world)
    report.say(
        f"hpcesr     {VERSION}, with " + ", ".join(f"{k} {v}" for k, v in versions.items() if k not in ("mpi", "hdf5")),
        f"MPI        {_mpi(world)}",
        f"Launcher   {f'announced by {variable}' if variable else 'none'}: {counted(world.size, 'rank')}, "
        f"{machine.ranks_on_node} on a node",
        f"HDF5       {versions['hdf5']}: each rank writes its own part of a file",
        f"SIMD       {8 * vector} bits",
        f"Threads    {threads.number} per rank, {threads.cause}",
        *threads.warnings,
        f"Memory     {size_text(machine.memory)} per rank ({machine.limit})",
    )
    report.say(f"Network    {_network(world, machine.ranks_on_node)}")
    size = min(world.size, _MOST_RANKS)
    with world.split(world.rank // size) as group:
        error = max(world.allgather(_self_test(group, threads.number, vector)))
    usable = os.access(folder, os.W_OK)
    report.say(
        f"Cache      {folder}" + ("" if usable else " is not writable: every run compiles. Set HPCESR_CACHE_DIR.")
    )
    if not error < 1e-8:
        raise InputError(
            f"The self-test failed: amplitudes are off by {error:.1e}. Remove {folder}, and reinstall numba."
        )
    report.say(f"Self-test  passed on {counted(size, 'rank')} per state: amplitudes match scipy to {error:.0e}")

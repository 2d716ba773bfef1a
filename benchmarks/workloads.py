"""The models that are timed, our way of running them, and how times are taken."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcesr.engine.evolution import Evolution
from hpcesr.engine.layout import Layout
from hpcesr.engine.operations import Gate
from hpcesr.engine.ordering import bond_layers
from hpcesr.engine.state import State
from hpcesr.engine.trotter import Product
from hpcesr.kernels.processor import vector_bytes
from hpcesr.methods.registry import method_of
from hpcesr.model.problem import Problem
from hpcesr.parallel.group import Group
from hpcesr.protocol.method import Resources
from hpcesr.runfile.problem import problem_from
from hpcesr.sampling.typical.method import TypicalMethod
from hpcesr.sampling.workload import Workload

Work = Callable[[], Any]
SWEEPS = 8  # in one circuit, for every code alike


def tables(spins: int, **method: Any) -> dict[str, Any]:
    """The paper's open chain."""
    return {
        "system": {"lattice": "chain", "size": spins, "boundary": "open", "exchange": [1.0, 1.0, 0.92]},
        "experiment": {"field": 5.0, "temperature": 100.0},
        "method": {
            "name": "ac",
            "dt": 0.5,
            "steps": 8192,
            "seed": 1,
            "propagator": "trotter",
            "order": 2,
            "substeps": 1,
        }
        | method,
    }


def problem(spins: int, system: dict[str, Any] | None = None, **method: Any) -> Problem:
    given = tables(spins, **method)
    given["system"] |= system or {}
    return problem_from(given)


def workload(problem: Problem, ranks: int = 1) -> Workload:
    """What a run would give the engine, with one state over all `ranks`."""
    method = method_of(problem)
    assert isinstance(method, TypicalMethod)
    (plan,) = method.plans(Resources(ranks, ranks_per_sample=ranks, threads=1, simd_bytes=vector_bytes()))
    return method.workload(plan)


def sweep_gates(spins: int, system: dict[str, Any] | None = None) -> list[Gate]:
    """One gate on every bond, layer by layer."""
    rest = workload(problem(spins, system)).hamiltonian.rotating_frame()[0]
    layers = bond_layers(rest.bonds)
    return Product(rest, layers, layers.max() + 1, 0.5).gates([(layer, 1.0) for layer in range(layers.max() + 1)])


def filled(layout: Layout, vectors: int = 1, threads: int = 1, group: Group | None = None) -> State:
    """Values do not change the speed, but untouched pages would."""
    state = State(layout, group or Group(), vectors, threads)
    for vector in range(vectors):
        state.amplitudes(vector)[:] = layout.states**-0.5
    return state


def our_circuit(gates: list[Gate], spins: int, precision: str, dim: int = 2) -> Work:
    state = filled(Layout((dim,) * spins, precision=precision))
    program = state.assemble(gates)
    return lambda: state.run(program)


def our_steps(
    spins: int, steps: int, vectors: int = 1, threads: int = 1, group: Group | None = None, precision: str = "double"
) -> Evolution:
    """Strang steps of AC, ready for advance(0, steps)."""
    work = workload(problem(spins, vectors=vectors))
    group = group or Group()
    state = filled(Layout(work.hamiltonian.dims, group.size, precision=precision), vectors, threads, group)
    evolution = Evolution(state, work.hamiltonian, work.stepping, vectors, work.bins)
    evolution.program(steps)
    return evolution


def amplitudes(gates: list[Gate], spins: int, start: int, precision: str) -> np.ndarray:
    """Our state after `gates`, from basis state `start`."""
    state = State(Layout((2,) * spins, precision=precision), Group(), 1)
    state.write(0, 0, 1 << spins, np.eye(1, 1 << spins, start))
    state.run(state.assemble(gates))
    return state.read(0, 0, 1 << spins)[0]


def race(works: dict[str, Work], rounds: int = 3) -> dict[str, np.ndarray]:
    """Seconds, taken in turns, so that every contestant meets the same noise."""
    seconds: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            start = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - start)
    return {name: np.array(values) for name, values in seconds.items()}

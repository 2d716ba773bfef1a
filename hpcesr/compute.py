"""The forward model: from a problem to arrays, with no file, lock, signal or thread."""

import contextlib
import secrets
from dataclasses import replace
from typing import Any

from .methods.registry import method_of
from .model.numerics import Numerics
from .model.problem import Problem
from .parallel.group import Group
from .parallel.machine import share
from .protocol.farm import Requests, farm
from .protocol.grouping import common_simd_bytes, fastest_that_fits
from .protocol.method import Plan, Resources
from .protocol.tasks import Progress, Solver, Solving, Task
from .spectra.datasets import Datasets
from .storage.records import RecordBuffer
from .storage.snapshots import SavedTask
from .tuning.ordering import with_ordering


def choose(problem: Problem, once: bool = False) -> Numerics:
    """Make every choice that the problem leaves open, and refuse what would give a wrong result.

    The numerics also serve nearby Hamiltonians, with other couplings or less symmetry, and `compute` is then smooth
    in their numbers. With `once` they serve this Hamiltonian alone, and may use its symmetries to save time.
    """
    notes = []
    if "seed" in problem.method.values and problem.method.seed is None:
        problem = problem.with_choices({"method.seed": secrets.randbelow(2**48)})
        notes.append(f"Drew seed = {problem.method.seed}.")
    method = method_of(problem if once else with_ordering(problem))
    method.check()
    numerics = method.choose()
    return replace(numerics, notes=(*notes, *numerics.notes))


def _solve_all(plan: Plan, world: Group, buffer: RecordBuffer) -> None:
    """An error on one rank stops the farm as a signal would, and is then raised on all."""
    errors: list[Exception] = []

    def solver(group: Group) -> Solver:
        solve = None

        def solve_or_wait(task: Task, saved: SavedTask | None) -> Solving:
            nonlocal solve
            try:
                solve = solve or plan.method.solver(plan, group)
                return (yield from solve(task, saved))
            except Exception as error:
                errors.append(error)
            while True:
                yield Progress(0.0)

        return solve_or_wait

    tasks = world.raising_together(lambda: plan.method.tasks(plan, None, None))
    with farm(plan, tasks, world, buffer, solver) as running:
        any(status.stop for status in running.rounds(lambda: Requests(stop=bool(errors), checkpoint=False)))
    world.raise_first(errors.pop() if errors else None)


def compute(problem: Problem, comm: Any = None, numerics: Numerics | None = None) -> Datasets:
    """The arrays of a result, by their paths in a result file, such as "spectrum/chi".

    Every rank of the mpi4py communicator `comm` must call this, and each gets the arrays, or else the same error.
    Without `comm` it runs on this process alone. Without `numerics` they are chosen as a job would choose them.
    """
    world = Group(comm)
    if numerics is None:
        numerics = world.broadcast(
            world.raising_together(lambda: choose(problem, once=True) if world.rank == 0 else None)
        )
    machine, simd_bytes = share(world), common_simd_bytes(world)

    def planned() -> Plan:
        method = method_of(numerics.applied_to(problem))
        method.check()
        method.check_window()
        resources = Resources(world.size, None, 1, simd_bytes, machine.ranks_on_node)
        return fastest_that_fits(method.plans(resources), machine.memory, machine.limit)

    plan = world.raising_together(planned)
    with contextlib.closing(plan.method.records.buffer(None)) as buffer:
        _solve_all(plan, world, buffer)
        records = buffer.gathered(world)
    return world.raising_together(lambda: plan.method.analyse(records))

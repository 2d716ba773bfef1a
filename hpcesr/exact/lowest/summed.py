"""Kubo's sum in the projected problem, at every field and orientation."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ...model.problem import Problem
from ...parallel.group import Group
from ...protocol.tasks import Progress, Solving, pauses
from ...storage.lines import Lines
from ...storage.snapshots import ArraySnapshot
from ...storage.transitions import LINE_MOMENTS, Limits, Transitions
from ..adaptive.grid import as_arrays, from_arrays
from ..blocks import ELEMENTS_AT_ONCE
from ..dense import Dense, combined, squared
from ..kept_lines import limits, transition_buffer
from ..kubo import Found, each_pair_once, kubo_lines
from ..sums import Levels, Sums
from .coverage import drive_matrices


def _limits(problem: Problem) -> Limits:
    """The lines are few, so none is dropped."""
    return limits(problem)._replace(wing_reach=np.inf)


def _kept_states(problem: Problem, dense: Dense, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `Dense.eigenstates`. For smooth numerics, a state fades out as it nears the first level that is left out.

    A sharp cut through a degenerate level would keep arbitrary members, and would jump where two levels cross.
    """
    if problem.system.keeps_symmetry or dense.levels == len(dense.zero_field):
        return dense.eigenstates(matrices)
    energies, states = dense._replace(levels=dense.levels + 1).eigenstates(matrices)
    # So near, a level's lines are withheld anyway, and its population is about that of the one left out.
    width = min(problem.resolution, problem.experiment.temperatures.min()) / 2
    distances = np.minimum((energies[:, -1:] - energies[:, :-1]) / width, 1)
    return energies[:, :-1], states[..., :-1] * np.sin(np.pi / 2 * distances)[:, None]


def _found(problem: Problem, dense: Dense, number: int, numbers: np.ndarray) -> Found:
    """At these fields of one orientation."""
    experiment = problem.experiment
    orientation, fields = problem.orientations[number], experiment.fields[numbers]
    along = combined(orientation.direction, dense.moment)
    energies, states = _kept_states(problem, dense, dense.zero_field - np.abs(fields)[:, None, None] * along)
    drives = drive_matrices(problem, dense.moment, orientation.direction, states)
    moments = np.where(fields < 0, -1, 1)[:, None] * (states.conj() * (along @ states)).real.sum(axis=1)
    in_levels = {f"drive{k}": drive.diagonal(axis1=1, axis2=2).real for k, drive in enumerate(drives)}
    in_levels |= dict.fromkeys(LINE_MOMENTS, np.zeros_like(energies))  # whole vectors give those
    levels = Levels.of(experiment.betas, in_levels | {"energy": energies, "magnetisation": moments}, 1)
    squares = squared(drives).mean(axis=0) * each_pair_once(dense.levels).T
    lines = Lines.joined(kubo_lines(problem, energies, energies, squares, levels.log_z, _limits(problem)))
    return Found.of(problem, orientation, numbers, Sums(levels._replace(lowest=energies), lines, levels.log_z))


def sum_lines(problem: Problem, group: Group, threads: int, dense: Dense, arrays: dict[str, np.ndarray]) -> Solving:
    """As `refine`, for a grid that is given. The ranks share its points. `arrays` are a snapshot's, or empty."""
    experiment, buffer = problem.experiment, transition_buffer(problem, dense.levels)
    done = arrays["points_done"] > 0 if arrays else np.zeros((len(problem.orientations), len(experiment.fields)), bool)

    def add(found: Found) -> None:
        buffer.add(Transitions(*found, np.zeros(1, int), _limits(problem)))

    def my_points() -> Iterator[None]:
        size = threads * max(1, ELEMENTS_AT_ONCE // len(dense.zero_field) ** 2)
        mine = np.array_split(np.argwhere(~done), group.size)[group.rank]
        while len(mine):
            some = mine[:size][mine[:size, 0] == mine[0, 0]]
            shares = np.array_split(some[:, 1], min(threads, len(some)))
            with ThreadPoolExecutor(len(shares)) as pool:
                solve = pool.map if len(shares) > 1 else map  # `compute` starts no thread
                for found in solve(partial(_found, problem, dense), some[:, 0], shares):
                    add(found)
            done[tuple(some.T)], mine = True, mine[len(some) :]
            yield

    def snapshot() -> ArraySnapshot:
        so_far = buffer.gathered(group)
        found = Found(so_far.lines, so_far.conditions, so_far.thermal, so_far.levels)
        return ArraySnapshot(0, as_arrays(found, "sum_") | {"points_done": done.astype(np.int8)})

    if arrays and group.rank == 0:
        add(from_arrays(arrays, "sum_"))
    with threadpool_limits(1):  # small matrices go to the threads one by one
        for _ in pauses(my_points(), group, in_step=False):
            done[:] = group.sum(done.astype(np.int32)) > 0
            yield Progress(float(done.mean()), snapshot, has_advanced=True)
    return replace(buffer.gathered(group), tasks=np.zeros(1, int))

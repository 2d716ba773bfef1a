"""Kubo's sum in the projected problem, at every field and orientation."""

import math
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
from ...storage.transitions import LINE_MOMENTS, TransitionBuffer, Transitions
from ..adaptive.grid import as_arrays, from_arrays
from ..blocks import ELEMENTS_AT_ONCE
from ..dense import Dense, combined, squared
from ..diagonalisation import EMPTY, FORBIDDEN, Found
from ..kept_lines import limits, storage_bins, with_far_ones_binned
from ..sums import Levels
from .coverage import drive_matrices


def _found(problem: Problem, dense: Dense, number: int, numbers: np.ndarray) -> Found:
    """At these fields of one orientation."""
    experiment = problem.experiment
    orientation, fields = problem.orientations[number], experiment.fields[numbers]
    along = combined(orientation.direction, dense.moment)
    energies, states = dense.eigenstates(dense.zero_field - np.abs(fields)[:, None, None] * along)
    drives = drive_matrices(problem, dense.moment, orientation.direction, states)
    moments = np.where(fields < 0, -1, 1)[:, None] * (states.conj() * (along @ states)).real.sum(axis=1)
    in_levels = {f"drive{k}": drive.diagonal(axis1=1, axis2=2).real for k, drive in enumerate(drives)}
    in_levels |= dict.fromkeys(LINE_MOMENTS, np.zeros_like(energies))  # whole vectors give those
    sums = Levels.of(experiment.betas, in_levels | {"energy": energies, "magnetisation": moments}, 1)

    places = np.arange(len(experiment.betas))[:, None], numbers, orientation.scan
    conditions = np.ravel_multi_index(np.broadcast_arrays(*places), experiment.shape)
    strengths = squared(drives).mean(axis=0) * (np.tri(dense.levels).T - np.eye(dense.levels) / 2)
    field, lower, upper = np.nonzero(strengths > FORBIDDEN)
    omega, parts = energies[field, upper] - energies[field, lower], list[Lines]()
    for beta, own, log_z in zip(experiment.betas, conditions, sums.log_z):
        weights = strengths[field, lower, upper] * np.exp(-beta * energies[field, lower] - log_z[field])
        lines = Lines(own[field], omega, orientation.weight * weights).where(weights > EMPTY)
        parts += with_far_ones_binned(problem, lines, limits(problem).reach)
    table = orientation.weight * sums.table(len(drives))
    return Found(Lines.joined(parts), conditions.ravel(), table, energies)


def sum_lines(problem: Problem, group: Group, threads: int, dense: Dense, arrays: dict[str, np.ndarray]) -> Solving:
    """As `refine`, for a grid that is given. The ranks share its points. `arrays` are a snapshot's, or empty."""
    experiment, kept = problem.experiment, limits(problem)._replace(wing_reach=np.inf)
    levels = (0, 0) if experiment.powder else (math.prod(experiment.shape[1:]), dense.levels)
    buffer = TransitionBuffer(math.prod(experiment.shape), levels, storage_bins(problem))
    done = arrays["points_done"] > 0 if arrays else np.zeros((len(problem.orientations), len(experiment.fields)), bool)

    def add(found: Found) -> None:
        buffer.add(Transitions(*found, np.zeros(1, int), kept))

    def my_points() -> Iterator[None]:
        size = threads * max(1, ELEMENTS_AT_ONCE // len(dense.zero_field) ** 2)
        mine = np.array_split(np.argwhere(~done), group.size)[group.rank]
        while len(mine):
            some = mine[:size][mine[:size, 0] == mine[0, 0]]
            shares = np.array_split(some[:, 1], min(threads, len(some)))
            with ThreadPoolExecutor(len(shares)) as pool:
                for found in pool.map(partial(_found, problem, dense), some[:, 0], shares):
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

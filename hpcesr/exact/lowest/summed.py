"""Kubo's sum in the projected problem, at every field and orientation."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ...model.problem import Problem
from ...parallel.group import Group
from ...protocol.tasks import PAUSE_AFTER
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


class Summed:
    """As a `Refiner`, for a grid that is given. The ranks share its parts."""

    def __init__(self, problem: Problem, group: Group, threads: int, dense: Dense) -> None:
        self._problem, self._group, self._threads, self._dense = problem, group, threads, dense
        experiment, self._limits = problem.experiment, limits(problem)._replace(wing_reach=np.inf)
        levels = (0, 0) if experiment.powder else (math.prod(experiment.shape[1:]), dense.levels)
        self._ledger = TransitionBuffer(math.prod(experiment.shape), levels, storage_bins(problem))
        self._done = np.zeros((len(problem.orientations), len(experiment.fields)), bool)
        self.fraction, self.has_advanced = 0.0, False

    def resume(self, direction: int, arrays: dict[str, np.ndarray]) -> None:
        if arrays:
            self._done = arrays["points_done"] > 0
            if self._group.rank == 0:
                self._add(from_arrays(arrays, "sum_"))

    def _add(self, found: Found) -> None:
        self._ledger.add(Transitions(*found, np.zeros(1, int), self._limits))

    def _found(self, number: int, numbers: np.ndarray) -> Found:
        """At these fields of one orientation."""
        problem, experiment, dense = self._problem, self._problem.experiment, self._dense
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
            parts += with_far_ones_binned(problem, lines, self._limits.reach)
        table = orientation.weight * sums.table(len(drives))
        return Found(Lines.joined(parts), conditions.ravel(), table, energies)

    def advance(self, progress: Callable[[float], None]) -> Transitions | None:
        group, until = self._group, time.monotonic() + PAUSE_AFTER
        left = np.argwhere(~self._done)
        size = self._threads * max(1, ELEMENTS_AT_ONCE // len(self._dense.zero_field) ** 2)
        mine = np.array_split(left, group.size)[group.rank]
        while len(mine):
            some = mine[:size][mine[:size, 0] == mine[0, 0]]
            shares = np.array_split(some[:, 1], min(self._threads, len(some)))
            with ThreadPoolExecutor(len(shares)) as pool:
                for found in pool.map(self._found, some[:, 0], shares):
                    self._add(found)
            self._done[tuple(some.T)], mine = True, mine[len(some) :]
            if time.monotonic() > until:
                break
        self._done = group.sum(self._done.astype(np.int32)) > 0
        self.fraction, self.has_advanced = float(self._done.mean()), True
        return replace(self._ledger.gathered(group), tasks=np.zeros(1, int)) if self._done.all() else None

    def partial(self) -> ArraySnapshot:
        so_far = self._ledger.gathered(self._group)
        found = Found(so_far.lines, so_far.conditions, so_far.thermal, so_far.levels)
        return ArraySnapshot(0, as_arrays(found, "sum_") | {"points_done": self._done.astype(np.int8)})

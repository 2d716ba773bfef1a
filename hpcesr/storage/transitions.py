"""The records of a method that knows its levels: the lines of each condition, and its thermal means."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..parallel.group import Group
from .datasets import Dataset
from .lines import AnyBins, Collector, Lines
from .reading import File

# <L+ L>, <L+ K> and <K+ K>, where L is the part of M that makes the resonance and K = [H, L] - g B L.
LINE_MOMENTS = {"line_moment0": "1", "line_moment1": "K", "line_moment2": "K^2"}
THERMAL = {"log_z": "1", "log_z_2beta": "1", "energy": "K", "magnetisation": "1", "drive_squared": "1"} | LINE_MOMENTS
LEVELS_KEPT = 64


class Limits(NamedTuple):
    """Of the windows that stored lines can serve, in kelvin."""

    reach: float = np.inf  # in a field sweep, how far from the frequency the lines are complete
    wing_reach: float = np.inf  # and how far they are good enough for the wings of a Lorentzian
    finest: float = 0.0  # the least resolution, if the lines are interpolated

    def joined(self, other: "Limits") -> "Limits":
        reach, wing_reach = min(self.reach, other.reach), min(self.wing_reach, other.wing_reach)
        return Limits(reach, wing_reach, max(self.finest, other.finest))


class Coarser(NamedTuple):
    """The last grid but one of a powder that has refined itself."""

    lines: Lines
    share: float  # of its difference from the last, that is left as that one's error


def _line_datasets(lines: Lines, prefix: str) -> dict[str, Dataset]:
    axis = (f"{prefix}line",)
    return {
        f"{prefix}line": Dataset(np.arange(len(lines.omega), dtype=np.uint32), axis),
        f"{prefix}line_condition": Dataset(lines.condition, axis),
        f"{prefix}omega": Dataset(lines.omega, axis, "K"),
        f"{prefix}weight": Dataset(lines.weight, axis),
    }


@dataclass(frozen=True)
class Transitions:
    """A condition is numbered through temperature, field and direction, in that order."""

    lines: Lines  # sorted by condition
    conditions: np.ndarray  # those that `thermal` has rows for
    thermal: np.ndarray  # [row, THERMAL]
    levels: np.ndarray  # [row, level]: the lowest, for the rows of the first temperature. A powder has none
    tasks: np.ndarray  # the numbers of those that are done
    limits: Limits
    coarser: Coarser | None = None

    def __len__(self) -> int:
        return len(self.tasks)

    def datasets(self) -> dict[str, Dataset]:
        datasets = _line_datasets(self.lines, "") | {
            "condition": Dataset(self.conditions, ("condition",)),
            "task": Dataset(self.tasks, ("task",)),
            "tasks_done": Dataset(np.array(len(self.tasks))),
        }
        datasets |= {name: Dataset(np.array(limit), (), "K") for name, limit in self.limits._asdict().items()}
        for (name, units), values in zip(THERMAL.items(), self.thermal.T):
            datasets[name] = Dataset(values, ("condition",), units)
        if self.levels.size:
            axes = ("field_and_direction", "level")
            datasets |= {axis: Dataset(np.arange(size), (axis,)) for axis, size in zip(axes, self.levels.shape)}
            datasets["levels"] = Dataset(self.levels, axes, "K")
        if self.coarser:
            datasets |= _line_datasets(self.coarser.lines, "coarser_")
            datasets["coarser_share"] = Dataset(np.array(self.coarser.share))
        return {f"transitions/{name}": dataset for name, dataset in datasets.items()}

    @classmethod
    def read(cls, file: File) -> "Transitions":
        def has(name: str) -> bool:
            return f"transitions/{name}" in file

        def array(name: str) -> np.ndarray:
            return file.array(f"transitions/{name}")

        def lines(prefix: str) -> Lines:
            return Lines(*(array(prefix + name) for name in ("line_condition", "omega", "weight")))

        columns = np.dtype([(name, float) for name in THERMAL])
        thermal = file.table("transitions", columns, slice(None), dict.fromkeys(LINE_MOMENTS, 2))
        # Without their list, the tasks were done in their order.
        tasks = array("task") if has("task") else np.arange(int(array("tasks_done")))
        limits = Limits(wing_reach=float(array("reach")))
        return cls(
            lines(""),
            array("condition"),
            thermal.view(float).reshape(-1, len(THERMAL)),
            array("levels") if has("levels") else np.zeros((0, 0)),
            tasks,
            limits._replace(**{name: float(array(name)) for name in Limits._fields if has(name)}),
            Coarser(lines("coarser_"), float(array("coarser_share"))) if has("coarser_line") else None,
        )


class TransitionBuffer:
    """The sum of the transitions that a rank has finished. `levels` is the shape of their table."""

    def __init__(self, conditions: int, levels: tuple[int, int], bins: AnyBins) -> None:
        self._bins, self._collector = bins, Collector(bins)
        self._thermal, self._levels = np.zeros((conditions, len(THERMAL))), np.full(levels, np.nan)
        self._tasks: list[int] = []
        self._limits = Limits()
        self._coarser: Coarser | None = None

    def add(self, transitions: Transitions) -> None:
        self._collector.add(transitions.lines)
        self._thermal[transitions.conditions] += transitions.thermal
        if self._levels.size and transitions.levels.size:
            rows = transitions.conditions[: len(transitions.levels)]
            self._levels[rows] = np.fmin(self._levels[rows], transitions.levels)
        self._tasks += transitions.tasks.tolist()
        self._limits = self._limits.joined(transitions.limits)
        self._coarser = transitions.coarser or self._coarser

    def _mine(self) -> Transitions:
        conditions, tasks = np.arange(len(self._thermal)), np.array(sorted(self._tasks), int)
        lines = self._collector.lines()
        return Transitions(lines, conditions, self._thermal, self._levels, tasks, self._limits, self._coarser)

    def _on_root(self, world: Group) -> Transitions:
        if world.size == 1:
            return self._mine()
        total = TransitionBuffer(len(self._thermal), self._levels.shape, self._bins)
        for part in world.funnel(iter([self._mine()] if self._tasks else [])):
            total.add(part)
        return total._mine()

    def datasets(self, world: Group) -> dict[str, Dataset]:
        return self._on_root(world).datasets()

    def gathered(self, world: Group) -> Transitions:
        return world.broadcast(self._on_root(world))

    def close(self) -> None:
        """Nothing lies on the disk."""

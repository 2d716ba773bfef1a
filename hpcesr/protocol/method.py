"""All that the rest of the program knows of a method: its keys, tasks, cost, records and estimator.

docs/extending.md walks through a new one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ..model.compare import DifferentProblem
from ..model.numerics import Numerics
from ..model.problem import Problem
from ..parallel.group import Group
from ..spectra.datasets import Datasets
from ..storage.records import RecordFormat, Records
from ..wording import counted, size_text
from .keys import Key
from .tasks import Solver, Task

OVERHEAD = 250 << 20  # bytes of a rank for Python, numba, MPI, gate tables and buffers


class Resources(NamedTuple):
    ranks: int
    ranks_per_sample: int | None  # as the user asked
    threads: int
    simd_bytes: int
    ranks_on_node: int | None = None  # None if all are on one


class Forecast(NamedTuple):
    seconds: float
    lines: list[str]  # for `hpcesr plan`, ending in the time
    cause: str  # what drives the cost


@dataclass(frozen=True)
class Plan:
    """One way to lay a run over the ranks, and its cost. This one suits tasks that are small and quick."""

    method: "Method"
    resources: Resources
    groups: int  # of ranks, each with its own tasks

    def groups_for(self, tasks: int) -> int:
        """How many groups share so many tasks. Their sizes may differ by one."""
        return self.groups

    @property
    def ranks_per_group(self) -> int:
        return self.resources.ranks // self.groups

    @property
    def batch(self) -> int:
        """The largest size of a task."""
        return 1

    @property
    def memory(self) -> int:
        """Bytes on one rank."""
        return OVERHEAD

    def checkpoint_size(self, done: float = 1.0) -> int:
        """Bytes, when this share of the run is done."""
        return 0

    @property
    def spans_nodes(self) -> bool:
        """Whether the network carries a state."""
        return False

    def arithmetic(self) -> str:
        """How `memory` comes about."""
        return f"{size_text(self.memory)} per rank"

    def layout_text(self) -> str:
        return f"{counted(self.resources.ranks, 'rank')} x {counted(self.resources.threads, 'thread')}"

    def warnings(self) -> list[str]:
        return []

    def cures(self, memory: int) -> str:
        """What to do if a rank has only `memory` bytes."""
        return "Put fewer ranks on a node."

    def prepare(self) -> None:
        """What rank 0 does before the others start, such as compiling."""

    def may_exceed(self, seconds: float) -> bool:
        """Whether the run might take so long. This costs no time, unlike `forecast`."""
        return False

    def forecast(self, threads_here: int, node_memory: int, network_rate: float | None = None) -> Forecast:
        """From short timings on this machine, with so many threads. A node sends `network_rate` bytes a second."""
        return Forecast(0.0, ["Time: not forecast for this method"], "")


class SampleStatistics(Protocol):
    """How the samples of a spectrum scatter about their mean."""

    def expected(self, exact: Any) -> Datasets:
        """The mean over all samples, from the `exact` lines."""

    def distribution(self, records: Any, omega: float, place: tuple[int, int, int]) -> np.ndarray:
        """Each sample's own chi''. `place` counts the temperatures, fields and directions of the scan."""


class Method(ABC):
    """One method, applied to one problem. Only `check`, `choose` and `inherited` may see choices that are open."""

    name: ClassVar[str]
    keys: ClassVar[Mapping[str, Key]] = {}  # of [method]
    accepts_other_keys: ClassVar[bool] = False  # of other methods, so that only the name need change

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def choose(self) -> Numerics:
        """Make every choice that is left open, and refuse what would give a wrong result."""
        return Numerics.of(self.problem)

    @abstractmethod
    def tasks(self, plan: Plan, finished: Any, begun: np.ndarray | None) -> list[Task]:
        """What remains, given the `finished` records and what a checkpoint has `begun`. A new run has None for both."""

    @abstractmethod
    def solver(self, plan: Plan, group: Group) -> Solver:
        """A generator function that solves one task after another on this group of ranks."""

    @property
    @abstractmethod
    def records(self) -> RecordFormat:
        """How the solver's records are collected, written and read."""

    @abstractmethod
    def analyse(self, records: Any) -> Datasets:
        """The arrays of the result."""

    # The rest have defaults that suit small, quick tasks.

    def check(self) -> None:  # noqa: B027 (most need none)
        """Raise InputError for keys that are missing or contradict each other."""

    def check_window(self) -> None:  # noqa: B027 (likewise)
        """Raise InputError if the records cannot give the [spectrum] table, which may change after the run."""

    def plans(self, resources: Resources) -> list[Plan]:
        """The ways to lay the run over the ranks, fastest first, each with its cost."""
        return [Plan(self, resources, resources.ranks)]

    def describe(self) -> list[str]:
        """For the header of a run."""
        return [f"Method: {self.name}"]

    def remarks(self, records: Any) -> list[str]:
        """For the summary: what the run has found on its way."""
        return []

    @property
    def resolution(self) -> float:
        """The narrowest width that it can give, in kelvin; 0 if the window sets no limit."""
        return 0.0

    @property
    def statistics(self) -> SampleStatistics | None:
        """None, unless each sample gives a whole spectrum."""
        return None

    def inherited(self, earlier: Problem) -> dict[str, Any]:
        """The choices that a resumed run takes over from the `earlier` one."""
        settings, before = self.problem.method, earlier.method
        if settings.seed not in (None, before.seed):
            raise DifferentProblem("method.seed")
        return {f"method.{key}": before.get(key) for key in self.keys if settings.get(key) is None}

    def preview(self, finished: Any, begun: Callable[[], np.ndarray]) -> "tuple[Method, Records] | None":
        """What a checkpoint can show; None if it is too early."""
        return (self, finished) if len(finished) else None

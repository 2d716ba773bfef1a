"""All that the rest of the program knows of a method: its keys, tasks, cost, records and estimator.

docs/extending.md walks through a new one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ..model.problem import Problem
from ..parallel.group import Group
from ..spectra.datasets import Datasets
from ..spectra.health import Health
from ..storage.datasets import Dataset, Piece, Spread
from ..storage.reading import File
from ..wording import counted, size_text
from .keys import Key

OVERHEAD = 250 << 20  # bytes of a rank for Python, numba, MPI, gate tables and buffers
PAUSE_AFTER = 2.0  # seconds after which a worker ends its piece at the next chance

Records = Sized  # Samples or Transitions; the length counts finished work as `Task.size` does


class Resolved(NamedTuple):
    problem: Problem  # with no choice left open
    notes: list[str]  # what to tell the user about the choices


class Task(NamedTuple):
    """What one group of ranks does at a time."""

    work: Any  # the method's own description of it
    size: int = 1
    slots: tuple[int, ...] = ()  # where the checkpoint holds it, if it is under way


class Underway(NamedTuple):
    """A task between two pieces of work. Each of its `rows` has a series and some state vectors."""

    rows: np.ndarray
    amplitudes: Iterator[Piece]  # this rank's, starting at (row, vector, basis index)


class Partial(NamedTuple):
    """A task between two pieces of work, for a method without samples."""

    slot: int  # the same in every checkpoint
    arrays: dict[str, np.ndarray]


class Saved(Protocol):
    """A task under way, in a checkpoint."""

    def partial(self) -> Partial: ...

    def vectors(self, name: str, span: range) -> Iterator[np.ndarray]:
        """Each of the `Worker.vectors` of this name, at these basis indices."""

    def rows(self) -> np.ndarray: ...

    def amplitudes(self, ranges: list[tuple[int, int]]) -> Iterator[Piece]:
        """For these ranges of basis indices, pieces that start at (vector, index) and hold [row, index]."""


class Worker(ABC):
    """Does one task after another on a group of ranks, in pieces between which a run can stop."""

    bytes_sent = 0
    fraction = 0.0  # of the task at hand
    has_advanced = False  # whether it has done part of a task that a checkpoint would keep

    @abstractmethod
    def start(self, task: Task, saved: Saved | None) -> None: ...

    @abstractmethod
    def advance(self, progress: Callable[[float], None]) -> Records | None:
        """Do one piece of work, of a few seconds at most, and return the task's records if that was the last.

        A long piece may tell `progress` which fraction of the task is done.
        """

    def underway(self) -> Underway | None:
        """What a checkpoint must hold to go on with the task. Without it, the task starts again."""
        return None

    def partial(self) -> Partial | None:
        """In place of `underway`, if the method has no format for that. That of the group's first rank counts."""
        return None

    def vectors(self) -> dict[str, Spread]:
        """Beside `partial`, if all ranks make one group: sets of vectors, as [vector, basis index]."""
        return {}

    def ranges(self) -> list[tuple[int, int]]:
        """The basis indices that this rank holds."""
        return []


class Ledger(Protocol):
    """The records that a rank has finished. All ranks call `datasets` and `gathered` together."""

    def add(self, records: Any) -> None: ...

    def datasets(self, world: Group) -> dict[str, Dataset]: ...

    def gathered(self, world: Group) -> Records:
        """Every rank's records, on every rank."""

    def close(self) -> None: ...


class UnderwayFormat(NamedTuple):
    """How a checkpoint holds tasks under way."""

    progress: np.dtype  # of a row without its series
    row: np.dtype
    vectors: int
    states: int
    amplitude: np.dtype
    since: dict[str, int]  # the file format that brought a field, if not the first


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


class Method(ABC):
    """One method, applied to one problem. Only `resolve` and what is marked so may see open choices."""

    name: ClassVar[str]
    keys: ClassVar[Mapping[str, Key]]  # of [method]
    accepts_other_keys: ClassVar[bool] = False  # of other methods, so that only the name need change

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    # Keys

    def check_keys(self) -> None:  # noqa: B027 (most need none)
        """Raise InputError for keys that are missing or contradict each other. It may see open choices."""

    def resolve(self) -> Resolved:
        """Make every choice that is left open, and refuse what would give a wrong spectrum."""
        return Resolved(self.problem, [])

    def inherited(self, earlier: Problem) -> dict[str, Any]:
        """The settings that a resumed run takes over from the `earlier` one. It may see open choices."""
        settings, before = self.problem.method, earlier.method
        return {f"method.{key}": before.get(key) for key in self.keys if settings.get(key) is None}

    def describe(self) -> list[str]:
        return [f"Method: {self.name}"]

    # Tasks

    @abstractmethod
    def tasks(self, plan: Plan, finished: Any, underway: np.ndarray | None) -> list[Task]:
        """What remains, given the `finished` records (or None) and what is `underway`.

        That is the progress of a checkpoint's rows, or else the slots of its partial tasks.
        """

    @abstractmethod
    def worker(self, plan: Plan, group: Group) -> Worker: ...

    @property
    def underway_format(self) -> UnderwayFormat | None:
        """None if a checkpoint holds no state vectors."""
        return None

    # Cost

    def plans(self, resources: Resources) -> list[Plan]:
        """The usable ones, fastest first."""
        return [Plan(self, resources, resources.ranks)]

    # Records

    @abstractmethod
    def ledger(self, folder: Path | None) -> Ledger:
        """Large records may wait in `folder`."""

    @abstractmethod
    def read(self, file: File) -> Records: ...

    def preview(self, finished: Any, underway: Callable[[], np.ndarray]) -> "tuple[Method, Records] | None":
        """What a checkpoint can show; None if it is too early."""
        return (self, finished) if len(finished) else None

    # Estimator

    def checks_before_run(self) -> Health:
        return Health()

    @abstractmethod
    def analyse(self, records: Any) -> Datasets:
        """The derived datasets of the result file."""

    def remarks(self, records: Any) -> list[str]:
        """What the run has chosen on its way, for the summary."""
        return []

    def check_window(self) -> None:  # noqa: B027 (most need none)
        """Raise InputError if the records cannot give the [spectrum] table."""

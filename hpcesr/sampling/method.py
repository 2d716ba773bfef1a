"""A method whose tasks are batches of random states."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import count, islice
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.problem import MAX_SAMPLES
from ..parallel.group import Group
from ..protocol.method import Method, Plan, Resources
from ..protocol.tasks import Solver, Task
from ..storage.records import RecordFormat
from ..storage.sample_buffer import SampleBuffer
from ..storage.samples import KEY, SampleFormat, Samples
from ..storage.snapshots import RowSnapshots
from ..wording import counted

if TYPE_CHECKING:
    from ..engine.state import State
    from .driver import SampleStage
    from .plan import SamplePlan
    from .workload import Workload

MOST_FACTORS = 176  # of a Chebyshev series, for which a checkpoint has room
# How far a step or a stage of cooling has come. File format 2 brought these fields.
_POSITION_IN_STEP: list[tuple] = [("midway_done", "<i8"), ("factors_left", "<i8")]
_REST_OF_STEP: list[tuple] = [("midway_time", "<f8"), ("factors", "<c16", (MOST_FACTORS, 2))]


class Batch(NamedTuple):
    """Samples of one point that run side by side."""

    point: int
    seed: int
    indices: list[int]


class SampledMethod(Method):
    stage_fields: ClassVar[list[tuple]]  # of a row under way: samples that agree in these can share a batch

    @property
    @abstractmethod
    def points(self) -> int:
        """Each gets `method.samples` random states."""

    @property
    @abstractmethod
    def format(self) -> SampleFormat: ...

    @property
    @abstractmethod
    def held_vectors(self) -> int: ...

    @property
    @abstractmethod
    def evolved_vectors(self) -> int:
        """The first of those held: a checkpoint saves them."""

    @abstractmethod
    def stages(self, point: int, state: "State", batches: int) -> "list[SampleStage]":
        """What every sample of this point goes through. They will run for about so many `batches`."""

    @abstractmethod
    def workload(self, plan: "SamplePlan") -> "Workload": ...

    @property
    def working_fields(self) -> list[tuple]:
        """What else a row under way holds."""
        return []

    @property
    def steps_held(self) -> int:
        """Of the series of a row under way."""
        return self.format.steps

    def known_series(self, row: np.ndarray) -> np.ndarray:
        """As much of a row's series as is known, as [part, time]."""
        return row["series"]

    @cached_property
    def snapshots(self) -> RowSnapshots:
        format, problem = self.format, self.problem
        progress = [*format.fields, *self.stage_fields, *self.working_fields, *_POSITION_IN_STEP, *_REST_OF_STEP]
        row = np.dtype([*progress, ("series", format.series_type, (format.parts, self.steps_held))])
        amplitude = np.dtype(np.complex128 if problem.method.precision == "double" else np.complex64)
        since = format.since | {name: 2 for name, *_ in _POSITION_IN_STEP + _REST_OF_STEP}
        return RowSnapshots(np.dtype(progress), row, self.evolved_vectors, problem.system.states, amplitude, since)

    @property
    def _position_fields(self) -> list[str]:
        """The fields that say how far a row under way has come."""
        return [name for name, *_ in self.stage_fields + _POSITION_IN_STEP]

    def check_sample_count(self) -> None:
        if (total := self.points * self.problem.method.samples) > MAX_SAMPLES:
            raise InputError(
                f"method.samples: {total} over all points, above the limit of {MAX_SAMPLES}. Split the scan."
            )

    def samples_text(self) -> str:
        text = counted(self.problem.method.samples, "sample")
        if self.points > 1:
            text += f" at each of {self.points} points"
        return f"{text}, seed {self.problem.method.seed}"

    def _resumed(self, begun: np.ndarray, batch: int) -> Iterator[Task]:
        alike: dict[tuple, list[int]] = defaultdict(list)
        for slot, stage in enumerate(begun[["point", "seed", *self._position_fields]].tolist()):
            alike[stage].append(slot)
        for (point, seed, *_), slots in alike.items():
            for start in range(0, len(slots), batch):
                chosen = slots[start : start + batch]
                yield Task(Batch(point, seed, begun["index"][chosen].tolist()), len(chosen), tuple(chosen))

    def tasks(self, plan: Plan, finished: Samples | None, begun: np.ndarray | None) -> list[Task]:
        """What brings every point to its number of samples; first those under way."""
        seed, wanted = self.problem.method.seed, self.problem.method.samples
        assert seed is not None
        tasks = [] if begun is None else list(self._resumed(begun, plan.batch))
        taken: dict[int, set[tuple[int, int]]] = defaultdict(set)
        for rows in (finished.records if finished else None, begun):
            for point, its_seed, index in [] if rows is None else rows[KEY].tolist():
                taken[point].add((its_seed, index))
        if (held := max(map(len, taken.values()), default=0)) > wanted:
            raise InputError(
                f"method.samples: the run already holds {held}, and none is dropped. Ask for {held} or more."
            )
        for point in range(self.points):
            unused = (index for index in count() if (seed, index) not in taken[point])
            new = list(islice(unused, wanted - len(taken[point])))
            batches = (new[start : start + plan.batch] for start in range(0, len(new), plan.batch))
            tasks += [Task(Batch(point, seed, indices), len(indices)) for indices in batches]
        return tasks

    def _finished(self, rows: np.ndarray) -> Samples:
        return Samples.held(self.format, rows, np.array([self.known_series(row) for row in rows]))

    def solver(self, plan: Plan, group: Group) -> Solver:
        from ..engine.state import State
        from .driver import SampleDriver
        from .plan import SamplePlan

        assert isinstance(plan, SamplePlan)
        state = State(plan.layout, group, self.held_vectors, plan.resources.threads)
        stages_at = partial(self.stages, state=state, batches=math.ceil(plan.rounds / self.points))
        return SampleDriver(state, self.snapshots, self._position_fields, stages_at, self._finished).solve

    def plans(self, resources: Resources) -> list[Plan]:
        from ..engine.ordering import in_engine_order
        from .plan import SampleNeeds, sample_plans

        hamiltonian = in_engine_order(self.problem.hamiltonian(0.0))
        needs = SampleNeeds(
            self.points, hamiltonian, self.held_vectors, self.snapshots, self.format.size, self.workload
        )
        return list(sample_plans(self, needs, resources))

    @property
    def records(self) -> RecordFormat:
        return RecordFormat(lambda folder: SampleBuffer(self.format, folder), self.format.read, self.snapshots)

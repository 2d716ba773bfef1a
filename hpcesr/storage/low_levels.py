"""The records of a method that knows only the lowest levels: their lines, and how much of the spectrum those hold."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..parallel.group import Group
from .datasets import Dataset
from .reading import File
from .transitions import Transitions


class Coverage(NamedTuple):
    """Each for every condition."""

    ceiling: np.ndarray  # the highest frequency that the levels cover, in kelvin
    weight_left_out: np.ndarray  # thermal
    absorption_left_out: np.ndarray  # by those levels, over that of the kept ones
    sum_rule_held: np.ndarray  # the share that the lines below the ceiling hold; NaN where it was not computed
    residual: np.ndarray  # the largest of a level, over the bandwidth
    residual_allowed: np.ndarray  # for that level
    intensity: np.ndarray  # over all frequencies, from a commutator


@dataclass(frozen=True, kw_only=True)
class LowLevels(Transitions):
    coverage: Coverage
    level_count: int
    subspace: int  # vectors on which H was projected

    @classmethod
    def beside(cls, transitions: Transitions, coverage: Coverage, level_count: int, subspace: int) -> "LowLevels":
        own = {field.name: getattr(transitions, field.name) for field in fields(Transitions)}
        return cls(**own, coverage=coverage, level_count=level_count, subspace=subspace)

    def datasets(self) -> dict[str, Dataset]:
        datasets = {name: Dataset(np.array(getattr(self, name))) for name in ("level_count", "subspace")}
        for name, values in self.coverage._asdict().items():
            datasets[name] = Dataset(values, ("condition",), "K" if name in ("ceiling", "intensity") else "1")
        return super().datasets() | {f"transitions/{name}": dataset for name, dataset in datasets.items()}

    @classmethod
    def read(cls, file: File) -> "LowLevels":
        coverage = Coverage(*(file.array(f"transitions/{name}") for name in Coverage._fields))
        sizes = (int(file.array(f"transitions/{name}")) for name in ("level_count", "subspace"))
        return cls.beside(Transitions.read(file), coverage, *sizes)


class OneRecord:
    """The record buffer of a run that is one task. The first rank holds its records, once they are there."""

    def __init__(self) -> None:
        self._records: LowLevels | tuple[()] = ()

    def add(self, records: LowLevels | tuple[()]) -> None:
        self._records = records

    def datasets(self, world: Group) -> dict[str, Dataset]:
        return self._records.datasets() if self._records else {}

    def gathered(self, world: Group) -> LowLevels:
        return world.broadcast(self._records)

    def close(self) -> None:
        """Nothing lies on the disk."""

"""Thermal sums over some of the blocks, which can be carried on, stored and joined."""

from typing import NamedTuple

import numpy as np

from ..storage.lines import AnyBins, Collector, Lines
from ..storage.transitions import LEVELS_KEPT, THERMAL

_LARGEST_EXPONENT = 30.0  # by which ln Z may outgrow the scale of the lines, whose weights must not overflow
_MEAN = "mean_"


class Levels(NamedTuple):
    """What some levels would give if they were all. Arrays are [temperature, field]."""

    log_z: np.ndarray
    log_z_2beta: np.ndarray
    means: dict[str, np.ndarray]
    lowest: np.ndarray  # [field, level]

    @classmethod
    def of(cls, betas: np.ndarray, values: dict[str, np.ndarray], copies: int) -> "Levels":
        """Each level has these `values`[field, level], among them its energy."""
        exponents = -betas[:, None, None] * values["energy"]
        top = exponents.max(axis=-1)
        weights = np.exp(exponents - top[..., None])
        z, z_2beta = weights.sum(axis=-1), (weights**2).sum(axis=-1)
        means = {name: (weights * each).sum(axis=-1) / z for name, each in values.items()}
        lowest = np.repeat(values["energy"], copies, axis=1)[:, :LEVELS_KEPT]
        return cls(top + np.log(copies * z), 2 * top + np.log(copies * z_2beta), means, lowest)

    def table(self, drives: int) -> np.ndarray:
        """As [condition, THERMAL]. The means of so many drives are named drive0 and so on."""
        thermal = self.means | {"log_z": self.log_z, "log_z_2beta": self.log_z_2beta}
        thermal["drive_squared"] = np.mean([thermal[f"drive{k}"] ** 2 for k in range(drives)], axis=0)
        return np.column_stack([np.ravel(thermal[name]) for name in THERMAL])

    def joined(self, other: "Levels") -> "Levels":
        log_z = np.logaddexp(self.log_z, other.log_z)
        mine, theirs = np.exp(self.log_z - log_z), np.exp(other.log_z - log_z)
        means = {name: mine * values + theirs * other.means[name] for name, values in self.means.items()}
        lowest = np.sort(np.hstack([self.lowest, other.lowest]))[:, :LEVELS_KEPT]
        return Levels(log_z, np.logaddexp(self.log_z_2beta, other.log_z_2beta), means, lowest)


def scaled(lines: Lines, exponents: np.ndarray) -> Lines:
    """Their conditions count through `exponents`[temperature, field]."""
    return lines._replace(weight=lines.weight * np.exp(exponents).ravel()[lines.condition])


class Sums(NamedTuple):
    levels: Levels
    lines: Lines  # of weight exp(-beta E - scale) |M|^2
    scale: np.ndarray

    def arrays(self) -> dict[str, np.ndarray]:
        log_z, log_z_2beta, means, lowest = self.levels
        named = {"log_z": log_z, "log_z_2beta": log_z_2beta, "lowest": lowest, "scale": self.scale}
        return named | self.lines._asdict() | {_MEAN + name: values for name, values in means.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Sums":
        means = {name.removeprefix(_MEAN): values for name, values in arrays.items() if name.startswith(_MEAN)}
        lines = Lines(*(arrays[name] for name in Lines._fields))
        return cls(Levels(arrays["log_z"], arrays["log_z_2beta"], means, arrays["lowest"]), lines, arrays["scale"])


class Total:
    """A running sum."""

    def __init__(self, bins: AnyBins) -> None:
        self.collector = Collector(bins)
        self._levels: Levels | None = None
        self.scale = np.array(-np.inf)

    def make_room(self, log_z: np.ndarray) -> None:
        """For the lines of levels with this ln Z."""
        if (log_z - self.scale).max() > _LARGEST_EXPONENT:
            scale = np.maximum(self.scale, log_z)
            self.collector.change(lambda lines: scaled(lines, self.scale - scale))
            self.scale = scale

    def add_levels(self, levels: Levels) -> None:
        self.make_room(levels.log_z)
        self._levels = self._levels.joined(levels) if self._levels else levels

    def add(self, sums: Sums) -> None:
        self.add_levels(sums.levels)
        self.make_room(sums.scale)
        self.collector.add(scaled(sums.lines, sums.scale - self.scale))

    def sums(self) -> Sums | None:
        return Sums(self._levels, self.collector.lines(), self.scale) if self._levels else None


def joined(parts: list[Sums | None], bins: AnyBins) -> Sums | None:
    if len(parts) == 1:
        return parts[0]
    total = Total(bins)
    for part in filter(None, parts):
        total.add(part)
    return total.sums()

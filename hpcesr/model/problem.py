"""What a run file asks for: the conditions, the method and the window, beside the material."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .hamiltonian import Hamiltonian, perpendicular
from .lone_spins import steepest_slope
from .powder import orientations
from .system import System
from .units import TESLA

DEFAULT_ALPHA = 7.0
MAX_SPIN = 20
MAX_STATES = 1 << 48
MAX_SITES = 256  # with vacancies
MAX_STEPS = 1 << 22
MAX_SUBSTEPS = 4096
MAX_SAMPLES = 1_000_000  # over all points
MAX_SCAN = 400_000  # frequencies x temperatures x fields x directions
MAX_POWDER_POINTS = 256
MAX_VALUES = 1 << 27  # in one spectrum dataset
_MEAN_G_POINTS = 6  # of the powder grid over which g is averaged
_LORENTZIAN_AS_SIGMA = 0.6  # of its half width: a Gaussian that needs as fine a grid


class Turn(NamedTuple):
    """The field starts along `origin`, and turns about `axis`."""

    axis: np.ndarray
    origin: np.ndarray
    angles: np.ndarray  # in degrees


@dataclass(frozen=True)
class Experiment:
    temperatures: np.ndarray
    fields: np.ndarray
    directions: np.ndarray  # [direction, 3]
    scanned: tuple[str, ...]  # the keys that were given as lists
    drive: np.ndarray | None
    frequencies: np.ndarray  # none, unless the field is swept
    powder: bool
    powder_points: int | None
    in_tesla: bool
    parallel: bool = False  # whether the drive follows the field
    turn: Turn | None = None  # if that is how the directions were given

    @property
    def sweep(self) -> bool:
        return len(self.frequencies) > 0

    @property
    def frequency(self) -> float | None:
        assert len(self.frequencies) < 2, "take them in turn: see Problem.at_each_frequency"
        return float(self.frequencies[0]) if self.sweep else None

    def mean_g(self, system: System) -> float:
        """Over all directions of the experiment."""
        directions, weights = orientations(system, _MEAN_G_POINTS) if self.powder else (self.directions, None)
        return float(np.average(system.mean_g(directions), weights=weights))

    def nearest_to_resonance(self, g: float) -> np.ndarray:
        """For each of a sweep's frequencies, which field is nearest to that of a free line."""
        return np.abs(np.abs(self.fields) * g - self.frequencies[:, None]).argmin(axis=1)

    def drives(self, direction: np.ndarray) -> np.ndarray:
        """Those whose spectra are averaged, for a field in this direction."""
        if self.parallel:
            return direction[None]
        across = perpendicular(direction)
        if self.powder:  # the spectrum is quadratic in the drive, so two stand for all
            return np.array([across, np.cross(direction, across)])
        return np.array([across if self.drive is None else self.drive])

    @cached_property
    def betas(self) -> np.ndarray:
        return 1 / self.temperatures

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.temperatures), len(self.fields), len(self.directions)

    @property
    def field_unit(self) -> float:
        """That of the result, in kelvin."""
        return TESLA if self.in_tesla else 1.0

    @property
    def field_axis(self) -> np.ndarray:
        """The fields in the unit of the result: tesla if they were given in it, else kelvin."""
        return self.fields / self.field_unit


def _setting(key: str, default: Any = None) -> Any:
    return property(lambda settings: settings.values.get(key, default))


@dataclass(frozen=True)
class Settings:
    """[method]. None stands for a choice left to the program, or for a key that this method lacks."""

    name: str
    values: Mapping[str, Any]
    idle: tuple[str, ...] = ()  # other methods' keys that were given too
    symmetry: Hashable = None  # as the method describes it, if these values were chosen to rely on one

    dt = _setting("dt")
    steps = _setting("steps")
    samples = _setting("samples", 1)
    seed = _setting("seed")
    precision = _setting("precision", "double")
    propagator = _setting("propagator", "trotter")
    order = _setting("order")
    substeps = _setting("substeps")

    def get(self, key: str) -> Any:
        return self.values.get(key)


@dataclass(frozen=True)
class Window:
    name: str = "gaussian"
    alpha: float | None = None
    resolution: float | None = None
    lorentzian: float = 0.0  # its full width
    g: float | None = None  # by which a width that was given as a field became an energy

    @property
    def has_gaussian(self) -> bool:
        """A Lorentzian takes the place of the default Gaussian."""
        return self.name != "none" and bool(self.resolution or self.alpha or not self.lorentzian)

    @property
    def has_width(self) -> bool:
        return self.has_gaussian or bool(self.lorentzian)

    @property
    def gamma(self) -> float:
        """The Lorentzian's half width."""
        return self.lorentzian / 2

    @property
    def asked_width(self) -> float | None:
        """The width that the length of a series must follow, if there is one."""
        return self.resolution if self.has_gaussian else self.gamma or None

    @property
    def asked_duration(self) -> float | None:
        """The length of a series that resolves that width."""
        return (self.alpha or DEFAULT_ALPHA) / self.asked_width if self.asked_width else None

    def sigma(self, duration: float) -> float:
        """The standard deviation of a line's Gaussian; 0 without one."""
        return self.resolution or (self.alpha or DEFAULT_ALPHA) / duration if self.has_gaussian else 0.0


class Orientation(NamedTuple):
    """One way in which the crystal lies. The spectra of its `drives` are averaged."""

    scan: int  # which of the experiment's directions it counts towards
    direction: np.ndarray
    drives: np.ndarray
    weight: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Plain data: `dataclasses.replace` gives another problem. `Numerics` fill in the choices that it leaves open."""

    system: System
    experiment: Experiment
    method: Settings
    window: Window = Window()
    # Where it came from: the run file as data, and what that says but may not mean. Nothing is computed from them.
    tables: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def with_choices(self, choices: Mapping[str, Any]) -> "Problem":
        """With other values at dotted keys of [method], [experiment] or [spectrum], in kelvin. None leaves one open."""
        changes: dict[str, dict[str, Any]] = {"method": {}, "experiment": {}, "spectrum": {}}
        for key, value in choices.items():
            table, name = key.split(".")
            changes[table][name] = value
        return replace(
            self,
            method=replace(self.method, values={**self.method.values, **changes["method"]}),
            experiment=replace(self.experiment, **changes["experiment"]),
            window=replace(self.window, **changes["spectrum"]),
        )

    @property
    def dt(self) -> float:
        assert self.method.dt is not None, "the numerics are not chosen"
        return self.method.dt

    @property
    def steps(self) -> int:
        assert self.method.steps is not None, "the numerics are not chosen"
        return self.method.steps

    @property
    def duration(self) -> float:
        """Of the series. A sweep of known lines has none, and its width alone says how finely it is resolved."""
        if self.method.dt is None and self.window.asked_duration:
            return self.window.asked_duration
        return self.steps * self.dt

    @property
    def sigma(self) -> float:
        return self.window.sigma(self.duration)

    @property
    def resolution(self) -> float:
        """The scale of the sharpest feature: sigma, more with a Lorentzian or, without a window, the mesh."""
        return float(np.hypot(self.sigma, _LORENTZIAN_AS_SIGMA * self.window.gamma)) or np.pi / self.duration

    def at_each_frequency(self) -> "list[Problem]":
        experiment = self.experiment
        if "frequency" not in experiment.scanned:
            return [self]
        single = replace(experiment, scanned=experiment.scanned[1:])
        return [replace(self, experiment=replace(single, frequencies=one)) for one in experiment.frequencies[:, None]]

    @cached_property
    def orientations(self) -> list[Orientation]:
        experiment = self.experiment
        if not experiment.powder:
            return [Orientation(k, n, experiment.drives(n), 1.0) for k, n in enumerate(experiment.directions)]
        directions, weights = orientations(self.system, experiment.powder_points or 2)
        return [Orientation(0, n, experiment.drives(n), weight) for n, weight in zip(directions, weights)]

    def hamiltonian(self, field: float, orientation: int = 0, drive: int = 0) -> Hamiltonian:
        chosen = self.orientations[orientation]
        return self.system.hamiltonian(float(field), chosen.direction, chosen.drives[drive])

    def hamiltonians(self, field: float) -> Iterator[Hamiltonian]:
        """For every orientation and drive."""
        for number, orientation in enumerate(self.orientations):
            for drive in range(len(orientation.drives)):
                yield self.hamiltonian(field, number, drive)

    @cached_property
    def g_factors(self) -> np.ndarray:
        """The mean g for each of the experiment's directions; in a powder, over all."""
        values = [chosen.weight * self.system.mean_g(chosen.direction) for chosen in self.orientations]
        return np.bincount([chosen.scan for chosen in self.orientations], values)

    @cached_property
    def steepest_g(self) -> float:
        """The most that a line's frequency changes with the field of a sweep. Crystal fields can raise it above g."""
        experiment, directions = self.experiment, np.array([chosen.direction for chosen in self.orientations])
        assert experiment.frequency is not None, "only a sweep has it"
        slope = steepest_slope(self.system, directions, experiment.fields, experiment.frequency, experiment.betas.min())
        return max(float(self.g_factors.max()), slope)

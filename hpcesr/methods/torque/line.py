"""The lines of one temperature, field and direction, as Lorentzians."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...spectra.flags import Flag
from ...spectra.health import Health
from ...spectra.jackknife import Estimate
from .lorentzian import Lorentzians, followed
from .setup import TorquePoint, TorqueSetup
from .verdict import Cutoffs, LineFindings, judge

SHOWS = 0.05  # of the tallest line's height: the width of a lower one is not judged
RANGE = {"fwhm_low": "narrowest", "fwhm_high": "broadest"}


class Orientations(NamedTuple):
    """Those that make a spectrum, and how values at those that were run carry over to them."""

    directions: np.ndarray
    weights: np.ndarray
    interpolation: np.ndarray  # [here, run]


@dataclass
class Line:
    """One condition. It has a Lorentzian for each orientation and part."""

    setup: TorqueSetup
    cutoffs: Cutoffs
    place: tuple[int, ...]  # temperature, field, direction
    run: Estimate  # each as [variant, ..., orientation that was run]
    run_numbers: list[int]
    orientations: Orientations
    health: Health

    def __post_init__(self) -> None:
        problem = self.setup.problem
        temperature, self.field, self.direction = self.place
        self.beta = float(problem.experiment.betas[temperature])
        chosen = [problem.orientations[number] for number in self.run_numbers]
        self.run_weights = np.array([orientation.weight for orientation in chosen])
        self.mean = {name: values @ self.run_weights for name, values in self.run.items()}
        self.dimension = float(np.exp(2 * self.mean["log_z"][0, 0] - self.mean["log_z_2beta"][0, 0]))
        free = self._larmor(np.array([orientation.direction for orientation in chosen]))
        self.shifts = self.run["matrix"] - np.moveaxis(free, 0, -1)
        known = np.isfinite(self.mean["z"][0]).all()
        self.marks = judge(self.setup, self.cutoffs, self._findings(), self.health) if known else Flag(0)

    def _larmor(self, directions: np.ndarray) -> np.ndarray:
        """The line matrix of free parts, for each direction."""
        fields, parts = np.abs(self.setup.fields(self.field, directions)), self.setup.parts
        return (fields[:, None] * parts.g_factors(directions))[:, :, None] * np.eye(len(parts))

    @cached_property
    def poles(self) -> Lorentzians:
        """As [variant, tau, orientation that was run, line], with the tallest line first."""
        matrices, weights = (np.moveaxis(self.run[name], -1, -3) for name in ("matrix", "weights"))
        lines = Lorentzians.of(matrices, weights[:, None])
        chosen = Lorentzians(*(values[0, self.cutoffs.chosen] for values in lines))
        order = np.argsort(-chosen.height, axis=-1)
        return followed(lines, Lorentzians(*(np.take_along_axis(values, order, -1) for values in chosen)))

    def _findings(self) -> LineFindings:
        chosen, weights = self.cutoffs.chosen, self.run_weights
        heights = self.poles.height[0, chosen]
        showing = (heights >= SHOWS * heights[:, :1]).T * weights
        half_widths = [self.poles.half_width[..., k] @ own / own.sum() for k, own in enumerate(showing) if own.any()]
        broadest = self.run_numbers[self.run["z"][0, chosen].real.argmax()]
        return LineFindings(
            hamiltonian=self.setup.hamiltonian(TorquePoint(self.field, broadest)),
            beta=self.beta,
            half_widths=half_widths,
            whole_width=self.mean["z"].real,
            memory=np.abs(self.run["memory"][0]) @ weights,
            share=self.mean["share"][0, 0],
            frequency=abs(self.poles.centre[0, chosen, :, 0] @ weights),
            shift=np.trace(self.shifts[0, chosen] @ weights).real / len(self.setup.parts),
            dimension=self.dimension,
        )

    @property
    def has_no_line(self) -> bool:
        """The user's cutoff gives a width in any case, though a marked one."""
        return (Flag.BROAD in self.marks or "torque_finite" in self.health.failed) and not self.setup.cutoff

    @property
    def withheld(self) -> bool:
        return self.has_no_line or Flag.PLATEAU in self.marks

    def lorentzians(self, tau: int) -> Lorentzians:
        """At this one of the cutoffs."""
        directions, weights, interpolation = self.orientations
        shifts, overlaps = (
            np.moveaxis(run @ interpolation.T, -1, 1) for run in (self.shifts[:, tau], self.run["weights"])
        )
        lines = Lorentzians.of(self._larmor(directions) + shifts, weights[:, None, None] * overlaps)
        centre, half_width, weight = (values.reshape(len(values), -1) for values in lines)
        return Lorentzians(centre, np.maximum(half_width, 0), weight)

    @cached_property
    def chosen(self) -> Lorentzians:
        return self.lorentzians(self.cutoffs.chosen)

    @cached_property
    def extremes(self) -> dict[str, Lorentzians]:
        """At the cutoffs where the tallest line is narrowest and broadest."""
        supported = np.flatnonzero(self.cutoffs.supported)
        curve = self.poles.half_width[0, supported, :, 0] @ self.run_weights
        return {name: self.lorentzians(supported[pick(curve)]) for name, pick in zip(RANGE, (np.argmin, np.argmax))}

    @cached_property
    def fields(self) -> np.ndarray:
        """At which each Lorentzian was computed."""
        return np.repeat(self.setup.fields(self.field, self.orientations.directions), len(self.setup.parts))

    def on_axis(self, lines: Lorentzians) -> Lorentzians:
        """In the result's unit. In a sweep the line's frequency is taken to go as the field."""
        experiment = self.setup.problem.experiment
        if experiment.frequency is None:
            return lines
        slope = lines.centre / self.fields * experiment.field_unit
        # A higher field is a lower frequency, which turns the dispersion round.
        return Lorentzians(experiment.frequency / slope, lines.half_width / slope, lines.weight.conj() / slope)

    def taller_than(self, share: float, lines: Lorentzians) -> np.ndarray:
        """Than this share of the tallest line of their orientation."""
        heights = lines.height[0].reshape(-1, len(self.setup.parts))
        return ~(heights < share * heights.max(axis=1, keepdims=True)).ravel()

    def spans(self) -> list[tuple[float, float]]:
        """The middle and the half width of each line or powder pattern, in kelvin."""
        shown = self.taller_than(SHOWS, self.chosen)
        centre, half_width = self.chosen.centre[0, shown], self.chosen.half_width[0, shown]
        if not np.isfinite(centre).all():
            return []
        if self.setup.problem.experiment.powder:
            return [((centre.min() + centre.max()) / 2, np.ptp(centre) / 2 + half_width.mean())]
        return list(zip(centre, half_width))

    @cached_property
    def poles_on_axis(self) -> Lorentzians:
        """As [variant, tau, line]; in a powder, the mean over the orientations."""
        problem = self.setup.problem
        lines = Lorentzians(*(np.moveaxis(values, 2, -1) @ self.run_weights for values in self.poles))
        if not problem.experiment.powder:
            return self.on_axis(lines)
        slope = problem.g_factors[self.direction] * problem.experiment.field_unit if problem.experiment.sweep else 1.0
        return Lorentzians(*(values / slope for values in lines))

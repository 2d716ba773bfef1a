"""From the samples of every point to the line of each condition, and to the result's datasets."""

from functools import cached_property

import numpy as np

from ...model import powder
from ...sampling.typical.estimator import check_sampling
from ...spectra.datasets import Assembly, Datasets
from ...spectra.health import Health
from ...spectra.jackknife import Estimate, Pool
from ...storage.samples import Samples
from .line import Line, Orientations
from .lorentzian import resolving_mesh
from .point import PointEstimator
from .setup import TorqueSetup
from .spectrum import condition_datasets
from .verdict import Cutoffs

_MOST_BLOCKS, _FEWER_BLOCKS = 64, 16  # of the jackknife; fewer where each takes long, with many lines
_FINE_ORIENTATIONS = 2000  # between which a powder's line is interpolated


class _Points:
    """The estimates of every point, and the lines that they make."""

    def __init__(self, setup: TorqueSetup, samples: Samples) -> None:
        self.setup, self.cutoffs = setup, Cutoffs.of(setup)
        most = _FEWER_BLOCKS if setup.problem.experiment.powder or setup.parts.modes > 1 else _MOST_BLOCKS
        blocks = min(int(samples.identities.max(initial=0)) + 1, most)
        numbers = np.unique(samples.records["point"]).tolist()
        self._pools = {setup.point(number): Pool(samples, number, blocks) for number in numbers}
        self._estimates = {point: self._at_point(pool) for point, pool in self._pools.items()}
        # For a point that an unfinished run has not reached.
        self._missing = {name: np.nan * values for name, values in next(iter(self._estimates.values()))[0].items()}

    def _at_point(self, pool: Pool) -> list[Estimate]:
        estimator, temperatures = PointEstimator(self.setup, pool), self.setup.problem.experiment.temperatures
        return [estimator.estimate(k, self.cutoffs.taus) for k in range(len(temperatures))]

    @cached_property
    def _powder(self) -> Orientations:
        problem = self.setup.problem
        directions, weights = powder.about(problem.system, _FINE_ORIENTATIONS)
        run = np.array([orientation.direction for orientation in problem.orientations])
        return Orientations(directions, weights, powder.interpolation(problem.system, run, directions))

    def line(self, place: tuple[int, ...]) -> Line:
        (temperature, field, direction), problem, health = place, self.setup.problem, Health()
        numbers = [k for k, orientation in enumerate(problem.orientations) if orientation.scan == direction]
        estimates = []
        for point in ((field, number) for number in numbers):
            estimate = self._estimates[point][temperature] if point in self._estimates else self._missing
            estimates.append(estimate)
            if point in self._pools:
                dimension = np.exp(2 * estimate["log_z"][0, 0] - estimate["log_z_2beta"][0, 0])
                check_sampling(self._pools[point], dimension, problem.method.precision, health)
        run = {name: np.stack([estimate[name] for estimate in estimates], axis=-1) for name in estimates[0]}
        single = Orientations(problem.orientations[numbers[0]].direction[None], np.ones(1), np.ones((1, 1)))
        orientations = self._powder if problem.experiment.powder else single
        return Line(self.setup, self.cutoffs, place, run, numbers, orientations, health)


def _mesh(setup: TorqueSetup, lines: list[Line]) -> np.ndarray:
    experiment, window = setup.problem.experiment, setup.problem.window
    folded = (window.resolution or 0.0) + window.gamma
    if experiment.frequency is not None:
        return np.array([experiment.frequency])
    centres, widths = np.array([span for line in lines for span in line.spans()]).reshape(-1, 2).T + [[0], [folded]]
    return resolving_mesh(centres, widths, float((2 * centres + 50 * widths).max(initial=0)) or 1.0)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")  # NaN marks what cannot be known
def analyse(setup: TorqueSetup, samples: Samples) -> Datasets:
    assembly, points = Assembly(setup.problem), _Points(setup, samples)
    lines = [points.line(place) for place in np.ndindex(assembly.shape)]
    omega = _mesh(setup, lines)
    for line in lines:
        assembly.add(line.place, condition_datasets(line, omega), line.health)
    times = setup.problem.dt * np.arange(setup.problem.steps)
    return assembly.datasets(omega=omega, time=times, tau=points.cutoffs.taus, mode=np.arange(len(setup.parts)))

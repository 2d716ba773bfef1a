"""A running sum of lines and thermal means over patches of the sphere, from the levels at one set of knots."""

import numpy as np

from ...kernels.cache import projection_kernel, spread_kernel
from ...kernels.projection import LIMITS
from ...model.problem import Problem
from ...model.sphere import Patches
from ...storage.lines import GradedBins, Lines
from ...storage.transitions import LEVELS_KEPT, LINE_MOMENTS, THERMAL
from ..kubo import FORBIDDEN, Found
from .between import Between, Segments, neighbour_slopes
from .grid import Grid
from .knots import KnotSolver, Solved

_NEAR = 20  # resolutions, within which a line is followed from field to field: it may show under a wider window
_FLATNESS = 5.0  # over steps^1.5: how far a line may bend on a flat triangle. So refining the grid tests this too
_NEGLECTED = 1e-6  # of the weight that makes the spectrum's peak
_SLACK = 3  # resolutions that the mean line moves in half a segment
_FEWEST_FIELDS = 8  # of a segment, so that far lines are cheap also where the fields are sparse
_POPULATION_CHANGE = 1.5  # of its logarithm in a segment, at most


def _lines(moments: np.ndarray, bins: GradedBins) -> Lines:
    """From moments[condition, bin, sign, power]."""
    rows = moments.reshape(-1, 4)
    used = np.flatnonzero(rows[:, 0] != 0)
    condition, number = np.divmod(used >> 1, moments.shape[1])
    sums = np.multiply(rows.take(used, axis=0).T, 1.0 - 2 * (used & 1), order="C")
    return Lines.of_moments(condition, number, sums, bins)


class Projection:
    def __init__(
        self, problem: Problem, direction: int, solver: KnotSolver, bins: GradedBins, grid: Grid, proven: bool
    ) -> None:
        """If `proven`, without the knots on trial, and with lines only where that can matter."""
        self._problem, self._direction, self._solver, self._bins, self._grid = problem, direction, solver, bins, grid
        self._g, self._slack = problem.g_factors[direction], _SLACK * problem.resolution
        fields, knots = solver.fields, grid.proven if proven else grid.knots
        self._knot_fields, self._segments = fields[knots], Segments.of(fields, knots, self._longest())
        self._wanted = np.flatnonzero(grid.is_tried(self._segments.bounds[:-1]) | (not proven))
        sampled = np.unique(self._segments.places)
        self._to_samples, self._to_fields = (Between(self._knot_fields, wanted) for wanted in (sampled, fields))
        self._knot_samples = np.searchsorted(sampled, self._knot_fields)
        self._following_bins = bins
        if problem.experiment.sweep:
            width = np.diff(bins.edges)[np.searchsorted(bins.edges, problem.experiment.frequencies[0])]
            offsets = problem.resolution * np.linspace(-_SLACK, _SLACK, 3)
            centres = np.add.outer(problem.experiment.frequencies, offsets).ravel()
            self._following_bins = GradedBins.around(centres, width, bins.edges[-1] + self._slack)
        self.clear()

    def _longest(self) -> np.ndarray:
        """For a segment that starts at each field."""
        problem, fields = self._problem, self._solver.fields
        some_fields = fields[(np.arange(len(fields)) + _FEWEST_FIELDS).clip(max=len(fields) - 1)] - fields
        with np.errstate(divide="ignore"):
            thermal = _POPULATION_CHANGE / (problem.experiment.betas.max() * self._solver.steepest_line)
            return np.minimum(thermal, np.maximum(some_fields, 2 * self._slack / self._g))

    def clear(self) -> None:
        experiment, fields, segments = self._problem.experiment, len(self._solver.fields), len(self._segments.samples)
        temperatures, counts = len(experiment.betas), np.diff(self._segments.bounds)

        def zeros(rows: int, bins: GradedBins) -> np.ndarray:
            return np.zeros((temperatures, rows, len(bins.edges) - 1, 2, 4))

        self._moments = zeros(fields, self._bins)
        self._wings = zeros(2 * segments if counts.max() > 2 else 0, self._bins)
        self._following = zeros(4 * segments if counts.max() > 4 else 0, self._following_bins)
        self._thermal = np.zeros((temperatures, fields, len(THERMAL)))
        self._levels = np.zeros((fields, 0 if experiment.powder else min(LEVELS_KEPT, self._solver.states)))

    def _tables(self) -> dict[str, np.ndarray]:
        """Views of all running sums, as [row, column]."""
        binned = {"moments": self._moments, "wings": self._wings, "following": self._following}
        tables = {name: values.reshape(-1, values.shape[-1]) for name, values in binned.items()}
        return tables | {"thermal": self._thermal.reshape(-1, len(THERMAL)), "levels": self._levels}

    def arrays(self) -> dict[str, np.ndarray]:
        """The running sums, without their many empty bins."""
        arrays: dict[str, np.ndarray] = {}
        for name, table in self._tables().items():
            rows = np.flatnonzero(table.any(axis=1))
            arrays |= {name: table[rows], f"{name}_rows": rows}
        return arrays

    def include(self, arrays: dict[str, np.ndarray]) -> None:
        for name, table in self._tables().items():
            table[arrays[f"{name}_rows"]] += arrays[name]

    def _limits(self, temperature: int) -> np.ndarray:
        width, seen = self._problem.resolution, self._grid.seen[temperature]
        flatness, least = _FLATNESS / self._grid.steps**1.5, max(FORBIDDEN, _NEGLECTED * seen)
        return np.array([(width, _NEAR * width, flatness, least, seen, self._g, self._slack)], LIMITS)

    def _populations(
        self, temperature: int, solved: Solved, energies: np.ndarray, moments: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """As [node, level, sample]. Adds the thermal means, with these `weights` of the nodes."""
        beta, lowest = self._problem.experiment.betas[temperature], energies.min(axis=1)
        populations = np.exp(-beta * (energies - lowest[:, None]))
        z = populations.sum(axis=1)
        populations /= z[:, None]
        log_z, at_knots = np.log(z) - beta * lowest, populations[..., self._knot_samples]
        means = {
            "log_z": log_z,
            "log_z_2beta": 2 * log_z + np.log(np.einsum("nlf,nlf->nf", populations, populations)),
            "energy": np.einsum("nlf,nlf->nf", populations, energies),
            "magnetisation": np.einsum("nlf,nlf->nf", populations, moments),
        }
        rough = dict(zip(LINE_MOMENTS, np.einsum("nlk,nmlk->mnk", at_knots, solved.line_moments)))
        rough["drive_squared"] = (np.einsum("nlk,ndlk->dnk", at_knots, solved.drives) ** 2).mean(axis=0)
        for column, name in enumerate(THERMAL):
            if name in means:
                self._thermal[temperature, :, column] += self._segments.interpolated(weights @ means[name])
            else:
                self._thermal[temperature, :, column] += self._to_fields.linear(weights @ rough[name])
        return populations

    def add(self, patches: Patches, solved: Solved) -> None:
        """`solved` is at the nodes of the `patches`, and at this sum's knots."""
        energies, slopes = self._to_samples.cubic(solved.energies, -solved.moments)
        if self._levels.size:
            everywhere, _ = self._to_fields.cubic(solved.energies[0], -solved.moments[0])
            self._levels += np.sort(everywhere.T)[:, :LEVELS_KEPT]
        strengths = solved.strengths, neighbour_slopes(self._knot_fields, solved.strengths)
        for t in range(len(self._moments)):
            populations = self._populations(t, solved, energies, -slopes, patches.weights)
            projection_kernel()(
                patches.nodes, patches.areas, self._solver.pairs, energies, populations, *strengths,
                *self._segments, self._knot_fields, self._segments.middles, self._wanted,
                np.array(self._problem.experiment.frequencies), self._limits(t),
                self._bins.edges, self._following_bins.edges, self._moments[t], self._wings[t], self._following[t],
            )  # fmt: skip

    def _add_wings(self) -> None:
        segments, fields = self._segments, self._solver.fields
        for segment in np.flatnonzero(self._wings[:, ::2].any(axis=(0, 2, 3, 4))):
            own, (low, high) = slice(*segments.bounds[segment : segment + 2]), segments.places[segment, [0, 3]]
            shares = np.column_stack([high - fields[own], fields[own] - low]) / (high - low)
            ends = self._wings[:, 2 * segment : 2 * segment + 2].reshape(len(self._wings), 2, -1)
            self._moments[:, own] += (shares @ ends).reshape(self._moments[:, own].shape)

    def _add_following(self) -> None:
        segments = self._segments
        shifts = self._g * (self._solver.fields - segments.at_each_field(segments.middles))
        for following, moments in zip(self._following, self._moments):
            lines = _lines(following, self._following_bins)
            spread_kernel()(*lines, segments.bounds, segments.factors, shifts, self._bins.edges, moments)

    def take(self) -> Found:
        """Clears the sum, and returns its lines."""
        experiment, numbers = self._problem.experiment, self._solver.field_numbers
        self._add_wings()
        self._add_following()
        temperatures, fields, directions = experiment.shape
        conditions = np.arange(temperatures * fields) * directions + self._direction
        moments = self._moments if (np.diff(numbers) == 1).all() else self._moments[:, numbers]
        lines = _lines(moments.reshape(-1, *moments.shape[2:]), self._bins)
        thermal, levels = self._thermal[:, numbers], self._levels[numbers]
        thermal[..., list(THERMAL).index("magnetisation")] *= np.sign(experiment.fields)
        self.clear()
        lines = lines._replace(condition=conditions[lines.condition])
        return Found(lines, conditions, thermal.reshape(-1, len(THERMAL)), levels)

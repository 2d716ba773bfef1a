"""Where the large problem is solved, and for how many levels.

It is solved, or *visited*, at a few fields, and the levels there extend the subspace. Two tests choose the next field:

- The residual of the projected levels, which bounds their error.
- Whether a level may be missing altogether. The lowest level outside the subspace is a concave function of the field.
  So between two visits it lies above the straight line through its values at both.

Each such decision makes the result jump, by as much as the tolerance. For smooth numerics, the vectors are therefore
converged almost to rounding, and every checked field is visited. Then neither the path of the search shows in the
result, nor its sectors and spin axes, so these may follow the Hamiltonian at hand.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ...engine.bounds import energy_bounds
from ...engine.operator import Operator
from ...errors import InputError
from ...parallel.group import Group
from ...wording import counted
from .coverage import share_held
from .coverage_check import AIMED, NEAREST_MIXING, CheckedField, CoverageCheck, level_error
from .density import Density, density, steps_to_resolve
from .estimator import WINGS, resonance_frequency
from .filtered import ROUGH, Filtered, Ritz, Wanted
from .magnet import Magnet
from .plan import FIRST_LEVELS, LevelsPlan
from .points import Points
from .subspace import Subspace
from .sum_rule_check import sum_rule_check
from .vectors import Space, Work, finished

_GROWTH, _SPARE = 1.5, 1.15  # of the number of levels: when it is only known to be too small, and over an estimate
_HOPELESS = 1.5  # times the most levels: an estimate that is no longer noise
# KeptLevels beyond those that are populated and resonate: up to so many times those, or up to so many amplitudes.
_MOST_EXTRA, _CHEAP_AMPLITUDES, _ALWAYS_AFFORDABLE = 4, 1 << 22, 64
_SEEN = 1e-3  # of one level: what a random vector shows of a missing one, but for one time in a thousand
_SEARCHES = 8  # for missing levels, at one field
_SUM_RULE_AIMED = 0.003
_SMOOTH_ERROR = 1e-10  # of a vector: 1e-4 of what a relative change of 1e-6 in a coupling does to it


class SolvedField(NamedTuple):
    ray: int
    field: int
    outside: float  # the lowest level that was not found
    needed: float  # about how many levels are populated or resonate
    unconverged: float  # the largest residual that stayed too large
    beyond: np.ndarray  # see `KeptLevels.of`


class Search:
    def __init__(self, plan: LevelsPlan, points: Points, group: Group) -> None:
        self._plan, self._points, self._problem = plan, points, plan.method.problem
        self.magnet = Magnet(self._problem.system, points.directions, points.fields[-1])
        self.space = Space(plan.layout, group, plan.resources.threads, self.magnet.sector_sizes, self.magnet.is_real)
        self.subspace = Subspace(self.magnet, self.space, plan.room, varies=not points.is_single)
        self.solver = Filtered(self.space)
        self.count = plan.levels or min(FIRST_LEVELS, self._problem.system.states)
        self.ray, self.visits = 0, list[SolvedField]()  # with this count
        self.is_visiting = False  # if so, the solver's block belongs to the next visit
        self.bandwidth = float(np.ptp(self._bounds(points.fields[-1], points.rays[0])))
        self._level_error = level_error(self._problem, self.bandwidth)

    def _bounds(self, field: float, direction: np.ndarray) -> tuple[float, float]:
        return self.space.group.on_root(lambda: energy_bounds(self.magnet.at(field, direction)))

    @property
    def _reach(self) -> int:
        return self._plan.reach(self.count)

    def coverage_check(self) -> CoverageCheck:
        beyond = np.max([visit.beyond for visit in self.visits], axis=0)
        return CoverageCheck(self._problem, self.subspace, self.count, self._reach, beyond, self.bandwidth)

    def _levels_at(self, field: float, direction: np.ndarray, wanted: Wanted) -> Work[tuple[Ritz, Density, float]]:
        """With the density of the others, and the residual that stayed too large."""
        solver, states = self.solver, self._problem.system.states
        energy = Operator(self.space.state, self.magnet.at(field, direction).terms())
        if not self.is_visiting:
            solver.start_from(self.subspace.vectors(field * direction, wanted.levels, guards=True)[0])
        if sum(map(len, solver.block)) < wanted.levels:
            yield from solver.search_afresh(wanted.levels)
        self.is_visiting, before = True, np.inf
        noise = self._level_error / 4 * self.bandwidth  # of an energy
        for _ in range(_SEARCHES):
            ritz, unconverged = yield from solver.solve(energy, self._bounds(field, direction), wanted)
            found = [rows[:count] for rows, count in zip(solver.block, ritz.counts(wanted.levels))]
            ground, last, cut = (ritz.level(number) for number in (0, self.count - 1, wanted.levels - 1))
            steps = steps_to_resolve(max(cut - last, (cut - ground) / 10), self.bandwidth, states)
            others = yield from density(self.space, energy, found, steps, self.bandwidth)
            missing = others.energies < (last + cut) / 2 - ROUGH * (cut - ground) - noise
            total = np.sort(np.concatenate(ritz.energies))[: wanted.levels].sum()
            if others.counts[missing].sum() < _SEEN or total > before - noise:
                break
            before = total
            yield from solver.search_afresh(wanted.levels)
        else:
            ritz, _ = yield from solver.solve(energy, self._bounds(field, direction), wanted)
            unconverged = self.bandwidth
        # Lower ones are traces of the levels that were found.
        others = others.where((others.energies > cut) | (others.counts > _SEEN))
        return ritz, others._replace(energies=np.maximum(others.energies, cut)), unconverged

    def _tolerances(self) -> tuple[Wanted, float]:
        """For the levels at one field, and by how much they must leave the subspace to extend it."""
        if self._plan.is_smooth:
            return Wanted(self._reach, self._reach, _SMOOTH_ERROR), _SMOOTH_ERROR
        error = self._level_error
        return Wanted(self._reach, self.count, math.sqrt(error) / 2), 2 * math.sqrt(error * NEAREST_MIXING)

    def _visit(self, ray: int, number: int) -> Work[None]:
        problem, field, (wanted, least) = self._problem, self._points.fields[number], self._tolerances()
        ritz, others, unconverged = yield from self._levels_at(field, self._points.rays[ray], wanted)
        counts = zip(ritz.counts(wanted.levels), ritz.counts(wanted.exact))
        weights = [np.where(np.arange(count) < exact, 1, min(1, least / ROUGH)) for count, exact in counts]
        if self._points.is_single:  # its levels replace those of a smaller count
            self.subspace.clear()
        yield from self.subspace.extend(self.solver.block, weights, least)

        known = np.sort(np.concatenate(ritz.energies))
        every = others.after(known[: wanted.levels])
        left_out = every.where(np.arange(len(every.energies)) >= self.count)
        origin = left_out.energies.min(initial=np.inf)
        beyond = np.array([left_out.weights(beta, origin).sum() for beta in problem.experiment.betas])
        frequency = resonance_frequency(problem, field) + WINGS * problem.resolution
        needed = every.needed(problem.experiment.betas.min(), frequency)
        outside = min(
            others.energies[others.counts > _SEEN].min(initial=np.inf), known[wanted.levels :].min(initial=np.inf)
        )
        self.visits.append(SolvedField(ray, number, outside, needed, unconverged, beyond))
        self.solver.start_from(self.space.empty([0] * len(self.space.sizes)))
        self.is_visiting = False

    def _visited(self, ray: int) -> dict[int, SolvedField]:
        """By their fields. All rays start at zero field."""
        return {each.field: each for each in self.visits if each.ray == ray or not self._points.fields[each.field]}

    def _urgency(self, ray: int, rows: list[CheckedField]) -> np.ndarray:
        """For each field: above 1 if it needs a visit, and infinite if a level may be missing there."""
        fields, visited = self._points.fields, self._visited(ray)
        urgency = np.array([row.residual / row.residual_allowed for row in rows])
        if ray < self._points.searched and self._reach < self._problem.system.states:
            places = sorted(visited)
            floor = np.interp(fields, fields[places], [visited[place].outside for place in places])
            depth = np.array([row.following for row in rows]) - floor - ROUGH**2 * self.bandwidth
            depth[places] = 0
            if depth.max() > 0:
                urgency[depth.argmax()] = np.inf
        urgency[list(visited)] = 0
        return urgency

    def _grow(self, count: float) -> bool:
        """Returns whether the number of levels has changed."""
        count = min(math.ceil(count), self._plan.most_levels)
        if self._plan.levels or count <= self.count:
            return False
        self.count, self.ray, self.visits = count, 0, []
        return True

    def _grow_for_temperature(self) -> bool:
        plan, needed = self._plan, max(visit.needed for visit in self.visits)
        if not plan.levels and needed > plan.most_levels * (_HOPELESS if self.count < plan.most_levels else 1.1):
            temperature = self._problem.experiment.temperatures.max()
            raise InputError(
                f"method.levels: at {temperature:g} K, about {needed:,.0f} levels are populated or resonate, and "
                f"this run can hold {counted(plan.most_levels, 'level')}. {plan.cures_for(needed)}"
            )
        return round(needed) > self.count and self._grow(_SPARE * needed + 1)

    def _lacks_lines(self, ray: int, rows: list[CheckedField]) -> Work[bool]:
        problem, fields, direction = self._problem, self._points.fields, self._points.rays[ray]
        needed = np.array([resonance_frequency(problem, field) for field in fields]) + WINGS * problem.resolution
        if any(row.absorption_left_out.max() > AIMED or row.safe_ceiling.min() < f for row, f in zip(rows, needed)):
            return True
        for number in {0, len(fields) - 1} if not problem.experiment.sweep and ray < self._points.searched else ():
            if rows[number].ceiling.min() < np.pi / problem.dt + WINGS * problem.resolution:
                sums = yield from sum_rule_check(self.coverage_check(), fields[number], direction, problem.g_factors[0])
                if share_held(problem, sums).min() < 1 - _SUM_RULE_AIMED:
                    return True
        return False

    def _follow(self, ray: int) -> Work[bool]:
        """Returns whether the number of levels was enough."""
        points, states = self._points, self._problem.system.states
        for number in (len(points.fields) - 1, 0) if ray < points.searched else ():
            if number not in self._visited(ray):
                yield from self._visit(ray, number)
            if self._grow_for_temperature():
                return False
        while True:
            rows = yield from self.coverage_check().along(points.fields, points.rays[ray])
            urgency = self._urgency(ray, rows)
            if urgency.max() <= 1 or len(self.subspace) == self.subspace.room:
                break
            yield from self._visit(ray, int(urgency.argmax()))
        needed = max(visit.needed for visit in self.visits)
        affordable = max(_MOST_EXTRA * needed, _CHEAP_AMPLITUDES / states, _ALWAYS_AFFORDABLE)
        if self._plan.levels or self.count >= min(affordable, self._plan.most_levels):
            return True
        return not ((yield from self._lacks_lines(ray, rows)) and self._grow(min(_GROWTH * self.count, affordable)))

    def run(self) -> Work[None]:
        while self.ray < len(self._points.rays):
            if (yield from self._follow(self.ray)):
                self.ray += 1
        if self._plan.is_smooth:
            yield from self._visit_the_rest()

    def _visit_the_rest(self) -> Work[None]:
        """Rounding hides residuals below 1e-8 from the coverage check, but not from a visit."""
        # By halving the intervals, most fields lie between solved ones, and add nothing.
        by_halves = sorted(range(len(self._points.fields)), key=lambda number: -(number & -number))
        for number, ray in product(by_halves, range(len(self._points.rays))):
            if number not in self._visited(ray) and len(self.subspace) < self.subspace.room:
                yield from self._visit(ray, number)

    @property
    def position(self) -> tuple[int, ...]:
        """It changes whenever a checkpoint would hold more."""
        return self.solver.filters, self.count, self.ray, len(self.visits)

    @property
    def done(self) -> float:
        """Roughly, the share of the search."""
        visits = len(self.visits) + self.is_visiting * self.solver.progress
        return max(visits / max(self._plan.visits, len(self.visits) + 1), self.ray / len(self._points.rays))

    @property
    def unconverged(self) -> float:
        """Over the bandwidth: the largest residual that the solver left too large, or 1 if levels may be missing."""
        is_full = len(self.subspace) == self.subspace.room < self._problem.system.states and not self._points.is_single
        return 1.0 if is_full else max(visit.unconverged for visit in self.visits) / self.bandwidth


def levels_needed(plan: LevelsPlan) -> int:
    """How many a default run takes. It is a whole search, on this process alone."""
    search = Search(plan, plan.points, Group())
    finished(search.run())
    return search.count

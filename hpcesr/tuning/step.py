"""The cheapest Trotter step that leaves the clusters' spectra as they are."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.trotter import gate_count
from ..model.problem import Problem
from ..spectra.mesh import Mesh, Sides
from .trial_clusters import Cluster, Eigenpairs, TrialClusters

_STEPS = 1 << 14  # a longer series is judged by this much of it, with errors growing in proportion
# The L1 error aimed at: half of the promised 1%, or a third where a cluster stands for a larger system.
_TARGET_WHOLE, _TARGET_PART = 0.005, 0.0033
# By order, the largest step x coupling. Longer steps distort every weak term, also those that no cluster
# holds, and they heat a large system.
_LONGEST_STEP = {2: 1.0, 4: 2.5}
# By order: a line moves by at most this x rate x (rate x step)^order. It is three times the most that was
# found on chains of spins 1 to 3, with D from 0.03 to 5 times the exchange.
_SHIFT_BY_NORMS = {2: 8e-3, 4: 2e-6}
_NO_TORQUE = 1e-3  # torque x duration below which no step can change the line
_MOST_SUBSTEPS = 1 << 24  # beyond this, rounding is larger than the step's error

# An estimator's mean when a cluster's thermal state at beta evolves with these eigenpairs, on a mesh, for a sigma.
TrialSpectrum = Callable[[Cluster, float, Eigenpairs, Mesh, float], Sides]


class TrotterStep(NamedTuple):
    order: int
    substeps: int


class StepSearch:
    """How much time stepping changes the clusters' spectra, at the dt and resolution of a problem."""

    def __init__(
        self, problem: Problem, trial: TrialClusters, spectrum: TrialSpectrum, mesh: Callable[[float, int], Mesh]
    ) -> None:
        self.problem, self.trial, self._spectrum = problem, trial, spectrum
        self._mesh = mesh(problem.dt, min(problem.steps, _STEPS))
        self._stretch = problem.steps / self._mesh.steps
        self._target = _TARGET_WHOLE if trial.holds_everything else _TARGET_PART
        self._exact: dict[tuple[Cluster, float], Sides] = {}
        self._errors: dict[tuple[Cluster, TrotterStep], float] = {}

    def _change(self, cluster: Cluster, beta: float, stepped: Eigenpairs) -> float:
        def sides(pairs: Eigenpairs) -> Sides:
            sigma = self.problem.sigma or self.problem.window.gamma  # a Gaussian stands in for a Lorentzian
            return self._spectrum(cluster, beta, pairs, self._mesh, sigma * self._stretch)

        if (cluster, beta) not in self._exact:
            self._exact[cluster, beta] = sides(Eigenpairs(cluster.energies, np.eye(len(cluster.energies))))
        exact = self._exact[cluster, beta]
        right, found = (plus - minus if self.trial.shows_chi(beta) else plus for plus, minus in (exact, sides(stepped)))
        # Where the drive commutes with H there is no line, and only rounding would be compared.
        thermal = min(1, beta / self.problem.dt) if beta else 1
        floor = 1e-6 * thermal * np.nansum(np.abs(exact.plus)) + 1e-12
        return float(np.nansum(np.abs(found - right)) / (np.nansum(np.abs(right)) + floor))

    def _error_by_norms(self, cluster: Cluster, step: TrotterStep) -> float:
        """For spins that are too large for a cluster to show it."""
        if self._exact_at_any_step:
            return 0.0
        rate = cluster.whole.rotating_frame()[0].fastest_rate()
        shift = _SHIFT_BY_NORMS[step.order] * rate * (rate * self.problem.dt / step.substeps) ** step.order
        return shift / self.problem.resolution

    def _error(self, cluster: Cluster, step: TrotterStep) -> float:
        if not cluster.representative:
            return self._error_by_norms(cluster, step)
        if (cluster, step) not in self._errors:
            stepped = cluster.floquet(self.problem.dt, *step)
            worst = max(self._change(cluster, beta, stepped) for beta in self.trial.betas)
            self._errors[cluster, step] = worst * self._stretch
        return self._errors[cluster, step]

    @cached_property
    def _exact_at_any_step(self) -> bool:
        """Whether the gates commute with each other, or with the total moment."""
        if self.trial.clusters[0].split.depth == 1:
            return True
        hamiltonians = self.problem.hamiltonians(self.trial.strongest_field)
        largest = max(h.largest_torque() for h in hamiltonians)
        return self.problem.system.keeps_symmetry and largest * self.problem.duration <= _NO_TORQUE

    def _fewest_substeps(self, order: int) -> int:
        coupling = self.problem.hamiltonian(0.0).exchange_rate()
        return max(1, math.ceil(self.problem.dt * coupling / _LONGEST_STEP[order] - 1e-9))

    def _refined(self, cluster: Cluster, step: TrotterStep) -> TrotterStep:
        """`step` with as many more substeps as this cluster needs."""
        while step.substeps < _MOST_SUBSTEPS and (error := self._error(cluster, step)) > self._target:
            # An error near 1 has stopped growing with the step, so it tells little of how far there is to go.
            factor = min(error / self._target, 1e4) ** (1 / step.order)
            step = TrotterStep(step.order, max(step.substeps + 1, math.ceil(step.substeps * factor)))
        return step

    def _cost(self, step: TrotterStep) -> int:
        return gate_count(self.trial.clusters[0].split.layers, *step)

    def longest(self) -> TrotterStep:
        """No step that `cheapest` can give costs less. It needs no spectra."""
        if self._exact_at_any_step:
            return TrotterStep(2, 1)
        return min((TrotterStep(order, self._fewest_substeps(order)) for order in (2, 4)), key=self._cost)

    def cheapest(self) -> TrotterStep:
        """The order and substeps that cost least within the target, of those that the user left open."""
        method = self.problem.method
        if method.substeps:
            errors = (self._error(cluster, TrotterStep(2, method.substeps)) for cluster in self.trial.clusters)
            return TrotterStep(method.order or (2 if max(errors) <= self._target else 4), method.substeps)
        if self._exact_at_any_step:
            return TrotterStep(method.order or 2, 1)
        # Each order holds a lower bound on its substeps. Only the cheaper one is tried on a further cluster.
        steps = {
            order: TrotterStep(order, self._fewest_substeps(order)) for order in (2, 4) if method.order in (None, order)
        }
        untried = {order: list(self.trial.clusters) for order in steps}
        while True:
            best = min(steps.values(), key=self._cost)
            if not untried[best.order]:
                return best
            steps[best.order] = self._refined(untried[best.order].pop(0), best)

    def known_error(self, step: TrotterStep) -> float:
        """The largest relative L1 change. A cluster that passed with fewer substeps is not solved again."""
        errors = []
        for cluster in self.trial.clusters:
            passed = [
                error * (tried.substeps / step.substeps) ** step.order
                for (other, tried), error in self._errors.items()
                if other is cluster and tried.order == step.order and error <= self._target
            ]
            errors.append(passed[-1] if passed else self._error(cluster, step))
        return max(errors)

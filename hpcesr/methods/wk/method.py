"""WK: psi = exp(-beta H / 4) |random> evolves, and chi'' is sinh(beta omega / 2) times the power of <psi| M |psi>."""

from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...sampling.typical.method import TypicalMethod
from ...spectra.mesh import Mesh, Sides
from ...storage.samples import Samples
from .estimator import ExpectedPower, FromPowers
from .formulas import expected_sides

if TYPE_CHECKING:
    from ...engine.state import State
    from ...sampling.driver import SampleStage
    from ...tuning.trial_clusters import Cluster, Eigenpairs


class WienerKhinchin(TypicalMethod):
    name = "wk"
    series_type = np.dtype("<f8")
    starts_at = 0.25
    expectation = ExpectedPower

    @staticmethod
    def mesh(dt: float, steps: int) -> Mesh:
        """In steps of 2 pi/T."""
        return Mesh.of(dt, steps, size=steps)

    def check(self) -> None:
        super().check()
        if self.problem.window.lorentzian and not self.problem.window.has_gaussian:
            raise InputError(
                "spectrum.lorentzian: WK needs a Gaussian window too, against leakage. Add spectrum.resolution, "
                'or use name = "ac".'
            )

    def stages(self, point: int, state: "State", batches: int) -> "list[SampleStage]":
        from .sampler import stages

        return stages(self.sampled_at(point), state, batches)

    def estimator(self, records: Samples) -> FromPowers:
        return FromPowers(self.grid, self.band, records)

    def window_at_end(self) -> float:
        return float(np.exp(-((self.problem.sigma * self.problem.duration) ** 2) / 4))

    @staticmethod
    def cluster_sides(cluster: "Cluster", beta: float, pairs: "Eigenpairs", mesh: Mesh, sigma: float) -> Sides:
        basis, populations = pairs.vectors, cluster.populations(beta)
        roots = np.sqrt(populations) @ np.abs(basis) ** 2
        covariance = pairs.series(np.outer(roots, roots) * np.abs(basis.conj().T @ cluster.drive @ basis) ** 2, mesh)
        weight = populations @ (np.abs(cluster.drive) ** 2).sum(axis=1)
        return expected_sides(covariance.real, mesh, beta, sigma, weight)

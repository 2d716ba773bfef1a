"""AC: A = exp(-beta H / 2) |random> and B = M A both evolve, and C(t) = <B| M |A> / <A|A>."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...protocol.keys import Key
from ...sampling.typical.method import TypicalMethod
from ...spectra.mesh import Mesh, Sides
from ...storage.samples import Samples
from .estimator import ExpectedCorrelation, FromCorrelations, FromSectors
from .formulas import ac_sides, both_halves, extra_steps

if TYPE_CHECKING:
    from ...engine.state import State
    from ...sampling.driver import SampleStage
    from ...sampling.typical.sampler import TypicalPoint
    from ...tuning.choices import Choices
    from ...tuning.trial_clusters import Cluster, Eigenpairs

# One vector multiplies the noise at pi/dt by exp(gain), and interpolates badly if there is weight at that edge.
_CHOSEN_GAIN, _ALLOWED_GAIN = 1, 4
_CHOSEN_AT_EDGE, _ALLOWED_AT_EDGE = 1e-3, 1e-2
_EDGE = 0.9  # of pi/dt
_ONE_VECTOR_STEPS = 512  # below this, its extra steps eat up what it saves
_NOT_ONE_VECTOR = (
    "method.vectors: one vector needs an H that conserves the parity of the total S^z, a drive across the field, "
    "a temperature above pi/(4 dt), no lines near pi/dt, and no sweep from one evolution. Use 2."
)


class Autocorrelation(TypicalMethod):
    name = "ac"
    keys = {**TypicalMethod.keys, "vectors": Key("whole", (1, 2))}
    series_type = np.dtype("<c16")
    starts_at = 0.5
    expectation = ExpectedCorrelation

    @cached_property
    def one_evolution(self) -> bool:
        """In a sweep with S^z conserved and one g for all, the field only shifts and reweights the sectors."""
        problem = self.problem
        if not (problem.experiment.sweep and problem.system.keeps_symmetry):
            return False
        for h in problem.hamiltonians(1.0):
            uniform = not h.rotating_frame()[0].moments.any() and np.ptp(h.drive, axis=0).max() < 1e-14
            if not (h.conserves_sz and h.drive_flips_parity and uniform):
                return False
        return True

    @property
    def halves(self) -> bool:
        """Whether one vector holds A in its even half and B in its odd half."""
        return self.problem.method.get("vectors") == 1

    @property
    def evolved_vectors(self) -> int:
        return 1 if self.halves else 2

    @property
    def steps_held(self) -> int:
        return self.problem.steps + (extra_steps(self.problem.experiment.betas.max()) if self.halves else 0)

    def sampled_at(self, number: int) -> "TypicalPoint":
        point, sectors = super().sampled_at(number), self.grid.sectors
        if self.halves:
            return point._replace(steps=point.steps + extra_steps(point.beta), bins=2)
        if not self.one_evolution:
            return point
        # The drive is the part of M that lowers S^z. It leads from the last sector to none, which takes one more bin.
        lowering = np.outer(np.linalg.norm(point.hamiltonian.drive, axis=1) / 2, [1, -1j, 0])
        return point._replace(hamiltonian=replace(point.hamiltonian, drive=lowering), bins=sectors + 1, sectors=sectors)

    def known_series(self, row: np.ndarray) -> np.ndarray:
        series, beta = super().known_series(row), self.grid.beta(self.grid.point(int(row["point"])))
        if not self.halves:
            return series
        return both_halves(series, beta, self.problem.dt) if row["step"] > extra_steps(beta) + 1 else series[:, :0]

    def _suits_one_vector(self, gain: float) -> bool:
        problem = self.problem
        if self.one_evolution or (problem.method.dt and problem.experiment.betas.max() * np.pi / problem.dt > gain):
            return False
        return all(h.drive_flips_parity for h in problem.hamiltonians(np.abs(self.grid.fields).max()))

    def check(self) -> None:
        super().check()
        if self.halves and not self._suits_one_vector(_ALLOWED_GAIN):
            raise InputError(_NOT_ONE_VECTOR)

    def choose_more(self, choices: "Choices") -> None:
        problem, beta = self.problem, self.problem.experiment.betas.max()
        at_edge = choices.trial.weight_beyond(_EDGE * np.pi / problem.dt) if beta else 0.0
        if problem.method.get("vectors") is None:
            pays = at_edge < _CHOSEN_AT_EDGE and (problem.steps >= _ONE_VECTOR_STEPS or not beta)
            one = pays and problem.system.keeps_symmetry and self._suits_one_vector(_CHOSEN_GAIN)
            choices.set({"method.vectors": 1 if one else 2})
            if one:
                choices.notes.append("Chose vectors = 1: parity and detailed balance let one vector hold both states.")
        elif self.halves and not (at_edge < _ALLOWED_AT_EDGE and self._suits_one_vector(_ALLOWED_GAIN)):
            raise InputError(_NOT_ONE_VECTOR)
        if self.one_evolution:
            choices.notes.append("S^z is conserved, so one evolution gives every field.")

    def stages(self, point: int, state: "State", batches: int) -> "list[SampleStage]":
        from .sampler import stages

        return stages(self.sampled_at(point), state, batches)

    def estimator(self, records: Samples) -> FromCorrelations:
        return (FromSectors if self.one_evolution else FromCorrelations)(self.grid, self.band, records)

    def window_at_end(self) -> float:
        problem = self.problem
        return float(np.exp(-((problem.sigma * problem.duration) ** 2) / 2 - problem.window.gamma * problem.duration))

    @staticmethod
    def cluster_sides(cluster: "Cluster", beta: float, pairs: "Eigenpairs", mesh: Mesh, sigma: float) -> Sides:
        basis = pairs.vectors
        drive = basis.conj().T @ cluster.drive @ basis
        weights = ((basis.conj().T * cluster.populations(beta)) @ cluster.drive @ basis) * drive.T
        correlation = pairs.series(weights, mesh)
        plateau = correlation.real.mean() if beta and not sigma else 0.0
        return ac_sides(correlation - plateau, mesh, beta, sigma)

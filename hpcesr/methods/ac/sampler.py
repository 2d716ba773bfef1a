"""How AC's two states begin."""

import numpy as np

from ...sampling.typical.sampler import TypicalSampler
from .formulas import sector_populations


class CorrelationSampler(TypicalSampler):
    def launch(self) -> None:
        """B = M A, in vector 1 or else in the odd half of A's vector."""
        halves = self.method.evolved_vectors == 1
        if halves:
            self.state.scale(0, np.array([[1], [0]]))
        self.drive.apply(1, 0)
        if halves:
            self.state.add(0, 1, 1)

    def thermalise(self, rows: np.ndarray) -> None:
        """Give the sectors of a sweep the weights that they have at resonance."""
        if not self.method.one_evolution:
            return
        resonance = self.problem.experiment.frequencies.max(keepdims=True)
        populations = sector_populations(rows["log_weight"], self.beta, resonance).shares[..., 0]
        amplitudes = np.zeros((self.sector_bins, len(rows)))
        amplitudes[: self.method.grid.sectors] = np.sqrt(populations).T
        self.chebyshev.normalise(0, self.sector_bins)
        self.state.scale(0, amplitudes)

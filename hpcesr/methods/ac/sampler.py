"""A = exp(-beta H / 2) |random>, B = M A, and the series <B(t)| M |A(t)>."""

import numpy as np

from ...engine.state import State
from ...sampling.driver import SampleStage
from ...sampling.stages import PSI as A
from ...sampling.typical.sampler import PHI as B
from ...sampling.typical.sampler import TypicalPoint, TypicalStages
from .formulas import sector_populations


def stages(point: TypicalPoint, state: State, batches: int) -> list[SampleStage]:
    sample, beta = TypicalStages(point, state, batches), point.beta

    def drive() -> None:
        """With one vector, A keeps its even half and B takes the odd one."""
        if point.vectors == 1:
            state.scale(A, np.array([[1], [0]]))
        sample.drive.apply(A, out=B)
        if point.vectors == 1:
            state.add(A, B, 1)

    def thermalise(rows: np.ndarray) -> None:
        """Give the sectors of a sweep the weights that they have at resonance."""
        if point.sectors == 1:
            return
        resonance = point.problem.experiment.frequencies.max(keepdims=True)
        populations = sector_populations(rows["log_weight"], beta, resonance).shares[..., 0]
        amplitudes = np.zeros((sample.sector_bins, len(rows)))
        amplitudes[: point.sectors] = np.sqrt(populations).T
        sample.chebyshev.normalise(A, sample.sector_bins)
        state.scale(A, amplitudes)

    return [
        *sample.thermodynamics(),
        sample.cool(beta / 2),
        sample.apply(drive),
        sample.evolve(),
        sample.check_step(thermalise),
    ]

"""psi = exp(-beta H / 4) |random>, and the series <psi(t)| M |psi(t)>."""

import numpy as np

from ...engine.state import State
from ...sampling.driver import SampleStage
from ...sampling.typical.sampler import TypicalPoint, TypicalStages


def _moment(rows: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """m(t) of the unnormalised state, over the root of its weight."""
    return measured.real * np.exp(rows["log_norm"] - rows["log_weight"] / 2)[:, :, None]


def stages(point: TypicalPoint, state: State, batches: int) -> list[SampleStage]:
    sample, beta = TypicalStages(point, state, batches), point.beta
    return [*sample.thermodynamics(), sample.cool(beta / 4), sample.evolve(_moment), sample.check_step()]

"""What WK's series holds."""

import numpy as np

from ...sampling.typical.sampler import TypicalSampler


class MomentSampler(TypicalSampler):
    def launch(self) -> None:
        """The cooled vector is psi, normalised."""

    def series_values(self, rows: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """m(t) of the unnormalised state, over the root of its weight."""
        return measured.real * np.exp(rows["log_norm"] - rows["log_weight"] / 2)[:, :, None]

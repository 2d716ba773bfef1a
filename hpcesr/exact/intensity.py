"""The intensity of known lines, which needs no mesh."""

import numpy as np

from ..spectra.health import Health
from ..spectra.jackknife import Estimate
from .estimator import FromLines


class WithIntensity(FromLines):
    """The absorption weights a line by its frequency. So one that is too faint for the mesh to reach can count."""

    def estimate(self, temperature: int, field: int, direction: int, health: Health) -> Estimate:
        experiment = self.problem.experiment
        lines = self.transitions.lines.of(int(np.ravel_multi_index((temperature, field, direction), experiment.shape)))
        absorbed = -lines.omega * np.expm1(-experiment.betas[temperature] * lines.omega)
        intensity = np.pi / 2 * lines.weight @ absorbed
        return super().estimate(temperature, field, direction, health) | {"intensity": np.array([[intensity]])}

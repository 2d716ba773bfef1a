"""Finite differences of `compute` with frozen numerics."""

import numpy as np

from hpcesr.compute import choose, compute

STEPS, AGREEMENT = (1e-6, 1e-5, 1e-4), 1e-3


def assert_smooth(problem_at, chosen_at=0.0, path="spectrum/chi"):
    """`problem_at` takes a change of a coupling, relative to the main one. Returns the slope at no change."""
    numerics = choose(problem_at(chosen_at))

    def spectrum(change):
        return np.nan_to_num(compute(problem_at(change), numerics=numerics)[path])

    here, above, below = spectrum(0.0), [spectrum(step) for step in STEPS], [spectrum(-step) for step in STEPS]
    slopes = [(up - down) / (2 * step) for up, down, step in zip(above, below, STEPS)]
    assert np.abs(slopes[-1]).max() > 1e-5 * np.abs(here).max() > 0
    # Central differences would not see a jump at the very point.
    for slope in (*slopes[:-1], (above[0] - here) / STEPS[0], (here - below[0]) / STEPS[0]):
        np.testing.assert_allclose(slope, slopes[-1], atol=AGREEMENT * np.abs(slopes[-1]).max())
    return slopes[-1]

"""A sampled powder's error bars hold the error of its orientations."""

import numpy as np
import pytest
from dense_powder import sphere
from models import chain, chosen, magnet, problem, run

from hpcesr.spectra.jackknife import jackknife_error
from hpcesr.spectra.orientation_error import NullRules, with_deviations

POWDER = {"field": 2.0, "temperature": 10.0, "powder": True}


@pytest.mark.parametrize("quadrants", [0, 1, 2, 4])
def test_null_rules_have_the_length_of_the_mean_and_miss_what_is_smooth(quadrants):
    rules, (directions, weights) = NullRules(8, quadrants), sphere(8, quadrants)
    smooth = 1 + directions[:, 2] ** 2 + bool(quadrants) * directions[:, 0] ** 4
    assert np.abs(rules.factors[rules.highest] @ (weights * smooth)).max() < 1e-13
    assert rules.factors**2 @ weights == pytest.approx(1)


def test_deviations_add_in_quadrature():
    variants = np.array([[2.0], [1.0], [2.5], [2.5]])
    both = jackknife_error(with_deviations(variants, np.array([[0.3], [0.4]])))
    assert both == pytest.approx(np.hypot(jackknife_error(variants), 0.5))


@pytest.mark.slow
def test_ripples_of_a_coarse_grid_are_in_the_error_bars_and_are_named():
    tables = magnet(chain(6, 1.0, g=[2.0, 2.0, 2.3]), POWDER, 0.04, samples=64)
    found, exact = run(tables, settings={"experiment.powder_points": 4}), run(tables, settings={"method.name": "ed"})
    error = found.chi - np.interp(found.omega, exact.omega, exact.chi)
    assert np.abs(error).max() > 0.15 * exact.chi.max()
    assert 0.4 < np.linalg.norm(error) / np.linalg.norm(found.chi_error) < 1.5
    assert any("orientations" in warning for warning in found.warnings)


def test_orientations_follow_the_line_and_not_the_size_of_the_terms():
    def points(system, resolution):
        return chosen(problem(magnet(system, POWDER, resolution))).experiment.powder_points

    assert points(chain(12, [20.0, 20.0, 19.6]), 0.05) <= 6  # exchange narrows it
    assert points(chain(12, 1.0, g=[2.0, 2.0, 2.3]), 0.04) >= 12

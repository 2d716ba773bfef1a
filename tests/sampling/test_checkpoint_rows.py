"""What a row under way must have room for."""

import pytest

from hpcesr.engine import chebyshev
from hpcesr.sampling.method import MOST_FACTORS


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_longest_chebyshev_series_fits(precision):
    cooling = chebyshev.cooling_series(chebyshev._LONGEST_COOLING, precision)
    propagation = chebyshev.propagation_series(chebyshev._LONGEST_PROPAGATION[precision], precision)
    assert max(len(cooling), len(propagation)) - 1 <= MOST_FACTORS

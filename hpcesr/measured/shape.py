"""Whether a signal has the one lobe of an absorption line, or the two of its derivative."""

from typing import NamedTuple

import numpy as np

_LOBE = 0.2  # of the stronger lobe; a Dysonian derivative's weaker one is higher, up to A/B = 5
_LIKE_LOBES = 0.6  # where noise hides the weaker lobe, only lobes as alike as this count as two
_NOISE_PEAK = 5  # standard deviations, which noise does not reach in 10^5 points
_FEWEST_BLOCKS = 16  # averaging over wider blocks would merge the lobes
_MEDIAN_DEVIATION = 0.6745  # of a unit Gaussian


class LineKind(NamedTuple):
    kind: str
    is_clear: bool


def without_offset(y: np.ndarray) -> np.ndarray:
    return y - np.median(y[[0, 1, -2, -1]])


def without_slope(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    ends = max(1, len(y) // _FEWEST_BLOCKS)
    slope = (y[-ends:].mean() - y[:ends].mean()) / (x[-ends:].mean() - x[:ends].mean())
    return y - slope * x


def _noise(y: np.ndarray) -> float:
    """A second difference has six times the variance of a point, and little of a resolved line."""
    return float(np.median(np.abs(np.diff(y, 2))) / _MEDIAN_DEVIATION / np.sqrt(6))


def shape_of(y: np.ndarray) -> LineKind:
    """Averages ever more neighbours, until the weaker lobe either stands out of the noise or is gone."""
    noise, width = _noise(y), 1
    best_contrast, best_ratio = 0.0, 1.0
    while width == 1 or len(y) >= _FEWEST_BLOCKS * width:
        smooth = without_offset(np.convolve(y, np.full(width, 1 / width), "valid"))
        weaker, stronger = sorted([smooth.max(), -smooth.min()])
        if weaker <= _LOBE * stronger:
            return LineKind("absorption", True)
        if weaker > _NOISE_PEAK * noise / np.sqrt(width):
            return LineKind("derivative", True)
        if (contrast := stronger * np.sqrt(width)) > best_contrast:
            best_contrast, best_ratio = contrast, weaker / stronger
        width *= 2
    return LineKind("derivative" if best_ratio > _LIKE_LOBES else "absorption", False)

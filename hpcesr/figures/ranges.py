"""Lines that are known apart from their width, for which there is only a range."""

import numpy as np

from ..result import Result

ENDS = ("narrowest", "broadest")
RANGE_LABEL = "range of the width"
RANGE_NOTE = "Where the width has no plateau, only its range is known. That range is no error bar."


def extremes(result: Result, name: str) -> np.ndarray:
    """A spectrum at its narrowest and at its broadest, along a new first axis. They are equal where it is known."""
    plain, paths = result[f"spectrum/{name}"], [f"spectrum/{name}_{end}" for end in ENDS]
    return np.array([np.where(np.isnan(plain), result[path], plain) if path in result else plain for path in paths])


def is_range(result: Result, name: str) -> np.ndarray:
    """For each spectrum, whether its two extremes are all that is known."""
    return (np.isnan(result[f"spectrum/{name}"]) & np.isfinite(extremes(result, name)[0])).any(axis=-1)


def lacks_extremes(result: Result) -> bool:
    """Whether it has a range for a width but not the lines to it, as results of earlier versions do."""
    if "line/fwhm_low" not in result or f"spectrum/chi_{ENDS[0]}" in result:
        return False
    return bool((np.isnan(result["line/fwhm"]) & np.isfinite(result["line/fwhm_low"])).any())

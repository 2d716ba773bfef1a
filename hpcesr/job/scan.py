"""The memory that the spectra of a scan take. One rank derives and holds them all, after the run."""

import math

from ..errors import InputError
from ..model.problem import Problem
from ..protocol.method import OVERHEAD
from ..wording import size_text

# Bytes for each step of a series: three real spectra and the complex series, each with its error.
_EACH_STEP = 2 * (3 * 8 + 16)


def check_scan_fits(problem: Problem, memory: int, limit: str) -> None:
    """Into `memory` bytes. `limit` says where that number comes from. The limit on scan points keeps sweeps small."""
    experiment = problem.experiment
    if experiment.sweep or not (experiment.scanned and problem.method.steps):
        return
    counts = dict(zip(("temperature", "field", "field_direction"), experiment.shape))
    spectra, each = math.prod(experiment.shape), _EACH_STEP * problem.steps
    if (fitting := max(0, memory - OVERHEAD) // each) < spectra:
        raise InputError(
            f"experiment.{max(counts, key=counts.__getitem__)}: the scan's {spectra} spectra of {problem.steps} points "
            f"need {size_text(OVERHEAD + spectra * each)}, but there is {size_text(memory)} ({limit}). "
            f"Split the scan into runs of at most {fitting} spectra, or raise spectrum.resolution."
        )

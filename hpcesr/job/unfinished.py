"""A first look at a run that has only written a checkpoint."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..analysis.samples import Samples
from ..errors import InputError
from ..io.checkpoint import checkpoints, intact, read_underway
from ..io.result_file import Stored
from ..io.runfile import amended
from ..methods.typical import row_type, sample_series
from ..parallel.group import Group

_FEWEST_STEPS = 16


def latest(path: Path) -> Path:
    """The newest whole checkpoint of the run that writes `path`, or else `path`. A checkpoint is the newer."""
    found = [other for other in (*checkpoints(path), path) if other.exists()] if path.name else []
    for other in found:
        if not other.name.endswith((".checkpoint", ".checkpoint.previous")) or intact(other, Group()):
            return other
    if found:
        raise InputError(f"{found[0]}: damaged (its checksum fails). Restore a copy, or run again with --overwrite.")
    return path


def preview(stored: Stored) -> Stored:
    """The finished samples or, if there are none, the first steps of those under way."""
    problem, data = stored.problem, stored.data
    early = InputError(
        f"{stored.path}: the run is {100 * stored.attributes['fraction_done']:.0f}% done, and has no spectrum yet. "
        "Continue it with --resume."
    )
    if not isinstance(data, Samples):
        if problem.experiment.powder or not data.tasks_done:  # part of a powder is no estimate of the whole
            raise early
        return stored
    if len(data.records):
        return stored
    assert stored.path
    rows = read_underway(stored.path, row_type(problem))
    known = [sample_series(problem, row) for row in rows]
    usable = [k for k, series in enumerate(known) if series.shape[1] >= _FEWEST_STEPS]
    if not usable:
        raise early
    steps = min(known[k].shape[1] for k in usable)
    series = np.array([known[k][:, :steps] for k in usable])
    shorter: dict[str, float | None] = {"method.steps": steps}
    if problem.window.resolution:
        shorter |= {"spectrum.resolution": None, "spectrum.alpha": problem.sigma * problem.duration}
    records = rows[usable][list(data.records.dtype.names or ())].astype(data.records.dtype)
    problem = amended(problem, shorter)
    return replace(stored, problem=problem, data=Samples(records, lambda start, stop: series[start:stop]))

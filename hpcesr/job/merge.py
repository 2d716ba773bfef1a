"""Pool the samples of several results of one problem."""

import contextlib
from itertools import chain
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..parallel.group import Group
from ..results.stored import Stored, header, read_newest, write_result
from ..runfile.problem import with_choices_noted
from ..storage.checkpoint import checkpoints
from ..storage.lock import locked
from ..storage.samples import KEY, Samples
from .report import Report
from .resume import differing_key


def _samples(path: Path, stored: Stored, first: Stored) -> Samples:
    if not isinstance(stored.records, Samples):
        raise InputError(f"{path}: {stored.method.name.upper()} has no samples to pool. Give results that have some.")
    if not stored.derived:
        raise InputError(f"{path}: this run is unfinished. Finish it with --resume, or leave it out.")
    if key := differing_key(first.problem, stored.problem):
        raise InputError(f"{path}: it holds a different problem from {first.path}: {key} differs. Leave it out.")
    return stored.records


def merge_files(paths: list[Path], output: Path, overwrite: bool) -> int:
    """Returns the number of samples at each point. The first file gives the window."""
    with contextlib.ExitStack() as cleanup:
        cleanup.enter_context(locked(output, Report(True).say))
        if output.exists() and not overwrite:
            raise InputError(f"{output}: it exists. Add --overwrite to replace it, or choose another output.")
        if any(path.exists() for path in checkpoints(output)):
            raise InputError(f"{output}: an unfinished run has a checkpoint for it. Choose another output.")
        first = read_newest(paths[0])
        buffer = cleanup.enter_context(contextlib.closing(first.method.records.buffer(output.parent)))
        seen: dict[tuple[int, int, int], Path] = {}
        totals = dict.fromkeys(["seconds", "core_seconds"], 0.0)
        for path, stored in zip(paths, chain([first], map(read_newest, paths[1:]))):
            samples = _samples(path, stored, first)
            for point, seed, index in samples.records[KEY].tolist():
                if (point, seed, index) in seen:
                    raise InputError(
                        f"{path}: sample {index} of seed {seed} is also in {seen[point, seed, index]}, and would "
                        "count twice. Give each run its own method.seed."
                    )
                seen[point, seed, index] = path
            buffer.add(samples)
            totals = {name: total + stored.attributes[name] for name, total in totals.items()}
        count = int(np.bincount([point for point, _, _ in seen]).max())
        problem = with_choices_noted(first.problem, first.problem.with_choices({"method.samples": count}))
        attributes = first.attributes | header(problem, first.attributes["run_file"]) | totals
        write_result(output, Group(), attributes, buffer.datasets(Group()))
    return count

"""Pool the samples of several results of one problem."""

import contextlib
from pathlib import Path

import numpy as np

from ..analysis.samples import KEY, Samples
from ..errors import InputError
from ..io.checkpoint import checkpoints
from ..io.hdf5 import draft_of
from ..io.lock import locked
from ..io.result_file import header, read_stored, write_result
from ..io.runfile import amended
from ..model.compare import difference
from ..parallel.group import Group
from .spool import Spool
from .unfinished import latest


def merge_files(paths: list[Path], output: Path, overwrite: bool) -> int:
    """Returns the number of samples at each point. The first file gives the window."""
    with contextlib.ExitStack() as cleanup:
        cleanup.enter_context(locked(output))
        cleanup.callback(draft_of(output).unlink, missing_ok=True)
        if output.exists() and not overwrite:
            raise InputError(f"{output}: it exists. Add --overwrite to replace it, or choose another output.")
        if any(path.exists() for path in checkpoints(output)):
            raise InputError(f"{output}: an unfinished run has a checkpoint for it. Choose another output.")
        first = read_stored(latest(paths[0]))
        spool = cleanup.enter_context(contextlib.closing(Spool(first.problem, output.parent)))
        seen: dict[tuple, Path] = {}
        totals = dict.fromkeys(["seconds", "core_seconds"], 0.0)
        for path in paths:
            stored = read_stored(latest(path))
            if not isinstance(stored.data, Samples):
                raise InputError(f"{path}: ED has no samples to pool. Give results of AC or WK.")
            if not stored.derived:
                raise InputError(f"{path}: this run is unfinished. Finish it with --resume, or leave it out.")
            if key := difference(first.problem, stored.problem):
                raise InputError(f"{path}: it holds a different problem from {paths[0]}: {key} differs. Leave it out.")
            keys = stored.data.records[KEY].tolist()
            if twice := next((key for key in keys if key in seen), None):
                raise InputError(
                    f"{path}: sample {twice[2]} of seed {twice[1]} is also in {seen[twice]}, and would count twice. "
                    "Give each run its own method.seed."
                )
            seen |= dict.fromkeys(keys, path)
            spool.add_samples(stored.data)
            totals = {name: total + stored.attributes[name] for name, total in totals.items()}
        samples = int(np.bincount([key[0] for key in seen]).max())
        problem = amended(first.problem, {"method.samples": samples})
        attributes = first.attributes | header(problem, first.attributes["run_file"]) | totals
        write_result(output, Group(), attributes, spool.datasets(Group()))
    return samples

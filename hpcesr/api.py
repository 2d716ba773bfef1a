"""The main job, for scripts and notebooks."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .job import early_signal
from .job.options import Options
from .job.report import Report, in_plain_words
from .job.run import guarded, run_job
from .parallel.group import Group
from .parallel.world import world
from .result import Result, load
from .runfile.source import Source


def run(
    source: Source,
    output: str | os.PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    comm: Any = None,
    ranks_per_sample: int | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    walltime: float | None = None,
    checkpoint_every: float | None = None,
    rank_timeout: float | None = None,
    watchdog: bool = True,
    quiet: bool = False,
) -> Result:
    """Compute the spectrum that `source` asks for: a run file's path, or its tables as a dictionary.

    `settings` overrides keys, as in {"system.size": 20}; None removes one. Without an `output`, nothing
    is written. Every rank of the mpi4py communicator `comm` (by default, of the launch) must call this,
    and each gets the result. The rest is as for `hpcesr run`, with times in seconds.

    Raises InputError for bad input, and Stopped after a checkpoint, on every rank alike.
    Any other error on one of several ranks aborts them all, and so does a rank that no longer answers.
    """
    path = None if output is None else Path(output)
    options = Options(
        path, ranks_per_sample, threads, overwrite, resume, walltime, checkpoint_every, rank_timeout, watchdog
    )
    with early_signal.keeping() if path else contextlib.nullcontext():
        group = world(threaded=watchdog) if comm is None else Group(comm)
        report = Report(group.rank == 0 and not quiet)
        with in_plain_words(report.say), guarded(group, options, report):
            stored = run_job(group, source, settings or {}, options, report)
            result = Result(stored) if stored else group.agree(lambda: load(path or ""))
    report.say(*result.warnings)
    return result

"""What all groups of a run share: progress, the file's attributes, and checkpoints."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py

from ..errors import NoProgress, Stopped
from ..parallel.group import Group
from ..parallel.machine import peak_memory
from ..parallel.world import library
from ..protocol.farm import Requests
from ..protocol.method import Plan
from ..results.stored import header
from ..storage.checkpoint import Write, checkpoints, write_checkpoint
from ..storage.datasets import Dataset
from ..storage.identity import Identity, identify
from ..wording import clock
from .report import Report
from .watch import Watch


@cache
def libraries(with_mpi: bool) -> dict[str, str]:
    versions = {name: version(name) for name in ("numpy", "scipy", "numba", "mpi4py", "h5py")}
    hdf5 = f"{h5py.version.hdf5_version} ({'parallel' if h5py.get_config().mpi else 'serial'})"
    return versions | {"hdf5": hdf5, "mpi": library() if with_mpi else "not used"}


class Supervisor:
    def __init__(
        self, world: Group, plan: Plan, output: Path | None, watch: Watch, report: Report, earlier: Mapping[str, Any]
    ) -> None:
        """`earlier` holds the run file's text, and the timings of the run that this one resumes."""
        self.world, self.plan, self.output, self.watch, self.report = world, plan, output, watch, report
        self._earlier, self._fraction = earlier, 0.0
        self.group = Group()  # this rank's, once it has one

    def attributes(self, fraction: float = 1.0) -> dict[str, Any]:
        """All ranks must call this."""
        plan, earlier, seconds = self.plan, self._earlier, self.watch.elapsed
        ranks, threads = plan.resources.ranks, plan.resources.threads
        memory, sent = zip(*self.world.allgather((peak_memory(), self.group.bytes_sent)))
        return header(plan.method.problem, earlier["run_file"]) | {
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
            "fraction_done": fraction,
            "ranks": ranks,
            "ranks_per_sample": plan.ranks_per_group,
            "threads": threads,
            "batch": plan.batch,
            "libraries": json.dumps(libraries(self.world.comm is not None) if self.world.rank == 0 else {}),
            "seconds": seconds + earlier.get("seconds", 0),
            "core_seconds": seconds * ranks * threads + earlier.get("core_seconds", 0),
            "peak_memory": max(memory),
            "bytes_sent": max(sent),
        }

    def begin(self, fraction: float) -> None:
        """Just before the first piece of work, with this share of the run done."""
        watch = self.watch
        watch.begin()
        self._fraction, watch.next_size = fraction, self.plan.checkpoint_size(fraction)
        signalled, late = self.world.any(watch.signalled, watch.exceeds(watch.start_up))
        if fraction < 1 and (signalled or late):
            raise self._no_progress(f"starting took {clock(watch.start_up)}", signalled)
        watch.last_write = Write.noted_in(self._earlier)

    def _no_progress(self, why: str, signalled: bool) -> NoProgress:
        cure = "Lengthen --walltime."
        if signalled:
            why += ", and then a signal came"
            cure = "If the scheduler sent it, lengthen the time limit, or ask for its warning later."
        return NoProgress(f"This start made no progress: {why}. {cure} Nothing is lost: continue with --resume.")

    def requests(self) -> Requests:
        return self.watch.requests() if self.output else Requests(stop=False, checkpoint=False)

    def note_progress(self, fraction: float) -> None:
        self._fraction, self.watch.next_size = fraction, self.plan.checkpoint_size(fraction)
        self.report.progress(fraction)

    def save(self, datasets: Mapping[str, Dataset], stop: bool, has_advanced: bool) -> Identity:
        """Raises Stopped if it is asked to `stop`, or if the time is up."""
        assert self.output
        watch, path = self.watch, checkpoints(self.output).newest
        watch.saved(write_checkpoint(self.output, self.world, self.attributes(self._fraction), datasets))
        late, hopeless, has_advanced = self.world.any(watch.is_late(), watch.leaves_no_time(), has_advanced)
        if hopeless and not stop:
            why = f"starting took {clock(watch.start_up)}, and a checkpoint takes {clock(watch.last_write.seconds)}"
            raise self._no_progress(why, signalled=False)
        if (stop or late) and not has_advanced:
            raise self._no_progress(f"in {clock(watch.elapsed)} no piece of work ended that a checkpoint keeps", stop)
        if stop or late:
            raise Stopped(f"Stopped at {100 * self._fraction:.0f}%, and saved {path}. Continue with --resume.")
        return identify(path, self.world)

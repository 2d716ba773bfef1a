"""What every method's loop shares: progress, the file's attributes, and checkpoints."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py

from ..errors import Stopped
from ..io.checkpoint import checkpoints, write_checkpoint
from ..io.hdf5 import Dataset, is_parallel
from ..io.result_file import header
from ..parallel.group import Group
from ..parallel.machine import peak_memory
from ..parallel.world import library
from .plan import Plan
from .report import Report
from .watch import Watch


def libraries(with_mpi: bool) -> dict[str, str]:
    versions = {name: version(name) for name in ("numpy", "scipy", "numba", "mpi4py", "h5py")}
    hdf5 = f"{h5py.version.hdf5_version} ({'parallel' if is_parallel() else 'serial'})"
    return versions | {"hdf5": hdf5, "mpi": library() if with_mpi else "not used"}


class Supervisor:
    def __init__(
        self, world: Group, plan: Plan, output: Path | None, watch: Watch, report: Report, earlier: Mapping[str, Any]
    ) -> None:
        """`earlier` holds the run file's text, and the timings of the run that this one resumes."""
        self.world, self.plan, self.output, self.watch, self.report = world, plan, output, watch, report
        self._earlier, self._fraction, self._stopping = earlier, 0.0, False
        self.bytes_sent = 0

    def attributes(self, fraction: float = 1.0) -> dict[str, Any]:
        """All ranks must call this."""
        plan, earlier, seconds = self.plan, self._earlier, self.watch.elapsed
        memory, sent = zip(*self.world.allgather((peak_memory(), self.bytes_sent)))
        return header(plan.problem, earlier["run_file"]) | {
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
            "fraction_done": fraction,
            "ranks": plan.ranks,
            "ranks_per_sample": plan.ranks_per_sample,
            "threads": plan.threads,
            "batch": plan.batch,
            "libraries": json.dumps(libraries(self.world.comm is not None) if self.world.rank == 0 else {}),
            "seconds": seconds + earlier.get("seconds", 0),
            "core_seconds": seconds * plan.ranks * plan.threads + earlier.get("core_seconds", 0),
            "peak_memory": max(memory),
            "bytes_sent": max(sent),
        }

    def checkpoint_wanted(self, fraction: float, stop: float, due: float) -> bool:
        """`stop` and `due` are the watches' wishes, summed over all ranks."""
        self._fraction, self._stopping = fraction, bool(stop)
        self.report.progress(fraction)
        return self.output is not None and bool(stop or due)

    def save(self, datasets: Mapping[str, Dataset]) -> Path:
        assert self.output
        with self.watch.saving():
            write_checkpoint(self.output, self.world, self.attributes(self._fraction), datasets)
        path = checkpoints(self.output)[0]
        if self._stopping:
            raise Stopped(f"Stopped at {100 * self._fraction:.0f}%, and saved {path}. Continue with --resume.")
        return path

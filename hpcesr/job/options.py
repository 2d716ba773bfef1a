"""How a run is carried out, as opposed to what it computes."""

from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..parallel.group import Group
from ..parallel.machine import Share
from ..wording import counted
from .threads import Threads, choose_threads

CHECKPOINT_EVERY = 1800.0  # seconds
RANK_TIMEOUT, _SHORTEST_TIMEOUT, _LONGEST_TIMEOUT = 300.0, 1, 10_000
_COUNTS, _TIMES = ("ranks_per_sample", "threads"), ("walltime", "checkpoint_every", "rank_timeout")


@dataclass(frozen=True)
class Options:
    output: Path | None = None
    ranks_per_sample: int | None = None
    threads: int | None = None
    overwrite: bool = False
    resume: bool = False
    walltime: float | None = None
    checkpoint_every: float | None = None
    rank_timeout: float | None = None
    watchdog: bool = True

    def check(self) -> None:
        for name in (*_COUNTS, *_TIMES):
            kind, wanted = (int, "a whole number") if name in _COUNTS else (int | float, "a number")
            if (value := getattr(self, name)) is not None and not (isinstance(value, kind) and value > 0):
                raise InputError(f"--{name.replace('_', '-')}: expected {wanted} above zero, not {value!r}.")
        if self.rank_timeout and not _SHORTEST_TIMEOUT <= self.rank_timeout <= _LONGEST_TIMEOUT:
            wanted = f"{_SHORTEST_TIMEOUT} to {_LONGEST_TIMEOUT} seconds"
            raise InputError(f"--rank-timeout: expected {wanted}, not {self.rank_timeout:g}.")
        if self.rank_timeout and not self.watchdog:
            raise InputError("--rank-timeout and --no-watchdog contradict each other. Give one of them.")
        if self.overwrite and self.resume:
            raise InputError("--overwrite and --resume contradict each other. Give one of them.")
        for name in ("overwrite", "resume", "walltime", "checkpoint_every"):
            if getattr(self, name) and self.output is None:
                raise InputError(f"{name}: it needs an output file. Give one.")

    def threads_on(self, machine: Share, world: Group) -> Threads:
        """The same on all ranks, whose environments may differ."""
        if self.threads and self.threads > machine.cores:
            raise InputError(
                f"--threads: {self.threads} would oversubscribe the node, where a rank has "
                f"{counted(machine.cores, 'core')}. Lower it, or give each rank more cores "
                "(srun --cpus-per-task, mpirun --bind-to none)."
            )
        return min(world.allgather(choose_threads(self.threads, machine.cores)))

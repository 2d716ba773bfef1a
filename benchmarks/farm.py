"""The share of a farm's time that goes into handing out its tasks.

Started by mpirun, this file is the farm itself, and prints that share for each round.
"""

import sys
import time
from collections.abc import Iterator

import numpy as np

from hpcesr.job.options import Options
from hpcesr.job.report import Report
from hpcesr.job.run import guarded
from hpcesr.parallel.group import Group
from hpcesr.parallel.task_queue import task_queue
from hpcesr.parallel.world import world

TASKS, ROUNDS = 20_000, 7
TASK_MICROSECONDS = (20, 100)


def _work(seconds: float) -> None:
    """It holds Python's lock, as a tiny task does."""
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        pass


def _share_in_queue(everyone: Group, seconds: float) -> float:
    """All but the tasks counts, from setting the queue up to finding it empty."""
    with everyone.split(everyone.rank) as group:
        everyone.barrier()
        start, working = time.perf_counter(), 0.0
        with task_queue(TASKS, everyone, group, everyone.rank, everyone.size, print) as queue:
            while queue.has_more():
                queue.take()
                working -= time.perf_counter()
                _work(seconds)
                working += time.perf_counter()
            whole = time.perf_counter() - start
            everyone.barrier()
    return 1 - everyone.mean(working) / everyone.mean(whole)


def farm() -> Iterator[tuple[str, np.ndarray, str]]:
    from whole_runs import launch

    for microseconds in TASK_MICROSECONDS:
        shares = np.array(launch(2, __file__, str(microseconds)).split(), float)
        yield f"Handing out {TASKS} tasks of {microseconds} µs on 2 ranks", 100 * shares, "% of the time"


def main(microseconds: float) -> None:
    everyone = world()
    report = Report(everyone.rank == 0)
    with guarded(everyone, Options(), report):
        report.say(*(f"{_share_in_queue(everyone, microseconds / 1e6):.4f}" for _ in range(ROUNDS)))


if __name__ == "__main__":
    main(float(sys.argv[1]))

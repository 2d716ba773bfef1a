"""ED: orientations and fields farmed over the ranks, in rounds."""

import math
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ..analysis.transitions import THERMAL, Transitions
from ..io.result_file import transition_datasets
from ..methods.exact import Collector, Diagonalisation, reach
from .supervisor import Supervisor


def diagonalise(supervisor: Supervisor, earlier: Transitions | None) -> Transitions:
    """Rank 0 gives any `earlier` work, and only its result is whole."""
    world, problem = supervisor.world, supervisor.plan.problem
    fields, tasks = range(len(problem.experiment.fields)), []
    for orientation in range(len(problem.orientations)):
        size = Diagonalisation(problem, orientation).fields_at_once
        tasks += [(orientation, fields[k : k + size]) for k in fields[::size]]
    collector, thermal = Collector(problem), np.zeros((math.prod(problem.experiment.shape), len(THERMAL)))
    kept = min(reach(problem), earlier.reach if earlier else np.inf)
    if earlier:
        collector.add(earlier.lines)
        thermal += earlier.thermal
    first = world.broadcast(earlier.tasks_done if earlier else 0)
    groups = max(1, min(world.size, len(tasks) - first))

    def progress(start: int, share: float) -> None:
        supervisor.report.progress((start + share * min(groups, len(tasks) - start)) / len(tasks))

    with world.split(world.rank % groups) as group, threadpool_limits(supervisor.plan.threads):
        for start in range(first, len(tasks), groups):
            done, found = min(len(tasks), start + groups), []
            for orientation, chosen in tasks[start:done][world.rank % groups :][:1]:
                found = [Diagonalisation(problem, orientation).run(chosen, group, partial(progress, start))]
            for lines, conditions, values in world.funnel(iter(found if group.rank == 0 else [])):
                collector.add(lines)
                thermal[conditions] += values
            stop, due = world.sum(np.array(supervisor.watch.wishes(), float))
            if done < len(tasks) and supervisor.checkpoint_wanted(done / len(tasks), stop, due):
                supervisor.save(transition_datasets(Transitions(collector.lines(), thermal, done, kept)))
    return Transitions(collector.lines(), thermal, len(tasks), kept)

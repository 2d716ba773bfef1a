"""A whole run: from a run file to a result."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..compute import choose
from ..errors import InputError
from ..methods.registry import method_of
from ..model.describe import describe, warning_in_refusals
from ..model.numerics import Numerics
from ..model.problem import Problem
from ..parallel.group import Group
from ..parallel.machine import share
from ..parallel.world import check_versions, together
from ..protocol.farm import farm
from ..protocol.grouping import common_simd_bytes, describe_plan, fastest_that_fits
from ..protocol.method import Plan, Resources
from ..protocol.tasks import Task
from ..results.stored import Stored, read_stored, write_result
from ..runfile.problem import read_problem, with_choices_noted
from ..runfile.source import Source, read_source
from ..storage.checkpoint import checkpoints, keep_as_checkpoint, newest_whole, remove_all_drafts, remove_checkpoints
from ..storage.identity import identify
from ..storage.lock import locked
from ..storage.records import RecordBuffer
from ..storage.space import need_space
from .forecast import check_scan_fits, long_run_warning
from .options import CHECKPOINT_EVERY, Options
from .report import Report
from .resume import inherit, refuse_to_overwrite
from .supervisor import Supervisor
from .threads import Threads
from .waiting import Waiting
from .watch import Watch
from .watchdog import watched


class _Run:
    def __init__(self, world: Group, options: Options, report: Report) -> None:
        self.world, self.options, self.report, self.output = world, options, report, options.output
        self.watch = Watch(options.walltime, options.checkpoint_every or CHECKPOINT_EVERY)
        self.earlier: Stored | None = None  # on rank 0
        self.start: Path | None = None  # the file that this run continues

    def claim(self, source: Source, output: Path, cleanup: contextlib.ExitStack) -> None:
        """Lock the output, and find what an earlier run left there."""
        cleanup.enter_context(self.watch.listening())

        def must_stop() -> bool:
            return self.watch.signalled or self.watch.exceeds(self.watch.elapsed)

        def lock() -> None:
            if not isinstance(source, Mapping) and output.exists() and os.path.samefile(source, output):
                raise InputError(f"{output}: this is the run file itself. Choose another output.")
            cleanup.enter_context(locked(output, self.report.say, must_stop))
            remove_all_drafts(output)
            if not (self.options.resume or self.options.overwrite):
                refuse_to_overwrite(output)

        self.world.on_root(lock)
        if self.options.resume:
            self.start, damaged = newest_whole(output, self.world)
            self.report.say(
                *(f"Warning: {path} is damaged (its checksum fails). Using {self.start}." for path in damaged)
            )

    def earlier_tables(self) -> Mapping[str, Any]:
        """Of the run that is to be resumed, if there is one."""
        path = newest_whole(self.output, Group()).path if self.output and self.options.resume else None
        return read_stored(path).problem.tables if path else {}

    def decide(self, problem: Problem) -> tuple[Numerics, dict[str, Any]]:
        """The numerics, and the attributes of the run that this one continues."""
        if self.start:
            self.earlier = read_stored(self.start)
            problem = inherit(problem, self.earlier)
        with warning_in_refusals(problem):
            return choose(problem, once=True), self.earlier.attributes if self.earlier else {}

    def open_tasks(self, plan: Plan) -> tuple[list[Task], int]:
        """And how much earlier runs have finished, in sizes of tasks."""
        if not self.earlier:
            return plan.method.tasks(plan, None, None), 0
        return plan.method.tasks(plan, self.earlier.records, self.earlier.begun()), len(self.earlier.records)

    def announce(self, plan: Plan, notes: Sequence[str], threads: Threads, left: float) -> None:
        method = plan.method
        self.report.say(*describe(method.problem), *method.describe(), *notes, *plan.warnings(), *describe_plan(plan))
        self.report.say(*threads.describe())
        if self.report.prints:
            self.report.say(*long_run_warning(plan, left))
        if self.start:
            self.report.say(f"Resuming from {self.start}.")

    def make_room(self, plan: Plan, output: Path) -> None:
        newest, previous = checkpoints(output)
        if self.start != output:
            need_space(output, 0 if self.start else plan.checkpoint_size(), "the result or a checkpoint")
        if self.start == previous:
            newest.unlink(missing_ok=True)  # damaged: it must not push out the good one
        elif self.start != newest:
            remove_checkpoints(output)

    def solve_all(self, supervisor: Supervisor, tasks: list[Task], done: int, total: int, buffer: RecordBuffer) -> None:
        world, plan = self.world, supervisor.plan
        if self.earlier:
            buffer.add(self.earlier.records)
        world.on_root(plan.prepare)
        supervisor.begin(done / total)
        waiting = Waiting(tasks, plan.method.records.snapshots, identify(self.start, world) if self.start else None)
        with farm(plan, tasks, world, buffer, partial(plan.method.solver, plan), self.report.say) as running:
            supervisor.group = running.group
            for status in running.rounds(supervisor.requests, waiting.take_up):
                supervisor.note_progress((done + status.done) / total)
                if status.stop or status.checkpoint:
                    datasets = buffer.datasets(world) | waiting.snapshot_datasets(running)
                    waiting.checkpoint = supervisor.save(datasets, bool(status.stop), running.has_advanced)

    def __call__(self, source: Source, settings: Mapping[str, Any], cleanup: contextlib.ExitStack) -> Stored | None:
        world, options, output = self.world, self.options, self.output
        run_file = world.on_root(lambda: read_source(source, settings, self.earlier_tables))
        problem = read_problem(run_file.tables)  # bad input leaves no trace on the disk
        if output:
            self.claim(source, output, cleanup)
        machine = share(world)
        threads, simd_bytes = options.threads_on(machine, world), common_simd_bytes(world)
        resources = Resources(world.size, options.ranks_per_sample, threads.number, simd_bytes, machine.ranks_on_node)
        numerics, earlier = world.on_root(lambda: self.decide(problem))
        method = method_of(with_choices_noted(problem, numerics.applied_to(problem)))
        plan = fastest_that_fits(method.plans(resources), machine.memory, machine.limit)
        # For a file, rank 0 alone derives the spectra, and the node's other ranks are idle by then.
        check_scan_fits(method.problem, machine.memory * (machine.ranks_on_node if output else 1), machine.limit)
        tasks, done = world.on_root(lambda: self.open_tasks(plan))
        total = done + sum(task.size for task in tasks)
        if output:
            world.on_root(lambda: self.make_room(plan, output))
        self.announce(plan, numerics.notes, threads, 1 - done / total)

        supervisor = Supervisor(world, plan, output, self.watch, self.report, earlier | {"run_file": run_file.text})
        buffer = cleanup.enter_context(contextlib.closing(method.records.buffer(output.parent if output else None)))
        self.solve_all(supervisor, tasks, done, total, buffer)

        attributes = supervisor.attributes()
        if not output:
            records = buffer.gathered(world)
            return Stored(None, world.broadcast(attributes), method, records, method.analyse(records))
        datasets = buffer.datasets(world)
        write_result(output, world, attributes, datasets, lambda draft: keep_as_checkpoint(draft, output))
        world.on_root(lambda: remove_checkpoints(output))
        return None


@contextlib.contextmanager
def guarded(world: Group, options: Options, report: Report) -> Iterator[None]:
    """Around all that the ranks do together: none is left waiting if another fails or vanishes."""
    with together(world):
        check_versions(world)
        options.check()
        with watched(world, options, report):
            yield


def run_job(
    world: Group, source: Source, settings: Mapping[str, Any], options: Options, report: Report
) -> Stored | None:
    """Call it `guarded`. Without an output, the result is returned on every rank."""
    with contextlib.ExitStack() as cleanup:
        return _Run(world, options, report)(source, settings, cleanup)

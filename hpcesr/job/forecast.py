"""What a run will cost, for `hpcesr plan` and before a long run."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..compute import choose
from ..errors import InputError
from ..methods.registry import method_of
from ..model.describe import describe, warning_in_refusals
from ..model.problem import Problem
from ..parallel.group import Group
from ..parallel.machine import share
from ..protocol.grouping import common_simd_bytes, describe_plan, fastest_that_fits
from ..protocol.method import OVERHEAD, Plan, Resources
from ..wording import clock, counted, size_text
from .advice import advice, advice_for_long_run
from .threads import choose_threads

_LONG_RUN = 3600.0  # seconds
# Bytes for each step of a series: three real spectra and the complex series, each with its error.
_EACH_STEP = 2 * (3 * 8 + 16)


def check_scan_fits(problem: Problem, memory: int, limit: str) -> None:
    """One rank derives and holds all spectra in `memory` bytes. `limit` says where that number is set."""
    experiment = problem.experiment
    if experiment.sweep or not (experiment.scanned and problem.method.steps):  # the limit on points keeps sweeps small
        return
    counts = dict(zip(("temperature", "field", "field_direction"), experiment.shape))
    spectra, each = math.prod(experiment.shape), _EACH_STEP * problem.steps
    if (fitting := max(0, memory - OVERHEAD) // each) < spectra:
        raise InputError(
            f"experiment.{max(counts, key=counts.__getitem__)}: the scan's {spectra} spectra of {problem.steps} points "
            f"need {size_text(OVERHEAD + spectra * each)}, but there is {size_text(memory)} ({limit}). "
            f"Split the scan into runs of at most {fitting} spectra, or raise spectrum.resolution."
        )


def long_run_warning(plan: Plan, left: float) -> list[str]:
    """What to say before a run of which the share `left` is forecast to take over an hour."""
    if not plan.may_exceed(_LONG_RUN):
        return []
    ranks, threads = plan.resources.ranks, plan.resources.threads
    forecast = plan.forecast(threads, plan.memory)
    seconds = left * forecast.seconds
    if seconds < _LONG_RUN:
        return []
    core_hours = seconds * ranks * threads / 3600
    warning = f"Warning: this run will take about {clock(seconds)} ({core_hours:,.3g} core-hours)."
    return [warning, forecast.cause, *advice_for_long_run(plan.method.problem)]


def forecast(
    problem: Problem,
    ranks: int,
    ranks_per_sample: int | None,
    threads: int | None,
    memory: int | None,
    cores: int | None,
    network_rate: float | None,
) -> Iterator[str]:
    """`memory`, `cores` and `network_rate` are a node's; the first two by default this machine's."""
    here = share(Group())
    memory, cores = memory or here.memory, cores or here.cores
    chosen = choose_threads(threads, max(1, cores // ranks), most=cores)
    threads = chosen.number
    with warning_in_refusals(problem):
        numerics = choose(problem, once=True)
    method = method_of(numerics.applied_to(problem))
    yield from [*describe(method.problem), *method.describe(), *numerics.notes]
    yield from advice(method.problem, min(threads, here.cores))
    full_node = min(ranks, max(1, cores // threads))
    resources = Resources(ranks, ranks_per_sample, threads, common_simd_bytes(Group()), full_node)
    # As `run` would choose on full nodes; failing that, whatever takes the least memory.
    plans = method.plans(resources)
    on_full_nodes = [plan for plan in plans if plan.memory * full_node <= memory]
    plans = on_full_nodes or sorted(plans, key=lambda plan: plan.memory)
    limit = "a whole node's memory; --node-memory sets it"
    plan = fastest_that_fits(plans, memory, limit)
    check_scan_fits(method.problem, memory, limit)
    on_a_node = min(full_node, memory // plan.memory)
    plan = replace(plan, resources=resources._replace(ranks_on_node=on_a_node))
    yield from describe_plan(plan)
    yield from chosen.describe()
    yield (
        f"Nodes: {math.ceil(ranks / on_a_node)} of {size_text(memory)} and {counted(cores, 'core')}, "
        f"with {counted(on_a_node, 'rank')} on each"
    )
    cost = plan.forecast(min(threads, here.cores), memory, network_rate)
    yield from cost.lines
    if network_rate and not plan.spans_nodes:
        yield "  --network-rate changes nothing here, since no state is split over nodes."
    if cost.seconds > _LONG_RUN:
        yield cost.cause

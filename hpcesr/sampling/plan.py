"""How samples are laid over the ranks, and what they need."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ..engine.layout import Layout, Tiling, largest_pair, most_ranks
from ..engine.messages import communication_size
from ..errors import InputError
from ..kernels.cache import compile_drivers
from ..model.hamiltonian import Hamiltonian
from ..parallel.network import SWAP_SPEED
from ..protocol.method import OVERHEAD, Forecast, Method, Plan, Resources
from ..storage.snapshots import RowSnapshots
from ..wording import clock, counted, rate_text, size_text
from .workload import BatchPlacement, Workload

_CHUNKS = 16  # of the work around a swap between nodes. With more, too few gates leave their sites alone
_NOT_OVERLAPPED = 0.2  # of the shorter of computing and swapping, as measured
_BATCH_AMPLITUDES = 1 << 15  # a batch stays in L2
_SLOWEST_OPERATION = 5e-9  # seconds for each amplitude, on a slow core
_RANKS_TRIED = 64  # among thousands of ranks, the fewest are found to about one part in so many
_SMALLEST_STATE = 64  # amplitudes: a gate on fewer takes no less time
# What splitting a state adds to its time, as measured: for any swaps, for each doubling of the ranks, and
# (divided by the amplitudes of a rank) for waiting on small messages.
_SWAPPING, _EACH_DOUBLING, _LATENCY = 0.25, 0.05, 2**15


class SampleNeeds(NamedTuple):
    """What a method needs, however its samples are laid out."""

    points: int
    hamiltonian: Hamiltonian  # without a field, in the engine's order of the sites, which the bonds fix for every point
    vectors: int
    snapshots: RowSnapshots
    record_size: int  # bytes of a finished sample
    workload: "Callable[[SamplePlan], Workload]"


@dataclass(frozen=True)
class SamplePlan(Plan):
    needs: SampleNeeds

    @cached_property
    def batch(self) -> int:
        """Samples that share the SIMD lanes."""
        problem = self.method.problem
        samples, states = problem.method.samples, problem.system.states
        wanted = min(samples, math.ceil(samples * self.needs.points / self.groups))
        room = min(self._layout(1).width.lanes, 1 << max(1, _BATCH_AMPLITUDES // states).bit_length() - 1)
        return min(room, 1 << (wanted - 1).bit_length())

    @property
    def spans_nodes(self) -> bool:
        """Whether some group does. Within a node a swap is a copy, which no overlap can hide."""
        on_node = self.resources.ranks_on_node
        return bool(on_node and on_node < self.resources.ranks and on_node % self.ranks_per_group)

    def _layout(self, samples: int) -> Layout:
        precision = self.method.problem.method.precision
        tiling = Tiling(self.resources.simd_bytes, chunks=_CHUNKS if self.spans_nodes else 1)
        return Layout(self.needs.hamiltonian.dims, self.ranks_per_group, samples, precision, tiling)

    @cached_property
    def layout(self) -> Layout:
        return self._layout(self.batch)

    @property
    def batches(self) -> int:
        return self.needs.points * math.ceil(self.method.problem.method.samples / self.batch)

    @property
    def rounds(self) -> int:
        """Batches that the busiest group runs."""
        return math.ceil(self.batches / self.groups)

    @property
    def placement(self) -> BatchPlacement:
        return BatchPlacement(self.layout, self.resources.threads, self.rounds)

    @property
    def memory(self) -> int:
        rows = 3 * self.batch * self.needs.snapshots.row.itemsize  # with their copies on the way to a file
        messages = communication_size(self.layout, self.needs.hamiltonian)
        return OVERHEAD + self.needs.vectors * self.layout.vector_size + messages + rows

    def checkpoint_size(self, done: float = 1.0) -> int:
        format, samples = self.needs.snapshots, self.needs.points * self.method.problem.method.samples
        begun = format.vectors * format.states * format.amplitude.itemsize + format.row.itemsize
        return min(samples, self.groups * self.batch) * begun + int(done * samples) * self.needs.record_size

    def relative_time(self) -> float:
        layout, doublings = self.layout, math.log2(self.ranks_per_group)
        swaps = _SWAPPING + _EACH_DOUBLING * doublings + _LATENCY / layout.amplitudes if doublings else 0
        return self.rounds * layout.held / layout.states * (1 + swaps)

    def arithmetic(self) -> str:
        vectors, size = self.needs.vectors, self.layout.vector_size
        rest = self.memory - vectors * size
        return f"{super().arithmetic()} = {vectors} vectors x {size_text(size)} + {size_text(rest)}"

    def layout_text(self) -> str:
        groups = f"{counted(self.groups, 'group')} of {counted(self.ranks_per_group, 'rank')} per sample"
        return f"{super().layout_text()}; {groups}" + (f", {self.batch} samples at a time" if self.batch > 1 else "")

    def warnings(self) -> list[str]:
        idle = (self.groups - self.batches) * self.ranks_per_group
        return [f"Warning: {counted(idle, 'rank')} will idle. Use fewer, or more samples."] if idle > 0 else []

    def fewest_ranks(self, memory: int) -> int | None:
        """Over which one sample fits, with `memory` bytes on each."""
        vectors = self.needs.vectors * self.layout.states * self.layout.dtype.itemsize
        if memory <= OVERHEAD:
            return None
        ranks = math.ceil(vectors / (memory - OVERHEAD))
        while ranks <= most_ranks(self.layout.dims):
            if replace(self, resources=self.resources._replace(ranks=ranks), groups=1).memory <= memory:
                return ranks
            ranks += 1 + ranks // _RANKS_TRIED
        return None

    def cures(self, memory: int) -> str:
        cures = ["give a rank more memory"]
        if ranks := self.fewest_ranks(memory):
            cures.insert(
                0, f"split each sample over {ranks} ranks with this much memory each, on a multiple of {ranks} ranks"
            )
        if self.layout.precision == "double":
            cures.append('set precision = "single"')
        return f"Either {', or '.join(cures)}, or take fewer spins."

    def prepare(self) -> None:
        """The other ranks then find the kernels in the cache."""
        compile_drivers(self.layout.dtype.name, distributed=self.ranks_per_group > 1)

    def may_exceed(self, seconds: float) -> bool:
        amplitudes = max(_SMALLEST_STATE, self.layout.held)
        return self.rounds * self.needs.workload(self).operations * amplitudes * _SLOWEST_OPERATION > seconds

    def _swap_speed(self, network_rate: float | None) -> tuple[float, str]:
        """Bytes a second that a rank sends, and where that number comes from."""
        if not (network_rate and self.spans_nodes):
            return SWAP_SPEED, f"an assumed {rate_text(SWAP_SPEED)} a rank"
        on_node, group = self.resources.ranks_on_node or 1, self.ranks_per_group
        neighbours = on_node if on_node < group else group // 2
        leaving_node = (group - neighbours) / (group - 1)
        return network_rate / (min(on_node, group) * leaving_node), f"{rate_text(network_rate)} a node"

    def forecast(self, threads_here: int, node_memory: int, network_rate: float | None = None) -> Forecast:
        work, cores = self.needs.workload(self), self.resources.ranks * self.resources.threads
        sent, computing = work.traffic(), work.computing(threads_here)
        traffic, (speed, source) = self.rounds * sum(sent), self._swap_speed(network_rate)
        hidden = (1 - _NOT_OVERLAPPED) * min(sent.steps / speed, computing.steps) if self.spans_nodes else 0
        waiting = traffic / speed - self.rounds * hidden
        seconds = work.START_UP + self.rounds * sum(computing) + waiting
        time = f"Time: {clock(seconds)} ({seconds * cores / 3600:,.3g} core-hours) on cores like this machine's"
        if traffic:
            time += f", and {clock(waiting)} of it waiting for swaps at {source}"
        nodes = counted(self.fewest_ranks(node_memory) or 1, "node")
        lines = [
            f"  one sample fits on {nodes} at the fewest, with one threaded rank on each",
            f"Traffic: {size_text(traffic)} sent by each rank; a checkpoint takes {size_text(self.checkpoint_size())}",
            time,
        ]
        samples = f"{counted(self.needs.points, 'point')} x {counted(self.method.problem.method.samples, 'sample')}"
        return Forecast(seconds, lines, f"  The cost is {samples} x {work.cause()}")


def sample_plans(method: Method, needs: SampleNeeds, resources: Resources) -> list[SamplePlan]:
    """The usable groupings, fastest first."""
    ranks, asked = resources.ranks, resources.ranks_per_sample
    dims = needs.hamiltonian.dims
    most = most_ranks(dims)
    usable = [size for size in range(1, ranks + 1) if ranks % size == 0 and size <= most]
    if asked and asked > most and ranks % asked == 0:
        raise InputError(
            f"--ranks-per-sample: {asked} cannot be used, since each rank needs the {largest_pair(dims)} "
            f"states of a bond. This system is too small for more than {usable[-1]}: leave the option out."
        )
    if asked and asked not in usable:
        raise InputError(
            f"--ranks-per-sample: {asked} cannot be used. It must divide the {counted(ranks, 'rank')}: "
            f"one of {', '.join(map(str, usable))}."
        )
    plans = [SamplePlan(method, resources, ranks // size, needs) for size in ([asked] if asked else usable)]
    return sorted(plans, key=SamplePlan.relative_time)

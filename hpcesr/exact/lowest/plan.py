"""What the search for levels needs. How many it takes is known only once it runs, so a plan gives it room."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...engine.layout import Layout, Tiling, most_ranks
from ...engine.matvec import Matvec
from ...engine.messages import communication_size
from ...kernels.cache import compile_drivers, projection_kernel, spread_kernel
from ...model.powder import highest_symmetry
from ...parallel.machine import median_seconds
from ...parallel.network import SWAP_SPEED
from ...protocol.method import OVERHEAD, Forecast, Method, Plan, Resources
from ...wording import clock, counted, size_text
from ..adaptive.knots import REMEMBERED
from ..adaptive.limits import LARGEST_INTERPOLATED
from ..dense import lowest
from .filtered import first_rows, guarded, most_rows
from .level_count import count_levels
from .magnet import Magnet
from .points import Points
from .subspace import AT_ONCE

FIRST_LEVELS = 8
_DEFAULT_LEVELS = (1024, 512, 256, 128, 64, 32, 16, FIRST_LEVELS)  # at most, as the memory allows
_ROOMS = (16, 8, 4)  # vectors of the subspace for each level that is searched for, likewise
_SMOOTH_ROOMS = (64, 32)  # before those, for smooth numerics, whose vectors must be far more exact
_LARGEST_ROOM = 2048  # unless the levels themselves are about as many: every field then takes seconds
_ENGINE_VECTORS = 6  # three, the sectors' indices, and copies
_LINE_BYTES = 1 << 27
# As is typical.
_TYPICAL_ROOM = 5
_COLD_MATVECS, _WARM_MATVECS, _PROBE_MATVECS = 200, 70, 300  # for a vector of the block, and for the density
_DENSE_SPEED = 2e10  # real multiply-adds a second
_POWDER_POINTS = 3000, 12000  # diagonalisations for an axis, and for each quadrant otherwise
_START_UP, _EACH_VISIT = 1.5, 0.15  # seconds
_SLOWEST_MATVEC = 3e-9  # seconds for each amplitude and bond


@dataclass(frozen=True)
class LevelsPlan(Plan):
    points: Points
    magnet: Magnet
    levels: int | None  # if their number is given
    most_levels: int
    room_for_level: int

    @property
    def is_smooth(self) -> bool:
        """Whether the result must not jump as the Hamiltonian changes. Grids that refine themselves do jump."""
        return bool(self.levels) and not self.method.problem.system.keeps_symmetry and not self.points.symmetry

    @cached_property
    def layout(self) -> Layout:
        dims, ranks = self.magnet.dims, self.resources.ranks
        return Layout(dims, ranks if ranks <= most_ranks(dims) else 1, tiling=Tiling(self.resources.simd_bytes))

    def reach(self, levels: int) -> int:
        """How many are searched for, to keep `levels`. Those beyond show that none comes down between two fields."""
        return min(levels + 1 if self.points.is_single else guarded(levels + 3), self.layout.states)

    def _room(self, levels: int, for_level: int) -> int:
        if self.points.is_single:
            return self.reach(levels)
        return min(for_level * self.reach(levels), max(_LARGEST_ROOM, 4 * self.reach(levels)), self.layout.states)

    @property
    def room(self) -> int:
        """Vectors of the subspace."""
        return self._room(self.most_levels, self.room_for_level)

    @property
    def _vector(self) -> float:
        """Bytes on a rank, in the largest sector."""
        return self.layout.amplitudes * self.magnet.dtype.itemsize * max(self.magnet.sector_sizes) / self.layout.states

    def _block(self, levels: int) -> float:
        """In vectors of the largest sector."""
        sizes, count = self.magnet.sector_sizes, self.reach(levels)
        at_first = sum(min(first_rows(count, len(sizes)), size) * size for size in sizes) / max(sizes)
        return max(at_first, min(most_rows(count), self.layout.states))

    @cached_property
    def _messages(self) -> int:
        return communication_size(self.layout, self.magnet.at(0.0, self.magnet.span[0]))

    def _memory(self, levels: int, room: int) -> int:
        operators = 1 if self.points.is_single else 2 + len(self.magnet.span)
        # Complex images, in up to five sectors, and their real and imaginary parts.
        images = AT_ONCE * operators * min(5, len(self.magnet.sector_sizes)) * (4 if self.magnet.is_real else 1)
        vectors = room + self._block(levels) + max(self._block(levels), images)
        matrices = 2 * 16 * room**2 * (8 + operators**2)
        lines = _LINE_BYTES + (REMEMBERED if self.points.symmetry else 0)
        engine = _ENGINE_VECTORS * self.layout.vector_size + self._messages
        return OVERHEAD + int(max(engine + vectors * self._vector, lines) + matrices)

    @property
    def memory(self) -> int:
        return self._memory(self.most_levels, self.room)

    def checkpoint_size(self, done: float = 1.0) -> int:
        """A default run's may be larger."""
        levels = self.levels or FIRST_LEVELS
        rows = self._room(levels, _TYPICAL_ROOM) + guarded(self.reach(levels))
        return rows * self.layout.states * self.magnet.dtype.itemsize

    @property
    def spans_nodes(self) -> bool:
        return 1 < self.layout.ranks > (self.resources.ranks_on_node or self.resources.ranks)

    def arithmetic(self) -> str:
        levels = counted(self.most_levels, "level") if self.levels else f"up to {self.most_levels} levels"
        vectors = f"a subspace of up to {counted(self.room, 'vector')} of {size_text(self._vector)}"
        return f"at most {super().arithmetic()}, for {levels} and {vectors}"

    def layout_text(self) -> str:
        magnet = self.magnet
        sectors = {1: "no sectors", 2: "2 sectors"}.get(len(magnet.sector_sizes), "sectors of S^z")
        holders = "split over all ranks" if self.layout.ranks > 1 else "on one rank"
        return f"{super().layout_text()}; {'real' if magnet.is_real else 'complex'} vectors in {sectors}, {holders}"

    def cures(self, memory: int) -> str:
        ranks = self.layout.ranks * math.ceil((self.memory - OVERHEAD) / max(memory - OVERHEAD, OVERHEAD))
        fewer = "lower method.levels, " if (self.levels or 0) > 1 else ""
        return f'Use about {ranks} ranks with this much memory each, {fewer}or take name = "ac".'

    def cures_for(self, levels: float) -> str:
        """Where a default run needs more than it can hold."""
        cures = 'Use name = "ac", lower experiment.temperature, or set method.levels to take what so many give.'
        if levels <= _most_by_default(self.points):
            size = size_text(self._memory(math.ceil(levels), self._room(math.ceil(levels), _ROOMS[-1])))
            return f"Their vectors take {size} on each of these ranks. Use more ranks or memory. {cures}"
        return cures

    def prepare(self) -> None:
        compile_drivers(self.layout.dtype.name, distributed=self.layout.ranks > 1)
        if self.points.symmetry:
            projection_kernel(), spread_kernel()

    @property
    def visits(self) -> int:
        """About how often the large problem is solved."""
        return min(len(self.points.rays) * len(self.points.fields), 3 + 2 * self.points.searched)

    @property
    def share_of_lines(self) -> float:
        """Of the work, roughly."""
        return 0.5 if self.method.problem.experiment.powder else 0.1

    @property
    def _diagonalisations(self) -> int:
        """Of the projected problem."""
        problem, points = self.method.problem, self.points
        checks = len(points.fields) * (2 * len(points.rays) + self.visits)
        if not points.symmetry:
            return checks + len(problem.orientations) * len(problem.experiment.fields)
        return checks + (_POWDER_POINTS[1] * points.symmetry.quadrants or _POWDER_POINTS[0])

    def _matvecs(self, levels: int) -> float:
        magnet, count, room = self.magnet, self.reach(levels), self._room(levels, _TYPICAL_ROOM)
        loads = first_rows(count, len(magnet.sector_sizes)) / (2 if magnet.is_real else 1)
        filters = loads * (_COLD_MATVECS + _WARM_MATVECS * (self.visits - 1)) + _PROBE_MATVECS * self.visits
        operators = 4 if self.points.is_single else 4 + (1 + len(magnet.span)) ** 2
        growing = 1 if self.levels else 1.5
        return growing * filters + 2 * operators * room + 5 * levels * len(self.points.of_sum_rule)

    def may_exceed(self, seconds: float) -> bool:
        bonds = len(self.method.problem.system.table[0]) + 1
        return self._matvecs(self.most_levels) * self.layout.amplitudes * bonds * _SLOWEST_MATVEC > seconds

    def forecast(self, threads_here: int, node_memory: int, network_rate: float | None = None) -> Forecast:
        magnet, resources = self.magnet, self.resources
        counted_here = count_levels(self.method.problem, threads_here)
        needed = max(FIRST_LEVELS, math.ceil(1.5 * counted_here.levels))
        levels = self.levels or min(needed, self.most_levels)
        room, matvecs = self._room(levels, _TYPICAL_ROOM), self._matvecs(levels)
        vectors = matvecs * self.layout.amplitudes * counted_here.seconds * threads_here / resources.threads
        products = (10 * self.visits * guarded(levels) ** 2 + 10 * room**2) * self._vector / 8
        products *= (1 if magnet.is_real else 2) / _DENSE_SPEED / resources.threads
        traffic = matvecs * Matvec(self.layout, magnet.zero_field()).received_bytes() if self.layout.ranks > 1 else 0
        speed = network_rate / (resources.ranks_on_node or 1) if network_rate and self.spans_nodes else SWAP_SPEED
        matrix = np.random.default_rng(0).normal(size=(2, *2 * [min(room, 256)]))
        matrix = matrix[0] if magnet.is_real else matrix[0] + 1j * matrix[1]
        small = median_seconds(lambda: lowest(matrix, min(levels, len(matrix))), 0.2) * (room / len(matrix)) ** 3
        seconds = vectors + products + traffic / speed + 2 * small * self._diagonalisations / resources.ranks
        seconds += _START_UP + _EACH_VISIT * self.visits
        lines = [f"  about {counted_here.levels:,.0f} levels are populated or resonate, by one random vector"]
        if not self.levels and counted_here.levels > self.most_levels:
            lines.append(f"Warning: method.levels: so many do not fit, and the run will stop. {self.cures_for(needed)}")
        lines.append(f"  {counted(levels, 'level')} take about {size_text(self._memory(levels, room))} per rank")
        if traffic:
            lines.append(f"Traffic: about {size_text(traffic)} sent by each rank")
        hours = seconds * resources.ranks * resources.threads / 3600
        lines.append(f"Time: roughly {clock(seconds)} ({hours:,.2g} core-hours) for {counted(levels, 'level')}")
        cause = (
            f"  The cost is some {matvecs:.2g} matvecs of {self.layout.states:.3g} amplitudes, and "
            f"{counted(self._diagonalisations, 'diagonalisation')} of {room} states. Fewer levels take less."
        )
        return Forecast(seconds, lines, cause)


def _most_by_default(points: Points) -> int:
    return LARGEST_INTERPOLATED if points.symmetry else _DEFAULT_LEVELS[0]


def levels_plans(method: Method, resources: Resources, levels: int | None, adaptive: bool) -> Iterator[LevelsPlan]:
    """The roomiest first."""
    system = method.problem.system
    points = Points(method.problem, highest_symmetry(system) if adaptive else None)
    magnet = Magnet(system, points.directions, points.fields[-1])
    plan = partial(LevelsPlan, method, resources, 1, points, magnet, levels)
    by_default = [min(most, system.states) for most in _DEFAULT_LEVELS if most <= _most_by_default(points)]
    *more, fewest = [levels] if levels else by_default
    yield from (plan(most, _ROOMS[0]) for most in more)
    rooms = _SMOOTH_ROOMS + _ROOMS if plan(fewest, _ROOMS[0]).is_smooth else _ROOMS
    yield from (plan(fewest, room) for room in rooms)

"""The run's one task: find the lowest levels with whole vectors, check them, project H on them, and sum the lines."""

from collections.abc import Generator
from functools import partial
from itertools import chain

from threadpoolctl import threadpool_limits

from ...model.powder import Symmetry
from ...parallel.group import Group
from ...protocol.tasks import Progress, Solving, Task, pauses
from ...spectra.mesh import Mesh
from ...storage.snapshots import SavedTask
from ...storage.transitions import Transitions
from ..adaptive.refine import refine
from ..dense import Dense
from .checks import LevelChecks
from .plan import LevelsPlan
from .points import Points
from .saving import check_room, lines_snapshot, restore, saved_lines, search_snapshot
from .search import Search
from .summed import sum_lines

_SEARCHING, _CHECKING = 0.85, 0.15  # shares of the work with whole vectors


def solve(plan: LevelsPlan, band: Mesh, group: Group, task: Task, saved: SavedTask | None) -> Solving:
    problem, threads, arrays = plan.method.problem, plan.resources.threads, saved.arrays() if saved else {}
    symmetry = group.broadcast(plan.points.symmetry)
    if symmetry and arrays:  # the subspace suits only that part of the sphere
        symmetry = Symmetry(arrays["powder_axes"], symmetry.quadrants, False)
    checks = LevelChecks(problem, Points(problem, symmetry), arrays)

    dense, sums = saved_lines(arrays)
    is_new = dense is None
    if dense is None:
        check_room(plan, arrays)
        dense = yield from _project_on_lowest_levels(plan, group, checks, saved)
        # This also lets go of the vectors, to which the last pause refers.
        yield Progress(1 - plan.share_of_lines, partial(lines_snapshot, checks, dense, Progress(0.0)), True)

    if symmetry:
        lines = refine(problem, band, group, threads, dense, symmetry, 0, sums)
    else:
        lines = sum_lines(problem, group, threads, dense, sums)
    transitions = yield from _as_last_part(lines, plan.share_of_lines, checks, dense, is_new)
    return checks.records(transitions, dense)


def _project_on_lowest_levels(
    plan: LevelsPlan, group: Group, checks: LevelChecks, saved: SavedTask | None
) -> Generator[Progress, None, Dense]:
    """If the system is too small to be split, the first rank alone holds its vectors, and the others wait."""
    is_split = plan.layout.ranks == group.size
    holders = group if is_split else Group()
    search = Search(plan, checks.points, holders) if is_split or group.rank == 0 else None
    if search and saved:
        restore(search, saved)
    work = chain(search.run(), checks.gather(search)) if search else iter(())
    pieces = (True for _ in pauses(work, holders, in_step=True))
    together = group.agree if is_split else group.raising_together
    fraction, start = 0.0, search and (search.position, checks.done)
    with threadpool_limits(plan.resources.threads):
        while group.broadcast(together(lambda: next(pieces, False))):
            done = group.broadcast(search and _SEARCHING * search.done + _CHECKING * checks.done)
            fraction = max(fraction, (1 - plan.share_of_lines) * done)
            has_advanced = search is not None and (search.position, checks.done) != start
            yield Progress(fraction, partial(search_snapshot, checks, search, group), has_advanced)
    checks.covered, checks.sum_rules = group.broadcast((checks.covered, checks.sum_rules))
    return group.broadcast(search and search.subspace.dense(search.count))


def _as_last_part(
    lines: Solving, share: float, checks: LevelChecks, dense: Dense, has_advanced: bool
) -> Generator[Progress, None, Transitions]:
    """The pauses of the sum over `lines`, as those of the whole task."""
    while True:
        try:
            progress = next(lines)
        except StopIteration as end:
            return end.value
        has_advanced |= progress.has_advanced
        yield Progress(
            1 - share * (1 - progress.fraction), partial(lines_snapshot, checks, dense, progress), has_advanced
        )

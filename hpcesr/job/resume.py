"""Whether this run may continue what an earlier one left."""

from pathlib import Path

from ..errors import InputError
from ..methods.registry import method_of
from ..model.compare import DifferentProblem, difference
from ..model.problem import Problem
from ..results.stored import Stored
from ..storage.checkpoint import checkpoints


def refuse_to_overwrite(output: Path) -> None:
    for path in (output, *checkpoints(output)):
        if path.exists():
            raise InputError(f"{path}: it exists. Add --resume to continue it or --overwrite to replace it.")


def differing_key(first: Problem, second: Problem) -> str | None:
    """The first key by which their records would differ."""
    return difference(first, second, [name for name, key in method_of(first).keys.items() if key.defines_records])


def inherit(problem: Problem, stored: Stored) -> Problem:
    """What `problem` leaves open stays as the earlier run chose it."""
    earlier = stored.problem
    try:
        if problem.method.name != earlier.method.name:
            raise DifferentProblem("method.name")
        settings = method_of(problem).inherited(earlier)
        if problem.experiment.powder and not problem.experiment.powder_points:
            settings["experiment.powder_points"] = earlier.experiment.powder_points
        problem = problem.with_choices(settings)
        if key := differing_key(problem, earlier):
            raise DifferentProblem(key)
    except DifferentProblem as different:
        raise InputError(
            f"{stored.path}: it holds a different problem: {different.key} differs. Restore the run file (hpcesr show "
            "--run-file prints the stored one), choose another output, or start afresh with --overwrite."
        ) from None
    return problem

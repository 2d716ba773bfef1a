"""What an earlier run left at the output, and whether this run may continue it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..analysis.samples import Samples
from ..errors import InputError
from ..io.checkpoint import checkpoints, intact, read_underway
from ..io.result_file import Stored
from ..io.runfile import amended
from ..methods.typical import progress_type
from ..model.compare import difference
from ..model.problem import DEFAULT_ALPHA, Problem
from ..parallel.group import Group


def newest_good(output: Path, world: Group, say: Callable[[str], None]) -> Path | None:
    """The newest whole checkpoint, else the finished result, else None if there is nothing at all."""
    candidates = (*checkpoints(output), output)
    damaged: list[Path] = []
    for path in world.on_root(lambda: list(filter(Path.exists, candidates))):
        if path == output or intact(path, world):
            for other in damaged:
                say(f"Warning: {other} is damaged (its checksum fails). Using {path}.")
            return path
        damaged.append(path)
    if damaged:
        names = " and ".join(map(str, damaged))
        raise InputError(
            f"{names}: damaged (the checksum fails), and no good checkpoint is left. "
            "Restore a copy, or start afresh with --overwrite."
        )
    return None


def refuse_to_overwrite(output: Path) -> None:
    for path in (output, *checkpoints(output)):
        if path.exists():
            raise InputError(f"{path}: it exists. Add --resume to continue it or --overwrite to replace it.")


def inherit(problem: Problem, stored: Stored) -> Problem:
    """What `problem` leaves open stays as the earlier run chose it."""
    keys = ["dt", "steps", "seed"] + ["order", "substeps"] * (problem.method.propagator == "trotter")
    keys += ["vectors"] * (problem.method.name == "ac")
    earlier = stored.problem
    settings = {f"method.{key}": getattr(earlier.method, key) for key in keys if getattr(problem.method, key) is None}
    window, longer = problem.window, False
    if window.resolution and problem.method.steps is None:
        settings["spectrum.alpha"] = None
        longer = (window.alpha or DEFAULT_ALPHA) / window.resolution > earlier.duration + earlier.dt
    if problem.experiment.powder and not problem.experiment.powder_points:
        settings["experiment.powder_points"] = earlier.experiment.powder_points
    problem = amended(problem, settings)
    key = difference(problem, earlier) or ("spectrum.resolution" if longer else None)
    if not key and problem.method.name != "ed" and problem.method.seed != earlier.method.seed:
        key = "method.seed"
    if key:
        raise InputError(
            f"{stored.path}: it holds a different problem: {key} differs. Restore the run file (hpcesr show --run-file "
            "prints the stored one), choose another output, or start afresh with --overwrite."
        )
    if isinstance(stored.data, Samples) and stored.path:
        points = [stored.data.records["point"], read_underway(stored.path, progress_type(earlier))["point"]]
        if (held := np.bincount(np.concatenate(points)).max(initial=0)) > problem.method.samples:
            raise InputError(
                f"method.samples: {stored.path} already holds {held}, and none is dropped. Ask for {held} or more."
            )
    return problem

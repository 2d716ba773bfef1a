"""What result files and checkpoints hold, and under which names. docs/result-file.md describes the format."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..methods.registry import method_of
from ..model.problem import Problem
from ..parallel.group import Group
from ..protocol.method import Method
from ..runfile.problem import read_problem, with_choices_noted
from ..runfile.source import as_text, parse
from ..spectra import flags
from ..spectra.datasets import Datasets, axes, units
from ..storage.checkpoint import newest_whole
from ..storage.datasets import Dataset
from ..storage.drafts import publish
from ..storage.hdf5 import Draft, add_datasets, drafted, editing, size_of
from ..storage.reading import FORMAT_VERSION, reading
from ..storage.records import Records
from ..storage.space import need_space, writing
from ..storage.stream import NotChanged
from ..version import VERSION

_DERIVED = ("spectrum", "series", "line", "thermal", "torque", "modes", "levels", "health")
# As the CF conventions describe flags.
_FLAG_ATTRIBUTES = {
    "flag_masks": list(map(int, flags.Flag)),
    "flag_meanings": " ".join(name.replace(" ", "_") for name in flags.names(~flags.Flag(0))),
}


@dataclass(frozen=True)
class Stored:
    """A file's content, but for the large arrays, which are read when needed."""

    path: Path | None
    attributes: dict[str, Any]
    method: Method
    records: Records
    derived: Datasets  # empty in a checkpoint

    @property
    def problem(self) -> Problem:
        return self.method.problem

    def begun(self, whole: bool = False) -> np.ndarray | None:
        """What a checkpoint holds under way."""
        if not self.path:
            return None
        with reading(self.path) as file:
            return self.method.records.snapshots.begun(file, whole)


def header(problem: Problem, run_file: str) -> dict[str, Any]:
    seed = problem.method.seed
    return {
        "format_version": FORMAT_VERSION,
        "hpcesr_version": VERSION,
        "method": problem.method.name,
        "seed": -1 if seed is None else seed,
        "run_file": run_file,
        "resolved_run_file": as_text(problem.tables),
    }


def _described(problem: Problem, derived: Datasets) -> dict[str, Dataset]:
    """With their axes and units."""
    datasets = {"health/bound": Dataset(np.arange(2), ("bound",))}
    for path, values in derived.items():
        group, name = path.split("/")
        names = ("bound",) if group == "health" else axes(problem, group)
        attributes = _FLAG_ATTRIBUTES if name.endswith("_flag") else {}
        datasets[path] = Dataset(values, (name,) if name in names else names, units(problem, path), attributes)
        if name == "field_direction":
            datasets[f"{group}/component"] = Dataset(np.arange(3), ("component",))
            datasets[f"{group}/direction"] = Dataset(problem.experiment.directions, (name, "component"))
            if turn := problem.experiment.turn:
                datasets[f"{group}/angle"] = Dataset(turn.angles, (name,), units(problem, f"{group}/angle"))
    return datasets


def _marks_of_format_1(derived: Datasets) -> Datasets:
    parameters = [path for path in derived if path.startswith("line/") and f"{path}_error" in derived]
    return {f"{path}_flag": np.where(np.isnan(derived[path]), 0, int(flags.Flag.FORMAT1)) for path in parameters}


def _stored_method(tables: dict[str, Any]) -> Method:
    """Keys that came after the run was written get the values that describe it."""
    method = method_of(read_problem(tables))
    newer = {name: key for name, key in method.keys.items() if name not in tables["method"]}
    settings = {f"method.{name}": key.formerly for name, key in newer.items() if key.formerly is not None}
    return method_of(with_choices_noted(method.problem, method.problem.with_choices(settings))) if settings else method


def read_stored(path: Path) -> Stored:
    with reading(path) as file:
        method = _stored_method(parse(file.attribute("resolved_run_file"), path))
        derived = {path: values for group in _DERIVED for path, values in file.group(group).items()}
        if file.version == 1:
            derived |= _marks_of_format_1(derived)
        return Stored(path, file.attributes, method, method.records.read(file), derived)


def read_newest(output: Path) -> Stored:
    """What the run that writes `output` has come to: its checkpoint, or else its result."""
    return read_stored(newest_whole(output, Group()).path or output)


def previewed(stored: Stored) -> Stored:
    """What a checkpoint can show so far."""
    preview = stored.method.preview(stored.records, lambda: np.asarray(stored.begun(whole=True)))
    if preview is None:
        raise InputError(
            f"{stored.path}: the run is {100 * stored.attributes['fraction_done']:.0f}% done, and has no spectrum yet. "
            "Continue it with --resume."
        )
    method, records = preview
    return replace(stored, method=method, records=records)


def write_result(
    path: Path,
    world: Group,
    attributes: dict[str, Any],
    datasets: dict[str, Dataset],
    rescue: Callable[[Draft], None] | None = None,
) -> None:
    """Write the records from all ranks. Rank 0 then adds what follows from them, or calls `rescue`."""

    def derive() -> dict[str, Dataset]:
        stored = read_stored(draft.path)
        derived = _described(stored.problem, stored.method.analyse(stored.records))
        need_space(path, size_of(derived), "the spectra")
        return derived

    @contextlib.contextmanager
    def rescuing(failure: type[BaseException]) -> Iterator[None]:
        try:
            yield
        except failure:
            if rescue:
                rescue(draft)
            raise

    def finish() -> None:
        with rescuing(BaseException):
            derived = derive()
        with writing(path):
            with rescuing(NotChanged), editing(draft.path) as file:
                add_datasets(file, derived)
            publish(draft.path, path)

    with drafted(path, world, attributes, datasets) as draft:
        world.on_root(finish)

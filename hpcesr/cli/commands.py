"""One function for each command. Each imports only what it needs, which keeps start-up short."""

import contextlib
import math
from argparse import Namespace
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..job.report import Report
from ..model.describe import describe, describe_system
from ..parallel.world import world
from ..runfile.problem import problem_from
from ..runfile.source import parse_setting, read_source
from ..runfile.table import Table, nearest
from ..storage.space import cure
from ..wording import clock, counted, size_text

if TYPE_CHECKING:
    from ..figures.canvas import Figure
    from ..measured.overlay import Overlay
    from ..result import Result

_WINDOW = ("window", "alpha", "resolution", "lorentzian")
_ABOUT_DATA = ("data_unit", "data_columns", "data_kind")


def _settings(arguments: Namespace) -> dict[str, Any]:
    return dict(map(parse_setting, arguments.set))


def _forbid(arguments: Namespace, names: tuple[str, ...], why: str) -> None:
    for name in names:
        if getattr(arguments, name) not in (None, []):
            raise InputError(f"--{name.replace('_', '-')}: {why}. Remove it.")


def _load(path: Path, arguments: Namespace) -> "Result":
    from ..result import load

    result = load(path)
    if (done := result.attributes["fraction_done"]) < 1:
        print(f"Unfinished: the run that writes {path} is {100 * done:.0f}% done. This is what it has so far.")
    limits = getattr(arguments, "range", None)
    if limits and not -math.inf < limits[0] < limits[1] < math.inf:
        raise InputError("--range: give two finite numbers, the lower first.")
    given = {name: value for name in _WINDOW if (value := getattr(arguments, name)) is not None}
    given |= {name: parse_setting(f"{name}={given[name]}")[1] for name in ("resolution", "lorentzian") if name in given}
    result = result.rewindow(**given) if given else result
    for warning in result.warnings if arguments.command != "show" else ():
        print(f"{path}: {warning}")
    return result


def _overlay(arguments: Namespace, result: "Result") -> "Overlay | None":
    """The measurement of --data, on the result's axis."""
    if not arguments.data:
        _forbid(arguments, _ABOUT_DATA, "it needs --data")
        return None
    if arguments.kind not in (None, "spectrum"):
        raise InputError("--data: it applies to --kind spectrum. Remove one of the two.")
    from ..measured.overlay import lay_over
    from ..measured.reading import read_measured
    from ..results.export import computed_axis

    axis = computed_axis(result._problem, result._datasets)
    measured = read_measured(arguments.data, arguments.data_unit, arguments.data_columns, axis.sweep)
    overlay = lay_over(measured, axis, arguments.data_kind)
    print(*overlay.remarks, sep="\n")
    return overlay


def _is_hdf5(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(4) == b"\x89HDF"
    return False


@contextlib.contextmanager
def _writing(output: Path, inputs: list[Path]) -> Iterator[None]:
    """Figures and tables may be made again at will, but never in the place of data."""
    if output.suffix in (".toml", ".h5"):
        raise InputError(f"{output}: that name could overwrite a result or a run file. Choose another output.")
    if output.is_file() and (_is_hdf5(output) or any(path.exists() and output.samefile(path) for path in inputs)):
        raise InputError(f"{output}: this would overwrite a result or an input. Choose another output.")
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}). {cure(error)}.") from None
    print(f"Wrote {output}")


def _cost(attributes: dict[str, Any]) -> str:
    hours, memory = attributes["core_seconds"] / 3600, size_text(attributes["peak_memory"])
    return f"{clock(attributes['seconds'])}, {hours:.2g} core-hours, at most {memory} on a rank"


def run(arguments: Namespace) -> None:
    from ..job.options import Options
    from ..job.run import guarded, run_job
    from ..results.stored import read_stored
    from ..results.summary import summary

    group = world(threaded=arguments.watchdog)
    options = Options(**{name: getattr(arguments, name) for name in Options.__dataclass_fields__})
    report = Report(group.rank == 0)
    with guarded(group, options, report):
        run_job(group, arguments.run_file, _settings(arguments), options, report)
        stored = group.agree(lambda: read_stored(arguments.output) if group.rank == 0 else None)
    if stored:
        report.say(*stored.method.remarks(stored.records), *summary(stored.problem, stored.derived, 3))
        report.say(f"Wrote {arguments.output}: {_cost(stored.attributes)}.")


def plan(arguments: Namespace) -> None:
    from ..job.forecast import forecast

    problem = problem_from(arguments.run_file, _settings(arguments))
    names = ("ranks", "ranks_per_sample", "threads", "node_memory", "node_cores", "network_rate")
    for line in forecast(problem, *(getattr(arguments, name) for name in names)):
        print(line, flush=True)


def bonds(arguments: Namespace) -> None:
    from ..runfile.crystal.system import list_bonds
    from ..runfile.system import is_crystal

    path = arguments.run_file
    if path.suffix.lower() == ".cif":
        raise InputError(
            f'{path}: give a run file. This will do: [system], structure = "{path.name}", magnetic = ["Cu"]'
        )
    if _is_hdf5(path):
        from ..results.stored import read_newest

        _forbid(arguments, ("set",), "it changes a run file, not a result")
        tables = read_newest(path).problem.tables
    else:
        tables = read_source(path, _settings(arguments)).tables
    if not is_crystal(system := Table(tables.get("system", {}), "system")):
        raise InputError(f'{path}: its [system] is no crystal. Give structure = "NAME.cif", or cell and space_group.')
    print(*list_bonds(system, arguments.classes), sep="\n")


def show(arguments: Namespace) -> None:
    if arguments.run_file:
        from ..results.stored import read_newest

        _forbid(arguments, _WINDOW, "it has no effect with --run-file")
        print(read_newest(arguments.result).attributes["resolved_run_file"], end="")
        return
    result = _load(arguments.result, arguments)
    attributes = result.attributes
    layout = f"{counted(attributes['ranks'], 'rank')} x {counted(attributes['threads'], 'thread')}"
    print(*describe(result._problem), *result._stored.method.describe(), sep="\n")
    print(f"Run: hpcesr {attributes['hpcesr_version']}, {layout}, {_cost(attributes)}", result.summary(), sep="\n")


def _structure_figure(arguments: Namespace) -> "Figure":
    from ..figures.structure import draw_structure

    about_results = ("kind", "against", "unit", "range", "data", *_ABOUT_DATA, *_WINDOW)
    _forbid(arguments, about_results, "it needs a result, not a run file")
    system = problem_from(arguments.files[0], _settings(arguments)).system
    print(*describe_system(system), sep="\n")
    return draw_structure(system)


def _results_figure(arguments: Namespace) -> tuple["Figure", list[Path]]:
    """With the files of the measurement that it shows."""
    from ..figures.spectra import draw_results

    _forbid(arguments, ("set",), "it changes a run file, not a result; --resolution changes the window")
    if arguments.kind != "line":
        _forbid(arguments, ("against",), "it needs --kind line")
    if arguments.kind in ("correlation", "torque", "levels"):
        _forbid(arguments, _WINDOW, f"no window acts on --kind {arguments.kind}")
    results = {str(path): _load(path, arguments) for path in arguments.files}
    overlay = _overlay(arguments, results[str(arguments.files[0])])
    figure = draw_results(results, arguments.kind, arguments.unit, arguments.range, overlay, arguments.against)
    return figure, overlay.files if overlay else []


def plot(arguments: Namespace) -> None:
    from ..figures.canvas import save

    files = arguments.files
    is_run_file = len(files) == 1 and files[0].is_file() and not _is_hdf5(files[0]) and files[0].suffix != ".h5"
    figure, measured = (_structure_figure(arguments), []) if is_run_file else _results_figure(arguments)
    with _writing(arguments.output, files + measured):
        save(figure, arguments.output)


def export(arguments: Namespace) -> None:
    from ..results.export import columns, write_csv
    from ..results.resonances import levels_of

    if arguments.kind != "spectrum":
        _forbid(arguments, ("unit", "range"), "it applies to --kind spectrum")
    if arguments.kind in ("thermal", "series", "torque", "levels"):
        _forbid(arguments, _WINDOW, f"no window acts on --kind {arguments.kind}")
    result = _load(arguments.result, arguments)
    overlay = _overlay(arguments, result)
    if arguments.kind == "levels":
        levels_of(result._problem, result._stored.records)  # it says why there are none
    table = columns(result._problem, result._datasets, arguments.kind, arguments.unit, arguments.range, overlay)
    with _writing(arguments.output, [arguments.result, *(overlay.files if overlay else [])]):
        write_csv(arguments.output, table)


def merge(arguments: Namespace) -> None:
    from ..job.merge import merge_files

    samples = merge_files(arguments.results, arguments.output, arguments.overwrite)
    print(f"Wrote {arguments.output}: {counted(samples, 'sample')} from {counted(len(arguments.results), 'file')}.")


def example(arguments: Namespace) -> None:
    files = sorted(resources.files("hpcesr").joinpath("examples").iterdir(), key=lambda file: file.name)
    texts = {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files if file.name.endswith(".toml")}
    if arguments.name is None:
        print(*(f"{name:<16}{text.splitlines()[0].lstrip('# ')}" for name, text in texts.items()), sep="\n")
    elif (name := arguments.name.lower().removesuffix(".toml")) in texts:
        print(texts[name], end="")
    else:
        raise InputError(f'example: there is no "{arguments.name}". {nearest(name, list(texts))}')


def doctor(arguments: Namespace) -> None:
    from ..doctor import examine
    from ..job.options import Options
    from ..job.run import guarded

    group = world(threaded=arguments.watchdog)
    report = Report(group.rank == 0)
    with guarded(group, Options(watchdog=arguments.watchdog), report):
        examine(group, report)

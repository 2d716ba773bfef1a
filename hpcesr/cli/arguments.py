"""The command line."""

import argparse
import re
from pathlib import Path
from typing import NoReturn

from ..errors import InputError
from ..version import VERSION


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def walltime(text: str) -> float:
    """Seconds in a time limit, as Slurm writes it. A bare number would be ambiguous."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+)(?::(\d+(?:\.\d*)?))?", text.strip())
    if not match:
        raise argparse.ArgumentTypeError(f'expected [days-]hours:minutes:seconds, like 11:50:00, not "{text}"')
    days, *parts = (float(part or 0) for part in match.groups())
    hours, minutes, seconds = parts if match[1] or match[4] else (0, *parts[:2])
    return ((24 * days + hours) * 60 + minutes) * 60 + seconds


def memory(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d*)?) ?([MGT])(?:I?B)?", text.strip().upper())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f'expected a size like 256G, not "{text}"')
    return int(float(match[1]) * 1024 ** (2 + "MGT".index(match[2])))


def rate(text: str) -> float:
    """Bytes a second. "Gb" is refused, since it is written for bits and for bytes."""
    match = re.fullmatch(r"(\d+(?:\.\d*)?(?:e[+-]?\d\d?)?) ?([MmGgTt])([Bb]it|B)(?:/s)?", text.strip())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f'expected a rate like 100Gbit/s or 12.5GB/s, not "{text}"')
    size = float(match[1]) * 1000 ** (2 + "MGT".index(match[2].upper()))
    return size if match[3] == "B" else size / 8


def count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < int(text) <= 1 << 30):
        raise argparse.ArgumentTypeError(f'expected a whole number above zero, not "{text}"')
    return int(text)


def _settings(parser: argparse.ArgumentParser) -> None:
    text = "override a key of the run file, like system.size=20; an empty value removes the key"
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)


def _problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_file", type=Path, metavar="RUN.toml")
    _settings(parser)
    text = "ranks that share one state: any divisor of the number of ranks (default: from memory and sample count)"
    parser.add_argument("--ranks-per-sample", type=count, metavar="K", help=text)
    text = "per rank (default: OMP_NUM_THREADS or NUMBA_NUM_THREADS if set, and else the cores it was given)"
    parser.add_argument("--threads", type=count, metavar="T", help=text)


def _watchdog(parser: argparse.ArgumentParser) -> None:
    text = "do not watch for lost ranks, and so do without MPI_THREAD_MULTIPLE, which slows some MPI libraries"
    parser.add_argument("--no-watchdog", dest="watchdog", action="store_false", help=text)


def _window(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("another window, without a new run")
    group.add_argument("--window", metavar="NAME", help="gaussian or none")
    group.add_argument("--alpha", type=float, help="Gaussian lines of standard deviation alpha / T")
    text = 'their standard deviation, like 0.005, "10 MHz" or, in a sweep, "0.5 mT"'
    group.add_argument("--resolution", metavar="SIGMA", help=text)
    text = 'the FWHM of a Lorentzian to fold in, like "20 MHz" or "0.5 mT"; 0 takes it out'
    group.add_argument("--lorentzian", metavar="FWHM", help=text)


def _axis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--unit", help="of the spectrum's axis: K, GHz, cm-1, meV, ...; for a sweep mT, T or G")
    text = "of that axis, in --unit; without it, in K or, for a sweep in tesla, in mT (plot) or T (export)"
    parser.add_argument("--range", nargs=2, type=float, metavar=("FROM", "TO"), help=text)


def _data(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a measured spectrum, scaled to the computed one")
    group.add_argument("--data", type=Path, metavar="FILE", help="column text, or Bruker .DSC or .par")
    group.add_argument("--data-unit", metavar="UNIT", help="of its axis, if the file does not say")
    text = "its axis and its signal, by title or by number from 1, if the file does not say; Y alone will do"
    group.add_argument("--data-columns", metavar="X,Y", help=text)
    text = "absorption or derivative (default: by the signal's title and shape)"
    group.add_argument("--data-kind", choices=["absorption", "derivative"], metavar="KIND", help=text)


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="hpcesr",
        description="ESR spectra of interacting quantum spins. Start with: hpcesr example ring16 > ring16.toml",
        epilog="Exit status: 0 done, 2 bad input or set-up, 69 a rank was lost, 75 stopped at a checkpoint, "
        "1 anything else.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"hpcesr {VERSION}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, output: str = "") -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".", allow_abbrev=False)
        if output:
            sub.add_argument("-o", "--output", type=Path, required=True, metavar=output, help="the file to write")
        return sub

    run = command("run", "compute a spectrum, alone or under mpirun or srun", "OUT.h5")
    _problem(run)
    run.add_argument("--overwrite", action="store_true", help="replace an existing result or checkpoint")
    run.add_argument("--resume", action="store_true", help="continue or add samples; start afresh if there is nothing")
    run.add_argument("--walltime", type=walltime, metavar="HH:MM:SS", help="stop at a checkpoint within this time")
    run.add_argument("--checkpoint-every", type=float, metavar="SECONDS", help="default: 1800")
    text = "end the job if a rank's process, host or link gives no sign of life for so long (default: 300)"
    run.add_argument("--rank-timeout", type=float, metavar="SECONDS", help=text)
    _watchdog(run)

    plan = command("plan", "advise on the method, and predict layout, memory, traffic and time")
    _problem(plan)
    plan.add_argument("--ranks", type=count, default=1, metavar="P", help="default: 1")
    plan.add_argument("--node-memory", type=memory, metavar="SIZE", help="like 256G (default: this machine's)")
    plan.add_argument("--node-cores", type=count, metavar="CORES", help="default: this machine's")
    text = "what a node can send, like 100Gbit/s; doctor measures it (default: 16 Gbit/s for each rank)"
    plan.add_argument("--network-rate", type=rate, metavar="RATE", help=text)

    bonds = command("bonds", "list a crystal's classes of bonds and its sites, with the tensors that symmetry allows")
    bonds.add_argument("run_file", type=Path, metavar="RUN.toml|OUT.h5")
    bonds.add_argument("--classes", type=count, metavar="N", help="how many (default: 10, or all that are coupled)")
    _settings(bonds)

    show = command("show", "print line parameters, error bars and health checks")
    show.add_argument("result", type=Path, metavar="OUT.h5")
    show.add_argument("--run-file", action="store_true", help="print the run file as resolved instead")
    _window(show)

    plot = command("plot", "draw results, or the sites and bonds of a run file", "FIG.png")
    plot.add_argument("files", type=Path, nargs="+", metavar="OUT.h5|RUN.toml")
    text = "spectrum (scans are stacked), map (against field or angle), line (shift and width; against frequency or "
    text += "field also the resonance and g), levels (against field), "
    text += "correlation, torque (the width against the cutoff). Default: map for a rotation, and else spectrum"
    kinds = ["spectrum", "map", "line", "levels", "correlation", "torque"]
    plot.add_argument("--kind", choices=kinds, metavar="KIND", help=text)
    text = "the axis of --kind line: frequency, field, temperature or angle (default: the longest scan, or else "
    text += "what the results differ in)"
    plot.add_argument("--against", choices=["frequency", "field", "temperature", "angle"], metavar="AXIS", help=text)
    _axis(plot)
    _data(plot)
    _settings(plot)
    _window(plot)

    export = command("export", "write columns for other programs", "OUT.csv")
    export.add_argument("result", type=Path, metavar="OUT.h5")
    text = "spectrum (default), line (its parameters), thermal (ln Z, energy, magnetisation), series (C(t) or F(t)), "
    text += "levels, torque (the width against the cutoff)"
    kinds = ["spectrum", "line", "thermal", "series", "levels", "torque"]
    export.add_argument("--kind", choices=kinds, default="spectrum", metavar="KIND", help=text)
    _axis(export)
    _data(export)
    _window(export)

    merge = command("merge", "pool the independent samples of one problem", "OUT.h5")
    merge.add_argument("results", type=Path, nargs="+", metavar="A.h5")
    merge.add_argument("--overwrite", action="store_true", help="replace an existing result")

    command("example", "list the shipped run files, or print one").add_argument("name", nargs="?", metavar="NAME")
    _watchdog(command("doctor", "report on MPI, the network, HDF5, SIMD and the cache, and run a short self-test"))
    return top

"""The words around a figure: its legend, its footnote, and the notice that stands in for an empty one."""

import unicodedata
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..result import Result
from ..spectra import flags
from ..spectra.health import CHECKS, Health
from .canvas import canvas
from .view import View

# For each kind of text: its size in points, and how many narrow characters fit across the figure.
_FOOTNOTE, _LEGEND, _NOTICE = (7, 135), (8, 100), (10, 90)
_LINE_SPACING = 1.5 / 72  # inches for each point of size
_ROWS_THAT_FIT = 2  # of a legend or a footnote, before the figure grows


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


def wrap(text: str, width: int) -> list[str]:
    """Unlike textwrap, it counts a Chinese or Japanese character as two."""
    lines = [""]
    for word in text.split(" "):
        if lines[-1]:
            lines[-1:] = [lines[-1] + " "] if _width(f"{lines[-1]} {word}") <= width else [lines[-1], ""]
        for character in word:
            if _width(lines[-1] + character) > width:
                lines.append("")
            lines[-1] += character
    return lines


def _make_room(figure: Figure, rows: int, size: int) -> None:
    figure.set_figheight(figure.get_figheight() + max(0, rows - _ROWS_THAT_FIT) * size * _LINE_SPACING)


def add_legend(figure: Figure, legend: dict[str, Any]) -> None:
    size, width = _LEGEND
    columns = 2 if 2 * max(map(_width, legend), default=0) <= width else 1
    labels = [wrap(label.strip(), width) for label in legend]
    _make_room(figure, -(-sum(map(len, labels)) // columns), size)
    texts = ["\n".join(lines) for lines in labels]
    figure.legend(legend.values(), texts, loc="outside upper center", ncols=columns, frameon=False, fontsize=size)


def _unfinished(path: str, result: Result) -> list[str]:
    done = result.attributes["fraction_done"]
    return [f"{path} is unfinished: {100 * done:.0f}% done."] if done < 1 else []


def add_footnote(figure: Figure, view: View, more: list[str]) -> None:
    """What is wrong with a result travels with its figure."""
    lines, (size, width) = [], _FOOTNOTE
    for path, result in view.results.items():
        lines += _unfinished(path, result)
        if failed := Health.read(result._datasets).failed:
            lines.append(f"{path} failed a health check: {'; '.join(CHECKS[name].what for name in failed)}.")
    if wrapped := [part for line in lines + more for part in wrap(line, width)]:
        _make_room(figure, len(wrapped), size)
        figure.supxlabel("\n".join(wrapped), x=0.01, ha="left", fontsize=size, color="firebrick")


def why_withheld(result: Result, places: Any = ...) -> list[str]:
    """The meanings of the marks on the widths at these places, which are those of the spectra."""
    bits = int(np.bitwise_or.reduce(result["line/fwhm_flag"][places], axis=None))
    return flags.legend(bits & ~int(flags.Flag.HEALTH))  # the failed checks are named apart


def notice(view: View, what: str) -> Figure:
    """In the place of a figure with nothing in it. The commands print the failed checks themselves."""
    lines, (size, width) = [], _NOTICE
    for path, result in view.results.items():
        health = Health.read(result._datasets)
        said = [f"{path} has no {what} to draw.", *_unfinished(path, result), *why_withheld(result)]
        print(*said, sep="\n")
        said += [f"It failed the check on {health.complaint(name)}" for name in health.failed]
        lines += [part for line in said for part in (*wrap(line, width), "")]
    figure, (axis,) = canvas(height=0.8)
    _make_room(figure, len(lines), size)
    axis.set_axis_off()
    axis.text(0, 0.5, "\n".join(lines[:-1]), fontsize=size, va="center", transform=axis.transAxes, in_layout=False)
    return figure

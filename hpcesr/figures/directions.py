"""Directions of the field as places on an axis: angles if they lie in one plane, and else one tick each."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..model.problem import Experiment
from ..results.summary import vector_text

_IN_PLANE = 2e-3  # the sine of a tilt that comes from typing vectors with three digits
_ROUNDING = 1e-6  # degrees
_EVEN_STEPS = 0.5  # degrees, by which the even steps of such vectors may differ


class ScanAxis(NamedTuple):
    places: list[np.ndarray]  # for each scan
    label: str
    ticks: list[str] | None = None  # at 0, 1, 2, ..., where the directions lie in no one plane


def _angles(directions: np.ndarray, start: np.ndarray, across: np.ndarray) -> np.ndarray:
    signed = np.degrees(np.arctan2(directions @ across, directions @ start))
    angles = (signed + _ROUNDING) % 360 - _ROUNDING
    steps = (np.diff(angles) + _ROUNDING) % 360 - _ROUNDING
    if (np.abs(signed) < 90 - _ROUNDING).all():  # a scan to both sides of its first direction
        return signed
    is_steady = steps.sum() <= 360 + _ROUNDING or np.ptp(steps) <= _EVEN_STEPS
    if is_steady and (steps <= 180 + _ROUNDING).all():  # a turn that comes back to its start ends at 360
        return angles[0] + np.append(0, steps.cumsum())
    return angles


def direction_axis(scans: list[np.ndarray]) -> ScanAxis:
    """All scans share one axis. It starts at the first direction, and turns towards the next."""
    directions = np.concatenate(scans)
    start = directions[0]
    sideways = directions - np.outer(directions @ start, start)
    sines = np.linalg.norm(sideways, axis=1)
    label = f"angle from {vector_text(start)}"
    if sines.max() <= _IN_PLANE:
        return ScanAxis([np.degrees(np.arccos((scan @ start).clip(-1, 1))) for scan in scans], f"{label} (degrees)")
    across = sideways[sines.argmax()] / sines.max()  # the farthest direction fixes the plane best
    if np.abs(directions @ np.cross(start, across)).max() > _IN_PLANE:
        ticks = list(dict.fromkeys(map(vector_text, directions)))
        places = [np.array([ticks.index(vector_text(direction)) for direction in scan]) for scan in scans]
        return ScanAxis(places, "direction of the field", ticks)
    if sideways[sines > _IN_PLANE][0] @ across < 0:
        across = -across
    places = [_angles(scan, start, across) for scan in scans]
    return ScanAxis(places, f"{label} towards {vector_text(across)} (degrees)")


def scan_of_directions(experiments: list[Experiment]) -> ScanAxis:
    """The angles are as they were given, if all are turns that start alike and have one axis."""
    turns = [experiment.turn for experiment in experiments if experiment.turn]
    labels = {f"angle from {vector_text(turn.origin)} about {vector_text(turn.axis)} (degrees)" for turn in turns}
    if len(turns) == len(experiments) and len(labels) == 1:
        return ScanAxis([turn.angles for turn in turns], labels.pop())
    return direction_axis([experiment.directions for experiment in experiments])


def label_scan(axis: Axes, scan: ScanAxis) -> None:
    axis.set_xlabel(scan.label)
    if scan.ticks:
        axis.set_xticks(range(len(scan.ticks)), scan.ticks, rotation=30, ha="right", fontsize=8)

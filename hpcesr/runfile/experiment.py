"""[experiment], as an `Experiment`."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..model.problem import MAX_POWDER_POINTS, MAX_SCAN, Experiment, Turn
from ..model.system import System
from ..model.units import ENERGY, MAGNETIC, split_quantity
from .table import Reader, Table, choice, integer, number, positive, quantity, shown, vector

_FIELD_UNITS = MAGNETIC | ENERGY
_ROUNDING = 1e-14  # of a turned direction, so that 90 degrees leave exact zeros and symmetries show

Named = dict[str, np.ndarray]  # directions


def _scan(value: Any, key: str, read: Reader) -> np.ndarray:
    if isinstance(value, dict):
        span = Table(value, key, "range")
        for name, example in (("start", "1.0"), ("stop", "2.0"), ("points", "11")):
            span.need(name, example)
        ends = span.get("start", read), span.get("stop", read)
        if not np.isfinite(ends).all():
            raise InputError(f"{key}: a range cannot reach inf. Write a list instead.")
        return np.linspace(*ends, span.get("points", integer, 2, MAX_SCAN))
    values = value if isinstance(value, list) else [value]
    if not 1 <= len(values) <= MAX_SCAN:
        raise InputError(f"{key}: a list takes 1 to {MAX_SCAN} values, but this has {len(values)}.")
    return np.array([read(item, key) for item in values])


def _temperature(value: Any, key: str) -> float:
    if value == math.inf or (isinstance(value, str) and value.strip().lower() in ("inf", "inf k")):
        return math.inf
    kelvin = quantity()(value, key)
    if kelvin < 1e-12:
        raise InputError(
            f"{key}: must be above zero, but is {shown(value)}. For the ground state, go well below the gap."
        )
    return kelvin


def _direction(value: Any, key: str, named: Named) -> np.ndarray:
    if isinstance(value, str):
        if value.strip().lower().removesuffix("*") in ("a", "b", "c") and "a" not in named:
            raise InputError(f"{key}: {shown(value)} is an axis of a crystal, and [system] gives none. Use x, y or z.")
        return named[choice(value, key, list(named))]
    arrow = vector(value, key)
    if np.linalg.norm(arrow) < 1e-12:
        raise InputError(f"{key}: the zero vector has no direction. Give one like [0, 0, 1].")
    return arrow / np.linalg.norm(arrow)


def _drive(value: Any, key: str, named: Named) -> np.ndarray | str:
    if isinstance(value, str) and choice(value, key, [*named, "parallel"]) == "parallel":
        return "parallel"
    return _direction(value, key, named)


def _turn(value: Any, key: str, named: Named) -> Turn:
    table = Table(value, key, "rotation")
    for name, example in (("axis", '"y"'), ("from", '"z"'), ("start", "0"), ("stop", "180"), ("points", "19")):
        table.need(name, example)
    axis, origin = table.get("axis", _direction, named), table.get("from", _direction, named)
    if np.linalg.norm(np.cross(axis, origin)) < 1e-9:
        table.refuse("from", "it lies along the axis, so the field would not turn. Give a direction across it.")
    ends = table.get("start", _degrees), table.get("stop", _degrees)
    if ends[0] == ends[1]:
        table.refuse("stop", "it equals start. Give another angle, or a single direction.")
    return Turn(axis, origin, np.linspace(*ends, table.get("points", integer, 2, MAX_SCAN)))


def _degrees(value: Any, key: str) -> float:
    if isinstance(value, str):
        raise InputError(f"{key}: expected an angle in degrees, as a number without quotes, but found {shown(value)}.")
    return number(value, key)


def _turned(turn: Turn) -> np.ndarray:
    directions = Rotation.from_rotvec(np.outer(turn.angles, turn.axis), degrees=True).apply(turn.origin)
    return np.where(np.abs(directions) < _ROUNDING, 0.0, directions)


def _fields(table: Table, g_stated: bool) -> tuple[np.ndarray, bool]:
    """The fields in kelvin, and whether they were given in tesla or gauss."""
    magnetic = set()

    def read(value: Any, key: str) -> float:
        kelvin = quantity(_FIELD_UNITS)(value, key)
        if kelvin or isinstance(value, str):
            magnetic.add(isinstance(value, str) and split_quantity(value, _FIELD_UNITS, key)[1] in MAGNETIC)
        return kelvin

    fields = table.get("field", _scan, read)
    if len(magnetic) > 1:
        table.refuse("field", "mixes tesla or gauss with energies (a bare number is in K). Give each its unit.")
    if True in magnetic and not g_stated:
        table.refuse("field", "a field in tesla or gauss needs the g of every spin. Add g = 2.0 to [system].")
    return fields, True in magnetic


def read_experiment(table: Table, system: System) -> Experiment:
    named = dict(zip("xyz", np.eye(3))) | (system.supercell.cell.structure.directions if system.supercell else {})
    table.need("field", '5.0 or "340 mT"')
    table.need("temperature", "100.0")
    fields, in_tesla = _fields(table, system.g_stated)
    temperatures = table.get("temperature", _scan, _temperature)
    frequencies = table.get("frequency", _scan, partial(positive, read=quantity()), default=np.zeros(0))
    listed = ("frequency", "temperature", "field")
    scanned = [name for name in listed if isinstance(table.values.get(name), list | dict)]

    given, turn = table.values.get("field_direction", "z"), None
    if isinstance(given, dict):
        turn = table.get("field_direction", _turn, named)
        given = _turned(turn).tolist()
    if isinstance(given, list) and given and all(isinstance(item, list | str) for item in given):
        scanned.append("field_direction")
    else:
        given = [given]
    if (count := max(1, len(frequencies)) * len(temperatures) * len(fields) * len(given)) > MAX_SCAN:
        raise InputError(f"experiment: {count} scan points are above the limit of {MAX_SCAN}. Split the scan.")
    directions = np.array([_direction(item, table.key("field_direction"), named) for item in given])

    drive, powder = table.get("drive_direction", _drive, named), table.flag("powder")
    parallel = isinstance(drive, str)
    if powder:
        table.forbid(["field_direction"], "a powder takes every direction. Remove one of the two.")
        if not parallel:
            table.forbid(["drive_direction"], 'a powder takes every direction. Remove it, or write "parallel".')
    else:
        table.forbid(["powder_points"], "has no effect without powder = true. Add that, or remove this.")
    if len(frequencies):
        fields = np.sort(fields)
        if len(fields) < 2 or not np.diff(fields).all():
            table.refuse(
                "field", "a sweep at a fixed frequency needs distinct fields, two or more. "
                "Write field = {start = ..., stop = ..., points = ...}, or remove experiment.frequency.",
            )  # fmt: skip
    return Experiment(
        temperatures,
        fields,
        directions,
        tuple(scanned),
        drive=None if parallel else drive,
        frequencies=frequencies,
        powder=powder,
        powder_points=table.get("powder_points", integer, 1, MAX_POWDER_POINTS),
        in_tesla=in_tesla,
        parallel=parallel,
        turn=turn,
    )

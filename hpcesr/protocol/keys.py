"""The keys of [method], as plain data."""

from typing import Any, Literal, NamedTuple

from ..model.problem import MAX_SAMPLES, MAX_STEPS, MAX_SUBSTEPS


class Key(NamedTuple):
    kind: Literal["whole", "time", "energy", "choice", "switch"]
    allowed: tuple = ()  # the choices, or the limits of a whole number
    default: Any = None  # None leaves the choice to the program
    defines_records: bool = True  # so that runs which differ in it can be neither resumed nor merged
    formerly: Any = None  # what holds for a stored run that is older than the key


SERIES = {"dt": Key("time"), "steps": Key("whole", (2, MAX_STEPS))}
SAMPLING = {
    "samples": Key("whole", (1, MAX_SAMPLES), 1, defines_records=False),
    "seed": Key("whole", (0, 2**63 - 1), defines_records=False),
    "precision": Key("choice", ("double", "single"), "double"),
}
STEPPING = {
    "propagator": Key("choice", ("trotter", "chebyshev")),
    "order": Key("choice", (2, 4)),
    "substeps": Key("whole", (1, MAX_SUBSTEPS)),
}

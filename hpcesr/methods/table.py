"""The one list of methods."""

from ..model.problem import Problem
from .ac import Autocorrelation
from .ed import ExactDiagonalisation
from .lanczos import Lanczos
from .protocol import Method
from .torque import Torque
from .wk import WienerKhinchin

METHODS: dict[str, type[Method]] = {
    "ac": Autocorrelation,
    "wk": WienerKhinchin,
    "ed": ExactDiagonalisation,
    "torque": Torque,
    "lanczos": Lanczos,
}


def method_of(problem: Problem) -> Method:
    return METHODS[problem.method.name](problem)

"""The one list of methods."""

from ..model.problem import Problem
from ..protocol.method import Method
from .ac.method import Autocorrelation
from .ed import ExactDiagonalisation
from .lanczos import Lanczos
from .torque.method import Torque
from .wk.method import WienerKhinchin

METHODS: dict[str, type[Method]] = {
    "ac": Autocorrelation,
    "wk": WienerKhinchin,
    "ed": ExactDiagonalisation,
    "torque": Torque,
    "lanczos": Lanczos,
}


def method_of(problem: Problem) -> Method:
    return METHODS[problem.method.name](problem)

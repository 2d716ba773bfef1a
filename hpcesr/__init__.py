"""Finite-temperature ESR spectra of interacting quantum spins, under MPI."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, Stopped
from .version import VERSION as __version__

if TYPE_CHECKING:
    from .api import run
    from .result import Result, load

__all__ = ["InputError", "Result", "Stopped", "__version__", "load", "run"]
_HOMES = {"run": ".api", "Result": ".result", "load": ".result"}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that `hpcesr --help` need not wait for scipy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcesr' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__

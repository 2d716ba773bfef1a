"""H at every field of a run, in one set of spin axes and one order of the sites, so that their vectors can be mixed."""

from dataclasses import replace

import numpy as np

from ...engine.ordering import site_order
from ...model.hamiltonian import Hamiltonian, Terms
from ...model.matrices import entries
from ...model.system import System
from ..blocks import block_sizes

_ROUNDING = 1e-12  # of a direction


def _span(directions: np.ndarray) -> np.ndarray:
    """One to three orthonormal vectors whose span holds all `directions`. The first is theirs."""
    axes, rest = [directions[0]], directions
    while len(axes) < 3:
        rest = rest - np.outer(rest @ axes[-1], axes[-1])
        lengths = np.linalg.norm(rest, axis=1)
        if lengths.max() < _ROUNDING:
            break
        axes.append(rest[np.argmax(lengths > 0.9 * lengths.max())])  # the first of equals, whatever the rounding
        axes[-1] = axes[-1] / np.linalg.norm(axes[-1])
    return np.array(axes)


class Magnet:
    def __init__(self, system: System, directions: np.ndarray, strongest_field: float) -> None:
        self.system, self.span = system, _span(directions)
        first = system.in_crystal_axes(strongest_field, directions[0], directions[0])
        self._axes, self._order = first.alignment if len(self.span) == 1 else np.eye(3), site_order(first)
        if len(self.span) == 2:  # with the fields in the xz plane, H may be real
            z, x = self.span
            self._axes = np.array([x, np.cross(z, x), z])
        tables = [self.at(strongest_field, axis) for axis in self.span]
        self.dims = tables[0].dims
        self.is_real = not any(entries(matrix)[2].imag.any() for h in tables for _, matrix in h.terms())
        self.dtype = np.dtype(float if self.is_real else complex)
        self.sector_sizes: list[int] = min(map(block_sizes, tables), key=len)  # of S^z, of parity, or one
        self._bare = replace(tables[0], field=0.0)

    def at(self, field: float, direction: np.ndarray) -> Hamiltonian:
        return self.system.in_crystal_axes(field, direction, direction).in_axes(self._axes).select(self._order)

    def in_own_axes(self, vectors: np.ndarray) -> np.ndarray:
        """From vectors[spin] in the crystal's."""
        return (vectors @ self._axes.T)[self._order]

    def zero_field(self) -> Terms:
        return self._bare.terms()

    def moment(self, direction: np.ndarray) -> Terms:
        return self._bare.site_terms(self.at(0.0, direction).moments)

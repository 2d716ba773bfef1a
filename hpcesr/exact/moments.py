"""The moments of the line in each eigenstate, from commutators."""

from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.basis import sparse_matrix
from ..model.hamiltonian import Hamiltonian
from .blocks import ELEMENTS_AT_ONCE, times


class Ladder(NamedTuple):
    """The part L of M that makes the resonance, and its torque [H, L] - g |B| L = zero_field + |B| zeeman."""

    lowering: sparse.csr_array
    zero_field: sparse.csr_array
    zeeman: sparse.csr_array

    @classmethod
    def of(cls, unit_field: Hamiltonian, g: float) -> "Ladder":
        lowering = unit_field.drive_lowering()
        zero_field = replace(unit_field, field=0.0).commutator(lowering)
        zeeman = unit_field.zeeman_only().commutator(lowering, g)
        parts = unit_field.site_terms(lowering), zero_field, zeeman
        return cls(*(sparse_matrix(terms, unit_field.dims) for terms in parts))


def _overlaps(operators: list[sparse.csr_array], states: np.ndarray) -> np.ndarray:
    """Re <n| O_a+ O_b |n> for a <= b, as [a, b, field, level n], a few levels at a time."""
    reached = np.flatnonzero(sum(np.diff(operator.indptr) for operator in operators))
    operators = [operator[reached] for operator in operators]
    fields, _, levels = states.shape
    overlaps = np.zeros((len(operators), len(operators), fields, levels))
    count = max(1, ELEMENTS_AT_ONCE // (4 * fields * len(reached) + 1))
    for start in range(0, levels, count) if len(reached) else ():
        some = slice(start, start + count)
        images = [times(operator, states[..., some]) for operator in operators]
        for a, b in combinations_with_replacement(range(len(images)), 2):
            overlaps[a, b, :, some] = np.einsum("fsl,fsl->fl", images[a].conj(), images[b]).real
    return overlaps


class LineMoments:
    """Averaged over the `drives`[drive, site, 3], for fields of the signs that `fields` has."""

    def __init__(self, unit_field: Hamiltonian, drives: np.ndarray, g: float, fields: np.ndarray) -> None:
        self._fields = fields
        self._ladders = {
            sign: [Ladder.of(replace(unit_field, field=sign, drive=drive), g) for drive in drives]
            for sign in np.unique(np.where(fields < 0, -1.0, 1.0))
        }

    def of_block(self, every_basis: sparse.csr_array, basis: sparse.csr_array, states: np.ndarray) -> np.ndarray:
        """As [moment, field, level]. `states`[field, basis state, level] may have one field that stands for all."""
        moments = np.zeros((3, len(self._fields), states.shape[2]))
        for sign, ladders in self._ladders.items():
            chosen = (self._fields < 0) == (sign < 0)
            field = np.abs(self._fields[chosen, None])
            for ladder in ladders:
                operators = [sparse.csr_array(every_basis.conj().T @ (matrix @ basis)) for matrix in ladder]
                overlaps = _overlaps(operators, states if len(states) == 1 else states[chosen]) / len(ladders)
                moments[0, chosen] += overlaps[0, 0]
                moments[1, chosen] += overlaps[0, 1] + field * overlaps[0, 2]
                moments[2, chosen] += overlaps[1, 1] + 2 * field * overlaps[1, 2] + field**2 * overlaps[2, 2]
        return moments

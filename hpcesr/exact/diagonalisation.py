"""One orientation of the crystal: from its blocks to its levels, and from those to lines and thermal means."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.basis import sparse_matrix
from ..model.hamiltonian import Hamiltonian
from ..model.problem import Problem
from ..storage.lines import Lines
from ..storage.transitions import LINE_MOMENTS
from .blocks import ELEMENTS_AT_ONCE, Blocks, largest_block, times, translations
from .kept_lines import limits
from .kubo import each_pair_once, kubo_lines
from .moments import LineMoments
from .sums import Levels, Total

_BLOCKS_HELD = 7  # two blocks' eigenvectors, and LAPACK's work


class _Block(NamedTuple):
    basis: sparse.csr_array
    states: np.ndarray  # [field, basis state, level]; if the field only shifts the block, one field stands for all
    energies: np.ndarray  # [field, level]
    means: dict[str, np.ndarray]  # in each level, as [field, level]


def _entries_in_a_row(h: Hamiltonian) -> float:
    """Of all the sparse matrices together, in the measure of a bond between spins 1/2."""
    moves = 2 - 2 / np.array(h.dims)  # a ladder operator acts on all states of a spin but one
    bonds = moves[h.bonds].prod(axis=1) * np.where(h.biquadratic, 2, 1)
    crystal_fields = sum(np.count_nonzero(own) / len(own) for own in h.crystal_field if own is not None)
    return float(bonds.sum() + 6 * moves.sum() + crystal_fields)


class Diagonalisation:
    def __init__(self, problem: Problem, orientation: int) -> None:
        self.problem, self.orientation = problem, problem.orientations[orientation]
        self.hamiltonian = h = problem.hamiltonian(1.0, orientation)
        count = len(self.orientation.drives)
        self.drives = np.array([problem.hamiltonian(1.0, orientation, drive).drive for drive in range(count)])
        self.shifts = translations(h, self.drives)
        self.block = largest_block(h, self.shifts)
        # If the field only shifts each block, one diagonalisation serves every field.
        self.rigid = not h.rotating_frame()[0].moments.any()
        fields = len(problem.experiment.fields)
        self.fields_at_once = fields if self.rigid else max(1, ELEMENTS_AT_ONCE // self.block**2)

    @property
    def memory(self) -> int:
        """Bytes, with factors as measured."""
        h, states = self.hamiltonian, self.problem.system.states
        sparse_matrices = 40 * states * _entries_in_a_row(h)
        dense = 16 * _BLOCKS_HELD * self.block**2
        temperatures, fields, _ = self.problem.experiment.shape
        lines = states * self.block * temperatures * fields * len(self.problem.orientations) * len(self.drives)
        populations = 32 * temperatures * min(fields, self.fields_at_once) * self.block
        return int(sparse_matrices + dense + populations + 130 * min(4 * ELEMENTS_AT_ONCE, lines))

    def begin(self, fields: np.ndarray) -> None:
        """Build the sparse matrices, for these of the experiment's fields."""
        h, experiment = self.hamiltonian, self.problem.experiment
        self._fields = experiment.fields[fields]
        self._zero_field = sparse_matrix(replace(h, field=0.0).terms(), h.dims)
        self._moment = sparse_matrix(h.site_terms(h.moments), h.dims)
        self._drives = [sparse_matrix(h.site_terms(drive), h.dims) for drive in self.drives]
        self._line_moments = LineMoments(h, self.drives, self.problem.g_factors[self.orientation.scan], self._fields)
        self._symmetry, self.copies = Blocks(h, self.shifts), self._copies()

    def _copies(self) -> list[int]:
        """For each momentum that is solved, how many it stands for: conjugation can make opposite ones alike."""
        real = np.isrealobj(self._zero_field) and np.isrealobj(self._moment)
        if not real or any(drive.data.real.any() and drive.data.imag.any() for drive in self._drives):
            return [1] * self.shifts
        return [2 if 2 * number % self.shifts else 1 for number in range(self.shifts // 2 + 1)]

    def _solved(self, basis: sparse.csr_array, every_basis: sparse.csr_array) -> _Block:
        def restricted(matrix: sparse.csr_array) -> sparse.csr_array:
            return basis.conj().T @ (matrix @ basis)

        zero_field, moment, fields = restricted(self._zero_field).toarray(), restricted(self._moment), self._fields
        if self.rigid:
            energies, states = np.linalg.eigh(zero_field[None])
            energies = energies - fields[:, None] * moment.diagonal()[0].real
        else:
            energies, states = np.linalg.eigh(zero_field - fields[:, None, None] * moment.toarray())
        operators = {"magnetisation": moment} | {f"drive{k}": restricted(drive) for k, drive in enumerate(self._drives)}
        means = {name: (states.conj() * times(matrix, states)).sum(axis=1).real for name, matrix in operators.items()}
        means |= dict(zip(LINE_MOMENTS, self._line_moments.of_block(every_basis, basis, states)))
        means = {name: np.broadcast_to(values, energies.shape) for name, values in means.items()}
        return _Block(basis, states, energies, means | {"energy": energies})

    def _levels(self, block: _Block, copies: int) -> Levels:
        return Levels.of(self.problem.experiment.betas, block.means, copies)

    def add_blocks(self, momentum: int, done: int, total: Total) -> Iterator[int]:
        """Adds the blocks of a momentum after the first `done`. At each pause, it yields how many are done."""
        bases, copies = list(self._symmetry.bases(momentum)), self.copies[momentum]
        every_basis, before = sparse.hstack(bases, format="csr"), None
        if 0 < done < len(bases):
            before = self._solved(bases[done - 1], every_basis)
            total.make_room(self._levels(before, copies).log_z)
            yield done
        for number in range(done, len(bases)):
            block = self._solved(bases[number], every_basis)
            total.add_levels(self._levels(block, copies))
            # The drive changes S^z by at most one, so no earlier block is needed again.
            for other in filter(None, (before, block)):
                for lines in self._lines(other, block, total.scale - np.log(copies)):
                    total.collector.add(lines)
            before = block
            yield number + 1

    def _lines(self, first: _Block, second: _Block, scale: np.ndarray) -> Iterator[Lines]:
        drives = [first.basis.conj().T @ (drive @ second.basis) for drive in self._drives]
        if not any(drive.count_nonzero() for drive in drives):
            return iter(())
        bras = first.states.conj().mT
        squares = np.mean([np.abs(bras @ times(drive, second.states)) ** 2 for drive in drives], axis=0)
        if first is second:
            squares *= each_pair_once(squares.shape[1])
        squares = np.broadcast_to(squares, (len(self._fields), *squares.shape[1:]))
        return kubo_lines(self.problem, first.energies, second.energies, squares, scale, limits(self.problem))

"""Terms that are given once, checked against the symmetry of their place, and turned onto its copies."""

from collections.abc import Iterator

import numpy as np

from ...model.crystal.allowed import Form, kept_part, kept_stevens, stevens_form, turned_tensors
from ...model.crystal.listing import site_text
from ...model.crystal.structure import tidy
from ...model.crystal_field import STEVENS_RANKS, CrystalField, stevens_basis, stevens_turn
from ...model.frames import euler_frame, in_frame, tensor_parts
from ..crystal_field import CrystalFields
from ..sites import Sites, read_g
from ..table import Reader, Table
from .atoms import Atoms

_ROUNDED = 5e-3  # of a term's anisotropy: what too few digits can put beside the allowed form
_EXACT = 1e-9
_NOISE = 1e-12  # of a whole tensor: a part that is smaller comes from a script's rounding


def turned_tensor(tensor: np.ndarray, turn: np.ndarray) -> np.ndarray:
    isotropic, *parts = tensor_parts(tensor)
    even, odd = (tidy(turned_tensors(part, turn[None])[0], np.abs(part).max()) for part in parts)
    return isotropic + (even + even.T) / 2 + (odd - odd.T) / 2


class Checked:
    """Takes the allowed part of each term. It refuses one that has another, unless that is rounding."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def part(self, given: np.ndarray, kept: np.ndarray, table: Table, name: str, where: str, form: str) -> np.ndarray:
        size, off = np.abs(given).max(), np.abs(kept - given).max()
        if off > _ROUNDED * size:
            table.refuse(
                name, f"symmetry forbids this {where}. In x, y and z it must have the form {form}, for any values of "
                "the letters. hpcesr bonds lists all forms.",
            )  # fmt: skip
        if off <= _EXACT * size:
            return given if off <= 1e-15 * size else tidy(kept, size)
        self.warnings.append(f"{table.key(name)}: changed by {off / size:.1g} of its anisotropy, to the form {form}.")
        return tidy(kept, size)

    def tensor(
        self, tensor: np.ndarray, symmetry: tuple, table: Table, names: tuple[str, str], where: str
    ) -> np.ndarray:
        """`names` are the keys of its symmetric and of its antisymmetric part."""
        form, (allowed, *parts) = Form(*symmetry), tensor_parts(tensor)
        forms = form.symmetric, form.vector if names[1] == "dm" else f"{form.vector} in its antisymmetric part"
        for part, name, text in zip(parts, names, forms):
            if np.abs(part).max() > _NOISE * np.abs(tensor).max():
                allowed = allowed + self.part(part, kept_part(part, *symmetry), table, name, where, text)
        return allowed


def _coefficients(own: CrystalField, rank: int) -> np.ndarray:
    return np.array([own.stevens.get((rank, order), 0.0) for order in range(-rank, rank + 1)])


def _sizes(rank: int) -> np.ndarray:
    """Of the Stevens operators, which differ widely."""
    return np.linalg.norm(stevens_basis(rank), axis=(1, 2))


def _crystal_field(tensor: np.ndarray, by_rank: dict[int, np.ndarray]) -> CrystalField:
    stevens: dict[tuple[int, int], float] = {}
    for rank, values in by_rank.items():
        kept = tidy(values * _sizes(rank), 100 * np.abs(values * _sizes(rank)).max()) != 0
        stevens |= {(rank, int(place) - rank): float(values[place]) for place in np.flatnonzero(kept)}
    return CrystalField(tensor, stevens, np.zeros(3))


class CellSpins:
    """The spin, g and crystal field of every site of the cell."""

    def __init__(self, system: Table, atoms: Atoms, energy: Reader, checked: Checked) -> None:
        cell, count = atoms.cell, len(atoms.references)
        self._atoms, self._checked, self._given = atoms, checked, Sites(system, count, atoms.tables)
        g, self._g_warnings = read_g(self._given, np.zeros((count, 3, 3)))
        self._crystal_fields = CrystalFields(self._given, energy)
        self.g_stated = all(self._given.states(atom, "g") for atom in range(count))
        self.spin = [self._given.spin[atom] for atom in cell.atoms]
        self.g, self.crystal_fields = np.zeros((len(cell.atoms), 3, 3)), dict[int, CrystalField]()
        for atom, reference in enumerate(atoms.references):
            self._spread(atom, reference, g[atom])

    def _spread(self, atom: int, reference: int, g: np.ndarray) -> None:
        cell, checked, given = self._atoms.cell, self._checked, self._given
        turns, where = cell.site_turns(reference), f"on {site_text(cell, reference)}"
        g = checked.tensor(g, (turns,), given.source(atom, "g"), ("g", "g"), where)
        if own := self._crystal_fields.by_site.get(atom):
            name = "E" if given.states(atom, "E") else "D"
            d = checked.tensor(
                in_frame(own.tensor, own.angles), (turns,), given.source(atom, name), (name, name), where
            )
            by_rank = {}
            for rank in (rank for rank in STEVENS_RANKS if _coefficients(own, rank).any()):
                values, sizes = stevens_turn(rank, euler_frame(own.angles)) @ _coefficients(own, rank), _sizes(rank)
                parts = sizes * values, sizes * (kept_stevens(rank, turns) @ values)
                table, form = given.source(atom, "stevens"), stevens_form(rank, turns)
                by_rank[rank] = checked.part(*parts, table, "stevens", where, f"{{{form}}} in rank {rank}") / sizes
        for site, operation in zip(*np.unique(cell.images(reference), return_index=True)):
            turn = np.eye(3) if site == reference else cell.structure.turns[operation]
            self.g[site] = turned_tensor(g, turn)
            if own:
                turned = {rank: stevens_turn(rank, turn) @ values for rank, values in by_rank.items()}
                self.crystal_fields[int(site)] = _crystal_field(turned_tensor(d, turn), turned)

    def warnings(self) -> Iterator[str]:
        yield from (*self._g_warnings, *self._crystal_fields.warnings([]), *self._given.replaced_everywhere())

"""A CIF's symmetry. Its operations, Hall symbol, Hermann-Mauguin symbol and number are checked against each other."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import gemmi
import numpy as np

from ...errors import InputError
from ...model.crystal.structure import Atom, Structure
from ...wording import counted
from ..table import shown
from .cif_block import DataBlock
from .contents import Contents
from .magnetic_cif import MAGNETIC_NAMES, is_magnetic, magnetic_operations, missing_centring, operations_under
from .space_groups import MAX_OPERATIONS, is_other_setting, operation_keys, structure_of, triplets
from .symbols import check_origin, either, is_number, open_settings, settings

_OPERATIONS = "_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz"
_HALL = "_space_group_name_Hall", "_symmetry_space_group_name_Hall"
_SYMBOL = "_space_group_name_H-M_alt", "_symmetry_space_group_name_H-M", "_space_group_name_H-M_full"
_NUMBER = "_space_group_IT_number", "_symmetry_Int_Tables_number"
_CODE = "_space_group_IT_coordinate_system_code"
_LISTED = "of the listed operations"
_SAY_WHICH = "If that is wrong, add the right space_group to [system]."


class CifSymmetry(NamedTuple):
    name: str
    operations: list[str]
    warnings: list[str]


class _Statement(NamedTuple):
    """One of the ways in which the file gives its group."""

    tag: str
    text: str
    choices: list[list[str]]  # the operations of each setting that it may mean; none if it is not understood

    def __str__(self) -> str:
        return f"{self.tag} {shown(self.text)}" if self.text else f"the list {self.tag}"

    @property
    def keys(self) -> list[set[bytes]]:
        return [operation_keys(each, self.tag) for each in self.choices]

    def allows(self, operations: list[str]) -> bool:
        if operation_keys(operations, self.tag) in self.keys:
            return True
        # Only a Hall symbol or a list fixes the origin and the cell.
        return self.tag in (*_SYMBOL, *_NUMBER) and is_other_setting(operations, self.choices)


def _choices(tag: str, text: str, code: str) -> list[list[str]]:
    if tag not in _HALL:
        return [triplets(group.operations()) for group in settings(text, code)]
    try:
        return [triplets(gemmi.symops_from_hall(re.sub("[;_]", " ", text)))]
    except (RuntimeError, ValueError):
        return []


def _statements(block: DataBlock) -> Iterator[_Statement]:
    """The more exact ones first."""
    for tag in _OPERATIONS:
        if len(texts := operations_under(block, tag)) > MAX_OPERATIONS:
            block.refuse(f"it has {len(texts)} symmetry operations, where 1 to {MAX_OPERATIONS} are possible.")
        if texts:
            operation_keys(texts, str(block.path))  # so that a bad one is refused under the file's name
            yield _Statement(tag, "", [texts])
    for tag in (*_HALL, *_SYMBOL, *_NUMBER):

        def meaning(texts: list[str], tag: str = tag) -> frozenset[str] | str:
            choices = _choices(tag, texts[0], block.value(_CODE))
            return frozenset(choices[0]) if choices else texts[0]

        for text in block.column(tag, meaning=meaning)[:1]:
            yield _Statement(tag, text, _choices(tag, text, block.value(_CODE)))


class SymmetryReader:
    def __init__(self, block: DataBlock, cell: np.ndarray, atoms: list[Atom], contents: Contents) -> None:
        self._block, self._cell, self._atoms, self._contents = block, cell, atoms, contents
        self._key, self._code = str(block.path), block.value(_CODE)

    def structure(self, symmetry: CifSymmetry) -> Structure:
        return structure_of(symmetry.name, self._cell, symmetry.operations, self._atoms, self._key)

    def _is_confirmed(self, symmetry: CifSymmetry) -> bool:
        with suppress(InputError):
            return self._contents.confirm(self.structure(symmetry))
        return False

    def _has_same_ions(self, first: CifSymmetry, second: CifSymmetry) -> bool:
        with suppress(InputError):
            return self.structure(first).has_ions_of(self.structure(second))
        return False

    def _title(self, names: list[_Statement], otherwise: str) -> str:
        symbol = next((each.text for each in names if each.tag not in _HALL), "")
        has_origin = symbol and self._code in ("1", "2") and ":" not in symbol
        return f"{symbol}:{self._code}" if has_origin else symbol or otherwise

    def _setting(self, names: list[_Statement]) -> CifSymmetry:
        """Of a symbol or a number. Where it is open, the other `names` or the count of the atoms may decide."""
        text = names[0].text
        groups = open_settings(text, self._cell, self._key, self._code)
        found = [CifSymmetry(group.xhm(), triplets(group.operations()), []) for group in groups]
        found = [each for each in found if all(name.allows(each.operations) for name in names)] or found
        if len(found) == 1:
            return found[0]
        if len(confirmed := list(filter(self._is_confirmed, found))) == 1:
            warning = (
                f"{names[0]} leaves the setting open. It is taken as {confirmed[0].name}, since no other gives the "
                f"file's multiplicities or formula. {_SAY_WHICH}"
            )
            return confirmed[0]._replace(warnings=[warning])
        check_origin(groups, self._key, "The file does not say which. Add to [system]")
        self._block.refuse(
            f"it gives its space group only as the number {text}, which may be {either(groups)}. "
            f'Add the right one, as space_group = "{found[0].name}".'
        )

    def _named(self, names: list[_Statement]) -> CifSymmetry:
        """By the first of the `names` that is understood."""
        if not names:
            self._block.refuse('it names no space group. Add one to [system], like space_group = "P 1".')
        if not (known := [each for each in names if each.choices]):
            kind = "Hall symbol" if names[0].tag in _HALL else "space group"
            self._block.refuse(
                f'{shown(names[0].text)} is no {kind}. Add one to [system], like space_group = "P 21/c".'
            )
        first = known[0]
        if first.tag in _HALL:
            found = CifSymmetry(self._title(names, first.text), first.choices[0], [])
        else:
            found = self._setting(known)
        skipped = [f"{each} is not understood, so {first} counts. {_SAY_WHICH}" for each in names[: names.index(first)]]
        return found._replace(warnings=skipped + found.warnings)

    def _completed(self, listed: CifSymmetry, names: list[_Statement]) -> CifSymmetry:
        """For a list that holds only a part of the named group."""
        named, count = self._named(names), len(operation_keys(listed.operations, self._key))
        fewer = f"it lists {counted(count, 'symmetry operation')}, but {named.name} has {len(named.operations)}."
        is_listed, is_named = self._is_confirmed(listed), self._is_confirmed(named)
        if self._has_same_ions(listed, named) or (is_listed and not is_named):
            warning = (
                f"{fewer} The listed ones give all atoms, and are taken, so bonds that are alike may fall into "
                "several classes. To have the whole group, add its space_group to [system]."
            )
            return listed._replace(name=_LISTED, warnings=[warning])
        if count == 1 or (is_named and not is_listed):
            return named._replace(warnings=[f"{fewer} All of these are taken. {_SAY_WHICH}", *named.warnings])
        self._block.refuse(
            f'{fewer} Say which holds: add space_group = "{named.name}" to [system], or the group of those that are '
            "listed."
        )

    def _alone(self, listed: CifSymmetry, name: _Statement) -> CifSymmetry:
        """For a lone x,y,z, which programs also write where they do not know the group."""
        doubt = f"it lists only the operation x,y,z, and {name} is not understood."
        if re.match(r"-?[A-Z][\W\d_]|-?[A-Z]\w*\d|[A-Z][abcdemn]{1,3}\b", name.text) and not self._is_confirmed(listed):
            self._block.refuse(f'{doubt} Add space_group to [system]: "P 1" if the file lists all atoms of the cell.')
        return listed._replace(name="P 1", warnings=[f"{doubt} The listed atoms are taken as all. {_SAY_WHICH}"])

    def _ordinary(self) -> CifSymmetry:
        statements = list(_statements(self._block))
        names = [each for each in statements if each.tag not in _OPERATIONS]
        known = [each for each in statements if each.choices]
        if len(names) == len(statements):
            found = self._named(names)
        else:
            found = CifSymmetry(self._title(names, _LISTED), statements[0].choices[0], [])
            keys = operation_keys(found.operations, self._key)
            understood = [each for each in names if each.choices]
            symbols = [each for each in understood if not is_number(each.text)]
            witnesses = symbols or understood
            is_whole = any(keys in each.keys for each in witnesses)
            if not is_whole and any(keys < whole for each in witnesses for whole in each.keys):
                found = self._completed(found, names)
                known = [] if found.name == _LISTED else understood
            elif len(keys) == 1 and names and not symbols and not names[0].choices:
                found = self._alone(found, names[0])
        if others := [str(each) for each in known[1:] if not each.allows(found.operations)]:
            warning = f"{known[0]} disagrees with {' and '.join(others)}. The former is taken. {_SAY_WHICH}"
            name = found.name if known[0].tag in (*_SYMBOL, *_NUMBER) else known[0].text or _LISTED
            return CifSymmetry(name, found.operations, [*found.warnings, warning])
        return found

    def _magnetic(self) -> CifSymmetry:
        """An ordinary symbol may name the parent structure here, or the group without its magnetic centring."""
        ordinary = CifSymmetry("", [], [])
        with suppress(InputError):
            ordinary = self._ordinary()
        operations = magnetic_operations(self._block, ordinary.operations)
        warning = (
            "it describes a magnetic or modulated structure. Its ions are read with the cell and the operations of "
            "that order, without time reversal or modulation. The parent crystal may have a smaller cell and more "
            "symmetry, so bonds that are alike may fall into several classes. Give each of these its coupling."
        )
        name = self._block.value(*MAGNETIC_NAMES) or "the ordered cell"
        found = CifSymmetry(f"of the ions in {name}", operations, [warning])
        if ordinary.operations and operation_keys(operations, self._key) <= operation_keys(ordinary.operations, ""):
            is_counted = self._is_confirmed(ordinary) and not self._is_confirmed(found)
            if is_counted or self._has_same_ions(ordinary, found):
                return ordinary
            doubt = f"{ordinary.name} would make more atoms than its magnetic operations do. {_SAY_WHICH}"
            return found._replace(warnings=[warning, doubt])
        return found

    def read(self) -> CifSymmetry:
        found = self._magnetic() if is_magnetic(self._block) else self._ordinary()
        translations = int((self.structure(found).rotations == np.eye(3)).all(axis=(1, 2)).sum())
        return found._replace(warnings=found.warnings + missing_centring(self._block, translations))

"""Which atoms of a structure carry the spins, with a warning for each that is taken or left out in doubt."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...model.crystal.structure import FULL, Structure
from ..table import nearest, shown

_NAMED = 6  # doubtful atoms that get a warning of their own


def matching(name: str, structure: Structure, key: str) -> list[int]:
    """The atoms of an element, or with a label. Letter case counts where it tells labels apart, as in Ho1 and HO1."""
    atoms, wanted = list(enumerate(structure.atoms)), name.strip().lower()
    found = (
        [k for k, atom in atoms if atom.label == name.strip() or atom.element.lower() == wanted]
        or [k for k, atom in atoms if atom.label.lower() == wanted]
        or [k for k, atom in atoms if wanted in map(str.lower, atom.others)]
    )
    if not (found and wanted):
        known = dict.fromkeys([atom.element for atom in structure.atoms] + [atom.label for atom in structure.atoms])
        choices = [each for each in known if each][:40]
        raise InputError(f"{key}: the structure has no element or label {shown(name)}. {nearest(name, choices)}")
    return found


def _doubts(structure: Structure, names: list[str], chosen: list[int], filled: set[int]) -> Iterator[tuple[str, str]]:
    """Labels, each with what is to be said of it."""
    atoms, wanted = structure.atoms, {name.strip().lower() for name in names}
    elements = wanted & {name.lower() for atom in atoms for name in (atom.element, *atom.others)}
    positions = np.array([atom.position for atom in atoms])
    is_left = np.array([k not in chosen and not atom.occupancy <= 1 - FULL for k, atom in enumerate(atoms)])
    for k, atom in enumerate(atoms):
        if k not in chosen:
            if atom.doubt and (wanted & set(map(str.lower, atom.others)) or (elements and not atom.element)):
                yield atom.label, f'gets no spin. {atom.doubt} To give it one, add "{atom.label}" to system.magnetic.'
        elif k not in filled:
            full = f'To confirm it, add [[system.atom]] with label = "{atom.label}" and occupancy = 1.'
            by_labels = "To leave it out, name the others by their labels."
            if atom.is_mixed:
                yield atom.label, f"gets a spin on each of its sites. {atom.doubt} {full} {by_labels}"
            elif atom.doubt and (atom.label.lower() not in wanted or atom.label.lower() in elements):
                yield atom.label, f"gets a spin. {atom.doubt} {by_labels}"
            is_near = structure.distances(structure.images(atom.position)[:, None], positions) < structure.tolerance
            for other in (atoms[each] for each in np.flatnonzero(is_near.any(axis=0) & is_left)):
                if other.element != atom.element:
                    yield atom.label, f"gets a spin on each of its sites, but shares them with {other.label}. {full}"


def doubt_warnings(structure: Structure, names: list[str], chosen: list[int], filled: set[int]) -> list[str]:
    """The run file's `names` have `chosen` some atoms, and it says that the `filled` ones are fully occupied."""
    doubts = list(dict.fromkeys(_doubts(structure, names, chosen, filled)))
    warnings = [f"system.magnetic: {label} {text}" for label, text in doubts[:_NAMED]]
    rest = ", ".join(label for label, _ in doubts[_NAMED:])
    return warnings + ([f"system.magnetic: there is such doubt about {rest} too."] if rest else [])

"""The element of a CIF's atom, from its type or else its label, and what doubt there is about it."""

import re
from collections import Counter

import gemmi
import numpy as np

from ...model.crystal.structure import FULL, MIXED, Atom, Structure

_HEAVIEST = 98  # beyond californium there are no crystals, so NO1 and NH4 are nitrogen
_WATER = re.compile(r"wat|h2o|hoh|d2o", re.IGNORECASE)
_NUMBER = r"(\d*\.\d+|\d+(?=\s*%))"
_LONGEST_BOND = 1.58  # Å, between light atoms. No metal comes so close to one of them
_TOO_CLOSE = 0.8  # of the sum of two covalent radii
_ALTERNATIVES = 0.6  # Å: atoms that are closer are never there together
_GIVE_TYPES = "An _atom_site_type_symbol in the file would settle it."


def element_of(letters: str) -> str:
    """Empty if they spell none."""
    element = gemmi.Element(letters)
    return element.name if 0 < element.atomic_number <= _HEAVIEST and element.name.lower() == letters.lower() else ""


def _letters(text: str) -> str:
    found = re.search("[A-Za-z]{1,2}", text)
    return found[0] if found else ""


def _readings(text: str) -> list[str]:
    """The elements that it may start with, the one of two letters first."""
    if _WATER.match(text):
        return ["O"]
    letters = _letters(text)
    return list(dict.fromkeys(filter(None, map(element_of, (letters, letters[:1])))))


def _shares(text: str) -> dict[str, float]:
    """Of a mixed site like 0.9Cu + 0.1Zn, Cu0.9Zn0.1, Cu/Zn or CuZn. They are equal where it gives none."""
    text = re.sub(r"\(\d+\)|\([IV]+\)|[a-z]{3,}", "", text)
    if re.search(r"[/,+&|:;%]|(?<![1-9])\.\d", text):
        names = re.findall("[A-Z][a-z]|[A-Z]{1,2}(?![a-z])|[a-z]{2}", text)
    else:  # then FeB is iron on the site B, and only a later symbol of two letters makes a mixture
        names = re.findall("[A-Z][a-z]?", text)
        names = names if all(map(element_of, names)) and any(len(name) == 2 for name in names[1:]) else []
    elements = list(filter(None, map(element_of, names)))
    numbers = [float(each) / (100 if "%" in text else 1) for each in re.findall(_NUMBER + r"(?!\d|[-+]$)", text)]
    if len(numbers) != len(elements) or sum(numbers) > 2 - FULL:
        numbers = [1 / len(elements) for _ in elements]
    return {name: sum(share for each, share in zip(elements, numbers) if each == name) for name in elements}


def _by_type(atom: Atom, kind: str, element: str) -> Atom:
    """The type counts, but a label like Cu2 on zinc may stand for a site that both share."""
    labelled = list(_shares(atom.label)) or re.findall("^[A-Z][a-z](?![a-z]{2})", atom.label)
    others = tuple(name for name in labelled if element_of(name) and element not in (name, name[0]))
    doubt = f"Its type is {kind}, but its label says {' and '.join(others)}." if others else ""
    return atom._replace(element=element, others=others, doubt=doubt)


def _by_label(atom: Atom, readings: list[str], expected: set[str]) -> Atom:
    first, last = readings[0], readings[-1]
    if first not in expected and last in expected and not _letters(atom.label).istitle():
        doubt = f"Its label may mean {first} or {last}, and the file's formula has no {first}. {_GIVE_TYPES}"
        return atom._replace(element=last, others=(first,), doubt=doubt)
    if first in expected and last not in (*expected, "H"):  # formulas often leave out hydrogen
        return atom._replace(element=first)
    return atom._replace(element=first, others=tuple(readings[1:]))


def identified(atom: Atom, kind: str, expected: set[str]) -> Atom:
    """With its element. `kind` is its type symbol, and the file's formula or list of types has the `expected` ones."""
    text = kind if _readings(kind) or _shares(kind) else atom.label
    shares, readings = _shares(text), _readings(text)
    if shares:
        main = max(shares, key=lambda name: shares[name])
        if shares[main] >= FULL and len(shares) > 1:
            return atom._replace(element=main)
        if shares[main] < FULL:
            others = tuple(name for name in shares if name != main)
            return atom._replace(element=main, others=others, doubt=f'{MIXED} "{text}".')
    if not readings:
        return atom._replace(doubt="Neither its type nor its label names an element.")
    if len(readings[0]) == 1 and _letters(text)[1:].islower() and not _WATER.match(text):
        return atom._replace(element=readings[0], doubt=f'"{text}" may not mean the element {readings[0]}.')
    return _by_type(atom, kind, readings[0]) if text == kind else _by_label(atom, readings, expected)


def _bonded_to(structure: Structure, atom: Atom, radii: np.ndarray) -> str:
    """Where a neighbour is too close for the atom's element, its distance and label."""
    positions = np.array([each.position for each in structure.atoms])
    distances = structure.distances(structure.images(atom.position)[:, None], positions).min(axis=0)
    limits = np.minimum(_TOO_CLOSE * (gemmi.Element(atom.element).covalent_r + radii), _LONGEST_BOND)
    together = np.array([each.occupancy for each in structure.atoms]) + atom.occupancy > 2 - FULL
    close = np.flatnonzero((distances > _ALTERNATIVES) & (distances < limits) & together)
    if not len(close):
        return ""
    nearest = close[distances[close].argmin()]
    return f"{distances[nearest]:.2f} Å from {structure.atoms[nearest].label}"


def told_apart(structure: Structure) -> list[Atom]:
    """Its atoms. Where a label has two readings, as HO1 has holmium and hydrogen, the neighbours decide."""
    atoms = structure.atoms
    radii = np.array([min(gemmi.Element(name).covalent_r for name in (each.element, *each.others)) for each in atoms])
    counts = Counter(atom.element for atom in atoms)
    has_small_letters = any(atom.label[:2] == atom.element and len(atom.element) == 2 for atom in atoms)

    def decided(atom: Atom) -> Atom:
        if atom.doubt or not atom.others:
            return atom
        heavy, light, is_proper = atom.element, atom.others[0], _letters(atom.label).istitle()
        # Os1 beside Os2 may be the oxygen of a sulfate. An element's only atom, properly spelt, is what it says.
        is_open = not is_proper or light == "H" or counts[heavy] > 1
        if is_open and (where := _bonded_to(structure, atom, radii)):
            doubt = f"Its label may mean {heavy} or {light}, and it lies only {where}. {_GIVE_TYPES}"
            taken, other = (heavy, light) if is_proper else (light, heavy)
            return atom._replace(element=taken, others=(other,), doubt=doubt)
        if has_small_letters and not is_proper:
            return atom._replace(doubt=f"Its label may mean {heavy} or {light}. {_GIVE_TYPES}")
        return atom._replace(others=())

    return list(map(decided, atoms))

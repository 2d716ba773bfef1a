"""A crystal's [system] and [[system.coupling]], as a `System`."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...errors import InputError
from ...model.crystal.bonds import BondClass, bond_classes
from ...model.crystal.listing import first_bond_text, listing
from ...model.crystal.supercell import Link, Supercell, shortest_way_round
from ...model.problem import MAX_SITES
from ...model.system import System
from ...model.units import LENGTH
from ...wording import counted
from ..bonds import Bonds, Pair, summed
from ..geometry import dipolar_couplings, dipolar_warnings
from ..sites import Sites, check_states
from ..table import OF_A_SPIN, Table, choice, integer, quantity, read_energy, shown
from .atoms import read_atoms
from .by_symmetry import CellSpins, Checked, turned_tensor

MAX_CLASSES = 200
_LISTED_CLASSES = 10
_STRONG = 0.2  # of the strongest bond: weaker ones do not set how far it is across the cluster
_OF_A_LATTICE = (
    "exchange", "exchange2", "exchange3", "rung_exchange", "dm", "staggered_exchange", "staggered_dm", "biquadratic",
    "exchange_frame",
)  # fmt: skip


class _Coupling(NamedTuple):
    table: Table
    number: int
    bonds: BondClass


def _numbers(system: Table) -> list[int]:
    numbers = []
    for table in system.entries("coupling"):
        table.need("bond", "1, a class as hpcesr bonds numbers them")
        if (number := table.get("bond", integer, 1, MAX_CLASSES)) in numbers:
            table.refuse("bond", f"class {number} is listed twice. Put its keys in one [[system.coupling]].")
        numbers.append(number)
    return numbers


def _size(system: Table) -> tuple[int, ...]:
    size = system.need("size", "[2, 2, 1], in cells")
    if not isinstance(size, list) or len(size) != 3:
        system.refuse("size", f"a crystal takes the cells along a, b and c, like [2, 2, 1], but found {shown(size)}.")
    return tuple(integer(count, "system.size", 1, MAX_SITES) for count in size)


def _periodic(system: Table) -> tuple[bool, ...]:
    boundary = system.need("boundary", '"open" or "periodic"')
    sides = boundary if isinstance(boundary, list) else 3 * [boundary]
    if len(sides) != 3:
        system.refuse("boundary", 'give "open" or "periodic", or one of them for each of a, b and c.')
    return tuple(choice(side, "system.boundary", ["open", "periodic"]) == "periodic" for side in sides)


def _links(supercell: Supercell, coupling: _Coupling, reader: Bonds, checked: Checked) -> Iterator[Link]:
    table, number, bonds = coupling
    if not ("dm" in table or "biquadratic" in table):
        table.need("exchange", '"10 K"')
    where = f"on bond {number}, {first_bond_text(bonds)}"
    names = "exchange", "dm" if "dm" in table else "exchange"
    first = checked.tensor(reader.coupling(table), bonds.symmetry, table, names, where)
    for bond, operation in bonds.members.items():
        turned = turned_tensor(first, supercell.cell.structure.turns[operation])
        yield from (Link(*ends, number, turned) for ends in supercell.copies(bond))


def _check_size(system: Table, links: list[Link]) -> None:
    known: dict[frozenset[int], Link] = {}
    for link in links:
        other = known.setdefault(frozenset(link[:2]), link)
        if other is not link or link.start == link.end:
            sense = 1 if other.start == link.start else -1
            apart = np.array(link.winding) - (sense * np.array(other.winding) if other is not link else 0)
            axes = " or ".join(name for name, differs in zip("abc", apart) if differs)
            onto = "one site" if link.start == link.end else f"one of class {other.number}"
            system.refuse(
                "size", f"{shown(system.values['size'])} is too small to be periodic: a bond of class {link.number} "
                f'would wrap round onto {onto}. Make it larger along {axes}, or "open" there.',
            )  # fmt: skip


def _dipolar_size_warning(system: Table, supercell: Supercell) -> Iterator[str]:
    if not system.flag("dipolar"):
        return
    reach = system.get("dipolar_cutoff", quantity(LENGTH)) or next(bond_classes(supercell.cell)).length
    is_short = np.array(supercell.periodic) & (np.linalg.norm(supercell.edges, axis=1) <= 2 * reach * (1 + 1e-9))
    if is_short.any():
        yield (
            f"system.size: too small to be periodic along {' and '.join(np.array(list('abc'))[is_short])} for dipolar "
            f"bonds of {reach:.4g} Å. Only a pair's nearest image counts, and no spin's own. Make it larger."
        )


def _graph(pairs: list[Pair], sites: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(pairs)), np.array(pairs, int).reshape(-1, 2).T), (sites, sites))


def _pieces_warning(pairs: list[Pair], sites: Sites, dipolar: bool) -> Iterator[str]:
    labels = csgraph.connected_components(_graph(pairs, len(sites.vacant)), directed=False)[1][sites.occupied]
    sizes = Counter(Counter(labels.tolist()).values())
    if sizes.total() > 1 and (pairs or not dipolar):
        parts = " and ".join(f"{count} of {counted(size, 'spin')}" for size, count in sorted(sizes.items())[::-1])
        how = "which only the dipolar coupling joins" if dipolar else "whose spectra only add up, at far more cost"
        yield (
            f"system.size: the cluster falls into {sizes.total()} separate pieces ({parts}), {how}. Couple the classes "
            "of bonds between them, change size or boundary, or make all pieces but one vacant."
        )


def _extent(supercell: Supercell, couplings: list[_Coupling]) -> int | None:
    """As a lattice's: about how many strong bonds lead across. None for molecules that the boundary leaves whole."""
    strengths = np.array([np.linalg.norm(link.coupling, 2) for link in supercell.links])
    strong = [link for link, strength in zip(supercell.links, strengths) if strength >= _STRONG * strengths.max()]
    sites, numbers = len(supercell.cell_sites), {link.number for link in strong}
    if way_round := shortest_way_round(strong, sites):
        return way_round
    cell = Supercell(supercell.cell, (1, 1, 1), (True, True, True))
    members = [bond for each in couplings if each.number in numbers for bond in each.bonds.members]
    if not shortest_way_round([Link(*ends, 0, np.eye(3)) for bond in members for ends in cell.copies(bond)], sites):
        return None
    distances = csgraph.shortest_path(_graph([link[:2] for link in strong], sites), directed=False, unweighted=True)
    return int(distances[np.isfinite(distances)].max()) + 1


def _cluster_sites(system: Table, supercell: Supercell, spins: CellSpins) -> Sites:
    if (count := math.prod(supercell.shape)) > MAX_SITES:
        system.refuse("size", f"these cells have {count} sites, above the limit of {MAX_SITES}. Take fewer.")
    for site in system.entries("site"):
        site.forbid([*OF_A_SPIN, "position"], "in a crystal a site can only be vacant. Give it under [[system.atom]].")
    sites = Sites(system, count)
    sites.spin = {site: spins.spin[supercell.cell_sites[site]] for site in sites.occupied}
    check_states(sites)
    return sites


def _biquadratic(listed: dict[Pair, float], links: list[Link], by_class: dict[int, float]) -> dict[Pair, float]:
    total = dict(listed)
    for link in (link for link in links if by_class[link.number]):
        pair = min(link[:2]), max(link[:2])
        total[pair] = total.get(pair, 0.0) + by_class[link.number]
    return dict(sorted(total.items()))


def _coupling_warnings(couplings: list[_Coupling], links: list[Link], listed: Bonds) -> Iterator[str]:
    for table, number, _ in couplings:
        yield from listed.frame_warnings(table)
        if not any(link.number == number for link in links):
            yield f"{table.path}: has no effect, since the cluster holds no bond {number}. Raise system.size."


def _name(supercell: Supercell) -> str:
    axes = ", ".join(np.array(list("abc"))[list(supercell.periodic)])
    boundary = f"periodic along {axes}" if axes else "open"
    return "{} x {} x {} cells of ".format(*supercell.size) + f"{supercell.cell.structure.name}, {boundary}"


def read_crystal(system: Table) -> System:
    system.forbid(["lattice", "spacing", "staggered_g"], "it does not go with a crystal's structure. Remove it.")
    system.forbid(_OF_A_LATTICE, "in a crystal, couplings belong in a [[system.coupling]], with bond = 1 and so on.")
    atoms, energy, checked = read_atoms(system), read_energy(system), Checked()
    supercell = Supercell(atoms.cell, _size(system), _periodic(system))
    spins = CellSpins(system, atoms, energy, checked)
    sites, numbers = _cluster_sites(system, supercell, spins), _numbers(system)
    classes, listed = list(islice(bond_classes(atoms.cell), max(numbers, default=0))), Bonds(sites, None, energy)
    couplings = [_Coupling(table, n, classes[n - 1]) for table, n in zip(system.entries("coupling"), numbers)]
    links = [link for coupling in couplings for link in _links(supercell, coupling, listed, checked)]
    _check_size(system, links)
    links = [link for link in links if not sites.vacant[list(link[:2])].any()]
    supercell = replace(supercell, links=tuple(links), lengths=tuple((n, bonds.length) for _, n, bonds in couplings))

    by_symmetry = [(link.start, link.end, link.coupling) for link in links]
    exchange = summed([(i, j, own) for (i, j), own in listed.exchange.items()] + by_symmetry)
    by_class = {number: table.get("biquadratic", energy, default=0.0) for table, number, _ in couplings}
    biquadratic = _biquadratic(listed.biquadratic, links, by_class)
    g = spins.g[supercell.cell_sites]
    dipolar = dipolar_couplings(system, supercell.positions, supercell.edges[list(supercell.periodic)], g, sites.vacant)
    warnings = [*atoms.warnings, *dipolar_warnings(system, spins.g_stated), *spins.warnings()]
    warnings += [*checked.warnings, *listed.warnings()]
    warnings += _dipolar_size_warning(system, supercell)
    warnings += _coupling_warnings(couplings, links, listed)
    warnings += _pieces_warning([*exchange, *biquadratic], sites, bool(dipolar))
    places = {site: int(supercell.cell_sites[site]) for site in sites.occupied}
    return System(
        _name(supercell),
        g,
        sites.vacant,
        supercell.positions,
        exchange,
        dipolar,
        spins.g_stated,
        extent=_extent(supercell, couplings),
        warnings=tuple(warnings),
        spin={site: spin for site, spin in sites.spin.items() if spin != 0.5},
        crystal_fields={site: spins.crystal_fields[own] for site, own in places.items() if own in spins.crystal_fields},
        biquadratic=biquadratic,
        supercell=supercell,
        windings={(link.start, link.end): link.winding for link in supercell.links},
    )


def list_bonds(system: Table, classes: int | None) -> Iterator[str]:
    """It reads only the structure, so that it can help with a run file that is not yet right."""
    atoms = read_atoms(system)
    if classes and classes > MAX_CLASSES:
        raise InputError(f"--classes: {classes} is above the limit of {MAX_CLASSES}. Lower it.")
    yield from listing(atoms.cell, atoms.references, classes or max([_LISTED_CLASSES, *_numbers(system)]))
    yield from (f"Warning: {warning}" for warning in atoms.warnings)

"""[system], with its bonds and sites, as a `System`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.hamiltonian import resonating
from ..model.lattices import GEOMETRY, Lattice
from ..model.problem import MAX_SITES, MAX_STATES
from ..model.system import System
from ..model.units import LENGTH
from .bonds import Bonds, convention_warnings
from .crystal_field import CrystalFields
from .geometry import Couplings, dipolar_couplings, dipolar_warnings, is_dipolar
from .sites import Sites, check_states, read_g
from .table import Table, choice, integer, positive, quantity, read_energy, shown, tensor, vector

_ON_LATTICE = (
    "boundary", "exchange", "exchange2", "exchange3", "rung_exchange", "dm", "spacing",
    "staggered_exchange", "staggered_dm", "staggered_g",
)  # fmt: skip


def _size(value: Any, key: str) -> int:
    if isinstance(value, int) and value > MAX_SITES:
        raise InputError(
            f"{key}: {value} is above the limit of {MAX_SITES} sites, whose spins may have {MAX_STATES:.2g} states. "
            "Take a smaller cluster."
        )
    return integer(value, key, 1, MAX_SITES)


def _lattice(table: Table) -> Lattice:
    name = table.get("lattice", choice, list(GEOMETRY))
    size = table.values["size"]
    if name in ("chain", "ladder") and not isinstance(size, list):
        size = [size, 1 if name == "chain" else 2]
    elif name == "chain":
        table.refuse("size", f"a chain takes one number, but found {shown(size)}.")
    if not isinstance(size, list) or len(size) != 2:
        table.refuse("size", f"a {name} lattice takes [nx, ny] cells, but found {shown(size)}.")
    nx, ny = (_size(count, "system.size") for count in size)
    if name == "ladder" and ny < 2:
        table.refuse("size", f"a ladder takes [rungs, legs], with at least 2 legs: [{nx}, 2].")
    boundary = table.need("boundary", '"open" or "periodic"')
    if not isinstance(boundary, list):
        boundary = [boundary, "open" if name in ("chain", "ladder") else boundary]
    elif name == "chain" or len(boundary) != 2:
        table.refuse("boundary", 'give "open" or "periodic", or in two dimensions one of them for each axis.')
    x, y = (choice(side, "system.boundary", ["open", "periodic"]) == "periodic" for side in boundary)
    lattice = Lattice(name, (nx, ny), (x, y))
    _size(lattice.sites, "system.size")
    return lattice


def _geometry(
    table: Table, lattice: Lattice | None, sites: dict[int, Table], g: np.ndarray, vacant: np.ndarray
) -> tuple[np.ndarray | None, Couplings]:
    """The positions, if all are known, and the dipolar couplings."""
    length = quantity(LENGTH)
    spacing = table.get("spacing", positive, length)
    given = {i: site.get("position", vector, length) for i, site in sites.items() if "position" in site}
    unplaced = [i for i in np.flatnonzero(~vacant) if i not in given]
    dipolar = is_dipolar(table)
    if lattice and ((unplaced and (given or dipolar)) or (dipolar and any(lattice.periodic))):
        table.need("spacing", "3.5, the distance in Å between nearest neighbours")
    if not lattice and unplaced:
        if given or dipolar:
            table.refuse("site", f"site {unplaced[0]} has no position. Give every site one: position = [x, y, z].")
        return None, {}
    positions = lattice.positions * (spacing or 1) if lattice else np.full((len(g), 3), np.nan)
    for i, position in given.items():
        positions[i] = position
    periods = lattice.periods * spacing if lattice and spacing else np.zeros((0, 3))
    return positions, dipolar_couplings(table, positions, periods, g, vacant, checks=bool(given))


def _with_whole_g(sites: Sites) -> list[int]:
    """The sites that give a g and no staggered_g. Their g is taken as it stands."""
    return [i for i, site in sites.listed.items() if "g" in site and "staggered_g" not in site]


def _staggered_g(sites: Sites, lattice: Lattice | None) -> np.ndarray:
    if not (lattice and "staggered_g" in sites.system):
        return np.zeros((len(sites.vacant), 3, 3))
    sites.system.get("staggered_g", tensor)  # a mistake in it is one even if every site replaces it
    parts = np.array([sites.source(i, "staggered_g").get("staggered_g", tensor) for i in range(lattice.sites)])
    parts[_with_whole_g(sites)] = 0
    return lattice.signs("system.staggered_g")[:, None, None] * parts


def _staggered_g_warnings(sites: Sites) -> Iterator[str]:
    whole = _with_whole_g(sites)
    if whole and np.any(sites.system.get("staggered_g", tensor, default=0)):
        yield (
            f"{sites.listed[whole[0]].key('g')}: a site's own g is its whole tensor, so system.staggered_g is left out "
            f"on {'sites' if whole[1:] else 'site'} {', '.join(map(str, whole))}. To keep it, repeat staggered_g "
            "beside each such g. To leave it out, write staggered_g = 0 there."
        )


def _nuclei(sites: Sites, g: np.ndarray) -> list[int]:
    """Those among electrons."""
    electrons = resonating(np.linalg.norm(g[sites.occupied], 2, axis=(1, 2)))
    return [site for site, electron in zip(sites.occupied, electrons) if not electron]


def _name(lattice: Lattice | None) -> str:
    if not lattice:
        return "cluster"
    name = f"{'periodic' if any(lattice.periodic) else 'open'} {lattice.name}"
    return name + ("" if lattice.name == "chain" else " of {} x {} cells".format(*lattice.cells))


def is_crystal(table: Table) -> bool:
    return any(name in table for name in ("structure", "cell", "space_group"))


def _lattice_or_cluster(table: Table) -> System:
    table.forbid(
        ["magnetic", "atom", "coupling", "block"], 'needs a crystal. Add structure = "NAME.cif", or remove this.'
    )
    table.need("size", "16")
    lattice = _lattice(table) if "lattice" in table else None
    if not lattice:
        table.forbid(_ON_LATTICE, 'needs a lattice. Add lattice = "chain", or list bonds under [[system.bond]].')
    elif not any(name in table for name in ("dm", "staggered_dm", "dipolar", "bond", "biquadratic")):
        table.need("exchange", "[1.0, 1.0, 0.92]")
    count = lattice.sites if lattice else table.get("size", _size)
    sites = Sites(table, count)
    check_states(sites)
    g, g_warnings = read_g(sites, _staggered_g(sites, lattice))
    g_stated = all(sites.states(site, "g") for site in sites.occupied)

    energy = read_energy(table)
    bonds, crystal_fields = Bonds(sites, lattice, energy), CrystalFields(sites, energy)
    positions, dipolar = _geometry(table, lattice, sites.listed, g, sites.vacant)
    warnings = (
        *dipolar_warnings(table, g_stated),
        *g_warnings,
        *_staggered_g_warnings(sites),
        *bonds.warnings(),
        *crystal_fields.warnings(_nuclei(sites, g)),
        *sites.replaced_everywhere(),
    )
    return System(
        _name(lattice),
        g,
        sites.vacant,
        positions,
        bonds.exchange,
        dipolar,
        g_stated,
        extent=lattice.extent if lattice else None,
        warnings=warnings,
        spin={site: spin for site, spin in sites.spin.items() if spin != 0.5},
        crystal_fields=crystal_fields.by_site,
        biquadratic=bonds.biquadratic,
        windings={pair: lattice.winding(*pair) for pair in {*bonds.exchange, *bonds.biquadratic}} if lattice else {},
    )


def read_system(table: Table) -> System:
    if is_crystal(table):
        from .crystal.system import read_crystal  # it loads gemmi

        system = read_crystal(table)
    else:
        system = _lattice_or_cluster(table)
    return replace(system, warnings=(*system.warnings, *convention_warnings(table, system)))

"""A warning for `convention` on a bond to a nucleus. Hyperfine couplings are quoted for + S.A.I, whatever J's sign."""

from collections.abc import Iterator

from ..model.system import System
from .bonds import convention_factor
from .table import Table, read_energy, shown, tensor

_OF_A_LATTICE = ("exchange", "exchange2", "exchange3", "rung_exchange", "staggered_exchange")


def _joined(bond: Table, system: System) -> set[int]:
    """The sites at the ends of a [[system.bond]], or of all the bonds of a [[system.coupling]]."""
    if "sites" in bond:
        return set(bond.values["sites"])
    links = system.supercell.links if system.supercell else ()
    return {site for link in links if link.number == bond.values["bond"] for site in (link.start, link.end)}


def convention_warnings(table: Table, system: System) -> Iterator[str]:
    """`system` has been read from `table`."""
    factor, energy = convention_factor(table), read_energy(table)
    nuclei = {site for site, electron in zip(system.occupied, system.resonating) if not electron}
    if factor == 1 or not nuclei:
        return
    start = f"system.convention: {shown(table.values['convention'])} also multiplies"
    bonds = [*table.entries("bond"), *table.entries("coupling")]
    scaled = [
        bond.key("exchange")
        for bond in bonds
        if "exchange" in bond
        and "convention" not in bond
        and bond.get("exchange", tensor, energy).any()
        and nuclei & _joined(bond, system)
    ]
    if scaled:
        yield (
            f"{start} the hyperfine coupling {', '.join(scaled)} by {factor}, like any exchange. "
            'For the usual + S.A.I, add convention = "+J" to each bond that joins a nucleus.'
        )
    listed = [_joined(bond, system) for bond in table.entries("bond")]
    on_lattice = [pair for pair in system.exchange if nuclei & set(pair) and set(pair) not in listed]
    if on_lattice and any(name in table for name in _OF_A_LATTICE):
        yield (
            f"{start} the lattice's exchange by {factor} on the bond {on_lattice[0][0]}-{on_lattice[0][1]}, which "
            'joins a nucleus. Give a hyperfine coupling as a [[system.bond]], with convention = "+J".'
        )

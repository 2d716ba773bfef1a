"""The exchange, DM and biquadratic keys of [system] and [[system.bond]], summed for each pair of sites."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ..model.frames import dm_tensor, in_frame, is_isotropic
from ..model.lattices import Lattice
from ..model.system import System
from .frames import frame_warnings, read_frame
from .sites import Sites, site_number
from .table import Reader, Table, choice, read_energy, shown, tensor, vector

_CONVENTIONS = {"+J": 1, "+2J": 2, "-J": -1, "-2J": -2}
_OF_A_LATTICE = ("exchange", "exchange2", "exchange3", "rung_exchange", "staggered_exchange")

Pair = tuple[int, int]


def _convention_factor(table: Table) -> int:
    return _CONVENTIONS[table.get("convention", choice, list(_CONVENTIONS), default="+J")]


def _shells(system: Table, lattice: Lattice) -> dict[int, list[Pair]]:
    """The nearest neighbours, and those further ones that have an exchange."""
    shells = {shell: lattice.bonds(shell) for shell in (1, 2, 3) if shell == 1 or f"exchange{shell}" in system}
    pairs = [frozenset(pair) for bonds in shells.values() for pair in bonds]
    if len(set(pairs)) < len(pairs) or any(len(pair) == 1 for pair in pairs):
        system.refuse(
            "size", f"{shown(system.values['size'])} is too small to be periodic: a bond would wrap round onto "
            'another, or onto one site. Make it larger, or set boundary = "open".',
        )  # fmt: skip
    return shells


def _ends(bond: Table, vacant: np.ndarray) -> Pair:
    sites = bond.need("sites", "[0, 1]")
    if not isinstance(sites, list) or len(sites) != 2:
        bond.refuse("sites", f"expected two site numbers [i, j], but found {shown(sites)}.")
    i, j = (site_number(site, bond.key("sites"), len(vacant)) for site in sites)
    if i == j:
        bond.refuse("sites", f"joins site {i} to itself. Give two different sites.")
    if vacant[[i, j]].any():
        bond.refuse("sites", f"site {i if vacant[i] else j} is vacant. Remove the bond or the vacancy.")
    return i, j


def summed(bonds: Iterable[tuple[int, int, np.ndarray]]) -> dict[Pair, np.ndarray]:
    """Couplings from i to j, for each pair."""
    total: dict[Pair, np.ndarray] = {}
    for i, j, coupling in bonds:
        pair = min(i, j), max(i, j)
        total[pair] = total.get(pair, 0) + (coupling if i < j else coupling.T)
    return {pair: total[pair] for pair in sorted(total) if total[pair].any()}


class Bonds:
    """Reads them with `energy`, which knows the unit of bare numbers. Pairs are i < j of occupied sites."""

    def __init__(self, sites: Sites, lattice: Lattice | None, energy: Reader) -> None:
        self._sites, self._system, self._lattice, self._energy = sites, sites.system, lattice, energy
        self._factor = _convention_factor(self._system)
        self._listed = self._system.entries("bond")
        self._turned: dict[Table, list[bool]] = defaultdict(list)  # by a frame's table: which tensors are anisotropic
        self.exchange = self._summed_exchange()  # DM included
        self.biquadratic = self._summed_biquadratic()

    def _exchange(self, table: Table, name: str) -> np.ndarray:
        if name not in table:
            return np.zeros((3, 3))
        values = table.get(name, tensor, self._energy)
        framed = table if "exchange_frame" in table else self._system
        self._turned[framed].append(not is_isotropic(values))
        factor = _convention_factor(table) if "convention" in table else self._factor
        return factor * in_frame(values, read_frame(framed, "exchange_frame"))

    def _dm(self, table: Table, name: str) -> np.ndarray:
        return dm_tensor(table.get(name, vector, self._energy, default=np.zeros(3)))

    def coupling(self, table: Table) -> np.ndarray:
        """Its exchange and dm."""
        if "exchange" not in table:
            table.forbid(["convention"], "there is no exchange for it to scale. Add one, or remove this.")
        return self._exchange(table, "exchange") + self._dm(table, "dm")

    def _on_lattice(self, lattice: Lattice) -> Iterator[tuple[int, int, np.ndarray]]:
        system, shells = self._system, _shells(self._system, lattice)
        if lattice.name != "ladder":
            system.forbid(["rung_exchange"], 'only a lattice = "ladder" has rungs. Remove it.')
        staggered = [name for name in ("staggered_exchange", "staggered_dm") if name in system]
        signs = lattice.signs(system.key(staggered[0])) if staggered else np.zeros(lattice.sites)
        alternating = self._exchange(system, "staggered_exchange") + self._dm(system, "staggered_dm")
        along, dm = self._exchange(system, "exchange"), self._dm(system, "dm")
        across = self._exchange(system, "rung_exchange") if "rung_exchange" in system else along
        for i, j in shells.pop(1):
            rung = lattice.positions[i, 0] == lattice.positions[j, 0]
            yield i, j, (across if rung else along) + dm + signs[i] * alternating
        for shell, bonds in shells.items():
            if not bonds:
                system.refuse(f"exchange{shell}", "this lattice is too small to have such neighbours. Remove it.")
            further = self._exchange(system, f"exchange{shell}")
            yield from ((i, j, further) for i, j in bonds)

    def _as_listed(self) -> Iterator[tuple[int, int, np.ndarray]]:
        inherits = "biquadratic" in self._system and not self._lattice
        for bond in self._listed:
            i, j = _ends(bond, self._sites.vacant)
            if not ("dm" in bond or "biquadratic" in bond or inherits):
                bond.need("exchange", "1.0")
            yield i, j, self.coupling(bond)

    def _summed_exchange(self) -> dict[Pair, np.ndarray]:
        bonds = [*(self._on_lattice(self._lattice) if self._lattice else ()), *self._as_listed()]
        return summed((i, j, coupling) for i, j, coupling in bonds if not self._sites.vacant[[i, j]].any())

    def _pairs(self, bonds: list[Table]) -> list[Pair]:
        return [(min(ends), max(ends)) for ends in (_ends(bond, self._sites.vacant) for bond in bonds)]

    def _biquadratic_pairs(self, table: Table) -> list[Pair]:
        """Those for which a table's biquadratic holds."""
        if table is not self._system:
            return self._pairs([table])
        if self._lattice:
            return [(min(ends), max(ends)) for ends in self._lattice.bonds(1) if set(ends) <= self._sites.spin.keys()]
        own = self._pairs([bond for bond in self._listed if "biquadratic" in bond])
        return sorted(set(self._pairs(self._listed)) - set(own))

    def _summed_biquadratic(self) -> dict[Pair, float]:
        total: dict[Pair, float] = defaultdict(float)
        for table in (self._system, *self._listed):
            if value := table.get("biquadratic", self._energy):
                for pair in self._biquadratic_pairs(table):
                    total[pair] += value
        return {pair: total[pair] for pair in sorted(total) if total[pair]}

    def _biquadratic_warnings(self, table: Table) -> Iterator[str]:
        key, pairs = table.key("biquadratic"), self._biquadratic_pairs(table)
        if not pairs:
            yield f"{key}: has no effect, since no bond takes it. Add a bond, or remove this."
        elif all(self._sites.spin[site] == 0.5 for pair in pairs for site in pair):
            yield (
                f"{key}: between spins 1/2 it is only an exchange of -biquadratic / 2, and a constant. "
                "Correct the spin, or give the exchange itself."
            )

    def frame_warnings(self, table: Table) -> Iterator[str]:
        return frame_warnings(table, "exchange_frame", self._turned[table], "exchange")

    def warnings(self) -> Iterator[str]:
        for table in (self._system, *self._listed):
            yield from self.frame_warnings(table)
            if table.get("biquadratic", self._energy):
                yield from self._biquadratic_warnings(table)
        lattice = self._lattice
        if lattice and lattice.planar and self._dm(self._system, "dm").any():
            fold = "fourfold" if lattice.name == "square" else "threefold"
            yield (
                f"system.dm: one vector on bonds that all point towards +x or +y breaks the {fold} symmetry of the "
                f"{lattice.name} lattice. For a symmetric pattern, give the crystal: see `hpcesr example kagome`."
            )


def _joined(bond: Table, system: System) -> set[int]:
    """The sites at the ends of a [[system.bond]], or of all the bonds of a [[system.coupling]]."""
    if "sites" in bond:
        return set(bond.values["sites"])
    links = system.supercell.links if system.supercell else ()
    return {site for link in links if link.number == bond.values["bond"] for site in (link.start, link.end)}


def convention_warnings(table: Table, system: System) -> Iterator[str]:
    """Hyperfine couplings are quoted for + S.A.I, whatever J's sign. `system` has been read from `table`."""
    factor, energy = _convention_factor(table), read_energy(table)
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

"""[[system.site]], and the keys that hold for each site: its own, or else those of [system]."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.frames import in_frame, is_isotropic
from ..model.problem import MAX_SPIN, MAX_STATES
from .frames import frame_warnings, read_frame
from .table import OF_A_SPIN, Table, integer, shown, tensor

_SPIN_TEXT = re.compile(r"(\d{1,9}(?:\.\d*)?)(?: ?/ ?([12]))?", re.ASCII)


def site_number(value: Any, key: str, sites: int) -> int:
    index = integer(value, key, -(1 << 63), 1 << 63)
    if not 0 <= index < sites:
        raise InputError(f"{key}: there is no site {index}. Sites are counted from 0 to {sites - 1}.")
    return index


def _spin(value: Any, key: str) -> float:
    spin = value
    if isinstance(value, str) and (match := _SPIN_TEXT.fullmatch(value.strip())):
        spin = float(match[1]) / int(match[2] or 1)
    is_number = isinstance(spin, int | float) and not isinstance(spin, bool)
    if is_number and spin == 0:
        raise InputError(f"{key}: 0 is no spin. For a site without one, write vacant = true in its [[system.site]].")
    if isinstance(spin, list):
        raise InputError(f"{key}: takes one value. Give the sites that differ their own, each in a [[system.site]].")
    if not (is_number and 0 < spin <= MAX_SPIN and 2 * spin == round(2 * spin)):
        raise InputError(
            f'{key}: {shown(value)} is not a spin. Give a multiple of 1/2 up to {MAX_SPIN}, like 1, 1.5 or "3/2".'
        )
    return float(spin)


class Sites:
    """The `count` sites of the table [system]; or a crystal's atoms, of which some are `listed` in their own tables."""

    def __init__(self, system: Table, count: int, listed: dict[int, Table] | None = None) -> None:
        self.system, self.listed = system, dict(listed or {})
        for site in system.entries("site") if listed is None else ():
            site.need("index", "0")
            index = site.get("index", site_number, count)
            if self.listed.setdefault(index, site) is not site:
                site.refuse("index", f"site {index} is listed twice. Put its keys in one [[system.site]].")
            for name in (*OF_A_SPIN, "staggered_g") if site.flag("vacant") else ():
                site.forbid([name], f"a vacant site has no {name}. Remove one of the two.")
            if "staggered_g" not in system:
                site.forbid(["staggered_g"], "it replaces that of a lattice, and [system] has none. Add it to g.")
        self.vacant = np.array([i in self.listed and self.listed[i].flag("vacant") for i in range(count)])
        self.occupied: list[int] = np.flatnonzero(~self.vacant).tolist()
        if not self.occupied:
            system.refuse("site", "every site is vacant. Leave at least one spin.")
        system.get("spin", _spin)  # a mistake in it is one even if every site replaces it
        self.spin = {i: self.source(i, "spin").get("spin", _spin, default=0.5) for i in self.occupied}

    def source(self, site: int, name: str) -> Table:
        """The table whose key `name` holds for a site."""
        return self.listed[site] if site in self.listed and name in self.listed[site] else self.system

    def states(self, site: int, name: str) -> bool:
        """Whether the run file gives the site this key, in either place."""
        return name in self.source(site, name)

    def givers(self, name: str) -> Iterator[tuple[Table, list[int]]]:
        """Each table that has the key, with the occupied sites for which it holds, if there are any."""
        for table in (self.system, *self.listed.values()):
            if name in table and (sites := [i for i in self.occupied if self.source(i, name) is table]):
                yield table, sites

    def replaced_everywhere(self) -> Iterator[str]:
        for name in OF_A_SPIN:
            if name != "g" and name in self.system and all(self.source(i, name) is not self.system for i in self.spin):
                yield f"{self.system.key(name)}: has no effect, since every site has its own. Remove it."


def check_states(sites: Sites) -> None:
    states = math.prod(round(2 * spin) + 1 for spin in sites.spin.values())
    if states > MAX_STATES:  # it can be too large for a float
        sites.system.refuse(
            "size", f"these {len(sites.spin)} spins have {Decimal(states):.2g} states, "
            f"above the limit of {MAX_STATES:.2g}. Take a smaller cluster.",
        )  # fmt: skip


def read_g(sites: Sites, staggered: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """g[site] in the crystal's axes, and warnings. `staggered`[site] adds to it."""
    g = np.tile(sites.system.get("g", tensor, default=np.eye(3)), (len(staggered), 1, 1))
    for i, site in sites.listed.items():
        g[i] = site.get("g", tensor, default=g[i])
    g += staggered
    warnings: list[str] = []
    for table, turned in sites.givers("g_frame"):
        anisotropic = [not is_isotropic(g[i]) for i in turned if sites.states(i, "g") or staggered.any()]
        warnings += frame_warnings(table, "g_frame", anisotropic, "g")
    frames = (read_frame(sites.source(i, "g_frame"), "g_frame") for i in range(len(g)))
    return np.array(list(map(in_frame, g, frames))), warnings

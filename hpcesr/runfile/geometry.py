"""dipolar and dipolar_cutoff, for spins whose positions are known."""

from collections.abc import Iterator

import numpy as np

from ..model.system import dipolar_tensor, separations
from ..model.units import LENGTH
from .table import Table, positive, quantity

Couplings = dict[tuple[int, int], np.ndarray]


def is_dipolar(table: Table) -> bool:
    table.get("dipolar_cutoff", positive, quantity(LENGTH))
    if not table.flag("dipolar"):
        table.forbid(["dipolar_cutoff"], "has no effect without dipolar = true. Add that, or remove this.")
    return table.flag("dipolar")


def dipolar_couplings(
    table: Table, positions: np.ndarray, periods: np.ndarray, g: np.ndarray, vacant: np.ndarray, checks: bool = False
) -> Couplings:
    """If it `checks`, sites in one place are refused also where there is no dipolar coupling."""
    dipolar, cutoff = is_dipolar(table), table.get("dipolar_cutoff", positive, quantity(LENGTH))
    occupied, couplings = np.flatnonzero(~vacant).tolist(), {}
    for (a, b), arrows in separations(positions[occupied], periods).items() if checks or dipolar else ():
        i, j, distance = occupied[a], occupied[b], np.linalg.norm(arrows[0])
        if distance < 1e-3:
            table.refuse("site", f"sites {i} and {j} are in one place. Correct a position, or the spacing (in Å).")
        if dipolar and distance <= (cutoff or np.inf) * (1 + 1e-9):
            couplings[i, j] = dipolar_tensor(arrows, g[i], g[j])
    if cutoff and not couplings:
        table.refuse("dipolar_cutoff", f"no two spins are within {cutoff:g} Å of each other. Raise it.")
    return couplings


def dipolar_warnings(table: Table, g_stated: bool) -> Iterator[str]:
    if table.flag("dipolar") and not g_stated:
        yield (
            "system.g: not stated for every spin, so it is 1, and a dipolar coupling is a quarter of that between "
            "electron spins. Add g = 2.0 to [system], or g = 1 if that is meant."
        )

"""Powder sweeps by ED beside easyspyn, a port of EasySpin, at equal accuracy. Imports and compiling are left out.

Both get Gaussian lines of one width in frequency. easyspyn takes the first of its grids that is within 0.5% of the peak
of its next, and 1% in the derivative, which is what our default gives.
"""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from figures import Figure
from workloads import race

import hpcesr

_GRIDS = (10, 14, 19, 31, 46, 61, 91, 136, 181)  # its knots along a meridian. It interpolates four times finer
_FIELDS, _GIGAHERTZ, _KELVIN = 1024, 9.5, 300.0
_PATIENCE = 200.0  # seconds for one of its runs, after which no finer grid is tried


class Case(NamedTuple):
    ours: dict[str, Any]  # [system], in MHz
    theirs: dict[str, Any]
    millitesla: tuple[float, float]
    fwhm: float  # MHz


def _coupled(g: list[list[float]], exchange: list[float]) -> tuple[dict[str, Any], dict[str, Any]]:
    """An open chain of spins 1/2."""
    count = len(g)
    ours = {"size": count, "site": [{"index": i, "g": own} for i, own in enumerate(g)]}
    ours["bond"] = [{"sites": [i, i + 1], "exchange": exchange} for i in range(count - 1)]
    pairs = [exchange if j == i + 1 else [0, 0, 0] for i in range(count) for j in range(i + 1, count)]
    return ours, {"S": count * [0.5], "g": g, "ee": pairs}


CASES = {
    "Two spins": Case(*_coupled([[2, 2.05, 2.1], [2.2, 2.25, 2.3]], [100, 100, -200]), (280, 350), 30),
    "Spin 5/2 with D and E": Case(
        {"size": 1, "spin": 2.5, "g": 2.0, "D": 1500, "E": 300}, {"S": 2.5, "g": 2.0, "D": [1500, 300]}, (0, 600), 100
    ),
    "Six spins": Case(*_coupled(3 * [[2, 2.05, 2.2], [2.1, 2, 2.05]], [3100, 3000, 2600]), (260, 400), 60),
}


def _ours(case: Case) -> np.ndarray:
    start, stop = (f"{end} mT" for end in case.millitesla)
    experiment = {"frequency": f"{_GIGAHERTZ} GHz", "field": {"start": start, "stop": stop, "points": _FIELDS}}
    tables = {
        "system": case.ours | {"unit": "MHz"},
        "experiment": experiment | {"temperature": _KELVIN, "powder": True},
        "method": {"name": "ed"},
        "spectrum": {"resolution": f"{case.fwhm / np.sqrt(8 * np.log(2))} MHz"},
    }
    return hpcesr.run(tables, quiet=True, threads=1).chi


def _theirs(case: Case, grid: int) -> np.ndarray:
    from epreasy import pepper

    experiment = {"mwFreq": _GIGAHERTZ, "Range": case.millitesla, "nPoints": _FIELDS, "Temperature": _KELVIN}
    system = case.theirs | {"HStrain": 3 * [case.fwhm]}
    return pepper(system, experiment | {"Harmonic": 0}, {"GridSize": [grid, 4]}).spec


def _errors(found: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Of the absorption and its derivative, in percent of their peaks."""
    pairs = (found, reference), (np.gradient(found), np.gradient(reference))
    return np.array([100 * np.abs(a - b).max() / np.abs(b).max() for a, b in pairs])


def _equal_grid(case: Case) -> tuple[int, np.ndarray, bool]:
    """Its first grid that agrees with the next, that one's spectrum, and whether it came so far."""
    last = _theirs(case, _GRIDS[0])
    for grid, finer in zip(_GRIDS, _GRIDS[1:]):
        start, spectrum = time.perf_counter(), _theirs(case, finer)
        if (_errors(last, spectrum) < [0.5, 1]).all():
            return grid, spectrum, True
        if time.perf_counter() - start > _PATIENCE:
            break
        last = spectrum
    return finer, spectrum, False


def powders() -> Iterator[Figure]:
    for name, case in CASES.items():
        ours, (grid, theirs, converged) = _ours(case), _equal_grid(case)
        works = {"ours": lambda case=case: _ours(case), "theirs": lambda case=case, grid=grid: _theirs(case, grid)}
        seconds = race(works, 3 if case.ours["size"] < 6 else 1)
        peer = f"easyspyn ({grid} knots{'' if converged else ', not converged'})"
        yield f"{name}: hpcesr", seconds["ours"], "s"
        yield f"{name}: {peer} / hpcesr", seconds["theirs"] / seconds["ours"], "ratio"
        yield f"{name}: difference in shape", _errors(theirs * ours.sum() / theirs.sum(), ours)[:1], "%"

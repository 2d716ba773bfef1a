"""Two inequivalent chains as their coupling grows: the torque method's lines beside the direct decay of C(t).

python benchmarks/torque_crossover.py [RUNGS]    prints the table of docs/torque.md; about 2 minutes of one core
"""

import sys
from typing import Any

import numpy as np

import hpcesr

SPLITTING = 0.08  # between the two chains' lines, in units of J
COUPLINGS = (0.0, 0.04, 0.08, 0.12, 0.16, 0.24, 0.32, 0.45)
RESOLUTION = 0.015  # both spectra are compared under this Gaussian, which keeps the direct series short
TILT = 0.04  # the staggered g, which gives each chain a width of its own


def ladder(rungs: int, coupling: float) -> dict[str, Any]:
    def g(site: int) -> list[list[float]]:
        mean, tilt = 1 + SPLITTING * (site % 2 - 0.5), TILT * (-1) ** (site // 2)
        return [[mean, 0, tilt], [0, mean, 0], [tilt, 0, mean]]

    sites = [{"index": site, "g": g(site)} for site in range(2 * rungs)]
    system = {"lattice": "ladder", "size": rungs, "boundary": "periodic", "exchange": 1.0, "site": sites}
    experiment = {"field": 1.0, "temperature": np.inf}
    return {"system": system | {"rung_exchange": coupling}, "experiment": experiment}


def main(rungs: int) -> None:
    print("| J′/J | Splitting | Half width | Mark | Distance, two parts | Distance, one line |\n" + "|---" * 6 + "|")
    for coupling in COUPLINGS:
        tables = ladder(rungs, coupling) | {"spectrum": {"resolution": RESOLUTION}}

        def run(tables: dict[str, Any] = tables, **method: Any) -> hpcesr.Result:
            method = {"seed": 1, "precision": "single", "samples": 1} | method
            return hpcesr.run(tables | {"method": method}, threads=1, quiet=True)

        direct = run(name="ac", dt=0.4, steps=round(4 / RESOLUTION / 0.4), order=4, substeps=1)
        near = np.abs(direct.omega - 1) < 0.3
        omega, exact = direct.omega[near], direct.spectral_density[near]

        def distance(result: hpcesr.Result, omega: np.ndarray = omega, exact: np.ndarray = exact) -> str:
            ends = [result[f"spectrum/spectral_density_{end}"] for end in ("narrowest", "broadest")]
            found = [np.abs(np.interp(omega, result.omega, end) - exact).sum() / exact.sum() for end in ends]
            return "{:.0%} to {:.0%}".format(*sorted(found)) if np.isfinite(found).all() else "withheld"

        torque = run(name="torque", samples=4)
        single = run(name="torque", parts=1, cutoff=1 / torque["torque/tau"].max() * np.sqrt(2))
        supported = torque["torque/tau"] >= 1.5
        widths = torque["torque/fwhm"][supported] / 2
        mark = "no plateau" if np.isnan(torque["line/fwhm"]) else "none"
        cells = f"{np.ptp(torque['modes/resonance']):.3f}", f"{widths.min():.4f} to {widths.max():.4f}"
        print(f"| {coupling:g} |", " | ".join((*cells, mark, distance(torque), distance(single))), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 8)

"""The torque method's half widths beside the direct decay of C(t), on models of 20 spins.

python benchmarks/torque_widths.py [NAME ...]    prints the table of docs/torque.md; about 10 minutes of one core
"""

import sys
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

import hpcesr
from hpcesr.model.lattices import Lattice

NARROWED = 6.0  # in 1/J: the fit starts once exchange has made the decay exponential
FITTED = 0.8  # of the decay time


def tilted_g(amount: float) -> list[list[float]]:
    return [[0, 0, amount], [0, 0, 0], [amount, 0, 0]]


def lattice(name: str, size: Any, **more: Any) -> dict[str, Any]:
    return {"lattice": name, "size": size, "boundary": "periodic", "exchange": 1.0} | more


def by_direction(name: str, cells: tuple[int, int], tensors: list[list[float]]) -> dict[str, Any]:
    """One anisotropy for each direction of a bond. They cancel in the mean, so spin diffusion does not see them."""
    geometry, bonds, directions = Lattice(name, cells, (True, True)), [], []
    for i, j in geometry.bonds(1):
        arrow = geometry.positions[j] - geometry.positions[i]
        images = arrow + np.array([[a, b] for a in (-1, 0, 1) for b in (-1, 0, 1)]) @ geometry.periods
        x, y, _ = images[np.linalg.norm(images, axis=1).argmin()]
        directions.append(round(np.degrees(np.arctan2(y, x))) % 180)
        bonds.append([i, j])
    kinds = np.unique(directions, return_inverse=True)[1]
    return lattice(name, cells, bond=[{"sites": pair, "exchange": tensors[k]} for pair, k in zip(bonds, kinds)])


KITAEV = (0.35 * np.eye(3)).tolist()
MODELS = {
    "J1-J2 chain, staggered anisotropy": (lattice("chain", 20, exchange2=0.4, staggered_exchange=[0, 0, 0.15]), np.inf),
    "J1-J2 chain, staggered g, T = J": (lattice("chain", 20, exchange2=0.4, staggered_g=tilted_g(0.1)), 1.0),
    "Chain, staggered DM": (lattice("chain", 20, exchange=[1, 1.09**0.5, 1], staggered_dm=[0, 0.3, 0]), np.inf),
    "Ladder, staggered g": (lattice("ladder", 10, staggered_g=tilted_g(0.2)), np.inf),
    "Honeycomb, staggered g": (lattice("honeycomb", [5, 2], staggered_g=tilted_g(0.2)), np.inf),
    "Square, opposite anisotropy along x and y": (
        by_direction("square", (5, 4), [[0, 0, 0.15], [0, 0, -0.15]]),
        np.inf,
    ),
    "Honeycomb, Kitaev term": (by_direction("honeycomb", (5, 2), KITAEV), np.inf),
    "Triangular, Kitaev term": (by_direction("triangular", (5, 4), KITAEV), np.inf),
}


def direct_half_width(tables: dict[str, Any], guess: hpcesr.Result) -> float:
    rate, dt = float(guess["line/fwhm_high"]) / 2, 0.25
    method = {"name": "ac", "dt": dt, "steps": round(FITTED / rate / dt), "order": 2, "substeps": 1}
    result = hpcesr.run(tables | {"method": method | {"seed": 1, "precision": "single"}}, threads=1, quiet=True)
    late = result.time > NARROWED

    def damped(t: np.ndarray, rate: float, omega: float, cosine: float, sine: float) -> np.ndarray:
        return np.exp(-rate * t) * (cosine * np.cos(omega * t) + sine * np.sin(omega * t))

    start = [rate, float(guess["line/resonance"]), result.correlation[0].real, 0]
    return float(curve_fit(damped, result.time[late], result.correlation[late].real, start)[0][0])


def main(names: list[str]) -> None:
    print("| Model | Torque | Its range | Direct | Torque / direct |\n|---|---|---|---|---|")
    for name in names or MODELS:
        system, temperature = MODELS[name]
        tables = {"system": system, "experiment": {"field": 1.0, "temperature": temperature}}
        method = {"name": "torque", "seed": 1, "precision": "single", "samples": 1, "partners": False}
        torque = hpcesr.run(tables | {"method": method}, threads=1, quiet=True)
        width, low, high = (float(torque[f"line/fwhm{end}"]) / 2 for end in ("", "_low", "_high"))
        direct = direct_half_width(tables, torque)
        print(f"| {name} | {width:.4f} | {low:.4f} to {high:.4f} | {direct:.4f} | {width / direct:.2f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

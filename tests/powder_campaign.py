"""Default ED powders of seeded random systems, against brute force.

python tests/powder_campaign.py [FIRST_SEED LAST_SEED]

Brute force costs too much for every field. It takes the highest and the steepest points and random ones, and refines
its own grid until it has converged.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
from dense_powder import QUADRANTS, Kubo, random_system, sphere
from models import run

SPINS = [[0.5, 0.5], [1], [2.5], [0.5, 1], [1.5, 0.5], [0.5] * 3, [1, 1], [3.5], [0.5] * 4, [1.5, 1.5], [2.5, 0.5]]
LARGE = {7: [0.5] * 6, 13: [1.5, 1.5, 1.5], 18: [0.5] * 5, 26: [2.5, 2.5], 28: [3.5, 3.5]}
_REFERENCE_CHANGE = 1e-3  # of the peak


class Outcome(NamedTuple):
    name: str
    seconds: float
    absorption: float  # errors, as shares of the peak
    derivative: float
    warnings: list[str]


def examine(seed, compared=24):
    rng = np.random.default_rng([seed, 1])
    spins, symmetry = LARGE.get(seed, SPINS[seed % len(SPINS)]), list(QUADRANTS)[seed % 4]
    anisotropy, exchange = 10 ** rng.uniform(-1.7, -0.5), 10 ** rng.uniform(-1.5, 0.7)
    sigma = anisotropy * rng.uniform(*((0.08, 0.15) if seed in LARGE else (0.02, 0.1)))
    temperature, half_range = 10 ** rng.uniform(-0.5, 2), min(0.5, 2.5 * anisotropy)
    fields = np.linspace(0.5 - half_range, 0.5 + half_range, int(np.clip(16 * half_range / sigma, 256, 2048)))
    arguments = seed, spins, symmetry, anisotropy, exchange
    tables = {
        "system": random_system(*arguments, tilted=True),
        "experiment": {"frequency": 1.0, "field": fields, "temperature": temperature, "powder": True},
        "method": {"name": "ed"},
        "spectrum": {"resolution": sigma},
    }
    start = time.perf_counter()
    result = run(tables)
    seconds, kubo, step = time.perf_counter() - start, Kubo(random_system(*arguments)), 1e-3 * sigma
    chances = result.chi.clip(0) / result.chi.max() + 0.01
    chosen = rng.choice(len(fields), compared // 8 if seed in LARGE else compared, False, chances / chances.sum())
    chosen = np.union1d(chosen, [result.chi.argmax(), result.derivative.argmax(), result.derivative.argmin()])
    found, peaks = np.array([result.chi, result.derivative])[:, chosen], np.abs([result.chi, result.derivative]).max(1)
    exact = np.full(found.shape, np.inf)
    for k, field in enumerate(fields[chosen]):
        for points in (16, 24, 36, 54, 80, 120, 180, 270, 400, 600):
            grid, before = sphere(points, QUADRANTS[symmetry]), exact[:, k].copy()
            below, above = kubo.sweep([field - step, field + step], 1.0, grid, temperature, sigma)
            exact[:, k] = (above + below) / 2, (above - below) / (2 * step)
            if (np.abs(exact[:, k] - before) < _REFERENCE_CHANGE * peaks).all():
                break
    name = f"{seed:2} {symmetry} {spins}, anisotropy {anisotropy:.2g}, sigma {sigma:.2g}, {temperature:.2g} K"
    warnings = [warning for warning in result.warnings if "powder" in warning]
    return Outcome(name, seconds, *(np.abs(found - exact).max(axis=1) / peaks), warnings)


def main(first=0, last=29):
    outcomes = []
    for seed in range(first, last + 1):
        outcomes.append(each := examine(seed))
        print(f"{each.name}: {each.seconds:.1f} s, {each.absorption:.2%}, {each.derivative:.2%}", *each.warnings)
    absorption, derivative = np.max([(each.absorption, each.derivative) for each in outcomes], axis=0)
    print(f"At worst {absorption:.2%} of the peak, and {derivative:.2%} of the derivative's")
    return absorption < 0.005 and derivative < 0.01


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))

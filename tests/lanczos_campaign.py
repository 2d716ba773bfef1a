"""Default Lanczos runs of seeded random systems of up to 4096 states, against Kronecker products.

[mpirun -n 3] python tests/lanczos_campaign.py [FIRST_SEED LAST_SEED]
"""

import sys
import time
from typing import NamedTuple

import dense
import dense_spins
import numpy as np
from models import magnet, run

from hpcesr.parallel.world import world

SPINS = [[0.5] * 7, [1, 1, 1, 0.5, 0.5], [1.5] * 4, [0.5] * 9, [2.5, 1, 1, 1, 0.5]]
LARGE = {10: [0.5] * 11, 12: [1.5] * 6, 15: [1] * 7, 17: [0.5] * 12, 23: [2.5, 2.5, 1.5, 1.5, 1]}
KINDS = ("degenerate", "general", "axial", "parity")


def random_ring(seed, spins, kind):
    """As `dense_spins.operators` takes it. A "degenerate" one is isotropic, and its bonds are alike."""
    rng = np.random.default_rng(seed)
    pattern = {"degenerate": [0, 0, 0], "axial": [0, 0, 2]}.get(kind, [0, 1, 2])

    def values(size):
        return size * rng.normal(size=3)[pattern] * (kind != "degenerate")

    def frame():
        return rng.uniform(0, 180, 3) * (kind == "general")

    sites = [{"index": i, "spin": s, "g": 2 + values(0.1), "g_frame": frame()} for i, s in enumerate(spins)]
    for site in sites:
        if site["spin"] > 0.5 and kind != "degenerate":
            site |= {"D": values(0.2), "D_frame": frame()}
    bonds = []
    for i in range(len(spins)):
        dm = 0.2 * rng.normal(size=3) * {"general": 1, "degenerate": 0}.get(kind, np.array([0, 0, 1]))
        exchange = 10 + (kind != "degenerate") * 3 * rng.normal() + values(0.2)
        bond = {"sites": [i, (i + 1) % len(spins)], "exchange": exchange, "exchange_frame": frame(), "dm": dm}
        bonds.append(bond | {"biquadratic": 0})
    return {"size": len(spins), "site": sites, "bond": bonds}


def exact_states(system, field, direction, drive):
    return dense.Exact(*dense_spins.operators(system, field * np.array(direction), drive))


class Outcome(NamedTuple):
    name: str
    seconds: float
    levels: float  # errors: over the bandwidth, and in L1
    spectrum: float
    withheld: float  # the share of the exact spectrum
    warnings: list[str]


def examine(seed):
    """Even seeds give a spectrum at one field, and odd ones a sweep, which is compared at some of its fields."""
    rng = np.random.default_rng([seed, 1])
    spins, kind = LARGE.get(seed, SPINS[seed % len(SPINS)]), KINDS[seed // 2 % 4]
    system, temperature, sigma = random_ring(seed, spins, kind), rng.uniform(0.7, 2), 0.15
    direction = rng.normal(size=3) if kind == "general" or seed % 3 == 0 else np.array([0, 0, 1.0])
    direction /= np.linalg.norm(direction)
    drive = np.cross(direction, [0.6, 0.8, 0]) / np.linalg.norm(np.cross(direction, [0.6, 0.8, 0]))
    experiment = {"temperature": temperature, "field_direction": direction, "drive_direction": drive, "field": 2.0}
    if seed % 2:
        experiment |= {"frequency": 4.0, "field": np.linspace(0, 5, 201)}
    start = time.perf_counter()
    result = run(magnet(system, experiment, sigma, "lanczos"))
    seconds, energy = (
        time.perf_counter() - start,
        result["levels/energy"].reshape(-1, result["levels/energy"].shape[-1]),
    )
    name = f"{seed:2} {kind} {spins}, {energy.shape[1]} levels"
    warnings = [warning for warning in result.warnings if "sweep" not in warning]

    def errors():
        if seed % 2:
            tall = np.argsort(-np.nan_to_num(result.chi))[[0, 4]]
            chosen = [*tall, *rng.choice(201, 1 if seed in LARGE else 12)]
            exact = [exact_states(system, field, direction, drive) for field in result.field[chosen]]
            found, chi = result.chi[chosen], np.concatenate([each.chi(temperature, 4.0, sigma) for each in exact])
        else:
            chosen, exact = [0], [exact_states(system, 2.0, direction, drive)]
            found, chi = result.chi, exact[0].chi(temperature, result.omega, sigma)
        known = np.isfinite(found)
        levels = max(np.abs(a - b.energies[: len(a)]).max() / np.ptp(b.energies) for a, b in zip(energy[chosen], exact))
        return levels, dense.l1(found[known], chi[known]), chi[~known].sum() / chi.sum()

    return Outcome(name, seconds, *world().on_root(errors), warnings)


def main(first=0, last=23):
    outcomes = []
    for seed in range(first, last + 1):
        outcomes.append(each := examine(seed))
        if world().rank == 0:
            numbers = f"levels {each.levels:.1e}, spectrum {each.spectrum:.2%}, withheld {each.withheld:.2%}"
            print(f"{each.name}: {each.seconds:.1f} s, {numbers}", *each.warnings, flush=True)
    return all(each.levels < 1e-8 and each.spectrum < 0.01 for each in outcomes)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))

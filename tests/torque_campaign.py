"""Every printed line parameter of the torque method on seeded random magnets, against its dense formula.

    python tests/torque_campaign.py [FIRST LAST]

Each piece of a magnet is diagonalised alone, in the axes of its own mean moment. A finite piece must be marked.
"""

import os
import sys
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import dense  # noqa: E402
import dense_torque  # noqa: E402
import numpy as np  # noqa: E402
from scipy.sparse import csgraph  # noqa: E402

import hpcesr  # noqa: E402
from hpcesr.runfile.problem import problem_from  # noqa: E402
from hpcesr.spectra.flags import Flag  # noqa: E402

KINDS = ("ring", "spins above 1/2", "two sublattices", "crystal", "open piece", "ring")
TOLERANCE = 0.004  # of a width, an intensity or a moment, as two error bars: the series ends at 3 tau
MOST_BARS, COVERED = 5, 0.92


def _symmetric(rng, size):
    matrix = size * rng.normal(size=(3, 3))
    return (matrix + matrix.T) / 2


def magnet(seed):
    rng, kind = np.random.default_rng([seed, 22]), KINDS[seed % len(KINDS)]
    size = 10 ** rng.uniform(-2, -1)
    g, tilt = 2.1 * np.eye(3) + _symmetric(rng, 0.06), _symmetric(rng, size)
    system = {"lattice": "chain", "size": 8, "boundary": "periodic", "exchange": 1.0, "g": g, "staggered_g": tilt}
    system |= {"staggered_dm": size * rng.normal(size=3), "staggered_exchange": _symmetric(rng, size)}
    if kind == "ring":
        system |= {"exchange2": rng.uniform(0, 0.45), "exchange": np.eye(3) + _symmetric(rng, size * (seed % 6 == 5))}
    elif kind == "spins above 1/2":
        system |= {"size": 6, "spin": 1, "D": size * rng.normal() / 4}
    elif kind == "open piece":
        system |= {"boundary": "open"} if seed % 4 else {"size": 10, "site": [{"index": 3, "vacant": True}]}
    elif kind == "two sublattices":
        each = [(g + _symmetric(rng, 0.05), _symmetric(rng, size)) for _ in range(2)]
        sites = [{"index": k, "g": each[k % 2][0] + (-1) ** (k // 2) * each[k % 2][1]} for k in range(16)]
        system = {"lattice": "ladder", "size": 8, "boundary": "periodic", "exchange": 1.0, "rung_exchange": 0}
        system["site"] = sites
    elif kind == "crystal":
        system = {"cell": [9.0, 6.3, 8.4, 90, 90, 90], "space_group": "P n m a", "size": [1, 4, 1], "g": g}
        system |= {"boundary": "periodic", "atom": [{"position": [0, 0, 0]}]}
        system["coupling"] = [{"bond": 1, "exchange": 1.0, "dm": size * rng.normal(size=3) * [1, 0, 1]}]
    experiment = {"field": 10 ** rng.uniform(-2, -0.3), "temperature": 10 ** rng.uniform(0, 1.3)}
    experiment["field_direction"] = rng.normal(size=3)
    return kind, {"system": system, "experiment": experiment, "method": {"name": "torque", "seed": seed}}


def _moments(tables, temperature):
    """The variance of the frequency of the drive's lowering part, summed over uncoupled pieces."""
    sums = np.zeros(3)
    for table in tables:
        drive = np.outer(table.drive[:, 0] + 1j * table.drive[:, 1], [1, -1j, 0]) / 2
        lowering = dense.operators([], [], 0 * table.drive, drive, table.spin_values)[1]
        found = dense_torque.Torque(*dense.of_table(table), lowering, temperature)
        sums += [(found.weights * found.exact.gaps**order).sum() for order in range(3)]
    return sums[2] / sums[0] - (sums[1] / sums[0]) ** 2


def expected(tables, result):
    """By path. `line/` describes the tallest line, if it stands alone."""
    problem = problem_from(tables)
    whole, temperature = problem.hamiltonian(problem.experiment.fields[0]), problem.experiment.temperatures[0]
    graph = np.zeros((whole.spins,) * 2)
    graph[tuple(whole.bonds.T)] = 1
    count, labels = csgraph.connected_components(graph, directed=False)
    pieces = [whole.select(np.flatnonzero(labels == k).tolist()) for k in range(count)]
    own = [piece.aligned() for piece in pieces]
    torques = [dense_torque.Torque(*dense.of_table(t), dense_torque.slow_lowering(t), temperature) for t in own]
    taus = result["torque/tau"]
    lines = sorted(torque.line(taus[-1] / np.sqrt(2)) for torque in torques)
    centre, half_width, weight, _ = np.array(lines).T
    intensity = np.pi / 2 * weight * -np.expm1(-centre / temperature) * centre
    found = {"line/intensity": intensity.sum(), "line/second_moment": _moments(pieces, temperature)}
    found["thermal/log_z"] = sum(torque.exact.log_z(temperature) for torque in torques)
    found["thermal/energy"] = sum(torque.p @ torque.exact.energies for torque in torques)
    if count > 1:
        found |= {"modes/resonance": centre, "modes/fwhm": 2 * half_width, "modes/share": weight / weight.sum()}
        x = np.linspace(centre.min() - 8 * half_width.max(), centre.max() + 8 * half_width.max(), 400001)
        profile = (weight * half_width / ((x[:, None] - centre) ** 2 + half_width**2)).sum(axis=1)
        slope, upper = np.gradient(profile), x[profile >= profile.max() / 2]
        found |= {"line/peak": x[profile.argmax()], "line/fwhm": np.ptp(upper)}
        return found | {"line/peak_to_peak": x[slope.argmin()] - x[slope.argmax()]}
    widths = [2 * torques[0].line(tau).half_width for tau in taus[taus >= _shortest(whole, taus[-1])][::2]]
    widths.append(2 * torques[0].line(taus[-1]).half_width)
    field, free = problem.experiment.fields[0], problem.experiment.fields[0] * problem.g_factors[0]
    found |= {"line/resonance": centre[0], "line/peak": centre[0], "line/shift": centre[0] - free}
    found |= {"line/effective_g": centre[0] / field, "line/fwhm": 2 * half_width[0]}
    return found | {
        "line/peak_to_peak": 2 * half_width[0] / np.sqrt(3),
        "line/fwhm_low": min(widths),
        "line/fwhm_high": max(widths),
    }


def _shortest(table, longest):
    return min(1.5 / table.exchange_rate(), longest / 2) * (1 - 1e-9)


def deviations(tables, result):
    """Of each number that is printed without a mark, in error bars."""
    found = {}
    for path, reference in expected(tables, result).items():
        flag = result[path + "_flag"] if path.startswith("line") else 0
        if path.startswith("modes"):
            flag = result["line/fwhm_flag"] & ~Flag.PEAKS if path.endswith("fwhm") else result["line/intensity_flag"]
        is_position = path.endswith(("resonance", "peak", "shift", "_g")) and "to_peak" not in path
        error = np.hypot(result[path + "_error"], 0 if is_position else TOLERANCE / 2 * reference)
        for k, bars in enumerate(np.ravel(np.abs(result[path] - reference) / error)):
            if np.isfinite(bars) and not flag:
                found[f"{path} {k}"] = bars
    return found


def campaign(seeds):
    """Returns the deviations, and counts of what else happened."""
    bars, counts = [], Counter()
    for seed in seeds:
        kind, tables = magnet(seed)
        result = hpcesr.run(tables, quiet=True, threads=1)
        marks = Flag(int(result["line/fwhm_flag"]))
        counts[marks.name or "unmarked"] += 1
        if kind == "open piece":
            counts["finite pieces without a mark"] += not result["line/resonance_flag"] & marks & Flag.FINITE
            continue
        found = deviations(tables, result)
        bars += found.values()
        counts["g known to 0.001"] += bool(result["line/effective_g_error"] <= 1e-3)
        worst = max(found, key=found.get)
        print(
            seed,
            kind,
            marks.name,
            f"{worst}: {found[worst]:.1f}",
            f"{result['line/effective_g_error']:.1e}",
            flush=True,
        )
    return np.array(bars), counts


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:]) if sys.argv[1:] else (0, 59)
    bars, counts = campaign(range(first, last + 1))
    print(
        f"{len(bars)} unmarked numbers: {np.mean(bars <= 2):.1%} within two error bars, the worst at {bars.max():.1f}"
    )
    print(dict(counts))
    sys.exit(bool(bars.max() > MOST_BARS or np.mean(bars <= 2) < COVERED or counts["finite pieces without a mark"]))

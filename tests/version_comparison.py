"""Whether two versions of hpcesr give the same arrays, on run files that cover every method.

    PYTHONPATH=OTHER_CHECKOUT python tests/version_comparison.py write FOLDER [NAME ...]
    python tests/version_comparison.py compare FOLDER [NAME ...]

Each runs under mpirun too. A NAME selects the cases that start with it.
"""

import sys
from pathlib import Path

import numpy as np

import hpcesr

TOLERANCE = 1e-12  # of an array's largest value
ONLY_IN_FILES = ("/bound", "/component", "/direction", "/angle")
TILTED = [[0, 0, 0.1], [0, 0, 0], [0.1, 0, 0]]


def chain(size, exchange=(1, 1, 0.92), **more):
    return {"lattice": "chain", "size": size, "boundary": "periodic", "exchange": list(exchange)} | more


def case(system, name, experiment=None, spectrum=None, **method):
    sampled = {"seed": 5, "samples": 3} if name in ("ac", "wk", "torque") else {}
    tables = {"system": system, "experiment": {"field": 2.0, "temperature": 4.0} | (experiment or {})}
    spectrum = spectrum or ({} if name == "torque" else {"resolution": 0.15})
    return tables | {"method": {"name": name} | sampled | method, "spectrum": spectrum}


def sweep(frequency=2.0, **more):
    return {"frequency": frequency, "field": {"start": 0.2, "stop": 3.6, "points": 35}} | more


DM = chain(7, boundary="open", dm=[0.05, 0.1, 0], g=[1.0, 1.05, 1.1])
MIXED = chain(
    4, boundary="open", site=[{"index": 0, "spin": 1, "D": 0.2}, {"index": 2, "spin": 1.5, "D": -0.1, "E": 0.02}]
)
LARGE_SPINS = chain(3, (0.2, 0.2, 0.2), boundary="open", spin=2.5, D=0.05)
TRIPLET = {"size": 1, "spin": 1, "D": 0.3, "E": 0.05}
CRYSTAL = {"cell": [9.0, 6.3, 8.4, 90, 90, 90], "space_group": "P 1 21 1", "size": [1, 4, 1], "boundary": "periodic"}
CRYSTAL |= {"atom": [{"position": [0.05, 0, 0.03]}], "coupling": [{"bond": 1, "exchange": 3.0, "dm": [0.1, 0.2, 0]}]}
CRYSTAL["g"] = [[1.0, 0.02, 0], [0.02, 1.1, 0.03], [0, 0.03, 1.05]]
STAGGERED = chain(10, (1, 1, 1), staggered_g=TILTED, exchange2=0.3)
COLD = {"temperature": 0.15}
SCAN = {"temperature": [1.0, 8.0], "field": [1.0, 2.0], "field_direction": ["z", [1, 0, 1]]}
CASES = {
    "ac-ring": case(chain(8), "ac"),
    "ac-one-vector": case(chain(8), "ac", {"temperature": 50.0}, {"resolution": 0.02}),
    "ac-single": case(DM, "ac", precision="single"),
    "ac-scan": case(chain(6), "ac", SCAN),
    "ac-sweep-one-evolution": case(chain(8), "ac", sweep()),
    "ac-sweep": case(chain(5, dm=[0.1, 0, 0]), "ac", sweep(field=[1.8, 1.9, 2.0, 2.1, 2.2])),
    "ac-powder": case(chain(6), "ac", {"powder": True}, samples=2),
    "ac-mixed-spins": case(MIXED, "ac", COLD),
    "ac-chebyshev": case(LARGE_SPINS, "ac", propagator="chebyshev"),
    "ac-crystal": case(CRYSTAL, "ac", spectrum={"lorentzian": 0.4}),
    "wk-ring": case(chain(8), "wk", dt=0.3, steps=128),
    "wk-mixed-spins": case(MIXED, "wk", {"temperature": [3.0, np.inf]}),
    "wk-powder": case(DM, "wk", {"powder": True, "powder_points": 2}, samples=1),
    "ed-ring": case(chain(10), "ed"),
    "ed-histogram": case(chain(6), "ed", spectrum={"window": "none"}, dt=0.5, steps=256),
    "ed-scan": case(MIXED, "ed", SCAN),
    "ed-sweep": case(DM, "ed", sweep([1.5, 2.0]), grid="fixed"),
    "ed-sweep-adaptive": case(MIXED, "ed", sweep(), {"lorentzian": 0.3}, grid="adaptive"),
    "ed-powder-sweep": case(TRIPLET, "ed", sweep(powder=True), {"resolution": 0.1}),
    "ed-powder": case(chain(4), "ed", {"powder": True}),
    "ed-powder-fixed": case(chain(5, dm=[0, 0, 0.1]), "ed", sweep(powder=True, powder_points=3)),
    "ed-crystal": case(CRYSTAL, "ed", {"field_direction": [1, 1, 0]}),
    "lanczos-ring": case(chain(10), "lanczos", COLD),
    "lanczos-levels": case(DM, "lanczos", COLD, levels=12),
    "lanczos-sweep": case(LARGE_SPINS, "lanczos", sweep(1.0, temperature=[0.05, 0.1])),
    "lanczos-powder": case(MIXED, "lanczos", sweep(powder=True, **COLD), levels=8),
    "lanczos-crystal": case(CRYSTAL, "lanczos", COLD),
    "torque-temperatures": case(STAGGERED, "torque", {"field": 0.5, "temperature": [1.0, np.inf]}),
    "torque-sweep": case(
        STAGGERED, "torque", sweep(0.5, field={"start": 0.48, "stop": 0.52, "points": 81}), cutoff=0.5
    ),
    "torque-powder": case(chain(8, (1, 1, 1), staggered_exchange=[0, 0, 0.1]), "torque", {"powder": True}, cutoff=0.5),
    "torque-crystal": case(CRYSTAL, "torque", {"field_direction": [1, 1, 0]}),
    "torque-spin-one": case(chain(6, (1, 1, 1), spin=1, D=0.03), "torque", {"field": 0.3}),
}


def difference(found, expected):
    if found.shape != expected.shape or (np.isnan(found) != np.isnan(expected)).any():
        return np.inf
    known = np.isfinite(expected)
    return np.abs(found[known] - expected[known]).max(initial=0) / (np.abs(expected[known]).max(initial=0) or 1)


def main(action, folder, *names):
    differing = 0
    for name in (name for name in CASES if name.startswith(names or "")):
        path = Path(folder) / f"{name}.h5"
        result = hpcesr.run(
            CASES[name], path if action == "write" else None, overwrite=action == "write", quiet=True, threads=1
        )
        if action == "compare":
            stored = hpcesr.load(path)
            keys = [key for key in stored if not key.endswith(ONLY_IN_FILES)]
            found = {key: difference(result[key], stored[key]) if key in result else np.inf for key in keys}
            wrong = {key: f"{value:.1g}" for key, value in found.items() if value > TOLERANCE}
            differing += bool(wrong)
            print(name, wrong or "same", flush=True)
    return differing


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))

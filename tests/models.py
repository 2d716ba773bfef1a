"""Problems that several tests share."""

from itertools import combinations, count

import dense
import numpy as np

import hpcesr
from hpcesr.compute import choose
from hpcesr.engine.layout import Tiling
from hpcesr.engine.ordering import in_engine_order
from hpcesr.job.watch import Watch
from hpcesr.model.hamiltonian import Hamiltonian
from hpcesr.protocol.farm import Requests
from hpcesr.runfile.problem import problem_from

# So small that 7 spins cross every lane, block, tile and message boundary.
TINY = Tiling(block=256, tile=1024, run=128, row=128, page=64, message=256, streams=2, compiling=128, repeats=1)
KINDS = ("xxz", "xxz with dm and unequal g", "xyz", "general")
WEAK = ["-19.75 K", "-19.75 K", "-17.5 K"]


def random_table(seed, spins, kind):
    """A random graph whose couplings reach one of the kernels' shapes."""
    rng = np.random.default_rng(seed)
    pairs = np.array(list(combinations(range(spins), 2))).reshape(-1, 2)
    bonds = rng.permuted(rng.permutation(pairs)[: spins + 3], axis=1).astype(int)
    j = rng.normal(size=(len(bonds), 3, 3))
    moments, drive = rng.normal(size=(2, spins, 3))
    if kind != "general":
        j[:, :2, 2] = j[:, 2, :2] = moments[:, :2] = 0
    if kind.startswith("xxz"):
        j[:, 1, 1], j[:, 1, 0] = j[:, 0, 0], -j[:, 0, 1]
    if kind == "xxz":
        j[:, 0, 1] = j[:, 1, 0] = 0
        moments[:, 2] = 1
    return Hamiltonian(bonds, j, moments, drive, 1.3)


def random_spin_table(rng, spin_values, kind):
    """A random graph with every term that keeps "sz", or "parity", or in the kind "general" nothing."""
    shape = {"general": "general", "parity": "xyz", "sz": "xxz with dm and unequal g"}[kind]
    table, spin_values = random_table(rng, len(spin_values), shape), np.array(spin_values, float)
    crystal_field = []
    for s in spin_values:
        m = np.arange(round(2 * s) + 1)
        own = rng.normal(size=(len(m), len(m))) + 1j * rng.normal(size=(len(m), len(m)))
        own *= (m[:, None] - m) % {"general": 1, "parity": 2, "sz": len(m)}[kind] == 0
        crystal_field.append((own + own.conj().T) / 4 if s > 0.5 else None)
    # Scaled so that a bond's energy does not grow with its spins.
    size = 4 * spin_values[table.bonds].prod(axis=1)
    biquadratic = rng.normal(size=len(size)) / size**2 * (size > 1) * (np.arange(len(size)) % 2 == 0)
    couplings = table.couplings / size[:, None, None]
    return Hamiltonian(table.bonds, couplings, table.moments, table.drive, 1.3, spin_values, crystal_field, biquadratic)


def ring(size, name, temperature=100.0, field=5.0, spectrum=None, **method):
    """The paper's model as the tables of a run file."""
    sampling = {} if name == "ed" else {"seed": 1}
    return {
        "system": {"lattice": "chain", "size": size, "boundary": "periodic", "exchange": [1.0, 1.0, 0.92]},
        "experiment": {"field": field, "temperature": temperature},
        "method": {"name": name, "dt": 0.5, "steps": 512} | sampling | method,
        "spectrum": spectrum or {},
    }


def random_material(seed, spins):
    """[system] and [experiment] with every kind of term, and the dense reference's arguments."""
    rng = np.random.default_rng(seed)
    table = random_table(seed, spins, "general")
    exchange, dm = 0.4 * table.couplings, 0.2 * rng.normal(size=(len(table.bonds), 3))
    g = np.eye(3) + 0.15 * rng.normal(size=(spins, 3, 3))
    direction, drive = (v / np.linalg.norm(v) for v in rng.normal(size=(2, 3)))
    system = {
        "size": spins,
        "bond": [{"sites": b, "exchange": j, "dm": d} for b, j, d in zip(table.bonds, exchange, dm)],
        "site": [{"index": i, "g": g[i]} for i in range(spins)],
    }
    experiment = {"field": 2.0, "temperature": 3.0, "field_direction": direction, "drive_direction": drive}
    crossed = np.array([np.cross(np.eye(3)[:, None], np.eye(3)) @ d for d in dm])
    reference = table.bonds, exchange + crossed, 2.0 * direction @ g, drive @ g
    return {"system": system, "experiment": experiment}, reference


def run(tables, output=None, **options):
    return hpcesr.run(tables, output, quiet=True, **options)


def assert_spectrum(result, exact, tolerance):
    """In the L1 norm, on the band that the result claims. That band must hold the spectrum."""
    known = np.isfinite(result.chi)
    assert np.abs(exact[~known]).sum() < 0.01 * np.abs(exact).sum()
    assert dense.l1(result.chi[known], exact[known]) < tolerance


def in_engine_numbering(tables):
    """The dense reference with the sites as the engine numbers them, so that it can take the same random states."""
    problem = problem_from(tables)
    return dense.Exact(*dense.of_table(in_engine_order(problem.hamiltonian(problem.experiment.fields[0]))))


def stop_after(monkeypatch, pieces):
    """Makes a run stop at a checkpoint after so many pieces of work, as a signal would."""
    asked = count(1)
    monkeypatch.setattr(Watch, "requests", lambda self: Requests(next(asked) >= pieces, False))


def problem(source, **settings):
    return problem_from(source, {key.replace("__", "."): value for key, value in settings.items()})


def magnet(system, experiment, resolution, name="ac", **method):
    method = {"name": name} | ({} if name == "ed" else {"samples": 8, "seed": 1}) | method
    return {"system": system, "experiment": experiment, "method": method, "spectrum": {"resolution": resolution}}


def weak_link(spins=12):
    """An isotropic chain that one weaker, anisotropic bond closes."""
    closing = {"sites": [0, spins - 1], "exchange": WEAK}
    return {"lattice": "chain", "size": spins, "boundary": "open", "exchange": 44, "g": 2.313, "bond": [closing]}


def chain(spins, exchange, **more):
    return {"lattice": "chain", "size": spins, "boundary": "periodic", "exchange": exchange} | more


def open_chain(spins, **changes):
    """An open chain keeps its site numbers in the engine, so the reference can use the same random state."""
    tables = ring(spins, **changes)
    tables["system"]["boundary"] = "open"
    return tables


def chosen(problem):
    """With every choice made, as a job makes them."""
    return choose(problem, once=True).applied_to(problem)

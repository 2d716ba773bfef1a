"""A new method needs nothing but its line in the registry, and no series, drive or window unless it uses them."""

from pathlib import Path

import numpy as np
import pytest
from models import problem, run, stop_after

from hpcesr import Stopped, load
from hpcesr.compute import compute
from hpcesr.methods.registry import METHODS
from hpcesr.protocol import keys
from hpcesr.protocol.method import Method
from hpcesr.protocol.tasks import Progress, Task
from hpcesr.spectra.datasets import Assembly
from hpcesr.spectra.estimator import Estimator, analyse
from hpcesr.spectra.health import Health
from hpcesr.spectra.jackknife import Pool
from hpcesr.spectra.mesh import Mesh, gaussian
from hpcesr.storage.records import RecordFormat
from hpcesr.storage.samples import SampleFormat, Samples


class Drawing(Method):
    """It draws the frequencies of free spins in a random field."""

    name = "toy"
    keys = {"samples": keys.SAMPLING["samples"], "scatter": keys.Key("energy", default=0.1)}
    format = SampleFormat({"log_weight": "1", "frequency": "K"})
    records = RecordFormat.of_samples(format)
    computed = []

    def tasks(self, plan, finished, begun):
        done = finished.records["index"] if finished else []
        return [Task(index) for index in range(self.problem.method.samples) if index not in done]

    def solver(self, plan, group):
        def solve(task, saved):
            yield Progress(0.5)
            self.computed.append(task.work)
            row, rng = np.zeros(1, self.format.dtype), np.random.default_rng(task.work)
            row["index"] = task.work
            row["frequency"] = rng.normal(self.problem.experiment.fields[0], self.problem.method.get("scatter"))
            return Samples.held(self.format, row)

        return solve

    def analyse(self, records):
        assembly, frequencies = Assembly(self.problem), records.records["frequency"]
        assembly.add((0, 0, 0), {"thermal/energy": frequencies.mean(), "thermal/energy_error": 0.0}, Health())
        return assembly.datasets()


class Histogram(Estimator):
    def __init__(self, problem, samples):
        super().__init__(problem, Mesh.of(problem.dt, problem.steps, 2 * problem.steps))
        self.pool = Pool(samples, 0, blocks=len(samples))

    def estimate(self, temperature, field, direction, health):
        rows = self.pool.records["frequency"][:, None]
        plus = self.pool.mean(gaussian(self.mesh.omega - row, self.problem.sigma) for row in rows)[:, 0]
        return {"plus": plus, "minus": 0 * plus}


class DrawingSpectrum(Drawing):
    keys = Drawing.keys | keys.SERIES

    def analyse(self, records):
        return analyse(Histogram(self.problem, records), Health())


FREQUENCIES = np.array([np.random.default_rng(index).normal(3.0, 0.2) for index in range(12)])


def toy(**more):
    method = {"name": "toy", "samples": 12, "scatter": "200 mK"} | more
    return {"system": {"size": 1}, "experiment": {"field": 3.0, "temperature": 9.0}, "method": method}


def test_a_toy_method_runs_resumes_and_plots(cli, write, monkeypatch):
    monkeypatch.setitem(METHODS, "toy", DrawingSpectrum)
    monkeypatch.setattr(Drawing, "computed", [])
    write(toy(dt=0.5, steps=256))
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        stop_after(patch, 9)
        run("run.toml", "out.h5")
    assert "Unfinished" in cli("show out.h5")
    assert "method.scatter differs" in cli("run run.toml -o out.h5 --resume --set method.scatter=1", 2)
    assert "Resuming" in cli("run run.toml -o out.h5 --resume")
    assert Drawing.computed == list(range(12))

    result, sigma = load("out.h5"), 7 / 128
    lines = np.exp(-((result.omega - FREQUENCIES[:, None]) ** 2) / (2 * sigma**2)) / (2 * sigma * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(result.chi, lines.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(result.chi_error, lines.std(axis=0, ddof=1) / np.sqrt(12), atol=1e-12)
    cli("plot out.h5 -o out.svg")
    assert "out.h5 (TOY)" in Path("out.svg").read_text()
    assert 'name = "toy" alone' in cli("run run.toml -o other.h5 --set method.name=ac", 2)


def test_a_method_without_a_spectrum_needs_no_step_and_no_window(cli, write, monkeypatch):
    monkeypatch.setitem(METHODS, "toy", Drawing)
    assert compute(problem(toy()))["thermal/energy"] == pytest.approx(FREQUENCIES.mean())
    assert f"energy               {FREQUENCIES.mean():.7g} K" in cli(f"run {write(toy())} -o out.h5")
    assert "Method: toy" in cli("plan run.toml") and "energy" in cli("show out.h5")
    cli("export out.h5 --kind thermal -o out.csv")
    assert np.loadtxt("out.csv", delimiter=",", skiprows=1)[0] == pytest.approx(FREQUENCIES.mean())


def snippet(page):
    """The names that the Python blocks of a page define."""
    text, names = (Path(__file__).parents[2] / "docs" / page).read_text("utf-8"), {}
    for block in text.split("```python\n")[1:]:
        exec(block.partition("```")[0], names)
    return names


def test_the_manuals_method_gives_the_spectrum_of_an_ising_chain(cli, write, monkeypatch):
    monkeypatch.setitem(METHODS, "ising", snippet("extending.md")["Ising"])
    system = {"lattice": "chain", "size": 4, "boundary": "periodic", "exchange": [0, 0, 1.0]}
    experiment = {"field": 3.0, "temperature": [2.0, 3.0]}
    tables = {"system": system, "experiment": experiment, "spectrum": {"resolution": 0.2}}
    found = compute(problem(tables | {"method": {"name": "ising", "samples": 1000, "seed": 1}}))
    dt, steps = np.pi / found["spectrum/omega"][-1], len(found["spectrum/omega"]) - 1
    exact = compute(problem(tables | {"method": {"name": "ed", "dt": dt, "steps": steps}}))["spectrum/chi"]
    assert (np.abs(found["spectrum/chi"] - exact) < 4 * found["spectrum/chi_error"] + 0.01 * exact.max()).all()
    assert found["spectrum/chi_error"].max() < 0.15 * exact.max()
    assert "Drew seed" in cli(f"run {write(tables | {'method': {'name': 'ising', 'samples': 4}})} -o out.h5")
    assert "method.seed differs" in cli("run run.toml -o out.h5 --resume --set method.seed=7", 2)


def test_the_manuals_slope_moves_weight_and_keeps_it():
    slope = snippet("forward-model.md")["slope"]
    assert 0 < abs(slope.sum()) < 0.3 * np.abs(slope).sum()

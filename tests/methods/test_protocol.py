"""A new method needs nothing but its line in the table."""

from pathlib import Path

import numpy as np
import pytest
from models import run, stop_after

from hpcesr import Stopped, load
from hpcesr.methods.registry import METHODS
from hpcesr.protocol import keys
from hpcesr.protocol.method import Method
from hpcesr.protocol.tasks import Task
from hpcesr.protocol.worker import Worker
from hpcesr.spectra.estimator import Estimator, analyse
from hpcesr.spectra.jackknife import Pool
from hpcesr.spectra.mesh import Mesh, gaussian
from hpcesr.storage.sample_buffer import SampleBuffer
from hpcesr.storage.samples import SampleFormat, Samples


def test_a_toy_method_runs_resumes_and_plots(cli, write, monkeypatch):
    """It draws the frequencies of free spins in a random field, and knows no thermal means."""
    format, computed = SampleFormat({"log_weight": "1"}, (), steps=1, dt=1.0, series_type=np.dtype(float)), []

    class Drawing(Worker):
        def __init__(self, problem):
            self.centre, self.scatter = problem.experiment.fields[0], problem.method.get("scatter")

        def start(self, task, saved):
            self.index = task.work

        def advance(self, progress):
            computed.append(self.index)
            row = np.zeros(1, format.dtype)
            row["index"] = self.index
            frequency = np.random.default_rng(self.index).normal(self.centre, self.scatter)
            return Samples.held(format, row, np.full((1, 1, 1), frequency))

    class Histogram(Estimator):
        def __init__(self, problem, samples):
            super().__init__(problem, Mesh.of(problem.dt, problem.steps, 2 * problem.steps))
            self.pool = Pool(samples, 0, blocks=len(samples))

        def estimate(self, temperature, field, direction, health):
            lines = (gaussian(self.mesh.omega - row, self.problem.sigma) for row in next(self.pool.series()))
            plus = self.pool.mean(lines)[:, 0]
            unknown = [
                "log_z",
                "log_z_2beta",
                "energy",
                "magnetisation",
                "line_moment0",
                "line_moment1",
                "line_moment2",
            ]
            return {"plus": plus, "minus": 0 * plus} | dict.fromkeys(unknown, np.nan * plus[:, :1])

    class Toy(Method):
        name = "toy"
        keys = keys.SERIES | {"samples": keys.SAMPLING["samples"], "scatter": keys.Key("energy", default=0.1)}

        def tasks(self, plan, finished, begun):
            done = finished.records["index"] if finished else []
            return [Task(index) for index in range(self.problem.method.samples) if index not in done]

        def worker(self, plan, group):
            return Drawing(self.problem)

        def ledger(self, folder):
            return SampleBuffer(format, folder)

        def read(self, file):
            return format.read(file)

        def analyse(self, records):
            return analyse(Histogram(self.problem, records), self.checks_before_run())

    monkeypatch.setitem(METHODS, "toy", Toy)
    method = {"name": "toy", "dt": 0.5, "steps": 256, "samples": 12, "scatter": "200 mK"}
    write({"system": {"size": 1}, "experiment": {"field": 3.0, "temperature": 9.0}, "method": method})
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        stop_after(patch, 5)
        run("run.toml", "out.h5")
    assert "Unfinished" in cli("show out.h5")
    assert "method.scatter differs" in cli("run run.toml -o out.h5 --resume --set method.scatter=1", 2)
    assert "Resuming" in cli("run run.toml -o out.h5 --resume")
    assert computed == list(range(12))

    result, sigma = load("out.h5"), 7 / 128
    frequencies = np.array([np.random.default_rng(index).normal(3.0, 0.2) for index in range(12)])
    lines = np.exp(-((result.omega - frequencies[:, None]) ** 2) / (2 * sigma**2)) / (2 * sigma * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(result.chi, lines.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(result.chi_error, lines.std(axis=0, ddof=1) / np.sqrt(12), atol=1e-12)
    cli("plot out.h5 -o out.svg")
    assert "out.h5 (TOY)" in Path("out.svg").read_text()
    assert 'name = "toy" alone' in cli("run run.toml -o other.h5 --set method.name=ac", 2)

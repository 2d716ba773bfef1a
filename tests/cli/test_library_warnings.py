"""No warning of Python's reaches a user as Python would print it."""

import warnings

import pytest
from models import chain, magnet, ring

import hpcesr
from hpcesr.cli.main import main
from hpcesr.job import run


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize("through", ["command", "python"])
def test_a_leftover_warning_is_one_plain_line(write, monkeypatch, capsys, through):
    def describe(problem):
        for _ in range(2):
            warnings.warn("overflow in\n  a library.", RuntimeWarning, stacklevel=1)
        return []

    monkeypatch.setattr(run, "describe", describe)
    name = write(ring(3, "ed"))
    assert main(["run", name, "-o", "out.h5"]) == 0 if through == "command" else hpcesr.run(name).chi.any()
    said = "".join(capsys.readouterr())
    assert said.count('Warning: a library that hpcesr uses reports "overflow in a library".') == 1
    assert "RuntimeWarning" not in said and ".py" not in said


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["ed", "lanczos", "ac"])
@pytest.mark.parametrize("experiment", [{"field": 1, "powder": True}, {"field": [0, 1, 2], "frequency": 2}])
def test_spins_that_feel_no_field_divide_nothing_by_zero(name, experiment):
    tables = magnet(chain(3, [1, 1, 0.9], g=0), experiment | {"temperature": 2}, 0.5, name)
    assert any("system.g is zero" in warning for warning in hpcesr.run(tables, quiet=True).warnings)

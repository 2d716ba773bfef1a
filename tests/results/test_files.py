"""The result file, and what is exported from it."""

import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from models import ring, run

from hpcesr import load


@pytest.mark.parametrize("name", ["ac", "wk", "ed"])
def test_xarray_opens_every_group_with_its_axes(folder, name):
    tables = ring(4, name, [1.0, np.inf], 2.0, steps=64, samples=2, seed=None)
    result = run(tables, "out.h5", settings={"experiment.field_direction": ["x", "z"]})
    with h5py.File("out.h5") as file:
        groups = list(file)
        assert all("units" in dataset.attrs for group in file.values() for dataset in group.values())
    opened = {g: xarray.load_dataset("out.h5", engine="h5netcdf", group=g) for g in groups}
    assert opened["spectrum"].chi.dims == ("temperature", "field_direction", "omega")
    np.testing.assert_array_equal(opened["spectrum"].chi.sel(temperature=1.0), result.chi[0])
    assert np.isfinite(result.spectral_density[1]).all() and not result.chi[1].any()
    again = run(tomllib.loads(result.attributes["resolved_run_file"]))
    np.testing.assert_allclose(again.chi, result.chi, atol=1e-12)


def test_export_in_another_unit_and_window(cli, write):
    cli(f"run {write(ring(5, 'ac', [20.0, 50.0], samples=3))} -o out.h5")
    cli("export out.h5 -o out.csv --unit GHz --resolution 0.05 --range 90 120")
    assert Path("out.csv").read_text().startswith("temperature (K),omega (GHz),chi (1/K),chi_error (1/K)")
    table, expected = (
        np.loadtxt("out.csv", delimiter=",", skiprows=1),
        run("run.toml", settings={"spectrum.resolution": 0.05}),
    )
    inside = np.abs(expected.omega * 20.83662 - 105) < 15
    np.testing.assert_allclose(table[:, 2], expected.chi[:, inside].ravel(), rtol=1e-9)
    cli("export out.h5 -o line.csv --kind line")
    assert Path("line.csv").read_text().count("\n") == 3 and "fwhm_error (K)" in Path("line.csv").read_text()


@pytest.mark.parametrize(
    "opener",
    [h5py.File, lambda path: xarray.open_dataset(path, engine="h5netcdf", group="spectrum")],
    ids=["h5py", "xarray"],
)
def test_a_result_loads_while_the_same_process_holds_it_open(folder, opener):
    chi = run(ring(4, "ed"), "out.h5").chi
    with opener("out.h5"):
        np.testing.assert_array_equal(load("out.h5").chi, chi)
        assert not np.allclose(run(ring(4, "ed", 3.0), "out.h5", overwrite=True).chi, chi)

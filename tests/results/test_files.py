import errno
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import workbench as wb

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).with_name("schema_1.nc")
MIXTURE = {
    "states": {"X": {"drift": "slope", "diffusion": "sigma * size"}},
    "parameters": {"mu": {"value": 0}, "omega": {"value": 1}, "sigma": {"value": 1, "lower": 0}, "p": {"value": 0.5}},
    "effects": {"slope": "Normal(mu, omega)", "size": "Discrete([1, 10], [p, 1 - p])"},
}


@pytest.fixture(scope="module")
def fit():
    table = ROOT / "tests/reference/data/orange.csv"
    data = wb.read_data(table, unit="Tree", time="age", columns={"X": "circumference"})
    return wb.fit(ROOT / "tests/reference/models/orange_one_effect.yaml", data, uncertainty="profile")


@pytest.fixture(scope="module")
def mixture():
    random = np.random.default_rng(1)
    moves = random.normal(0, 2, (12, 1)) + random.normal(size=(12, 30)) * np.resize([1, 1, 10], 12)[:, None]
    unit, time = np.indices(moves.shape).reshape(2, -1)
    table = pd.DataFrame({"unit": unit, "time": time, "X": moves.cumsum(axis=1).ravel()})
    return wb.fit(MIXTURE, table, uncertainty={"name": "bootstrap", "replicates": 40}, executor={"workers": 1})


@pytest.fixture(scope="module")
def dosed():
    table = pd.DataFrame({"ID": 1, "TIME": [0, 1, 2], "AMT": [9, 0, 0], "DV": [None, 4, 1], "WGT": 2, "APGR": 7})
    return wb.fit(ROOT / "tests/reference/models/pheno.yaml", table, optimizer="none", checks="always")


@pytest.mark.parametrize("name", ["fit", "mixture", "dosed"])
def test_a_saved_fit_comes_back_whole_and_plain_xarray_reads_it(name, request, tmp_path):
    saved = request.getfixturevalue(name)
    saved.save(tmp_path / "fit.nc")
    loaded = wb.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.dataset, saved.dataset)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc"), saved.dataset)
    assert str(loaded) == str(saved)
    assert (loaded.config, loaded.model.structure) == (saved.config, saved.model.structure)
    loaded.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(wb.load(tmp_path / "fit.nc").dataset, saved.dataset)


def test_the_written_schema_names_every_variable_and_attribute(fit, mixture, dosed):
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs/results.md").read_text()))
    datasets = [each.dataset for each in (fit, mixture, dosed)]
    assert {name for each in datasets for name in (*each.variables, *each.dims, *each.attrs)} <= named


def test_the_table_counts_the_warnings_that_it_does_not_show(dosed):
    assert len(dosed.warnings) >= 1 and "single unit" in dosed.warnings[0]
    assert f"Warnings: {len(dosed.warnings)}. " in str(dosed)
    assert "single unit" not in str(dosed)


def test_a_file_of_schema_one_still_loads_and_keeps_its_layout(fit):
    stored = wb.load(STORED)
    assert stored.dataset.attrs["schema_version"] == 1
    assert stored.loglik == pytest.approx(-122.07312, abs=1e-3)
    assert re.search(r"phi3 +357\.19\d* +44\.4\d* +284\.4\d* +479\.0", str(stored))
    assert stored._panel.digest == fit._panel.digest
    layout = {name: each.dims for name, each in fit.dataset.variables.items()}
    assert {name: each.dims for name, each in stored.dataset.variables.items()}.items() <= layout.items()


def test_the_table_shows_how_the_units_share_a_discrete_effect(mixture):
    assert re.search(r"size=1 +0\.667 +8\nsize=10 +0\.333 +4\n", str(mixture))


@pytest.mark.parametrize(
    ("fault", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), wb.InputError)]
)
def test_an_interrupt_or_a_full_disk_leaves_the_earlier_file(fit, tmp_path, monkeypatch, fault, raised):
    def half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise fault

    (tmp_path / "fit.nc").write_bytes(b"earlier")
    monkeypatch.setattr(Path, "write_bytes", half)
    with pytest.raises(raised):
        fit.save(tmp_path / "fit.nc")
    assert os.listdir(tmp_path) == ["fit.nc"]
    assert (tmp_path / "fit.nc").read_bytes() == b"earlier"


@pytest.mark.parametrize("kept", [4, 100, 5000, -10])
def test_a_file_that_is_cut_short_is_called_damaged(tmp_path, kept):
    (tmp_path / "fit.nc").write_bytes(STORED.read_bytes()[:kept])
    with pytest.raises(wb.InputError, match=r"fit\.nc: it is cut short or damaged"):
        wb.load(tmp_path / "fit.nc")


def test_foreign_and_missing_files_are_refused(tmp_path):
    (tmp_path / "empty.nc").touch()
    (tmp_path / "table.nc").write_text("unit,time,X\n")
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "weather.nc", engine="h5netcdf")
    xr.load_dataset(STORED).drop_vars("estimate").to_netcdf(tmp_path / "gutted.nc", engine="h5netcdf")
    for name in ("empty.nc", "table.nc", "weather.nc", "gutted.nc"):
        with pytest.raises(wb.InputError, match="not a result of sdmem"):
            wb.load(tmp_path / name)
    with pytest.raises(wb.InputError, match="cannot be read"):
        wb.load(tmp_path / "absent.nc")


def test_a_newer_file_asks_for_a_newer_sdmem(tmp_path):
    xr.load_dataset(STORED).assign_attrs(schema_version=2).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(wb.InputError, match=r"(?s)schema version is 2.*Install a newer sdmem"):
        wb.load(tmp_path / "fit.nc")

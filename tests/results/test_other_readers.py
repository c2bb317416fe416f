"""Every kind of result, as other NetCDF tools and xarray's selections see it."""

import shutil
import subprocess

import pytest
import xarray as xr

import workbench as wb
from workbench.cli import main
from workbench.results.schema import GROUPS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TREES = ["orange", "orange", "--unit", "Tree", "--time", "age", "--column", "X=circumference"]
KINDS = ["fit", "plain", "sweep", "study", "posterior"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    main(["fit", *TREES, "uncertainty=profile", "-o", str(folder / "fit.nc")])
    main(["fit", *TREES, "-m", "density=euler,cfe", "-o", str(folder / "sweep.nc")])
    plain = {"states": {"X": {"drift": "α + b", "diffusion": 1, "initial": 0}}, "parameters": {"α": 0, "b": 1}}
    wb.fit(plain, wb.simulate(plain, units=2, times="0:3:4")).save(folder / "plain.nc")
    experiment = {"model": "orange", "replicates": 2, "designs": {"d": {"units": 6, "times": [118, 300, 500, 800]}}}
    methods = {"euler": ["density=euler"], "cfe": ["density=cfe"]}
    wb.run(experiment | {"methods": methods}, executor={"workers": 1}, output=folder / "study.nc", progress=False)
    wb.sample("binary", wb.simulate("binary", units=4, times="0:2:3"), sampler={"draws": 20}).save(
        folder / "posterior.nc"
    )
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_the_netcdf4_engine_reads_the_same_and_each_variable_has_a_long_name(folder, kind):
    pytest.importorskip("netCDF4")
    for group in [None, *GROUPS * (kind == "posterior")]:
        ours, theirs = (
            xr.load_dataset(folder / f"{kind}.nc", engine=each, group=group) for each in ("h5netcdf", "netcdf4")
        )
        xr.testing.assert_identical(ours, theirs)
        assert all(each.attrs["long_name"] for each in theirs.variables.values())


@pytest.mark.skipif(not shutil.which("ncdump"), reason="needs ncdump")
@pytest.mark.parametrize("kind", KINDS)
def test_ncdump_reads_it(folder, kind):
    assert 'std_error:long_name = "standard error"' in subprocess.check_output(
        ["ncdump", folder / f"{kind}.nc"], text=True
    )


@pytest.mark.parametrize(("kind", "method"), [("study", "cfe"), ("sweep", "density=cfe")])
def test_a_method_is_selected_as_typed(folder, kind, method):
    result = wb.load(folder / f"{kind}.nc")
    xr.testing.assert_identical(result.sel(method=method), result.dataset.sel({"method": method}))
    whole, part = wb.compare(result), wb.compare(result).sel(method=method)
    assert all(2 * len(part.tables[name]) == len(table) for name, table in whole.tables.items())
    for chooser in (result, whole):
        with pytest.raises(wb.InputError, match="There is no method 'cf'"):
            chooser.sel(method="cf")
        with pytest.raises(wb.InputError, match='Did you mean "parameter"'):
            chooser.sel(paramter="phi1")


@pytest.mark.parametrize(
    "model",
    ["theoph", "orange", {"states": {"X": {"drift": "a", "diffusion": 1, "initial": 0}}, "parameters": {"a": 1}}],
)
def test_a_fit_is_written_alike_with_and_without_xarray(model, tmp_path):
    table = wb.simulate(model, units=5, times="1:24:900", covariates={"Dose": 4} if model == "theoph" else None)
    fit = wb.fit(model, table, optimizer="none", checks="never")
    fit.save(tmp_path / "own.nc")
    assert fit.dataset is not None
    fit.save(tmp_path / "xarray.nc")
    own, theirs = (xr.load_dataset(tmp_path / f"{each}.nc") for each in ("own", "xarray"))
    xr.testing.assert_identical(own, theirs)
    assert all(
        (each.dtype, each.encoding.get("zlib")) == (theirs[name].dtype, theirs[name].encoding.get("zlib"))
        for name, each in own.items()
    )

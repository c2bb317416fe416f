"""What every user of the command line relies on: exit statuses, streams, and files."""

import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray

import workbench as wb
from workbench.cli import COMMANDS, main

REFERENCE = Path(__file__).parents[1] / "reference"
COLUMNS = "--unit Tree --time age --column X=circumference"
FIT = f"fit orange.yaml orange.csv {COLUMNS}"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copy(REFERENCE / "models/orange.yaml", tmp_path)
    shutil.copy(REFERENCE / "data/orange.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def sdmem(folder, capsys):
    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("line", [FIT, f"{FIT} density=cfe density.order=1", "expand orange.yaml", "plugins"])
def test_success_prints_to_standard_output_and_leaves_no_file(sdmem, folder, line):
    before = contents(folder)
    status, out, err = sdmem(line)
    assert status == 0
    assert out and "error:" not in err and "Hydra" not in err
    assert contents(folder) == before


def test_the_command_prints_and_saves_what_python_gives(sdmem, folder):
    _, out, _ = sdmem(f"{FIT} -o fit.nc")
    fit = wb.fit("orange.yaml", wb.read_data("orange.csv", unit="Tree", time="age", columns={"X": "circumference"}))
    assert out == f"{fit}\n"
    assert xarray.load_dataset("fit.nc").loglik == fit.loglik
    assert contents(folder).keys() == {"orange.yaml", "orange.csv", "fit.nc"}


def test_flags_and_overrides_come_in_any_order(sdmem):
    parts = ["orange.yaml orange.csv", COLUMNS, "density=euler", "--set sigma=0.1 optimizer=none"]
    outcomes = {sdmem(" ".join(["fit", *order])) for order in list(itertools.permutations(parts))[::5]}
    [(status, out, _)] = outcomes
    assert status == 0
    assert "euler" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fti", 'Did you mean "fit"'),
        ("fit", "MODEL and DATA must be given"),
        ("fit orange.yaml", "DATA must be given"),
        (f"{FIT} extra", '"extra" is one argument too many'),
        (f"{FIT} --colum X=age", '"--column"'),
        ("fit ornge orange.csv", '"orange"'),
        ("fit orange.yaml missing.csv", "missing.csv"),
        ("fit orange.csv orange.yaml", "orange.csv"),
        (FIT.replace("age", "ages"), '"age"'),
        (f"{FIT} density=eular", 'Did you mean "euler"'),
        (f"{FIT} integrator=gauss_hermite integrator.node=3", 'Did you mean "nodes"'),
        (f"{FIT} density=exact", "Use density=cfe"),
        (f"{FIT} --set sigm=1", 'Did you mean "sigma"'),
        (f"{FIT} --set sigma=-1", "outside its bounds"),
        (f"{FIT} --set sigma=big", "a name and a number"),
        (f"{FIT} -o orange.csv", "also an input"),
        (f"{FIT} -o ./orange.yaml", "also an input"),
        (f"{FIT} -o nowhere/fit.nc", "no folder"),
        (f"{FIT} -o .", "is a folder"),
        ("expand ornge", '"orange"'),
        ("expand orange.yaml --order 99", "99"),
        ("expand orange.yaml --order two", "two"),
        ("plugins more", "more"),
    ],
)
def test_bad_input_exits_with_2_and_one_message_and_touches_nothing(sdmem, folder, line, message):
    (folder / "earlier.nc").write_text("an earlier result")
    before = contents(folder)
    status, out, err = sdmem(f"{line} -o earlier.nc" if line.startswith("fit") and " -o" not in line else line)
    assert (status, out) == (2, "")
    assert message in err
    assert err.count("error:") == 1
    assert contents(folder) == before


def test_a_fit_that_does_not_converge_exits_with_1_and_is_still_saved(sdmem):
    status, out, err = sdmem(f"{FIT} optimizer=nelder_mead optimizer.evaluations=10 -o fit.nc")
    assert status == 1
    assert "not_converged" in out and "not_converged" in err
    assert wb.load("fit.nc").status == "not_converged"


def test_an_interrupt_while_saving_leaves_the_earlier_file(sdmem, folder, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (folder / "fit.nc").write_text("an earlier result")
    before = contents(folder)
    monkeypatch.setattr("os.fsync", interrupt)
    assert sdmem(f"{FIT} optimizer=none -o fit.nc")[0] == 130
    assert contents(folder) == before


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_is_listed(sdmem, command):
    status, out, _ = sdmem(f"{command} --help")
    assert (status, out.startswith(f"usage: sdmem {command}")) == (0, True)
    assert f"  {command} " in sdmem("--help")[1]


def test_the_installed_command_reports_bad_input_without_a_traceback(folder):
    program = shutil.which("sdmem", path=Path(sys.executable).parent)
    done = subprocess.run([program, *FIT.split(), "density=eular"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: ") and "Traceback" not in done.stderr

import pytest

import workbench as wb
from workbench.study.reader import load_experiment

GOOD = """\
model: orange
replicates: 2
designs:
  small: {units: 3, times: [0, 1, 2]}
simulator: {name: milstein, step: 1}
methods:
  euler: [density=euler]
"""


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("replicates", "replicats", 'line 2, replicats: unknown key "replicats". Did you mean "replicates"'),
        ("replicates: 2", "replicates: 0", "line 2, replicates: expected a whole number of at least 1"),
        ("replicates: 2", "replicates: 1e12", "replicates: this makes 1000000000000 fits"),
        ("replicates: 2", "", "the key `replicates` is missing"),
        ("replicates: 2", "version: 2\nnovel: 1", "version: the file has format version 2"),
        ("replicates: 2", "replicates: 2\nseed: -1", "line 3, seed"),
        ("replicates: 2", "replicates: 2\nstart: random", "line 3, start"),
        ("replicates: 2", "replicates: 2\nexecutor: dask", "line 3, executor"),
        ("orange", "ornage", "line 1, model: .*ornage: there is no such file"),
        ("units: 3", "units: 2.5", "designs.small.units: expected a whole number"),
        ("units: 3, ", "", "designs.small: the key `units` is missing"),
        ("[0, 1, 2]", "[0, 2, 1]", "designs.small.times.2: 1 follows 2"),
        ("[0, 1, 2]", "[0, 1, 1]", "designs.small.times.2: .*twice"),
        ("[0, 1, 2]", "[0]", "designs.small: no unit has two times"),
        ("[0, 1, 2]", "{start: 1, stop: 0, count: 3}", "times.stop: 0 must lie after the start"),
        ("[0, 1, 2]", "{start: 0, stop: 1, count: 1e11}", "times.count: this makes"),
        ("units: 3", "units: 3, parameters: {sigm: 1}", 'designs.small.parameters: .*Did you mean "sigma"'),
        ("units: 3", "units: 3, parameters: {sigma: -1}", "designs.small.parameters: .*outside its bounds"),
        ("units: 3", "units: 3, covariates: {diet: 1}", 'covariates.diet: no model has a covariate "diet"'),
        ("units: 3", "table: none.csv", "designs.small.times: the design also has a `table`"),
        ("units: 3, times: [0, 1, 2]", "table: none.csv", "designs.small.table: .*none.csv"),
        ("units: 3, times: [0, 1, 2]", "table: {unit: [1], time: [0, 1]}", "table.time: it has 2 values"),
        ("milstein", "milstien", 'line 5, simulator: .*Did you mean "milstein"'),
        ("milstein", "", "line 5, simulator.name: expected text, but found nothing"),
        ("milstein", "exact", "line 5, simulator: .*exact"),
        ("step: 1", "step: 0", "line 5, simulator: simulator.step is 0"),
        ("density=euler", "density=eular", 'line 7, methods.euler: .*Did you mean "euler"'),
        ("density=euler", "density=kalman", "line 7, methods.euler: .*needs a model with `observations`"),
        ("density=euler", "density=euler,cfe", "methods.euler.1: expected an override"),
        ("density=euler", "density=euler, density=cfe", "methods.euler.1: density is set twice"),
        ("density=euler", "simulator=euler", "methods.euler.0: .*whole study"),
        ("[density=euler]", "{model: ou2d}", "methods.euler: ou2d reads X1, but the simulated data hold X"),
        ("[density=euler]", "{density: euler}", "methods.euler.density: unknown key"),
    ],
)
def test_a_fault_is_refused_with_its_key(tmp_path, old, new, expected):
    assert old in GOOD
    (tmp_path / "e.yaml").write_text(GOOD.replace(old, new))
    with pytest.raises(wb.InputError, match=expected):
        load_experiment(tmp_path / "e.yaml")


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"replicate": 5}, 'Did you mean "replicates"'),
        ({"designs": "fwe"}, 'Did you mean "few"'),
        ({"simulator": {"stp": 1}}, 'no option "stp"'),
        ({"density": {"order": 3}}, 'methods.euler: density=euler has no option "order"'),
    ],
)
def test_a_faulty_override_is_refused(brownian, changes, expected):
    with pytest.raises(wb.InputError, match=expected):
        load_experiment(brownian, changes)


@pytest.mark.parametrize(
    ("covariates", "expected"),
    [
        ({}, "covariate arm has no values"),
        ({"arm": ["a", "c"]}, "no unit has that level"),
        ({"arm": [*"abc"]}, "3 val"),
    ],
)
def test_covariates_must_be_given_and_their_levels_occur(brownian, covariates, expected):
    brownian["model"]["covariates"], brownian["model"]["states"]["X"]["drift"] = ["arm"], 'mu * (arm == "b")'
    with pytest.raises(wb.InputError, match=expected):
        load_experiment(brownian, {"designs": {"d": {"units": 2, "times": [0, 1], "covariates": covariates}}})


def test_a_design_that_cannot_be_simulated_is_refused_before_any_file(brownian, run, tmp_path):
    del brownian["model"]["states"]["X"]["initial"]
    with pytest.raises(wb.InputError, match=r"designs\.few cannot be simulated.*initial"):
        run(brownian, output=tmp_path / "s.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("written", ["[{}, {}]", "[{} {}]", "{} {}", "{}, {}"])
def test_overrides_may_be_parted_by_commas_or_spaces(tmp_path, written):
    (tmp_path / "e.yaml").write_text(GOOD.replace("[density=euler]", written.format("density=euler", "seed = 4")))
    (arm,) = load_experiment(tmp_path / "e.yaml").arms
    assert (arm.method.density.name, arm.method.seed) == ("euler", 4)

import warnings
from importlib.resources import files

import pytest
import yaml

import workbench as wb
from workbench.base.errors import InputError
from workbench.cli import main
from workbench.interfaces.method import DEFAULTS, SETTINGS, Method
from workbench.interfaces.overrides import compose, sweep
from workbench.interfaces.registry import installed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # Hydra's would reach the user's terminal.
CONFIGS = files("workbench_configs")


@pytest.mark.parametrize("kind", DEFAULTS)
def test_the_config_files_hold_the_built_in_classes_defaults(kind):
    folder = (CONFIGS / kind).iterdir()
    written = {each.name.removesuffix(".yaml"): yaml.safe_load(each.read_text()) for each in folder}
    built_in = {name: entry for name, entry in installed()[kind].items() if entry.origin == "sdmem-workbench"}
    assert written == {name: entry.backend().config() for name, entry in built_in.items()}


def test_the_top_config_holds_the_defaults_of_the_python_api():
    written = yaml.safe_load((CONFIGS / "config.yaml").read_text())
    groups = [each for each in written.pop("defaults") if each != "_self_"]
    assert {kind: name for each in groups for kind, name in each.items()} == DEFAULTS
    assert written == SETTINGS


@pytest.mark.parametrize("order", [1, -1])
def test_overrides_give_the_same_method_in_any_order(order):
    method = Method(compose(["density=cfe", "density.order=3", "seed=7", "integrator.scale=natural"][::order]))
    assert method.density.config() == {"name": "cfe", "order": 3}
    assert (method.seed, method.integrator.name, method.integrator.scale) == (7, "laplace", "natural")


def test_a_sweep_is_every_combination_labelled_by_what_varies():
    assert sweep(["density=cfe", "density.order=1,2", "seed=3,4"]) == {
        f"density.order={order} seed={seed}": ["density=cfe", f"density.order={order}", f"seed={seed}"]
        for order in (1, 2)
        for seed in (3, 4)
    }


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("densty=cfe", 'Did you mean "density"'),
        ("density=eular", 'Did you mean "euler"'),
        ("density=cfe density.ordr=3", 'Did you mean "order"'),
        ("density=euler density.order=3", 'density=euler has no option "order"'),
        ("density.order=two", "whole number"),
        ("density.order=2.5", "whole number"),
        ("density.order=true", "whole number"),
        ("density.order=null", "whole number"),
        ("density.order=-1", "must be from 0"),
        ("integrator.scale=log", "unconstrained or natural"),
        ("density=euler,cfe", "-m"),
        ("density=", "no density"),
        ("density.name=cfe", "density=cfe"),
        ("~density=cfe", "not removed"),
        ("sigma=0.1", "--set NAME=VALUE"),
        ("seed=-1", "whole number"),
        ("seed=(", "cannot be read"),
        ("seed=${oc.env:HOME}", r"\$\{oc.env:HOME\}"),
        ("+density._target_=os.getcwd", "no option"),
        ("hydra.run.dir=elsewhere", "no setting"),
    ],
)
def test_bad_overrides_are_refused_with_the_way_out(overrides, message):
    with pytest.raises(InputError, match=message):
        Method(compose(overrides.split()))


def test_a_sweep_gives_an_option_to_the_back_ends_that_have_it():
    assert sweep(["density=euler,cfe", "density.order=1,2"]) == {
        "density=euler": ["density=euler"],
        "density=cfe density.order=1": ["density=cfe", "density.order=1"],
        "density=cfe density.order=2": ["density=cfe", "density.order=2"],
    }
    with pytest.raises(InputError, match="choose density=auto or density=cfe"):
        compose(sweep(["density=euler,exact", "density.order=3"])["density=euler"])


def printed(capsys, *words):
    assert main(["fit", "--cfg", *words]) == 0
    return list(yaml.safe_load_all(capsys.readouterr().out))


@pytest.mark.parametrize("words", [["job", "density=cfe", "density.order=int(3.0)"], ["++density={name:cfe,order:3}"]])
def test_cfg_prints_the_composed_settings(words, capsys):
    (config,) = printed(capsys, *words)
    assert config["density"] == {"name": "cfe", "order": 3} and config["uncertainty"] == {"name": "wald"}


@pytest.mark.parametrize("values", ["range(1,3)", "choice(1,2)", "sort(2,1)", "tag(a,choice(1,2))"])
def test_each_form_of_sweep_gives_its_values(values, capsys):
    assert [each["seed"] for each in printed(capsys, "-m", f"seed={values}")] == [1, 2]


@pytest.mark.parametrize(
    "override",
    [
        "~density",
        "~seed=0",
        "density@x=cfe",
        "density=[cfe]",
        "density=null",
        "density.order=${seed}",
        "hydra.run.dir=x",
        "seed=glob(*)",
        "density=glob(z*)",
        "seed=interval(0,1)",
        "seed=range(0,1e12)",
        "seed=range(0,3,0)",
        "seed=range(3,1)",
        "seed=nothing(1)",
    ],
)
def test_every_other_form_gets_an_error_that_quotes_it(override, capsys):
    assert main(["fit", "--cfg", "-m", override]) == 2
    assert override.partition("=")[0] in capsys.readouterr().err


def test_a_glob_sweeps_over_what_applies(tmp_path, capsys):
    table = ["orange", "orange", "--unit", "Tree", "--time", "age", "--column", "X=circumference"]
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["fit", "-m", *table, "density=glob(*)", "optimizer=none", "-o", str(tmp_path / "all.nc")]) == 0
    assert list(wb.load(tmp_path / "all.nc").fits) == [
        f"density={each}" for each in ["auto", "cfe", "euler", "grid", "particle"]
    ]
    assert "Left out density=kalman" in capsys.readouterr().err


def test_a_folder_adds_choices_and_groups(tmp_path, capsys):
    texts = {
        "density/fine": "defaults: [cfe]\norder: 4",
        "preset/careful": "# @package _global_\ndefaults:\n  - override /uncertainty: profile\nseed: 4",
        "preset/broken": "a: [1",
        "preset/stray": "a: 1",
    }
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.yaml").write_text(text)
    (config,) = printed(capsys, "--config-dir", str(tmp_path), "density=fine", "+preset=careful")
    assert (config["density"]["order"], config["uncertainty"]["name"], config["seed"]) == (4, "profile", 4)
    for override, words in (("preset=broken", "line 1"), ("preset=stray", "_global_"), ("density=fne", '"fine"')):
        with pytest.raises(InputError, match=words):
            compose([override], str(tmp_path))


@pytest.mark.parametrize(
    "overrides", ["density=cfe", "density.order=3 seed=7 density=cfe checks=never", "executor.workers=2"]
)
def test_plain_overrides_give_what_hydra_would(overrides):
    assert compose(overrides.split()) == compose([f"++{each}" for each in overrides.split()])

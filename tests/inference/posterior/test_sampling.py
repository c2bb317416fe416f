"""`sample` as a user meets it: its file, its verdict, its workers and its refusals."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from scipy import stats

import workbench as wb
from workbench.cli import main
from workbench.inference.posterior import chains

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def document(**changes):
    parameters = {
        "mu": {"value": 1, "prior": "Normal(0, 2)"},
        "sd": {"value": 0.5, "lower": 0, "prior": "Normal(0, 1)"},
        "s": {"value": 0.5, "lower": 0, "prior": "LogNormal(0, 1)"},
    }
    return {
        "states": {"X": {"drift": "-rate * X", "diffusion": "s", "initial": 3}},
        "parameters": parameters | changes,
        "effects": {"rate": "LogNormal(mu - 1, sd)"},
        "report": {"cv": "sqrt(exp(sd^2) - 1)"},
    }


@pytest.fixture(scope="module")
def table():
    return wb.simulate(document(), units=8, times="0:3:7", seed=1)


@pytest.fixture(scope="module")
def posterior(table):
    return wb.sample(document(), table, seed=1)


@pytest.fixture
def command(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("data.csv", index=False)
    (tmp_path / "model.yaml").write_text(yaml.safe_dump(document(), sort_keys=False))
    return lambda *words: main(["sample", "model.yaml", "data.csv", "-o", "out.nc", *words])


def test_arviz_reads_the_file_and_agrees_with_the_summary(posterior, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        import arviz
    posterior.save(tmp_path / "out.nc")
    read = arviz.from_netcdf(tmp_path / "out.nc")
    theirs = arviz.summary(read, var_names=["mu", "sd", "s", "cv"], round_to="none")
    tails = arviz.ess(read, method="tail", prob=(0.05, 0.95))  # From version 1, its summary has other quantiles.
    theirs["ess_tail"] = [float(tails[name]) for name in theirs.index]
    for column, tolerance in {"mean": 1e-9, "sd": 1e-9, "r_hat": 1e-9, "ess_bulk": 0.03, "ess_tail": 0.03}.items():
        np.testing.assert_allclose(posterior.summary()[column], theirs[column], rtol=tolerance)
    assert arviz.plot_trace(read, var_names=["mu", "rate"]) is not None
    assert read["posterior"]["rate"].shape == (4, 1000, 8)
    loo = arviz.loo(read)
    assert (
        -10
        < (loo.elpd if hasattr(loo, "elpd") else loo["elpd_loo"]) - wb.fit(document(), posterior_table(read)).loglik
        < 0
    )


def posterior_table(read):
    observed = read["observed_data"]
    return pd.DataFrame({"unit": observed["data_unit"], "time": observed["data_time"], "X": observed["X"]})


def test_a_saved_posterior_opens_whole(posterior, tmp_path):
    posterior.save(tmp_path / "out.nc")
    loaded = wb.load(tmp_path / "out.nc")
    assert isinstance(loaded, wb.Posterior) and repr(loaded) == repr(posterior)
    for name, group in posterior.groups.items():
        xr.testing.assert_equal(loaded.groups[name], group)
    loaded.dataset.to_netcdf(tmp_path / "bare.nc", engine="h5netcdf")
    with pytest.raises(wb.InputError, match="draws are missing"):
        wb.load(tmp_path / "bare.nc")


def test_a_seed_gives_the_same_draws_on_any_number_of_workers(table, monkeypatch):
    monkeypatch.setattr(chains, "STRETCH", 5e7)
    model = document() | {"observations": {"y": "Poisson(exp(X))"}}
    counts, few = wb.simulate(model, units=3, times="0:3:4"), {"draws": 60, "chains": 3}
    one, two = (wb.sample(model, counts, sampler=few, executor={"workers": each}).groups for each in (1, 2))
    for name in one:
        xr.testing.assert_identical(one[name], two[name])


def test_chains_that_have_not_mixed_give_status_1_and_are_saved(command, capsys):
    assert command("sampler.draws=20") == 1
    assert "Try sampler.draws=" in capsys.readouterr().err
    assert xr.load_dataset("out.nc", group="posterior")["mu"].shape == (4, 20)


def test_an_interrupt_keeps_the_finished_draws(command, monkeypatch):
    monkeypatch.setattr(chains, "STRETCH", 5e7)
    assert command() == 0
    whole, run = wb.load("out.nc").groups["posterior"], chains._Job.__call__

    def interrupted(job, stretch):
        if stretch.first > 300:
            raise KeyboardInterrupt
        return run(job, stretch)

    monkeypatch.setattr(chains._Job, "__call__", interrupted)
    assert command() == 130
    kept = wb.load("out.nc")
    assert kept.status == "not_converged" and 300 < kept.groups["posterior"].sizes["draw"] < 1000
    xr.testing.assert_equal(kept.groups["posterior"], whole.sel(draw=kept.groups["posterior"]["draw"]))


def test_an_approximate_density_is_checked_at_the_centre():
    model = document() | {"states": {"X": {"drift": "-rate * X", "diffusion": "s", "initial": 3}}}
    posterior = wb.sample(model, wb.simulate(model, units=8, times="0:6:7"), density="euler")
    assert posterior.dataset["check_verdict"].values.tolist() == ["flagged", "none"]
    assert "density=exact" in posterior.warnings[0]


def test_predictions_hold_the_posteriors_spread(posterior):
    draws, random = posterior.groups["posterior"].stack(all=["chain", "draw"]), np.random.default_rng(0)
    rate = np.exp(random.normal(draws["mu"] - 1, draws["sd"], (20, 4000)))
    spread = draws["s"].values * np.sqrt(-np.expm1(-2 * rate) / (2 * rate))
    expected = np.quantile(random.normal(3 * np.exp(-rate), spread), (0.025, 0.975))
    np.testing.assert_allclose(wb.predict(posterior, [1], paths=20000)[["lower", "upper"]].iloc[0], expected, atol=0.05)
    assert len(wb.predict(posterior, [4], observed="2", paths=500)) == 1


def test_the_report_has_the_posteriors_figures(posterior):
    page = wb.report(posterior)
    assert {"priors", "traces", "pairs", "predictive/X"} <= page.figures.keys()
    assert "sdmem sample model.yaml" in page.html and "could not be made" not in page.html


def test_simulation_draws_from_the_truncated_priors():
    model = wb.load_model(document(mu={"value": 1, "lower": 0.5, "upper": 3, "prior": "Normal(0, 2)"}))
    tables = (wb.simulate(model, units=1, times=[0], priors=True, values={"s": 1}, seed=each) for each in range(150))
    drawn = pd.DataFrame(each.attrs["values"] for each in tables)
    assert list(drawn) == ["mu", "sd"]
    assert stats.kstest(drawn["mu"], stats.truncnorm(0.25, 1.5, 0, 2).cdf).pvalue > 0.01
    assert stats.kstest(drawn["sd"], "halfnorm").pvalue > 0.01


def test_a_fit_ignores_the_priors_with_a_note(table):
    fit, plain = wb.fit(document(), table), wb.fit(document(mu=1, sd=0.5, s=0.5), table)
    assert fit.estimates == pytest.approx(plain.estimates, rel=1e-6) and "ignores the priors" in repr(fit)


def test_a_prior_narrows_the_bounds_to_its_support(table):
    posterior = wb.sample(document(mu={"value": 1, "prior": "Beta(1, 1, 1.2, 4)"}), table)
    assert posterior.status == "converged" and 1.2 < posterior.groups["posterior"]["mu"].min() < 1.21


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sd": 0.5, "s": 0.5}, r"sd, s have no prior\.\n.*`sd: {value: 0.5, prior: LogNormal"),
        ({"sd": {"value": 1, "prior": "Normal(-30, 1)"}}, r"prior of sd has no mass inside its bounds \[0, inf\]"),
        ({"mu": {"value": -1, "upper": 0, "prior": "Gamma(2, 1)"}}, "prior of mu has no mass"),
        ({"mu": {"value": 1, "prior": "Normal(0, sdd)"}}, 'the name "sdd" is unknown'),
        ({"mu": {"value": 1, "prior": "Normal(rate, 1)"}}, "only parameters can be used"),
        ({"mu": {"value": 1, "prior": "Normal(mu, 1)"}}, "depends on itself"),
        ({"mu": {"value": 1, "prior": "Normal(0, -1)"}}, "sd is -1, but must be positive"),
        ({"mu": {"value": 1, "prior": "Poisson(2)"}}, "must be continuous"),
        ({"mu": {"value": 1, "prior": 3}}, "a distribution, such as"),
        ({"mu": {"value": 1, "prior": "Uniform(0, 3)"}}, r"Write Beta\(1, 1, lo, hi\)"),
    ],
)
def test_a_bad_prior_is_named(table, changes, message):
    with pytest.raises(wb.InputError, match=message):
        wb.sample(document(**changes), table)


@pytest.mark.parametrize("words", [["uncertainty=profile"], ["estimator=maximum_likelihood"], ["sampler.chains=0"]])
def test_a_setting_that_cannot_apply_is_refused(command, words):
    assert command(*words) == 2


def test_a_stored_posterior_of_schema_1_opens():
    stored = wb.load(Path(__file__).parents[2] / "results" / "posterior_1.nc")
    assert stored.estimates["sd"] == pytest.approx(stored.groups["posterior"]["sd"].mean().item())
    assert "R-hat" in repr(stored) and len(wb.predict(stored, [1], paths=500)) == 4

"""Posteriors against closed forms, quadrature and the ranks of true values."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import workbench as wb
from workbench.data.binding import bind
from workbench.inference import escalation
from workbench.inference.posterior import importance
from workbench.inference.posterior.gaussians import Gaussians
from workbench.inference.posterior.target import PosteriorDensity
from workbench.interfaces.method import Method
from workbench.likelihood.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_moments(posterior, name, mean, sd):
    row = posterior.summary().loc[name]
    assert posterior.status == "converged"
    assert row["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(row.ess_bulk))
    assert row.sd == pytest.approx(sd, rel=4.5 / np.sqrt(row.ess_bulk))


def test_a_normal_gamma_prior_gives_its_conjugate_posterior():
    model = {
        "states": {"X": {"drift": "a", "diffusion": "1 / sqrt(tau)"}},
        "parameters": {
            "a": {"value": 0, "prior": "Normal(1, 1 / sqrt(2 * tau))"},
            "tau": {"value": 1, "prior": "Gamma(3, 0.5)"},
        },
        "report": {"variance": "1 / tau"},
    }
    moves = np.array([0.3, -1.2, 0.8, 2.1, 0.1])
    posterior = wb.sample(model, pd.DataFrame({"time": range(6), "X": np.append(0, moves.cumsum())}))
    shape, rate = 3 + 2.5, 2 + 5 * moves.var() / 2 + 10 / 7 * (moves.mean() - 1) ** 2 / 2
    assert_moments(posterior, "a", (2 + moves.sum()) / 7, np.sqrt(rate / (shape - 1) / 7))
    assert_moments(posterior, "tau", shape / rate, np.sqrt(shape) / rate)
    assert posterior.summary()["median"]["variance"] == pytest.approx(
        stats.invgamma.median(shape, scale=rate), rel=0.04
    )


def test_a_truncated_prior_is_renormalised_for_each_value_of_the_parameter_that_it_names():
    """No data speak of `centre`, and an unlikely `s` would if the truncation were left out."""
    model = {
        "states": {"X": {"drift": "a + 1e-9 * s", "diffusion": 1}},
        "parameters": {
            "a": {"value": 0, "prior": "Normal(0, 1)"},
            "s": {"value": 1, "lower": 0, "upper": 3, "prior": "Normal(centre, 1)"},
            "centre": {"value": 0, "prior": "Normal(0, 1)"},
        },
    }
    assert_moments(wb.sample(model, pd.DataFrame({"time": [0, 1], "X": [0, 1]})), "centre", 0, 1)


def test_binary_data_give_the_posterior_of_quadrature_and_not_that_of_laplace():
    model = wb.load_model("binary").with_values({"trend": 0, "sd": 2.5}, fixed=["trend"])
    table = wb.simulate(model, units=300, times=[0, 1], seed=4)
    counts = np.bincount(table.groupby("unit").y.sum().astype(int))
    mu, sd = np.meshgrid(np.linspace(-1.5, 1.5, 61), np.linspace(0.5, 7, 131))
    z = np.linspace(-7, 7, 281)
    levels = mu[..., None] + sd[..., None] * z
    joints = [k * levels - 2 * np.logaddexp(0, levels) + stats.norm.logpdf(z) for k in range(3)]
    exact = sum(count * special.logsumexp(each, axis=2) for count, each in zip(counts, joints))
    weights = special.softmax(exact + stats.norm.logpdf(mu) + stats.gamma.logpdf(sd, 4, scale=0.5))
    mean = (weights * sd).sum()
    spread = np.sqrt((weights * (sd - mean) ** 2).sum())
    posterior = wb.sample(model, table)
    assert_moments(posterior, "sd", mean, spread)
    assert wb.fit(model, table).estimates["sd"] < mean - 1.5 * spread

    # The effects of the units with two yeses, and their likelihood when they are left out.
    units = (table.groupby("unit", sort=False).y.sum() == 2).to_numpy()
    expected = (weights[..., None] * special.softmax(joints[2], axis=2) * levels).sum()
    assert posterior.groups["posterior"]["level"][:, :, units].mean() == pytest.approx(expected, rel=0.04)
    left_out = (weights / (np.exp(joints[2]).sum(axis=2) * (z[1] - z[0]))).sum()
    assert np.exp(-posterior.groups["log_likelihood"]["data"][:, :, units]).mean() == pytest.approx(left_out, rel=0.01)


@pytest.mark.parametrize("name", ["calibration_ou", "calibration_binary"])
def test_true_values_from_the_priors_have_uniform_ranks(name):
    study = wb.run(name, replicates=30, sampler={"chains": 1, "draws": 200}, executor={"workers": 1}, progress=False)
    assert study.summary()["ranks_p"].min() > 0.005
    assert study.dataset["rank"].notnull().all()
    assert "priors/ranks" in wb.report(study).figures


def ou(effects, observation=None, drift="rate * (level - X)", **more):
    positive = {"lower": 0, "prior": "LogNormal(-0.7, 0.5)"}
    return {
        "states": {"X": {"drift": drift, "diffusion": "s", "initial": 0}},
        "parameters": {"m": {"value": 1, "prior": "Normal(1, 1)"}}
        | {name: {"value": 0.5} | positive for name in ("k", "sd", "s")},
        "effects": {"level": "Normal(m, sd)"} | effects,
        **({"observations": {"y": observation}} if observation else {}),
        **more,
    }


RANDOM_RATE, SAME_RATE = {"rate": "LogNormal(log(k), sd)"}, {"rate": "k"}
KINDS = {
    "correlated": (ou(RANDOM_RATE, correlations=[["rate", "level", 0.6]]), "auto"),
    "discrete": (ou({"rate": "Discrete([k, 3 * k], [0.4, 0.6])"}), "auto"),
    "restricted": (ou({}, define=SAME_RATE, require="level > 0.9"), "auto"),
    "occasions": (ou({"rate": {"law": "LogNormal(log(k), sd)", "per": "OCC"}}, "Normal(X, 0.3)"), "auto"),
    "series": (ou({}, drift="k * (level - X^3)"), "cfe"),
    "grid": (ou({}, "Poisson(exp(X))", define=SAME_RATE), "grid"),
    "particles": (ou({}, "Poisson(exp(X))", define=SAME_RATE), "auto"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_estimates_of_each_kind_of_likelihood_have_no_bias(kind):
    model, density = wb.load_model(KINDS[kind][0]), KINDS[kind][1]
    times = np.arange(8) * (0.05 if kind == "series" else 0.7)
    design = pd.concat(pd.DataFrame({"unit": each, "time": times, "OCC": np.arange(8) // 4}) for each in range(4))
    table, random = (
        wb.simulate(model, design if kind == "occasions" else design[["unit", "time"]]),
        np.random.default_rng(1),
    )
    with np.errstate(all="ignore"):
        problem = Problem(model, bind(table, model), Method({"estimator": "posterior", "density": density}))
        centre = escalation.maximize(problem, None, True)
        target = PosteriorDensity(centre.problem, centre.maximum, random)
        x = target.centre + 0.2
        logliks = target.estimates(target.evaluate(np.tile(x, (600, 1)), None, random)).logliks
    values = dict(zip(model.values, problem.coordinates.theta(x)))
    exact = {"density": "grid" if kind == "particles" else density, "integrator": "gauss_hermite", "optimizer": "none"}
    ratios = np.exp(logliks - wb.fit(model, table, values=values, **exact).dataset["unit_loglik"].to_numpy())
    assert (np.abs(ratios.mean(axis=0) - 1) < 2e-3 + 4 * ratios.std(axis=0) / np.sqrt(600)).all()
    assert ratios.std(axis=0).max() < 0.7
    assert (problem.density.name == "particle") == (kind == "particles")


@pytest.mark.parametrize("tails", [0.0, 0.15])
def test_defensive_points_leave_no_bias_even_where_the_gaussian_misses(tails):
    items, random = 20_000, np.random.default_rng(1)
    root = np.array([[3.0, 0], [1, 2]])[:, :, None].repeat(items, axis=2)
    gaussians = Gaussians(np.array([[4.0], [-1.0]]).repeat(items, axis=1), root)
    z, logs = importance._points(gaussians, random.random((2, items)), importance.Effort(0, 8, tails, defensive=True))
    for centre, sd in (([0.3, 0], 0.7), ([4, -1], 0.3)):
        densities = np.exp(logs.ravel() - (((z - centre) / sd) ** 2).sum(axis=1) / 2) / (2 * np.pi * sd**2)
        assert densities.mean() == pytest.approx(1, abs=0.02)

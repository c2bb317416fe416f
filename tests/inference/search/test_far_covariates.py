"""Adding a constant to a covariate, or to the time, changes no slope and no standard error but the intercept's."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress

import workbench as wb

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

YEAR, JULIAN_DAY, EPOCH = 2020, 2_460_310, 1.7e9
DAYS = np.arange(12.0)
VALUES = 3 + 0.2 * DAYS + np.random.default_rng(1).normal(0, 0.3, 12)


def positive(value):
    return {"value": value, "lower": 0}


def regression(mean, **parameters):
    return {
        "covariates": ["day"],
        "states": {"X": {"drift": 0, "diffusion": 0, "initial": mean}},
        "parameters": parameters | {"e": positive(1)},
        "observations": {"y": "Normal(X, e)"},
    }


def line(offset):
    return pd.DataFrame({"unit": range(12), "time": 0, "day": DAYS + offset, "y": VALUES})


def errors(fit):
    return fit.dataset.std_error.to_series()


@pytest.mark.parametrize("offset", [YEAR, JULIAN_DAY, EPOCH])
@pytest.mark.parametrize("slope", [0, positive(0.1)])
def test_a_line_has_the_errors_of_least_squares(offset, slope):
    model = regression("a + b * day", a=0, b=slope) | {"report": {"middle": f"a + b * {offset + 5.5}"}}
    fit, exact = wb.fit(model, line(offset), checks="never"), linregress(DAYS, VALUES)
    error = exact.stderr * np.sqrt(10 / 12)
    assert fit.status == "converged"
    assert fit.estimates["b"] == pytest.approx(exact.slope, abs=1e-3 * error)
    expected = [error * np.hypot(offset + 5.5, DAYS.std()), error, error * DAYS.std()]
    assert errors(fit)[["a", "b", "middle"]].tolist() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("offset", [100, YEAR, JULIAN_DAY, EPOCH])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("mean", ["a * (1 + b * day)", "a * (day - b)"])
def test_a_line_that_is_written_as_a_product(mean, sign, offset):
    table = line(offset).assign(y=3 + sign * (VALUES - 3))
    fit = wb.fit(regression(mean, a=2, b=0), table, checks="never")
    variance = np.var(VALUES) * (1 - linregress(DAYS, VALUES).rvalue ** 2)
    assert fit.loglik == pytest.approx(-6 * (1 + np.log(2 * np.pi * variance)), abs=1e-3)


@pytest.mark.parametrize("uncertainty", ["profile", "sandwich", {"name": "bootstrap", "replicates": 39}])
def test_every_kind_of_interval_is_the_same(uncertainty):
    model, choices = (
        regression("a + b * day", a=0, b=0),
        {"checks": "never", "executor": {"name": "local", "workers": 1}},
    )
    near, far = (wb.fit(model, line(each), uncertainty=uncertainty, **choices).dataset for each in (0, EPOCH))
    for name in ("ci_lower", "ci_upper"):
        assert far[name].values[1:] == pytest.approx(near[name].values[1:], rel=1e-3)
    assert far.ci_lower.values[0] == pytest.approx(-EPOCH * near.ci_upper.values[1], rel=1e-3)


@pytest.mark.parametrize(
    ("mean", "parameters", "offset"),
    [
        ("a * exp(b * day)", {"a": positive(1), "b": 0}, YEAR),
        ("a + c * day + b * day^2", {"a": 0, "c": 0, "b": 0}, JULIAN_DAY),
    ],
)
def test_a_factor_and_a_parabola(mean, parameters, offset):
    near, far = (wb.fit(regression(mean, **parameters), line(each), checks="never") for each in (0, offset))
    assert far.loglik == pytest.approx(near.loglik, abs=1e-3)
    assert errors(far)[["b", "e"]].tolist() == pytest.approx(errors(near)[["b", "e"]].tolist(), rel=3e-3)


@pytest.mark.parametrize(
    ("level", "law", "column"), [("A + b * t", "Normal(a, sd)", "time"), ("A", "Normal(a + b * day, sd)", "day")]
)
def test_in_a_drift_and_in_the_mean_of_an_effect(level, law, column):
    model = {
        "covariates": ["day"] * (column == "day"),
        "states": {"X": {"drift": f"k * ({level} - X)", "diffusion": "s", "initial": 3}},
        "parameters": {"a": 3, "b": 0.2, "k": positive(2), "s": positive(0.3), "sd": positive(0.5)},
        "effects": {"A": law},
    }
    days = {"day": DAYS} if column == "day" else None
    table = wb.simulate(model, units=12, times=np.arange(12) / 4, covariates=days, seed=1)
    near, far = (
        wb.fit(model, table.assign(**{column: table[column] + each}), values={"a": 0, "b": 0}, checks="never")
        for each in (0, EPOCH)
    )
    assert far.status == "converged"
    assert far.loglik == pytest.approx(near.loglik, abs=1e-4)
    assert errors(far)[1:].tolist() == pytest.approx(errors(near)[1:].tolist(), rel=1e-3)


@pytest.mark.parametrize(("rate", "start"), [("k", positive(1)), ("k", 1), ("exp(k)", 0.1)])
def test_an_intercept_that_is_multiplied_by_a_rate(rate, start):
    model = {
        "covariates": ["day"],
        "states": {"X": {"drift": f"{rate} * (a - X) + b * day", "diffusion": "s", "initial": 3}},
        "parameters": {"a": 3, "b": 0.2, "k": start, "s": positive(0.3)},
    }
    table = wb.simulate(model, units=12, times=np.arange(8) / 2, covariates={"day": DAYS}, seed=1)
    near, far = (
        wb.fit(model, table.assign(day=table.day + each), values={"a": 1, "b": 0}, checks="never")
        for each in (0, EPOCH)
    )
    assert far.loglik == pytest.approx(near.loglik, abs=1e-4)
    assert errors(far)[1:].tolist() == pytest.approx(errors(near)[1:].tolist(), rel=1e-3)


@pytest.mark.parametrize(
    ("mean", "names"),
    [("a + 0.3 * c + b * day", {"a", "c"}), ("a + (b + c) * day", {"b", "c"}), ("a * c + b * day", {"a", "c"})],
)
def test_what_is_confounded_stays_so(mean, names):
    fit = wb.fit(regression(mean, a=1, b=0, c=0.5 * ("b" not in names)), line(JULIAN_DAY), checks="never")
    plain, flags = wb.fit(regression("a + b * day", a=0, b=0), line(JULIAN_DAY)), fit.dataset.confounded.to_series()
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-4)
    assert set(flags.index[flags == 1]) == set(errors(fit).index[errors(fit).isna()]) == names
    kept = [name for name in "abe" if name not in names]
    assert errors(fit)[kept].tolist() == pytest.approx(errors(plain)[kept].tolist(), rel=1e-3)


def test_a_covariate_that_never_varies_is_confounded_with_the_intercept():
    fit = wb.fit(regression("a + b * day", a=0, b=0), line(0).assign(day=JULIAN_DAY), checks="never")
    assert fit.dataset.confounded.values.tolist() == [1, 1, 0]
    assert fit.estimates["e"] == pytest.approx(VALUES.std(), rel=1e-5)

"""Intervals, tests and predictions where the maximum is right and the usual recipe is not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import workbench as wb
from workbench.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
UNITS = 40
METHODS = ["wald", "profile", "sandwich", {"name": "bootstrap", "replicates": 200}]
SERIAL = {"executor": {"workers": 1}}


def regression(drift, parameters, **more):
    """Each unit has one step of length 1 from zero, so this is least squares on `table`'s values."""
    covariates = [each for each in ("g", "h", "dose") if each in drift.replace("*", " ").replace("(", " ").split()]
    entries = {name: each if isinstance(each, dict) else {"value": each} for name, each in parameters.items()}
    model = {
        "states": {"X": {"drift": drift, "diffusion": "s"}},
        "parameters": entries | {"s": {"value": 1, "lower": 0}},
    }
    return model | ({"covariates": covariates} if covariates else {}) | more


def table(values, **covariates):
    columns = {name: np.repeat(each, 2) for name, each in covariates.items()}
    rows = {"unit": np.arange(len(values)).repeat(2), "time": [0, 1] * len(values)}
    return pd.DataFrame(rows | {"X": np.column_stack([0 * values, values]).ravel()} | columns)


def noise(size=UNITS, seed=0):
    values = np.random.default_rng(seed).normal(size=size)
    return (values - values.mean()) / values.std()


def two_groups(errors):
    """`a` is 2, and `b` lies so many standard errors above zero."""
    g, half = np.repeat([0.0, 1.0], UNITS // 2), noise(UNITS // 2)
    return table(np.tile(half, 2) + 2 + g * errors * np.sqrt(4 / UNITS), g=g)


def row(fit, name):
    return fit.sel(parameter=name)[["std_error", "ci_lower", "ci_upper"]].to_array().values.tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_ratio_is_unbounded_where_its_divisor_may_be_zero(method):
    report = {"ratio": "a / b", "scaled": "a / (3 * b - a / 100)", "square": "1 / b^2", "other": "b / a"}
    fit = wb.fit(
        regression("a + b * g", {"a": 1, "b": 1}, report=report), two_groups(0.8), uncertainty=method, **SERIAL
    )
    for name in ("ratio", "scaled"):
        np.testing.assert_equal(row(fit, name), [np.nan, -np.inf, np.inf])
    assert 0 < row(fit, "square")[1] < 2 and row(fit, "square")[2] == np.inf
    assert np.isfinite(row(fit, "other")).all()
    assert any("ratio has a pole where b is 0" in each for each in fit.warnings)
    assert "inf" in str(wb.compare(fit))


def test_a_ratio_clear_of_its_pole_keeps_fiellers_interval():
    fit = wb.fit(regression("a + b * g", {"a": 1, "b": 1}, report={"r": "a / b"}), two_groups(4), uncertainty="profile")
    (a, b), limit = (fit.estimates[each] for each in "ab"), UNITS * np.expm1(stats.chi2.ppf(0.95, 1) / UNITS)
    ends = np.roots([b * b - limit * 4 / UNITS, -2 * a * b - limit * 4 / UNITS, a * a - limit * 2 / UNITS])
    assert row(fit, "r")[1:] == pytest.approx(sorted(ends), rel=2e-3) and not any(
        "pole" in each for each in fit.warnings
    )


@pytest.mark.parametrize("method", METHODS[:2])
def test_entries_that_end_or_turn_within_the_region_reach_that_point(method):
    report = {"lg": "log(b)", "root": "sqrt(b)", "square": "b^2", "size": "abs(b)", "smooth": "(exp(b) - 1) / b"}
    fit = wb.fit(regression("a + b * g", {"a": 1, "b": 1}, report=report), two_groups(0.8), uncertainty=method)
    top = row(fit, "b")[2]
    assert row(fit, "lg")[1:] == pytest.approx([-np.inf, np.log(top)], abs=0.01)
    for name, upper in (("root", top**0.5), ("square", top**2), ("size", top))[: 3 - (method == "profile")]:
        assert row(fit, name)[1:] == pytest.approx([0, upper], abs=0.01), name
    assert np.isfinite(row(fit, "smooth")).all()


def test_a_pole_on_a_bound_is_named_by_wald_and_reached_by_the_profile():
    model = regression("a + b * g", {"a": 1, "b": {"value": 1, "lower": 0}}, report={"r": "a / b"})
    assert any("r has a pole where b is 0" in each for each in wb.fit(model, two_groups(0.8)).warnings)
    assert row(wb.fit(model, two_groups(0.8), uncertainty="profile"), "r")[2] == np.inf
    assert not any("pole" in each for each in wb.fit(model, two_groups(4)).warnings)


def test_the_posterior_of_a_ratio_across_its_pole_has_quantiles_and_no_mean():
    model = regression(
        "a + b * g", {each: {"value": 1, "prior": "Normal(0, 10)"} for each in "ab"}, report={"r": "a / b"}
    )
    posterior = wb.sample(model, two_groups(0.8), fixed=["s"])
    summary, draws = posterior.summary().loc["r"], posterior.groups["posterior"]["r"]
    assert summary[["mean", "sd"]].isna().all() and summary["median"] == pytest.approx(draws.median().item())
    assert any("no mean" in each for each in posterior.warnings) and "derived" in repr(posterior)


def test_tests_and_criteria_count_the_rank():
    data = two_groups(3).assign(h=lambda rows: 1 - rows.g)
    small, plain = (wb.fit(regression(*each), data) for each in (("a", {"a": 1}), ("a + b * g", {"a": 1, "b": 1})))
    large = wb.fit(regression("a + b * g + c * h", {"a": 1, "b": 1, "c": 1}), data)
    comparison = wb.compare(small, large, test=True)
    test = comparison.tables["tests"].iloc[0]
    assert test.df == 1 and test.p_value == pytest.approx(stats.chi2.sf(UNITS * np.log1p(9 / UNITS), 1), rel=1e-4)
    assert comparison.tables["criteria"].parameters.tolist() == [2, 3] and "only 3 combinations" in str(
        comparison.notes
    )
    assert [large.dataset[each].item() for each in ("aic", "bic")] == pytest.approx(
        [plain.dataset.aic.item(), plain.dataset.bic.item()]
    )
    with pytest.raises(wb.InputError, match="equally many"):
        wb.compare(plain, large, test=True)


def test_a_parameter_that_is_idle_only_at_a_limit_still_counts():
    effects = {"u": "Normal(a + c, sd * exp(b * g))"}
    model = regression("u", {"a": 1, "b": 0, "c": 0, "sd": {"value": 1, "lower": 0}}, effects=effects, covariates=["g"])
    steps = np.column_stack([0 * noise(), noise(), 0 * noise()])  # The units do not differ at all.
    data = pd.DataFrame({"unit": np.arange(UNITS).repeat(3), "time": [0, 1, 2] * UNITS, "X": steps.ravel()})
    fit = wb.fit(model, data.assign(g=data.unit % 2))
    assert fit.status == "boundary" and fit.dataset.degrees_of_freedom == 4


def test_a_test_says_when_the_null_leaves_a_parameter_without_effect():
    data, model = (
        table(noise() + np.arange(UNITS) % 4, dose=np.arange(UNITS) % 4),
        regression("a + b * dose ^ c", dict.fromkeys("abc", 1)),
    )
    small, large = wb.fit(model, data, values={"b": 0}, fixed=["b", "c"]), wb.fit(model, data)
    assert any("c of" in each and "Davies" in each for each in wb.compare(small, large, test=True).notes)


@pytest.mark.parametrize("method", ["sandwich", {"name": "bootstrap", "replicates": 100, "draw": "units"}])
@pytest.mark.parametrize(("count", "words"), [(1, "from one unit"), (3, "only about 4 units"), (15, None)])
def test_a_rare_level_gets_no_confident_error_from_the_scatter_of_units(method, count, words):
    data = table(noise(), g=(np.arange(UNITS) < count).astype(float))
    fit = wb.fit(regression("a + b * g", {"a": 1, "b": 1}), data, uncertainty=method, **SERIAL)
    said = [each for each in fit.warnings if "What the data say of b " in each or "all that the data say of b " in each]
    assert len(said) == bool(words) and all(words in each for each in said)
    assert np.isnan(row(fit, "b")).all() == (count == 1) and row(fit, "a")[0] == pytest.approx(UNITS**-0.5, rel=0.5)
    if count == 1 and method != "sandwich":  # A refit without the level would keep its start.
        assert 0.2 < fit.sel(parameter="b").bootstrap_estimate.isnull().mean() < 0.55


def predicted(fit, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = wb.predict(fit, [2], paths=500, **options)
    return frame, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("observed", [None, "3"])
def test_a_prediction_that_the_start_decides_names_the_covariate(observed, tmp_path):
    model = regression("a + b * dose", {"a": 1, "b": 1})
    wb.fit(model, table(noise(), dose=np.ones(UNITS))).save(fit := tmp_path / "fit.nc")
    assert predicted(fit, covariates={"dose": 1}, observed=observed)[1] == ""
    said = predicted(fit, covariates={"dose": 0}, observed=observed)[1]
    assert "dose is 0 here, but 1 throughout" in said and "other values of a, b fit as well" in said


def test_so_does_one_between_the_fitted_values_or_off_their_line():
    doses = 1.0 + 2 * (np.arange(UNITS) % 2)
    curved = wb.fit(regression("a + b * dose + c * dose * dose", dict.fromkeys("abc", 1)), table(noise(), dose=doses))
    assert "do not determine X at this dose" in predicted(curved, covariates={"dose": 2})[1]
    assert predicted(curved, covariates={"dose": 3})[1] == ""
    joined = wb.fit(regression("a * g + b * dose", {"a": 1, "b": 1}), table(noise(), dose=doses, g=doses))
    assert "do not determine X" in predicted(joined, covariates={"dose": 1, "g": 3})[1]
    frame, said = predicted(joined, covariates={"dose": 5, "g": 5})
    assert said == "" and "dose is 5 here, beyond the fitted data's range of 1 to 3." in frame.attrs["notes"]


def test_a_study_does_not_average_the_starts_of_confounded_parameters():
    model = regression("a + b", {"a": 1, "b": 1}, report={"total": "a + b"})
    model["states"]["X"]["initial"] = 0
    experiment = {"model": model, "replicates": 3, "designs": {"d": {"units": 5, "times": [0, 1, 2, 3]}}}
    counts = wb.run(experiment, **SERIAL).summary().averaged.droplevel([0, 1])
    assert counts.to_dict() == {"a": 0, "b": 0, "s": 3, "total": 3}


def test_a_fits_estimates_are_values_for_every_command():
    model, data = regression("a + b * g", {"a": 1, "b": 1}, report={"r": "a / b"}), two_groups(4)
    model["states"]["X"]["initial"] = 0
    fit = wb.fit(model, data)
    assert wb.fit(model, data, values=fit.estimates, optimizer="none").loglik == pytest.approx(fit.loglik)
    assert len(wb.simulate(model, units=2, times=[0, 1], covariates={"g": 1}, values=fit.estimates | {"a": 5})) == 4
    for values, fixed, words in (
        ({"rr": 1}, None, 'no parameter "rr"'),
        ({"r": 1}, None, "a, b"),
        (None, ["r"], "a, b"),
    ):
        with pytest.raises(wb.InputError, match=words):
            wb.fit(model, data, values=values, fixed=fixed)


def dated(form):
    """A drift of 1 an hour, with next to no noise, on three days before the clocks go forward."""
    dates = pd.date_range("2024-03-27", periods=3, freq="D", tz="Europe/Berlin")
    data = pd.DataFrame({"unit": [1] * 3 + [2] * 3, "time": dates.append(dates), "X": [0, 24.01, 48, 0, 23.99, 48]})
    forms = {"named": data.time, "offsets": data.time.astype(str), "plain": data.time.dt.tz_localize(None)}
    return wb.fit(regression("a", {"a": 1}), wb.read_data(data.assign(time=forms[form]), time_unit="hours"))


@pytest.mark.parametrize(
    ("form", "hours", "zone"), [("named", 119, "+02:00"), ("offsets", 120, "+01:00"), ("plain", 120, "")]
)
def test_a_prediction_at_dates_is_in_the_tables_own_time_zone(form, hours, zone, tmp_path, capsys):
    dated(form).save(fit := tmp_path / "fit.nc")
    day = pd.Timestamp("2024-04-01")
    for times in ("2024-04-01", [day], day.date(), np.array([day.to_datetime64()]), "1 April 2024", "20240401"):
        frame = wb.predict(fit, times, observed="1", paths=500)
        assert frame.time.tolist() == [hours] and frame["mean"].item() == pytest.approx(hours, abs=0.01)
        assert str(frame.date.item()) == f"2024-04-01 00:00:00{zone}"
    assert wb.predict(fit, design=pd.DataFrame({"time": [day]}), observed="1", paths=500).time.tolist() == [hours]
    assert wb.predict(fit, "2024-04-01T00:00Z", paths=500).time.tolist() == [120 + (form != "plain")]
    assert main(["predict", str(fit), "--times", "2024-03-30:2024-04-01:3"]) == 0
    assert f"2024-04-01 00:00:00{zone}" in capsys.readouterr().out


def test_dates_that_mean_nothing_are_refused():
    with pytest.raises(wb.InputError, match="skipped or repeated"):
        wb.predict(dated("named"), "2024-03-31T02:30")
    with pytest.raises(wb.InputError, match="no clear date"):
        wb.predict(dated("named"), "03/04/2024")
    with pytest.raises(wb.InputError, match="were numbers"):
        wb.predict(wb.fit(regression("a", {"a": 1}), table(noise())), "2024-01-01")


def test_residuals_that_are_correlated_only_at_a_later_lag_are_named():
    white = np.random.default_rng(1).normal(size=1006)
    for moves, expected in ((white[6:] - white[:-6], 1), (white[6:], 0)):
        data = pd.DataFrame({"time": np.arange(1000), "X": moves.cumsum()})
        said = wb.fit(regression("a", {"a": 1}), data).warnings
        assert sum("at lag 6 (-0." in each for each in said) == expected and bool(said) == expected

"""The grid and the particles against closed forms, the linear filter and each other."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import workbench as wb
from workbench.data.binding import bind
from workbench.interfaces.method import Method
from workbench.likelihood.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def _as_in_a_fit():
    with np.errstate(all="ignore"):
        yield


def document(states, observations=None, effects=None, more=None, **values):
    """`states` map names to a drift, a diffusion, an initial value and a domain."""
    keys = ("drift", "diffusion", "initial", "domain")
    parts = {"observations": observations, "effects": effects, **(more or {})}
    return {
        "states": {name: dict(zip(keys, each)) for name, each in states.items()},
        "parameters": {name: {"value": value, "lower": 0} for name, value in values.items()},
    } | {key: each for key, each in parts.items() if each}


def evaluated(model, table, density, **options):
    return wb.fit(model, table, density=density, optimizer="none", **{"uncertainty": "none"} | options)


def problem_of(model, table, density, **method):
    model = wb.load_model(model)
    return Problem(model, bind(table, model), Method({"density": density} | method))


def series(values, step=1.0):
    return pd.DataFrame({"time": step * np.arange(len(values)), "X": values})


OU = document({"X": ("k * (m - X)", "s")}, k=0.8, m=1, s=0.5)
CIR = document({"X": ("a - k * X", "s * sqrt(X)", 0.5, "positive")}, a=1.5, k=0.8, s=0.7)
WELL = document(
    {"X": ("a * X - b * X^3", "s", "Normal(0, 1)")},
    {"y": "Normal(X, noise)"},
    {"b": "LogNormal(0, sd)"},
    a=1.5,
    s=0.9,
    noise=0.4,
    sd=0.3,
)
DOSED = document(
    {"gut": ("-ka * gut", 0, 0), "A": ("ka * gut - k * exp(eta + kappa) * A", "s", "Normal(1, 0.3)")},
    {"DV": "Normal(A, noise)"},
    {"eta": "Normal(0, sd)", "kappa": {"law": "Normal(0, sd / 2)", "per": "OCC"}},
    {"doses": {"gut": {"lag": "lag"}, "A": {"fraction": "F"}}},
    ka=1.2,
    k=0.4,
    s=0.5,
    noise=0.2,
    sd=0.3,
    lag=0.7,
    F=0.8,
)


def dosed_table(steady=0):
    """An oral dose, an infusion, a bolus between two measurements at one time, and a reset."""
    rows = [(0, 1, 10, 1, 0, steady), (0.5, 0, 0, 1, 0, 0), (2, 0, 0, 1, 0, 0), (3, 1, 4, 2, 2, 0), (4, 0, 0, 1, 0, 0)]
    rows += [(6, 0, 0, 1, 0, 0), (6, 1, 5, 2, 0, 0), (6, 0, 0, 1, 0, 0), (8, 3, 0, 1, 0, 0), (9, 0, 0, 1, 0, 0)]
    unit = pd.DataFrame(rows, columns=["TIME", "EVID", "AMT", "CMT", "RATE", "SS"])
    design = pd.concat(unit.assign(ID=each, OCC=unit.TIME // 6, II=6 * (unit.SS > 0)) for each in range(2))
    return wb.simulate(DOSED, design=design, seed=3)


@pytest.fixture(scope="module")
def wells():
    return wb.simulate(WELL, units=3, times="0:3:7", seed=1)


@pytest.mark.parametrize("density", ["grid", "particle"])
def test_a_linear_process_has_its_closed_form_far_into_a_tail(density):
    table = series([0.2, 1.1, 14, 0.9, 0.9])  # One step is 35 standard deviations.
    assert evaluated(OU, table, density).loglik == pytest.approx(evaluated(OU, table, "exact").loglik, abs=1e-7)


@pytest.mark.parametrize("inflow", [1.5, 0.2, 0.03])  # The last two reach zero.
def test_the_grid_has_the_square_root_processs_closed_form(inflow):
    random, values, scale = np.random.default_rng(0), [0.5], 0.7**2 * -np.expm1(-0.8) / 3.2
    for _ in range(12):
        values.append(scale * random.noncentral_chisquare(4 * inflow / 0.7**2, values[-1] * np.exp(-0.8) / scale))
    values = np.array(values)
    expected = stats.ncx2.logpdf(values[1:], 4 * inflow / 0.7**2, values[:-1] * np.exp(-0.8) / scale, scale=scale).sum()
    assert evaluated(CIR, series(values), "grid", values={"a": inflow}).loglik == pytest.approx(expected, abs=1e-3)


def test_a_reflected_drift_forgets_its_start_for_the_exponential_law():
    model = document({"X": ("-b", "s", 1, "positive")}, b=1, s=0.8)
    values = np.array([0.4, 0.01, 0.9, 0.2])
    expected = stats.expon.logpdf(values[1:], scale=0.8**2 / 2).sum()
    assert evaluated(model, series(values, 12), "grid").loglik == pytest.approx(expected, abs=0.02)


def test_the_grid_follows_a_nonlinear_drift_into_a_far_tail():
    """The drift tanh(x) has Benes's closed form."""
    model, values = document({"X": ("tanh(a * X) * a", 1)}, a=1), np.array([0.3, -0.5, 19, 18])
    expected = stats.norm.logpdf(np.diff(values)) + np.diff(np.log(np.cosh(values))) - 0.5
    assert evaluated(model, series(values), "grid").loglik == pytest.approx(expected.sum(), abs=0.02)


@pytest.mark.parametrize("density", ["grid", "particle"])
def test_doses_lags_and_occasions_give_what_the_linear_filter_does(density):
    table, results = dosed_table(), []
    for each in (density, "kalman"):
        problem = problem_of(DOSED, table, each)
        point = problem.marginal.evaluate(problem.coordinates.values)
        track = problem.unit_likelihood.track(point.mode.theta, point.mode.z, np.arange(2))
        results.append([point.integrals, problem.marginal.scores(point), track.smoothed_mean, track.smoothed_variance])
    for ours, exact, tolerance in zip(*results, [1e-4, 1e-3, *[0.03 if density == "particle" else 1e-5] * 2]):
        np.testing.assert_allclose(ours, exact, atol=tolerance, rtol=tolerance)


def test_a_steady_state_is_the_stationary_law():
    table = dosed_table(steady=1).assign(OCC=0)
    assert evaluated(DOSED, table, "grid").loglik == pytest.approx(evaluated(DOSED, table, "kalman").loglik, abs=2e-3)


@pytest.mark.parametrize(("density", "noise"), [("grid", 0.3), ("grid", 0), ("particle", 0)])
def test_two_linear_states_give_what_the_filter_does_even_if_one_has_no_noise_of_its_own(density, noise):
    states = {"X": ("-k * X", "s", "Normal(0, 1)"), "Y": ("X - Y", noise, "Normal(1, 0.5)")}
    model = document(states, {"y": "Normal(Y, e)"}, k=0.5, s=0.7, e=0.3)
    table = wb.simulate(model, units=2, times="0:4:5", seed=2)
    assert evaluated(model, table, density).loglik == pytest.approx(evaluated(model, table, "kalman").loglik, abs=2e-3)


@pytest.mark.parametrize("density", ["grid", "particle"])
def test_noise_in_a_transfer_conserves_the_total(density):
    """What has left the gut is in the blood, so the gut alone gives the likelihood."""
    gut, values = ("-k * gut", ["-s * gut"], 4), {"k": 0.5, "s": 0.5, "V": 2, "e": 0.1}
    both = document({"gut": gut, "C": ("k * gut / V", ["s * gut / V"], 0)}, {"y": "Normal(C, e)"}, **values)
    alone = document({"gut": gut}, {"y": "Normal((given - gut) / V, e)"}, more={"covariates": ["given"]}, **values)
    table = pd.DataFrame(
        {"time": [0, 1, 2, 2.5, 3, 4], "y": [None, 0.9, None, 1.7, 2.4, 2.6], "AMT": [0, 0, 3, 0, 0, 0], "CMT": 1}
    )
    ours = evaluated(both, table, density, checks="always")
    expected = evaluated(alone, table.assign(given=4 + table.AMT.cumsum()), density)
    assert ours.loglik == pytest.approx(expected.loglik, abs=1e-6)
    assert ours.dataset["state_mean"].values @ [1, 2] == pytest.approx(4 + table.AMT.cumsum().values)


def test_a_sharp_measurement_with_two_readings_keeps_both():
    model = document({"X": ("-k * X", "s", 0.5)}, {"y": "Normal(X^2, e)"}, more={"initial_time": 1}, k=0.5, s=1, e=0.01)
    law = stats.norm(0.5 * np.exp(-0.5), np.sqrt(-np.expm1(-1)))
    expected = integrate.quad(lambda x: law.pdf(x) * stats.norm.pdf(1, x * x, 0.01), -2, 2, points=[-1, 1], limit=500)
    fit = evaluated(model, pd.DataFrame({"time": [2.0], "y": [1.0]}), "grid")
    assert fit.loglik == pytest.approx(np.log(expected[0]), abs=1e-4)


@pytest.mark.parametrize("density", [{"name": "grid", "substeps": 4}, {"name": "particle", "particles": 128}])
def test_the_gradient_is_the_slope_of_the_likelihood(wells, density):
    problem = problem_of(WELL, wells, density)
    marginal, theta = problem.marginal, problem.coordinates.values
    point = marginal.evaluate(theta)
    ends = [[marginal.evaluate(theta + each, point).loglik for each in (move, -move)] for move in 1e-4 * np.eye(4)]
    np.testing.assert_allclose(marginal.scores(point).sum(axis=0), -np.diff(ends)[:, 0] / 2e-4, rtol=2e-3, atol=2e-3)


def test_the_grids_stated_error_bounds_its_true_one(wells):
    rough, fine = (evaluated(WELL, wells, {"name": "grid", "tolerance": each}) for each in (0.3, 1e-4))
    stated = float(rough.dataset.notes.item().split("at most ")[1].split()[0].rstrip("."))
    assert 0 < abs(rough.loglik - fine.loglik) < 1.5 * stated < 0.3


def test_the_particles_scatter_about_the_grid_as_they_say(wells):
    model = WELL | {"effects": {}, "define": {"b": "sd / 0.3"}}
    exact, density = evaluated(model, wells, "grid").loglik, {"name": "particle", "substeps": 8, "particles": 256}
    problems = [problem_of(model, wells, density, seed=seed) for seed in range(24)]
    points = [each.marginal.evaluate(each.coordinates.values) for each in problems]
    errors = np.array([each.loglik - exact for each in points])
    stated = np.sqrt(np.mean([each.monte_carlo_error(point) ** 2 for each, point in zip(problems, points)]))
    assert abs(errors.mean()) < 3 * stated / np.sqrt(24) + 0.01
    assert 0.6 < errors.std() / stated < 1.6


def test_resampling_keeps_a_long_series_right_and_smooth():
    model = document({"X": ("-k * X", "s", "Normal(0, 1)")}, {"y": "Normal(0, exp(X / 2))"}, k=0.3, s=1.2)
    table = wb.simulate(model, units=1, times="0:299:300", seed=4)
    problem = problem_of(model, table, "particle")
    marginal, theta = problem.marginal, problem.coordinates.values
    point = marginal.evaluate(theta)
    assert problem.unit_likelihood._levels[-1].own.paths._ancestry.is_resampled.any()
    others = [evaluated(model, table, "particle", seed=seed).loglik for seed in range(1, 5)]
    errors, stated = (
        np.array([point.loglik, *others]) - evaluated(model, table, "grid").loglik,
        problem.monte_carlo_error(point),
    )
    assert abs(errors.mean()) < 3 * stated / np.sqrt(len(errors))
    assert stated / 2 < errors.std(ddof=1) < 2 * stated < 1
    move = np.array([0, 1e-5])
    slope = (marginal.evaluate(theta + move).loglik - marginal.evaluate(theta - move).loglik) / 2e-5
    assert marginal.scores(point)[0, 1] == pytest.approx(slope, rel=1e-4)


def test_a_seed_gives_the_same_numbers_in_any_order_of_the_units(wells):
    first, second = (evaluated(WELL, each, "particle", seed=5) for each in (wells, wells.iloc[::-1]))
    assert first.loglik == pytest.approx(second.loglik, abs=1e-9)
    assert abs(first.loglik - evaluated(WELL, wells, "particle", seed=6).loglik) > 1e-5


@pytest.mark.parametrize("density", ["grid", "particle"])
def test_residuals_and_predictions_are_those_of_the_linear_filter(density):
    model = document({"X": ("k * (m - X)", "s", "Normal(0, 1)")}, {"y": "Normal(X, e)"}, k=0.5, m=2, s=0.7, e=0.3)
    table = wb.simulate(model, units=2, times="0:7:8", seed=6)
    fits = [evaluated(model, table, each, checks="always") for each in (density, "kalman")]
    np.testing.assert_allclose(*(each.dataset.residual for each in fits), atol=0.2)
    bands = (wb.predict(each, times=[7, 8], observed="1", paths=3000)[["mean", "lower", "upper"]] for each in fits)
    np.testing.assert_allclose(*bands, atol=0.12)


def test_residuals_of_measured_states_are_those_of_the_closed_form():
    table = wb.simulate(CIR, units=2, times="0:8:9", seed=7)
    np.testing.assert_allclose(
        *(evaluated(CIR, table, each, checks="always").dataset.residual for each in ("grid", "exact")), atol=0.2
    )


@pytest.mark.parametrize(
    ("model", "density", "message"),
    [
        (
            document(dict.fromkeys("XYZ", ("-k * X", 1)), k=1),
            "grid",
            "noise reaches 3 states.*\n.*density=particle",
        ),
        (document({"X": ("-k * X", 0, "Normal(1, 1)")}, {"Y": "Poisson(exp(X))"}, k=1), "grid", "random start"),
        (document({"X": ("-k * X", 0, 1)}, {"Y": "Normal(X, 1)"}, k=1), "particle", "density=ode"),
        (OU, {"name": "particle", "particles": 2**21}, "particles"),
        (CIR, {"name": "particle", "particles": 2**20, "substeps": 512}, "its limit is"),
        (OU, {"name": "grid", "substeps": 10**6}, "substeps"),
    ],
)
def test_what_cannot_be_done_is_refused(model, density, message):
    with pytest.raises(wb.InputError, match=message):
        evaluated(model, series([1.0, 2.0]).assign(Y=1, Z=1), density)


def test_a_collapse_names_the_unit_and_the_time():
    model = document({"X": ("-k * X", "s", "Normal(0, 1)")}, {"y": "Normal(floor(X), e)"}, k=0.5, s=1, e=0.01)
    table = pd.DataFrame({"unit": "a", "time": [0, 1, 2, 3], "y": [0, 0, 5, 0]})
    fit = evaluated(model, table, "particle")
    assert fit.status == "not_converged"
    assert 'unit "a", at time 2, the particles\' weights collapse' in fit.dataset.message.item()


def test_values_from_before_the_particles_were_planned_anew_are_forgotten(wells):
    """A search would otherwise compare its trials with a value that it can never reach again."""
    problem = problem_of(WELL, wells, {"name": "particle", "particles": 64})
    objective, start = problem.objective(), problem.coordinates.start
    objective.value(start), objective.value(start + np.array([1.5, -1, -1.5, 0]))
    assert problem.marginal.integrand.revision > 0
    assert objective.value(start) == pytest.approx(objective.afresh().value(start), abs=1e-6)


def test_the_grid_gives_up_where_it_would_grow_beyond_reason(wells):
    problem = problem_of(WELL, wells, "grid")
    integrand, theta, z = problem.marginal.integrand, problem.coordinates.values[None], problem.marginal.origin
    before = integrand.value(theta, z)
    assert np.isnan(integrand.value(theta * [1, 0.002, 30, 1], z)).all()
    np.testing.assert_allclose(integrand.value(theta, z), before, atol=1e-6)

"""The compiled search, the threads and the shortcuts give the numbers of the general path."""

import gc
import weakref

import numpy as np
import pytest
from scipy import linalg
from workbench_plugins.sde.linear import flow
from workbench_plugins.sde.lyapunov import by_lyapunov

import workbench as wb
from workbench.data.binding import bind
from workbench.interfaces.method import Method
from workbench.likelihood import problem as problems
from workbench.likelihood.compiled import marginal as compiled
from workbench.likelihood.compiled.marginal import CompiledMarginal
from workbench.likelihood.compiled.region import CompiledRestricted
from workbench.likelihood.integration import modes
from workbench.likelihood.problem import Problem
from workbench.plugin import terms
from workbench.study.reader import load_experiment
from workbench.study.replicates import replicate_table
from workbench.symbolic import kernel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PLAIN_CIR = {key: each for key, each in wb.load_model("cir").document.items() if key != "require"}
HIDDEN = {
    "states": {"X": {"drift": "k * (level - X)", "diffusion": "s", "initial": 0}},
    "parameters": {"m": 2, "lk": 0, **{each: {"value": 0.4, "lower": 0} for each in ("sd", "sd_k", "s", "e")}},
    "effects": {"level": "Normal(m, sd)", "k": "LogNormal(lk, sd_k)"},
    "observations": {"y": "Normal(X, e)"},
}
CASES = [
    ("orange", "118:1582:20", "cfe"),
    (PLAIN_CIR, "0:1:20", "cfe"),
    ("ou2d", "0:1:20", "cfe"),
    (HIDDEN, "0:5:20", None),
]


@pytest.mark.parametrize(("model", "times", "density"), CASES)
def test_both_paths_give_the_same_likelihood_and_fit(model, times, density, monkeypatch):
    model = wb.load_model(model)
    table, outcomes = wb.simulate(model, units=20, times=times, seed=3), []
    for is_compiled in (True, False):
        problem = Problem(model, bind(table, model), Method({"density": density}))
        assert isinstance(problem.marginal, CompiledMarginal) == is_compiled
        objective, x = problem.objective(), problem.coordinates.start + 0.05
        fit = wb.fit(model, table, density=density, checks="never")
        outcomes.append((objective.value(x), *objective.curvature(x)[:2], fit))
        monkeypatch.setattr(problems, "suits", lambda *_: False)
    (value, gradient, hessian, fit), general = outcomes
    assert value == pytest.approx(general[0], rel=1e-11) and gradient == pytest.approx(general[1], rel=1e-6, abs=1e-6)
    np.testing.assert_allclose(hessian, general[2], rtol=1e-3, atol=1e-4 * np.abs(hessian).max())
    assert fit.status == general[3].status and fit.loglik == pytest.approx(general[3].loglik, abs=1e-5)
    ours, theirs = fit.dataset, general[3].dataset
    assert np.nanmax(np.abs(ours.estimate - theirs.estimate) / theirs.std_error) < 1e-3
    np.testing.assert_allclose(ours.std_error, theirs.std_error, rtol=2e-3)


@pytest.mark.parametrize("model", ["cir", HIDDEN])
def test_a_machine_that_served_other_tables_gives_the_same_numbers(model):
    model = wb.load_model(model)
    first, *others = (wb.simulate(model, units=9, times="0:2:12", seed=seed) for seed in range(4))
    compiled._spare_machines.cache_clear()
    fresh = wb.fit(model, first, checks="never").dataset.drop_vars("seconds")
    held = Problem(model, bind(others[0], model), Method()).objective()
    value = held.value(held.coordinates.start)
    for table in others:
        wb.fit(model, table, checks="never")
    assert compiled._spare_machines.cache_info().hits
    assert wb.fit(model, first, checks="never").dataset.drop_vars("seconds").identical(fresh)
    assert held.afresh().value(held.coordinates.start) == value  # Its machine was lent to none of them.


def test_a_refused_step_leaves_no_trace_in_the_modes(monkeypatch):
    """A long first step gives one tree a mode with a negative time scale. The value is that of ten simplex searches."""
    table = replicate_table(load_experiment("paper_orange"), "M5_n20", 299)
    for _ in ("compiled", "general"):
        fit = wb.fit("orange", table, density="cfe", checks="never")
        assert fit.status == "converged" and fit.loglik == pytest.approx(-322.50986, abs=1e-4)
        monkeypatch.setattr(problems, "suits", lambda *_: False)


LINE = {
    "states": {"X": {"drift": "a - b * X", "diffusion": "s", "initial": 3}},
    "parameters": {"m": 1, "lb": 0, **{each: {"value": 0.4, "lower": 0} for each in ("sd", "sd_b", "s")}},
    "effects": {"a": "Normal(m, sd)", "b": "LogNormal(lb, sd_b)"},
}
RESTRICTED = {
    "one effect": (LINE | {"require": "a > 0.4"}, {}),
    "two effects": (LINE | {"require": "a + b > 1.4"}, {}),
    "a parameter": (LINE | {"require": "a + b > 3.5 * s"}, {}),
    "a covariate": (LINE | {"require": "a + b > 2 * w", "covariates": ["w"]}, {"covariates": {"w": [0.5, 0.6, 0.8]}}),
    "a filter": (HIDDEN | {"require": "level > 1.5"}, {}),
    "Feller": (wb.load_model("cir").document, {"values": {"p_sigma1": 0.9}}),
}


@pytest.mark.parametrize("name", RESTRICTED)
def test_both_paths_give_the_same_restricted_likelihood(name, monkeypatch):
    document, options = RESTRICTED[name]
    model, density, outcomes = wb.load_model(document), None if "observations" in document else "cfe", []
    table = wb.simulate(model, units=30, times="0:4:81", seed=2, **options)
    for is_compiled in (True, False):
        problem = Problem(model, bind(table, model), Method({"density": density}))
        assert isinstance(problem.marginal, CompiledRestricted) == is_compiled
        objective, x = problem.objective(), problem.coordinates.start + 0.05
        outcomes.append((objective.value(x), *objective.curvature(x)[:2], objective.point(x).peaks))
        outcomes[-1] += (wb.fit(model, table, density=density, checks="never", uncertainty="none").loglik,)
        monkeypatch.setattr(problems, "suits", lambda *_: False)
    (value, gradient, hessian, peaks, maximum), general = outcomes
    assert peaks.outside is None  # Else the general path stood in.
    assert peaks.share.min() == 0 and peaks.share.max() == 1
    assert peaks.share == pytest.approx(general[3].share, abs=1e-5)
    assert value == pytest.approx(general[0], abs=1e-6) and gradient == pytest.approx(general[1], rel=1e-5, abs=1e-5)
    np.testing.assert_allclose(hessian, general[2], rtol=1e-3, atol=1e-4 * np.abs(hessian).max())
    assert maximum == pytest.approx(general[4], abs=1e-4)


def test_a_subclass_of_newton_keeps_its_own_search():
    from workbench_plugins.optimizer.newton import Newton

    class Lazy(Newton):
        def maximize(self, objective, start):
            return start

    assert (
        wb.fit("orange", wb.simulate("orange", units=20, times="118:1582:9"), optimizer=Lazy(), density="cfe").status
        == "not_converged"
    )


def test_no_number_depends_on_the_threads(monkeypatch):
    monkeypatch.setattr(kernel, "SHARE", 100)
    monkeypatch.setattr(problems, "suits", lambda *_: False)
    table, datasets = wb.simulate(HIDDEN, units=13, times="0:5:9"), []
    for threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        datasets.append(wb.fit(HIDDEN, table).dataset.drop_vars("seconds"))
    assert datasets[0].identical(datasets[1])


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_short_flow_is_exact_wherever_it_has_a_value(size):
    names = [[terms.variable(f"a{i}{j}") for j in range(size)] for i in range(size)]
    step, noise = terms.variable("h"), np.eye(size) + 0.3
    quick = by_lyapunov(names, [[terms.ZERO + each for each in row] for row in noise], step)
    random = np.random.default_rng(size)
    rates = random.normal(size=(400, size, size)) * 10 ** random.uniform(-2, 0, (400, size, size))
    rates -= np.eye(size) * 10 ** random.uniform(-2, 0.5, (400, 1, size))
    steps = 10 ** random.uniform(-4, 0.7, 400)
    given = {each.value: rates[:, i, j] for i, row in enumerate(names) for j, each in enumerate(row)} | {"h": steps}
    values = np.transpose(terms.Program([each for part in quick for row in part for each in row])(given)).reshape(
        400, 3, size, size
    )
    has = np.isfinite(values).all(axis=(1, 2, 3))
    assert 200 < has.sum() < 400
    general = flow(names, [[terms.ZERO + each for each in row] for row in noise], step)
    expected = np.transpose(terms.Program([each for part in general for row in part for each in row])(given)).reshape(
        values.shape
    )
    assert (np.abs(values - expected)[has].max(axis=(2, 3)) / np.abs(expected[has]).max(axis=(2, 3))).max() < 1e-10
    np.testing.assert_allclose(
        values[has, 0] + np.eye(size), linalg.expm(rates[has] * steps[has, None, None]), rtol=1e-9, atol=1e-11
    )


@pytest.mark.parametrize(("slow", "last"), [(1.0, 3), (1.0, 60), (1e-3, 3), (0.0, 3)])
def test_where_the_shortcut_ends_the_likelihood_and_its_gradient_go_on(slow, last, monkeypatch):
    states = {
        "X": {"drift": "-a * X + b * Y", "diffusion": 1, "initial": 0},
        "Y": {"drift": "u - d * Y", "diffusion": 1, "initial": 0},
    }
    model = wb.load_model(
        {"states": states, "parameters": {"a": 1, "b": 0.5, "d": slow, "m": 1}, "effects": {"u": "Normal(m, 1)"}}
    )
    panel = bind(wb.simulate(model, units=3, times=[0, 0.3, 1, 2.5, last]), model)
    own = Problem(model, panel, Method())
    monkeypatch.setattr(
        "workbench.likelihood.unit_likelihood.integrand_of", lambda provider, *given: provider.integrand(*given)
    )
    general, x = Problem(model, panel, Method()).objective(), own.coordinates.start
    assert own.objective().value(x) == pytest.approx(general.value(x), rel=1e-10)
    assert own.objective().gradient(x) == pytest.approx(general.gradient(x), rel=1e-7)


@pytest.mark.parametrize(("effects", "verdict"), [({"k": "Normal(1, sd_k)"}, "skipped"), ({}, "none")])
def test_effects_that_enter_linearly_are_known_to_be_integrated_exactly(effects, verdict, monkeypatch):
    monkeypatch.setattr("workbench.inference.diagnostics.checks.MOST_RUN", 0)
    own = {"level": "Normal(m, sd)", "start": "Normal(lk, sd_k)"} | effects
    state = {"drift": ("k" if effects else "0.7") + " * (level - X)", "diffusion": "s", "initial": "start"}
    model = HIDDEN | {"states": {"X": state}, "effects": own, "correlations": [["level", "start", 0.3]]}
    table = wb.simulate(model, units=8, times="0:5:9")
    assert wb.fit(model, table).sel(check="integrator").check_verdict == verdict
    laplace, exact = (
        wb.fit(model, table, optimizer="none", integrator=each).loglik for each in ("laplace", "gauss_hermite")
    )
    assert (abs(laplace - exact) < 1e-8) == (verdict == "none")


def test_many_effects_get_the_same_newton_steps_without_a_kernel():
    random = np.random.default_rng(1)
    roots, z = random.normal(size=(7, 5, 5)), random.normal(size=(7, 5))
    hessians = -roots @ roots.mT
    hessians[2, 4, 4], hessians[5, 0, 0] = 1, np.nan
    curvature = np.column_stack([random.normal(size=(7, 6)), hessians.reshape(7, -1)])
    steps, expected, regular = (
        modes._newton_by_lapack(curvature, z),
        modes.newton_kernel(5)(curvature, z),
        [0, 1, 3, 4, 6],
    )
    np.testing.assert_allclose(steps[regular], expected[regular], rtol=1e-8)
    assert np.isnan(steps[[2, 5], 1]).all() and np.isnan(expected[[2, 5], 1]).all()


def test_sums_of_many_units_are_searched_in_machine_code_whose_room_is_then_freed(monkeypatch):
    table = wb.simulate("orange", units=20_000, times=np.linspace(118, 1582, 5), seed=1)
    machines, built = [], compiled.Compiled._built
    monkeypatch.setattr(compiled.Compiled, "_built", lambda *given: machines.append(built(*given)) or machines[-1])
    assert wb.fit("orange", table, density="cfe", uncertainty="none").status == "converged"
    rooms = [weakref.ref(machines.pop().room) for _ in range(len(machines))]
    gc.collect()
    assert rooms
    assert not any(room() is not None for room in rooms)

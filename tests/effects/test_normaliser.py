"""The probability of the region of `require`, against closed forms, simulation and differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import workbench as wb
from workbench.effects.draws import draw_level, evaluate
from workbench.effects.layout import EffectLayout
from workbench.effects.normaliser import Normaliser
from workbench.plugin import Distribution, terms

VALUES = {"m": 0.3, "s": 0.8, "c": 1.2, "r": 0.6}
THETA = np.array(list(VALUES.values()))
A, B = {"a": "Normal(m, s)"}, {"b": "Normal(0, s)"}
LAW, PHI = stats.norm(0.3, 0.8), stats.norm.cdf
CORRELATED = {"correlations": [["a", "b", "r"]]}
CLASSES = {"k": "Discrete([0, 1, 2], [r / 2, r / 2, 1 - r])"}
FELLER = {"a": "Beta(2, 3 * s, 0.1, 2)", "b": "LogNormal(m, 0.4)", "d": "Gamma(4, s / 2)"}


@pytest.fixture(autouse=True)
def trial_points_may_overflow():
    with np.errstate(all="ignore"):
        yield


def model(effects, require, more=()):
    states = {"X": {"drift": " + ".join([*effects, *VALUES]), "diffusion": 1}}
    return wb.load_model({"states": states, "parameters": VALUES, "effects": effects, "require": require} | dict(more))


def normaliser(loaded, members=((),)):
    return Normaliser(EffectLayout(loaded, "unconstrained"), np.array(members, float))


def assert_gradient(probability, tolerance=1e-4):
    ends = [[probability(THETA + each).value for each in (move, -move)] for move in 3e-4 * np.eye(4)]
    expected = np.array([(up - down) / 6e-4 for up, down in ends]).T
    assert probability(THETA).gradient == pytest.approx(expected, rel=tolerance, abs=tolerance)


@pytest.mark.parametrize(
    ("effects", "require", "more", "expected"),
    [
        (A, "0 < a < c", {}, LAW.cdf(1.2) - LAW.cdf(0)),
        (A, "a > 16", {}, LAW.sf(16)),
        (A, "a^2 > c", {}, LAW.cdf(-(1.2**0.5)) + LAW.sf(1.2**0.5)),
        (A, "(a - c)^2 < 1e-6", {}, LAW.cdf(1.201) - LAW.cdf(1.199)),
        (A, "log(a) < c", {}, LAW.cdf(np.exp(1.2)) - LAW.cdf(0)),
        ({"a": "Gamma(m, s)"}, "a > 0.01", {}, stats.gamma.sf(0.01, 0.3, scale=0.8)),
        ({"a": "StudentT(1 + m, 0, s)"}, "a > 100 * c", {}, stats.t.sf(150, 1.3)),
        ({"a": "LogNormal(m, s)", "b": "LogNormal(0, 0.01)"}, "a > c * b", {}, PHI((0.3 - np.log(1.2)) / 0.6401**0.5)),
        (A | B, "a > b", CORRELATED, PHI(0.3 / 0.512**0.5)),
        (A | B, "a + b > 20", {}, PHI(-19.7 / 1.28**0.5)),
        (A | B, ["a > 0", "b < c"], {}, LAW.sf(0) * PHI(1.5)),
        (A | B, ["a > m", "b > 0"], CORRELATED, 0.25 + np.arcsin(0.6) / (2 * np.pi)),
        (A | B, "a^2 + b^2 < c", {}, stats.ncx2.cdf(1.2 / 0.64, 2, 0.09 / 0.64)),
        (A | B, "a^2 + b^2 > c / 20", {}, stats.ncx2.sf(0.06 / 0.64, 2, 0.09 / 0.64)),
        (A | {"b": "Normal(c, s)"}, "a * b > 0", {}, LAW.sf(0) * PHI(1.5) + LAW.cdf(0) * PHI(-1.5)),
        (A | B, "(a > c) + (b > 0.4) >= 1", {}, 1 - LAW.cdf(1.2) * PHI(0.5)),
        (dict.fromkeys("abd", A["a"]), "a < b < d", {}, 1 / 6),
        (dict.fromkeys("abde", A["a"]), "a + b + d + e > 0", {}, PHI(0.75)),
    ],
)
def test_against_closed_forms(effects, require, more, expected):
    probability = normaliser(model(effects, require, more))
    result = probability(THETA)
    assert abs(result.value[0] - np.log(expected)) < result.error[0] + 2e-8 < 1e-5
    assert_gradient(probability)


def test_a_rough_probability_states_its_error():
    result = normaliser(model(dict.fromkeys("abdef", A["a"]), "a < b < d < e < f"))(THETA)
    assert abs(result.value[0] - np.log(1 / 120)) < result.error[0] < 0.05


@pytest.mark.parametrize(
    ("effects", "require", "more"),
    [
        (FELLER, "2 * a * b >= c * d^2", {}),
        (FELLER, "2 * a * b >= c * d^2", {"correlations": [["a", "b", "r"], ["b", "d", "r / 2"]]}),
        ({"a": "StudentT(3, m, s)", "b": "Weibull(0.7, s)"}, "a > b", {}),
        (A | B | {"d": "Normal(0, 1)", "e": "Normal(c, s)"}, ["a * e > b * d", "a + e > 0"], {}),
    ],
)
def test_against_simulation(effects, require, more):
    loaded, size = model(effects, require, more), 100_000
    values = {name: np.full(size, value) for name, value in VALUES.items()}
    values |= draw_level(loaded, None, values, size, str, np.random.default_rng(0))
    share = (evaluate(tuple(each.margin for each in loaded.conditions), values, size) >= 0).all(axis=0).mean()
    probability = normaliser(loaded)
    assert np.exp(probability(THETA).value[0]) == pytest.approx(share, abs=3.5 * 0.5 / size**0.5)
    assert_gradient(probability, 1e-3)


def test_fellers_condition_against_plain_quadrature():
    cir, (nodes, weights) = wb.load_model("cir"), np.polynomial.legendre.leggauss(200)
    level, rate = 3.1 + 4.9 * (nodes + 1) / 2, np.exp(0.25 * 8 * nodes)
    kept = PHI((np.log(2 * level[:, None] * rate) / 2 - 0.1) / 0.3)
    expected = (weights * stats.beta.pdf((nodes + 1) / 2, 5, 5) / 2) @ kept @ (weights * 8 * stats.norm.pdf(8 * nodes))
    result = normaliser(cir)(np.array(list(cir.values.values())))
    assert abs(result.value[0] - np.log(expected)) < min(result.error[0], 1e-7)


def test_a_remote_probability_is_not_taken_from_grids_that_disagree():
    """The grids give a log of -535, which would add 64 to each unit's log-likelihood."""
    value = normaliser(wb.load_model("cir"))(np.array([89.626, 0.533, -12.063, 0.337, 3.641, 0.158])).value[0]
    assert np.isnan(value) or value == pytest.approx(-471.33, abs=0.1)


class Logistic(Distribution):
    """As a plugin might have it: with no centre, spread or tails."""

    name = "Logistic"
    arguments = ("location", "scale")

    def log_density(self, x, location, scale):
        return -terms.softplus((x - location) / scale) - terms.softplus((location - x) / scale) - terms.log(scale)

    def quantile(self, probability, location, scale):
        return stats.logistic.ppf(probability, location, scale)


@pytest.mark.parametrize("width", [0.1, 5])
def test_a_law_that_gives_only_its_density(width):
    loaded = model({"a": "Normal(20 + m, s)", "b": f"Normal(21, {width})"}, "a > b")
    a, b = loaded.effects
    loaded = replace(loaded, effects=(replace(a, law=replace(a.law, name="Logistic", distribution=Logistic())), b))
    expected = stats.logistic(20.3, 0.8).expect(lambda x: PHI((x - 21) / width), lb=-20, ub=60, limit=200)
    assert np.exp(normaliser(loaded)(THETA).value[0]) == pytest.approx(expected, rel=1e-5)


def test_classes_are_excluded_wholly_or_in_part():
    probability = normaliser(model(A | CLASSES, ["a > k * c", "k < 1.5"]), [[0], [1], [2]])
    result = probability(THETA)
    assert np.exp(result.value) == pytest.approx(0.3 * LAW.sf(0) + 0.3 * LAW.sf(1.2), rel=1e-12)
    assert result.excluded.tolist() == [False, False, True]
    assert_gradient(probability)


def test_each_unit_has_the_probability_of_its_covariates():
    effects, weights = {"a": "Normal(m + w, s)", "b": "Normal(0, 3)"}, np.array([0, 1, 0, 0.1, 1])
    probability = normaliser(model(effects, "a + w * b > 0", {"covariates": ["w"]}), weights[:, None])
    expected = PHI((0.3 + weights) / np.hypot(0.8, 3 * weights))
    assert np.exp(probability(THETA).value) == pytest.approx(expected, rel=1e-6)
    assert_gradient(probability)


def test_a_change_of_grid_or_of_order_leaves_no_step():
    probability, spreads = normaliser(model(FELLER, "2 * a * b >= c * d^2")), np.linspace(0.3, 1.5, 121)
    results = [probability(np.array([0.3, each, 1.2, 0.6])) for each in spreads]
    assert len({(each.rules[0][0].order, each.rules[0][0].grid.nodes) for each in results}) > 1
    values, slopes = np.array([[each.value[0], each.gradient[0, 1]] for each in results]).T
    simpson = (slopes[:-2] + 4 * slopes[1:-1] + slopes[2:]) * (spreads[1] - spreads[0]) / 3
    assert values[2:] - values[:-2] == pytest.approx(simpson, abs=1e-6)


def test_too_many_effects_are_refused():
    names = [f"a{each}" for each in range(10)]
    with pytest.raises(wb.InputError, match="ties 10 effects together"):
        normaliser(model(dict.fromkeys(names, A["a"]), " + ".join(names) + " > 0"))

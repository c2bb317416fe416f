import re

import mpmath
import numpy as np
import pytest

from workbench.plugin import terms
from workbench.symbolic import term, vector_functions

X = terms.variable("x")
RANDOM = np.random.default_rng(0)
EDGES = np.array([0.0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 5e-324, 2.0**-1022, 1e308, -1e308, 709.78, 709.79, -745.2])


def compiled(function, points):
    return terms.Kernel([[X]], [getattr(terms, function)(X)])(points[:, None])[:, 0]


@pytest.mark.parametrize(
    ("function", "points"),
    [
        ("exp", RANDOM.uniform(-745, 709, 1000)),
        ("exp", RANDOM.normal(0, 1, 1000)),
        ("log", np.exp(RANDOM.uniform(-744, 709, 1000))),
        ("log", 1 + RANDOM.uniform(-0.5, 1, 1000) * 10 ** RANDOM.uniform(-12, 0, 1000)),
        ("log", RANDOM.uniform(0.5, 2, 1000)),
    ],
)
def test_errors_are_within_one_unit_in_the_last_place(function, points):
    with mpmath.workdps(40):
        pairs = zip(points.tolist(), compiled(function, points).tolist())
        assert max(abs(getattr(mpmath, function)(x) - y) / np.spacing(abs(y)) for x, y in pairs) <= 1


@pytest.mark.parametrize("function", ["expm1", "log1p"])
def test_functions_near_zero_keep_their_digits(function):
    near = RANDOM.uniform(-1, 1, 2000) * 10 ** RANDOM.uniform(-20, 0, 2000)
    points = np.concatenate([near, RANDOM.uniform(-1, 3, 1000), RANDOM.uniform(0, 709, 500)])
    with mpmath.workdps(40):
        pairs = zip(points.tolist(), compiled(function, points).tolist())
        assert max(abs(getattr(mpmath, function)(x) - y) / np.spacing(abs(y)) for x, y in pairs) <= 2


def test_the_rest_of_the_exponential_series_keeps_its_digits():
    points = RANDOM.uniform(-1, 1, 2000) * 10 ** RANDOM.uniform(-12, 2, 2000)
    with mpmath.workdps(60):
        expected = [float(mpmath.expm1(x) - x) for x in points.tolist()]
    for values in (compiled("expm1mx", points), terms.Program([terms.expm1mx(X)])({"x": points})[0]):
        np.testing.assert_allclose(values, expected, rtol=2e-15)


@pytest.mark.parametrize("function", ["exp", "log", "expm1", "log1p"])
def test_the_edges_of_the_range_are_numpys(function):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(function, EDGES), getattr(np, function)(EDGES), rtol=3e-16)


def test_every_function_that_a_kernel_calls_is_registered(monkeypatch):
    added = {}
    monkeypatch.setattr(vector_functions.llvm, "add_symbol", added.__setitem__)
    vector_functions.register_c_functions.__wrapped__()
    declared = re.findall(r"declare double @(\w+)", "\n".join(vector_functions.definitions(term.FUNCTIONS)))
    assert len(declared) > 15 and all(added[name] for name in declared)

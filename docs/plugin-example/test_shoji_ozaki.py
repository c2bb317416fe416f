"""Run with pytest once the package is installed."""

import math

import pandas as pd
import pytest
from scipy import stats
from sdmem_shoji_ozaki import ShojiOzaki

import workbench as wb
from workbench.plugin import check_backend


def loglik(drift, diffusion, start, end, step, density="shoji_ozaki"):
    state = {"drift": drift, "diffusion": f"s * {diffusion}"}
    model = {"states": {"X": state}, "parameters": {"s": {"value": 0.5}}}
    table = pd.DataFrame({"time": [0, step], "X": [start, end]})
    return wb.fit(model, table, density=density, optimizer="none").loglik


def test_keeps_the_contract():
    check_backend(ShojiOzaki)


@pytest.mark.parametrize(
    ("drift", "diffusion", "law"),
    [
        ("3", "1", stats.norm(7, 0.5 * 2**0.5)),
        ("3 - 1e-13 * X", "1", stats.norm(7, 0.5 * 2**0.5)),
        ("3 * t", "1", stats.norm(7, 0.5 * 2**0.5)),
        ("6 - X", "1", stats.norm(6 - 5 * math.exp(-2), 0.5 * ((1 - math.exp(-4)) / 2) ** 0.5)),
        ("X", "X", stats.lognorm(0.5 * 2**0.5, scale=math.exp(2 * (1 - 0.125)))),
    ],
)
def test_is_exact_where_the_transformed_drift_is_linear(drift, diffusion, law):
    assert loglik(drift, diffusion, 1, 6.5, 2) == pytest.approx(law.logpdf(6.5), abs=1e-9)


def test_is_closer_than_euler_to_the_square_root_process():
    scale = 0.25 * (1 - math.exp(-0.2)) / 4
    exact = stats.ncx2.logpdf(1.5, 4 * 2 / 0.25, math.exp(-0.2) / scale, scale=scale)
    ours, euler = (loglik("2 - X", "sqrt(X)", 1, 1.5, 0.2, each) - exact for each in ("shoji_ozaki", "euler"))
    assert abs(ours) < abs(euler) / 5


def test_agrees_with_the_expansion_on_an_interval():
    case = ("0.5 - X", "X * (1 - X)", 0.4, 0.41, 0.01)
    assert loglik(*case) == pytest.approx(loglik(*case, density="cfe"), abs=2e-3)


@pytest.mark.parametrize(("drift", "diffusion"), [("-abs(X)", "1"), ("-X", "(1 + t)")])
def test_refuses_what_it_cannot_do(drift, diffusion):
    with pytest.raises(wb.InputError, match="Use density="):
        loglik(drift, diffusion, 1, 2, 1)

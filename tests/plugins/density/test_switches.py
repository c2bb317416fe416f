"""Switches in time, in models whose states are measured directly."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import workbench as wb

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VALUES = {"k": 0.8, "m": 2.0, "s": 0.4, "onset": 2.3}


def model(drift="k * (m * (t >= onset) - X)", diffusion="s * (1 + (t > 3.6))"):
    states = {"X": {"drift": drift, "diffusion": diffusion, "initial": 0.5}}
    return {"states": states, "parameters": {name: {"value": each} for name, each in VALUES.items()}}


def moments(x, start, stop, onset):
    mean, variance = x, 0.0
    cuts = np.unique(np.clip([start, onset, 3.6, stop], start, stop))
    for a, b in pairwise(cuts):
        level, decay = 2.0 * (a >= onset), np.exp(-0.8 * (b - a))
        mean = level + (mean - level) * decay
        variance = variance * decay**2 + (0.4 * (1 + (a >= 3.6))) ** 2 * (1 - decay**2) / 1.6
    return mean, variance


def drawn(units, onset=2.3):
    """A table from the closed form, and its log-likelihood."""
    random, x, loglik = np.random.default_rng(1), [np.full(units, 0.5)], 0.0
    for time in range(6):
        mean, variance = moments(x[-1], time, time + 1, onset)
        x.append(random.normal(mean, variance**0.5))
        loglik += stats.norm.logpdf(x[-1], mean, variance**0.5).sum()
    return pd.DataFrame(
        {"unit": np.arange(units).repeat(7), "time": list(range(7)) * units, "X": np.ravel(x, "F")}
    ), loglik


@pytest.mark.parametrize("onset", [2.3, 2, 3.9, 9])
@pytest.mark.parametrize(("density", "error"), [("auto", 1e-9), ("grid", 0.02)])
def test_a_step_ends_at_each_switch(onset, density, error):
    table, loglik = drawn(5, onset)
    fit = wb.fit(model(), table, values={"onset": onset}, optimizer="none", density=density)
    assert fit.loglik == pytest.approx(loglik, abs=error)


def test_the_time_of_a_switch_is_estimated():
    fit = wb.fit(model(), drawn(60)[0], values={"onset": 2.8, "m": 1})
    own = fit.dataset.sel(parameter=list(VALUES))
    assert fit.status == "converged" and fit.config["density"]["name"] == "exact"
    assert (np.abs(own.estimate - list(VALUES.values())) < 3 * own.std_error).all()


@pytest.mark.parametrize("onset", [2.0, 2.03])
def test_the_expansion_takes_a_switch_and_agrees_with_the_grid(onset):
    curved = model("k * (m * (t >= onset) - X - X^3 / 4)", "s")
    table = wb.simulate(curved, units=3, times="0:4:41", values={"onset": onset}, seed=1)
    fast, exact = (
        wb.fit(curved, table, values={"onset": onset}, optimizer="none", density=each) for each in (None, "grid")
    )
    assert fast.config["density"]["name"] == "cfe" and fast.loglik == pytest.approx(exact.loglik, abs=0.1)
    assert "(-onset + t > 0)" in str(wb.expand(curved, 1)) or "(onset - t > 0)" in str(wb.expand(curved, 1))

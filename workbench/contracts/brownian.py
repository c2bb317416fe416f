"""Brownian motion whose drift varies between units: the likelihood and its maximum have closed forms."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from workbench.base.arrays import Array
from workbench.data.binding import bind
from workbench.interfaces.method import Method
from workbench.interfaces.models import load_model
from workbench.likelihood.problem import Problem
from workbench.workflows.fit import fit_panel
from workbench.workflows.results import Fit

MEAN, SPREAD, NOISE = 1.0, 0.8, 0.5
RANDOM_DRIFT: dict[str, Any] = {
    "states": {"X": {"drift": "a", "diffusion": "noise"}},
    "parameters": {
        "mean": {"value": MEAN, "prior": "Normal(0, 3)"},
        "spread": {"value": SPREAD, "lower": 0, "prior": "Normal(0, 3)"},
        "noise": {"value": NOISE, "lower": 0, "prior": "Normal(0, 3)"},
    },
    "effects": {"a": "Normal(mean, spread)"},
}
# The noise varies too, so the integrand is not Gaussian.
RANDOM_NOISE = RANDOM_DRIFT | {
    "states": {"X": {"drift": "a", "diffusion": "s"}},
    "effects": {"a": "Normal(mean, spread)", "s": "LogNormal(log(noise), spread / 2)"},
}


def increments(units: int, steps: int) -> Array:
    """Over steps of length one, shape (units, steps)."""
    random = np.random.default_rng(2011)
    return random.normal(random.normal(MEAN, SPREAD, (units, 1)), NOISE, (units, steps))


def table(moves: Array) -> pd.DataFrame:
    paths = np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0)))
    unit, time = np.indices(paths.shape)
    return pd.DataFrame({"unit": unit.ravel(), "time": time.ravel(), "X": paths.ravel()})


def problem(document: dict[str, Any], moves: Array, **choices: Any) -> Problem:
    model = load_model(document)
    rows = table(moves).rename(columns={"X": model.measured[0]})
    return Problem(model, bind(rows, model), Method({"density": "euler"} | choices))


def fitted(moves: Array, **choices: Any) -> Fit:
    model = load_model(RANDOM_DRIFT)
    return fit_panel(model, bind(table(moves), model), Method({"density": "euler", "uncertainty": "none"} | choices))


def unit_logliks(moves: Array, noise: float = NOISE) -> Array:
    """Of RANDOM_DRIFT at its values, shape (units,)."""
    steps = moves.shape[1]
    return np.asarray(stats.multivariate_normal.logpdf(moves, [MEAN] * steps, SPREAD**2 + noise**2 * np.eye(steps)))


def maximum(moves: Array) -> Array:
    """The mean, the spread and the noise, as in a balanced one-way analysis of variance."""
    within = moves.var(axis=1, ddof=1).mean()
    return np.array([moves.mean(), np.sqrt(moves.mean(axis=1).var() - within / moves.shape[1]), np.sqrt(within)])

"""The models that the benchmarks fit, and tables simulated from them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import workbench as wb


@dataclass(frozen=True)
class Case:
    name: str
    source: Any  # A shipped name, or a model file's content.
    span: tuple[float, float]
    density: str = "cfe"
    uneven: bool = False  # Whether no two steps are alike.
    covariates: Mapping[str, float] | None = None

    def table(self, units: int, times: int, seed: int) -> pd.DataFrame:
        grid = np.linspace(*self.span, times)
        if self.uneven:
            grid[1:] += np.random.default_rng(seed).uniform(-0.4, 0.4, times - 1) * (grid[1] - grid[0])
        return wb.simulate(self.source, units=units, times=grid, covariates=self.covariates, seed=seed)


def _positive(value: float) -> dict[str, float]:
    return {"value": value, "lower": 0}


def _coupled(size: int) -> dict[str, Any]:
    """Coupled Ornstein-Uhlenbeck states, with an effect on every rate and every level."""
    indices = range(1, size + 1)
    states, effects = {}, {}
    parameters: dict[str, Any] = {}
    for i in indices:
        pulls = " + ".join(f"k{i}{j} * (X{j} - m{j})" for j in indices)
        states[f"X{i}"] = {"drift": f"-({pulls})", "diffusion": f"s{i}", "initial": 3 * (-1) ** i}
        parameters |= {f"s{i}": _positive(0.3), f"a{i}": 0.5 * i, f"sd{i}": _positive(0.3)}
        effects[f"m{i}"] = f"Normal(a{i}, sd{i})"
        for j in indices:
            parameters |= {f"b{i}{j}": 2.5 if i == j else 0.4 * (-1) ** (i > j), f"sd{i}{j}": _positive(0.3)}
            effects[f"k{i}{j}"] = f"Normal(b{i}{j}, sd{i}{j})"
    return {"states": states, "parameters": parameters, "effects": effects}


ORANGE = Case("orange", "orange", (118, 1582))
# TMB cannot restrict the effects to a region, so what both sides fit is without Feller's condition.
CIR = Case("cir", {key: each for key, each in wb.load_model("cir").document.items() if key != "require"}, (0, 1))
FELLER = Case("cir with its `require`", "cir", (0, 1))
OU2D = Case("ou2d", "ou2d", (0, 1))
THEOPH = Case("theoph", "theoph", (0, 24), "kalman", uneven=True, covariates={"Dose": 4.5})
COUPLED = Case("coupled", _coupled(4), (0, 4))
# The exponent ties the data to a parameter, so the density has no per-unit sums.
EXPONENT = Case(
    "exponent",
    {
        "states": {"X": {"domain": "positive", "drift": "k * (level - X)", "diffusion": "s * X^g", "initial": 1}},
        "parameters": {"k": _positive(1), "s": _positive(0.4), "g": 0.8, "mu": 0.7, "sd": _positive(0.3)},
        "effects": {"level": "LogNormal(mu, sd)"},
    },
    (0, 5),
)
# Nor has the exact density any, when each step differs and meets the rate in an exponential.
UNEVEN = Case(
    "uneven",
    {
        "states": {"X": {"drift": "k * (level - X)", "diffusion": "s", "initial": 0}},
        "parameters": {"s": _positive(0.4), "m": 2, "sd": _positive(0.5), "lk": 0.3, "sd_k": _positive(0.3)},
        "effects": {"level": "Normal(m, sd)", "k": "LogNormal(lk, sd_k)"},
    },
    (0, 10),
    "exact",
    uneven=True,
)
# Three effects that can stand in for each other over a short series.
GOMPERTZ = Case(
    "gompertz",
    {
        "states": {"X": {"domain": "positive", "drift": "k * X * (top - log(X))", "diffusion": "s * X", "initial": 1}},
        "parameters": {
            **{"m": 3, "sd": _positive(0.3)},
            **{"rate": _positive(0.5), "sd_k": _positive(0.2)},
            **{"noise": _positive(0.15), "sd_s": _positive(0.3)},
        },
        "effects": {"top": "Normal(m, sd)", "k": "LogNormal(log(rate), sd_k)", "s": "LogNormal(log(noise), sd_s)"},
    },
    (0, 4),
)


def _panel(name: str, random: str) -> Case:
    """Two coupled hidden states, of the size that ctsem's authors time. The effects in `random` are correlated."""
    means = {"x": 0.0, "y": 0.0, "u": 2.0, "v": 3.0, "a": -0.7, "d": -0.4}
    spreads = dict(zip(means, (1.0, 1.0, 0.7, 0.7, 0.4, 0.4)))
    correlations = {f"r_{a}{b}": (a, b) for a, b in itertools.combinations(random, 2)}
    a, d = (each if each in random else f"m_{each}" for each in "ad")
    parameters: dict[str, Any] = {"b": 0.2, "c": -0.1, "s21": 0.2} | {f"m_{key}": each for key, each in means.items()}
    parameters |= {key: _positive(each) for key, each in {"s11": 0.8, "s22": 0.7, "e1": 0.4, "e2": 0.4}.items()}
    parameters |= {f"sd_{each}": _positive(spreads[each]) for each in random} | dict.fromkeys(correlations, 0.25)
    model = {
        "states": {
            "X": {"drift": f"b * Y - exp({a}) * X", "diffusion": ["s11", 0], "initial": "x"},
            "Y": {"drift": f"c * X - exp({d}) * Y", "diffusion": ["s21", "s22"], "initial": "y"},
        },
        "parameters": parameters,
        "effects": {each: f"Normal(m_{each}, sd_{each})" for each in random},
        "correlations": [[*pair, key] for key, pair in correlations.items()],
        "observations": {"first": "Normal(u + X, e1)", "second": "Normal(v + Y, e2)"},
    }
    return Case(name, model, (0, 39), "kalman", uneven=True)


LEVELS, RATES = _panel("levels", "xyuv"), _panel("rates", "xyuvad")

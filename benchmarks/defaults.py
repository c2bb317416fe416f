"""How far the default fit of a nonlinear model lies from the exact maximum, and what it tells the user."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import workbench as wb

UNITS, TIMES = 12, 11
EXACT = {"name": "grid", "tolerance": 0.01}


class Case(NamedTuple):
    """A state is its drift, its diffusion, its initial value and its domain. `b` is an effect, if it is used."""

    name: str
    states: Mapping[str, Sequence[Any]]
    values: Mapping[str, float]
    step: float
    law: str = ""  # Of y; without one, the states are measured themselves.
    dose: float = 0.0  # Into the first state, at the start and halfway.

    @property
    def model(self) -> wb.Model:
        keys = ("drift", "diffusion", "initial", "domain")
        document: dict[str, Any] = {
            "states": {name: dict(zip(keys, each)) for name, each in self.states.items()},
            "parameters": {name: {"value": value, "lower": 0} for name, value in self.values.items()},
        }
        document |= {"effects": {"b": "LogNormal(log(m), sd)"}} if "sd" in self.values else {}
        return wb.load_model(document | ({"observations": {"y": self.law}} if self.law else {}))

    def table(self, seed: int) -> pd.DataFrame:
        unit = pd.DataFrame({"time": self.step * np.arange(TIMES)})
        if self.dose:
            unit["AMT"] = self.dose * (np.arange(TIMES) % (TIMES // 2 + 1) == 0)
        design = pd.concat(unit.assign(unit=each) for each in range(UNITS))
        return wb.simulate(self.model, design=design, seed=seed, simulator={"name": "auto", "step": self.step / 400})


def _cases() -> Iterator[Case]:
    spread, normal = {"m": 1, "sd": 0.3}, "Normal(X, e)"
    ricker = {"X": ("r * X * (1 - (X / b)^2)", "s * X", 0.3, "positive")}, {"r": 0.6, "s": 0.3} | spread
    allee = {"X": ("r * X * (X - 0.2) * (b - X)", "s * X", 0.8, "positive")}, {"r": 1.5, "s": 0.15} | spread
    sine = {"X": ("-b * sin(X)", "s", 1)}, {"s": 1} | spread
    hyperbolic = {"X": ("-b * X / sqrt(1 + X^2)", "s * sqrt(1 + X^2 / 4)", 1)}, {"s": 0.8} | spread
    uptake = {"X": ("u - b * X / (0.5 + X)", "s * sqrt(X)", 1, "positive")}, {"u": 0.5, "s": 0.4} | spread
    for name, (states, values), steps, errors in (
        ("theta-logistic", ricker, (0.1, 2), (0.03, 0.3)),
        ("Allee", allee, (0.2, 2), (0.02, 0.2)),
        ("sine", sine, (0.1, 1.5), (0.1, 1)),
        ("hyperbolic", hyperbolic, (0.1, 1.5), (0.1, 0.8)),
    ):
        yield from (Case(name, states, values, step) for step in steps)
        yield from (Case(name, states, values | {"e": e}, step, normal) for step, e in zip(steps, errors[::-1]))
    yield from (Case("saturable uptake", *uptake, step) for step in (0.1, 1.5))
    yield Case(
        "epidemic",
        {"X": ("b * X * (1 - X) - g * X", "s * X * (1 - X)", 0.1, [0, 1])},
        {"g": 0.4, "s": 0.7} | spread,
        1.5,
    )
    yield Case(
        "seasonal", {"X": ("b * X * (1 + 0.5 * sin(t) - X)", "s * X", 0.5, "positive")}, {"s": 0.3} | spread, 1.2
    )
    yield Case("theta-logistic", *ricker, 1, "Poisson(8 * X)")
    yield Case("sine", sine[0], sine[1] | {"e": 0.3}, 0.7, "StudentT(3, X, e)")
    yield Case("theta-logistic", ricker[0], ricker[1] | {"e": 0.3}, 1.5, "Normal(X, e * X)")
    drug = {"gut": ("-1.5 * gut", 0, 0), "X": ("1.5 * gut - b * X / (1 + X)", "s * X", 0, "positive")}
    yield Case("oral doses", drug, {"s": 0.2, "e": 0.15} | spread, 0.8, "LogNormal(log(X), e)", dose=4)
    prey = {"X": ("X * (r - Y)", "s * X", 1.5, "positive"), "Y": ("Y * (X - d)", "s * Y", 1, "positive")}
    yield from (Case("predator and prey", prey, {"r": 1, "d": 0.8, "s": 0.2}, step) for step in (0.1, 1.2))
    yield Case("predator and prey", prey, {"r": 1, "d": 0.8, "s": 0.2, "e": 0.3}, 0.8, normal)


def defaults(seed: int) -> Iterator[Sequence[str]]:
    """Distances are the largest over the parameters, in the exact fit's standard errors."""
    yield "Model", "Step", "Measured", "Fast density, off by", "Default takes", "Off by", "Status, check", "Seconds"
    for number, case in enumerate(_cases()):
        model, table = case.model, case.table(100 * seed + number)
        began = time.perf_counter()
        fit = wb.fit(model, table)
        seconds, fast = time.perf_counter() - began, wb.fit(model, table, checks="never")
        density = EXACT if len(model.states) - bool(case.dose) == 1 else {"name": "particle", "particles": 4096}
        exact = wb.fit(model, table, density=density, checks="never", seed=1)
        offs = [
            f"{abs((each.dataset.estimate - exact.dataset.estimate) / exact.dataset.std_error).max().item():.2f}"
            for each in (fast, fit)
        ]
        verdict = fit.dataset["check_verdict"].sel(check="density").item() if "check" in fit.dataset.dims else "none"
        law = case.law.replace(" e", f" {case.values.get('e')}", 1) or "directly"
        first, taken = (each.config["density"]["name"] for each in (fast, fit))
        yield (
            case.name,
            f"{case.step:g}",
            law,
            f"{first}, {offs[0]}",
            taken,
            offs[1],
            f"{fit.status}, {verdict}",
            f"{seconds:.1f}",
        )

"""`fit`: from a model and a table to a result."""

import time
from collections.abc import Iterable, Mapping
from typing import Any
from warnings import warn

import numpy as np

from workbench.backends.method import Method
from workbench.data import Panel, bind
from workbench.diagnostics.assessment import Assessment, assess
from workbench.diagnostics.information import information
from workbench.estimation import messages
from workbench.estimation.estimate import Estimate
from workbench.estimation.problem import Problem
from workbench.estimation.refinement import solve
from workbench.estimation.search import ACCEPTED
from workbench.estimation.states import state_variables, state_warnings
from workbench.estimation.variables import effect_variables, estimate_variables, likelihood_variables
from workbench.model import Model, load_model
from workbench.model.start import check_start
from workbench.results.fit import Fit

Choice = str | Mapping[str, Any] | None


def fit(
    model: Any,
    data: Any,
    *,
    values: Mapping[str, float] | None = None,
    fixed: Iterable[str] | Mapping[str, bool] | None = None,
    density: Choice = None,
    integrator: Choice = None,
    derivatives: Choice = None,
    optimizer: Choice = None,
    uncertainty: Choice = None,
    checks: str | None = None,
    simulator: Choice = None,
    executor: Choice = None,
    seed: int | None = None,
) -> Fit:
    """Estimate a model's parameters by maximum likelihood.

    `model` is a `Model`, a path, a shipped name or a mapping; `data` is from `read_data`, a DataFrame or a path.
    `values` replaces starting values, and `fixed` names parameters to hold (or maps names to true or false).
    Each back end is a name, or a mapping such as `{"name": "cfe", "order": 3}`. The simulator and the executor
    serve the bootstrap. `checks` is "auto", "always" or "never": when to check the approximations and residuals.

    Bad input raises `InputError`. A search that fails only warns, as does each of the result's `warnings`: look at
    its `status`.
    """
    backends = {"density": density, "integrator": integrator, "derivatives": derivatives, "optimizer": optimizer}
    backends |= {"uncertainty": uncertainty, "simulator": simulator, "executor": executor}
    method = Method(backends | {"checks": checks, "seed": seed})
    model = adjusted(model, values, fixed)
    result = fit_panel(model, bind(data, model), method)
    for text in result.warnings:
        warn(text, stacklevel=2)
    if result.status in ("failed", "not_converged"):
        warn(f"The fit ended {result.status}: {result._value('message')}", stacklevel=2)
    return result


def adjusted(
    model: Any, values: Mapping[str, float] | None, fixed: Iterable[str] | Mapping[str, bool] | None = None
) -> Model:
    """The model with the user's own values, checked as the file's were."""
    loaded = load_model(model)
    if values is not None or fixed is not None:
        loaded = loaded.with_values(values, fixed=fixed)
        check_start(loaded)
    return loaded


def fit_panel(model: Model, panel: Panel, method: Method, *, diagnose: bool = True) -> Fit:
    """One fit. Studies pass `diagnose=False`: no checks, no residuals, and no worker processes of the fit's own."""
    began = time.perf_counter()
    method.uncertainty.check(model, panel)
    with np.errstate(all="ignore"):  # Trial points overflow as a matter of course; each result is tested for it.
        problem, maximum = solve(Problem(model, panel, method))
        estimate = Estimate(problem, maximum, in_process=not diagnose)
        intervals = method.uncertainty.assess(estimate) if maximum.status in ACCEPTED else None
        variables = estimate_variables(problem, maximum, estimate, intervals)
        variables |= likelihood_variables(problem, maximum) | effect_variables(problem, maximum.point)
        open_questions, doubts = information(problem, maximum)
        assessment = assess(problem, maximum, estimate) if diagnose else Assessment({}, [], [])
        variables |= open_questions | assessment.variables
        if diagnose and (method.uncertainty.assesses or method.checks == "always"):
            variables |= state_variables(problem, maximum.point)
            doubts = [*doubts, *state_warnings(problem, variables)]
        warnings = [*messages.warnings(problem, maximum), *doubts, *(intervals.warnings if intervals else ())]
        texts = {
            "status": maximum.status,
            "message": messages.message(problem, maximum),
            "warnings": "\n".join([*warnings, *assessment.warnings]),
            "notes": "\n".join([*panel.notes, *messages.notes(problem, maximum), *assessment.notes]),
            "density": problem.derivation.description,
        }
    variables |= {name: ((), text) for name, text in texts.items()}
    variables["seconds"] = (), time.perf_counter() - began
    taken = {"density": problem.derivation.density.config(), "derivatives": problem.derivatives.config()}
    config = method.config("integrator", "optimizer", "uncertainty", *(["simulator"] * estimate._simulated))
    return Fit(model, panel, config | taken | {"checks": method.checks}, variables)

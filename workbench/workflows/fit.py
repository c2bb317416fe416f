"""`fit` and `sample`: from a model and a table to a result, by one method or by several."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, cast
from warnings import warn

import numpy as np

from workbench.base.errors import InputError
from workbench.data.binding import bind
from workbench.data.panel import Panel
from workbench.inference.estimation import failure_variables, infer
from workbench.interfaces.estimator import UNFINISHED, Variables
from workbench.interfaces.method import POSTERIOR, Choice, Method
from workbench.interfaces.models import load_model
from workbench.likelihood.problem import prepare
from workbench.model.schema import Model
from workbench.model.start import adjusted
from workbench.workflows.results import Fit, Posterior, Sweep


def fit(
    model: Any,
    data: Any,
    *,
    values: Mapping[str, float] | None = None,
    fixed: Iterable[str] | Mapping[str, bool] | None = None,
    estimator: Choice = None,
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
    """Estimate a model's parameters, by maximum likelihood unless `estimator` says otherwise.

    `model` is a `Model`, a path, a shipped name or a mapping; `data` is from `read_data`, a DataFrame or a path.
    `values` replaces starting values, and `fixed` names parameters to hold (or maps names to true or false).
    Each back end is a name, or a mapping such as `{"name": "cfe", "order": 3}`. The simulator and the executor
    serve the bootstrap. `checks` is "auto", "always" or "never": when to check the approximations and residuals.

    Bad input raises `InputError`. A search that fails only warns, as does each of the result's `warnings`: look at
    its `status`.
    """
    backends = {"density": density, "integrator": integrator, "derivatives": derivatives, "optimizer": optimizer}
    backends |= {"estimator": estimator, "uncertainty": uncertainty, "simulator": simulator, "executor": executor}
    method = Method(backends | {"checks": checks, "seed": seed})
    return _warned(adjusted(load_model(model), values, fixed), data, method)


def sample(
    model: Any,
    data: Any,
    *,
    values: Mapping[str, float] | None = None,
    fixed: Iterable[str] | Mapping[str, bool] | None = None,
    sampler: Choice = None,
    density: Choice = None,
    integrator: Choice = None,
    derivatives: Choice = None,
    optimizer: Choice = None,
    checks: str | None = None,
    executor: Choice = None,
    seed: int | None = None,
) -> Posterior:
    """Draws from the posterior of a model whose free parameters all have a `prior`.

    The arguments are those of `fit`. `sampler` is a name, or a mapping such as `{"chains": 4, "draws": 2000}`. The
    integrator and the optimiser only find the mode, from which the sampler starts.

    Bad input raises `InputError`. Chains that have not mixed only warn, and an interrupt keeps the finished draws: look
    at the result's `status`.
    """
    backends = {"density": density, "integrator": integrator, "derivatives": derivatives, "optimizer": optimizer}
    backends |= {"estimator": POSTERIOR, "sampler": sampler, "executor": executor}
    method = Method(backends | {"checks": checks, "seed": seed})
    return cast(Posterior, _warned(adjusted(load_model(model), values, fixed), data, method))


def _warned(model: Model, data: Any, method: Method) -> Fit:
    result = fit_panel(model, bind(data, model), method)
    for text in result.warnings:
        warn(text, stacklevel=3)
    if result.status in UNFINISHED:
        warn(f"The {result.kind} ended {result.status}: {result._value('message')}", stacklevel=3)
    return result


def fit_panel(model: Model, panel: Panel, method: Method, *, diagnose: bool = True) -> Fit:
    """The fit of a model to data that are bound to it."""
    config, variables, groups = infer(model, panel, method, diagnose=diagnose)
    warnings = filter(None, [*panel.warnings, variables["warnings"][1]])
    variables |= {"warnings": ((), "\n".join(warnings))}
    return Posterior(model, panel, config, variables, groups) if groups else Fit(model, panel, config, variables)


def sweep_panel(model: Model, panel: Panel, methods: Mapping[str, Method], skips: bool = False) -> Sweep:
    """Each method's fit; one that cannot start ends `failed`.

    A pairing that cannot work is refused first or, if it `skips`, left out with a warning.
    """
    from workbench.study.replicates import compile_fits

    refused = {}
    for label, method in methods.items():
        try:
            if method.estimator.priors:
                raise InputError(
                    "A sweep cannot hold draws. Run `sdmem sample` for each setting, then `sdmem compare`."
                )
            prepare(model, method)
        except InputError as error:
            refused[label] = str(error).splitlines()[0]
            if not skips or len(refused) == len(methods):
                raise
    for label, reason in refused.items():
        warn(f"Left out {label}, which does not apply: {reason}", stacklevel=2)
    methods = {label: method for label, method in methods.items() if label not in refused}
    fits, errors = {}, {}
    for label, method in methods.items():
        compile_fits(model, panel, method)
        try:
            fits[label] = fit_panel(model, panel, method)
        except InputError as error:
            errors[label] = error
    if not fits:
        raise next(iter(errors.values()))
    like = next(iter(fits.values()))._variables
    for label, cause in errors.items():
        fits[label] = Fit(
            model, panel, methods[label].config(*methods[label].fitting), _failed(model, like, str(cause))
        )
    return Sweep({label: fits[label] for label in methods})


def _failed(model: Model, like: Variables, reason: str) -> Variables:
    """A fit that could not start, with the shapes of one that could."""
    numbers: tuple[str, ...] = ("covariance", "effect_mode", "effect_sd", "loglik_error", "unit_loglik")
    numbers += ("occasion_mode", "occasion_sd") * bool(model.occasion_effects)
    variables: Variables = {name: (like[name][0], np.full(np.shape(like[name][1]), math.nan)) for name in numbers}
    variables |= dict.fromkeys(("warnings", "notes", "density"), ((), ""))
    shared = ("observations", "degrees_of_freedom", "occasion_effect", "occasion_unit", "occasion_label")
    return variables | {name: like[name] for name in shared if name in like} | failure_variables(model, reason)

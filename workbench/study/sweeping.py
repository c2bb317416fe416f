"""Fitting one table by several methods."""

import math
from collections.abc import Mapping

import numpy as np

from workbench.backends.method import Method
from workbench.data import Panel
from workbench.errors import InputError
from workbench.estimation.fitting import fit_panel
from workbench.estimation.problem import prepare
from workbench.model import Model
from workbench.results.fit import Fit
from workbench.results.schema import Variables
from workbench.results.sweep import Sweep
from workbench.study.compiling import compile_fits
from workbench.study.reader import FITTING

_OF_THE_PROBLEM = ("role", "observations")
_OF_EVERY_FIT = (
    *("estimate", "std_error", "ci_lower", "ci_upper", "covariance", "at_limit", "effect_mode", "effect_sd"),
    *("loglik", "loglik_error", "aic", "bic", "unit_loglik", "seconds", "warnings", "notes", "density"),
)


def sweep_panel(model: Model, panel: Panel, methods: Mapping[str, Method]) -> Sweep:
    """A pairing that cannot work is refused before any fit; a method that cannot start is recorded as failed."""
    for method in methods.values():
        prepare(model, method)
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
    for label, reason in errors.items():
        fits[label] = Fit(model, panel, methods[label].config(*FITTING), _failed(like, " ".join(str(reason).split())))
    return Sweep({label: fits[label] for label in methods})


def _failed(like: Variables, reason: str) -> Variables:
    variables = {name: like[name] for name in _OF_THE_PROBLEM}
    for name in _OF_EVERY_FIT:
        dimensions, data = like[name][0], np.asarray(like[name][1])
        variables[name] = dimensions, np.full_like(data, math.nan) if data.dtype.kind == "f" else np.zeros_like(data)
    return variables | {"status": ((), "failed"), "message": ((), reason)}

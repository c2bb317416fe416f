"""A fit's numbers under the names and dimensions of the result file. docs/results.md describes each."""

import math

import numpy as np

from workbench.backends.uncertainty import Intervals
from workbench.estimation.estimate import Estimate
from workbench.estimation.problem import Problem
from workbench.estimation.search import Maximum
from workbench.likelihood.marginal import Point
from workbench.results.schema import Variables

PARAMETER = ("parameter",)


def estimate_variables(
    problem: Problem, maximum: Maximum, estimate: Estimate, intervals: Intervals | None
) -> Variables:
    size, model = len(estimate.values), problem.model
    if intervals is None:
        intervals = Intervals(np.full((size, size), np.nan), np.full(size, np.nan), np.full(size, np.nan))
    free, limit = problem.coordinates.free, np.zeros(size, np.int8)
    if maximum.shape is not None:
        limit[free] = maximum.shape.limit
    roles = np.array(["fixed"] * len(model.parameters) + ["report"] * len(model.report), object)
    roles[free] = "free"
    return {
        "estimate": (PARAMETER, estimate.values),
        "std_error": (PARAMETER, np.sqrt(intervals.covariance.diagonal())),
        "ci_lower": (PARAMETER, intervals.lower),
        "ci_upper": (PARAMETER, intervals.upper),
        "covariance": (("parameter", "parameter_2"), intervals.covariance),
        "role": (PARAMETER, roles),
        "at_limit": (PARAMETER, limit),
        **intervals.variables,
    }


def likelihood_variables(problem: Problem, maximum: Maximum) -> Variables:
    panel, point, marginal = problem.panel, maximum.point, problem.marginal
    free = len(problem.coordinates.free)
    count = int(np.isfinite(panel.values).sum()) if problem.model.observations else len(panel.time) - len(panel.units)
    # A series that has diverged gives a number, but not a likelihood.
    loglik = math.nan if maximum.status == "failed" else point.loglik
    error = math.nan
    if point.error is not None:
        error = math.sqrt(((marginal.posterior(point.integrals).ravel() * point.error) ** 2).sum())
    return {
        "loglik": ((), loglik),
        "loglik_error": ((), error),
        "aic": ((), 2 * free - 2 * loglik),
        "bic": ((), free * math.log(len(panel.units) if problem.model.effects else count) - 2 * loglik),
        "unit_loglik": (("unit",), marginal.by_unit(point.integrals)),
        "observations": ((), count),
    }


def effect_variables(problem: Problem, point: Point) -> Variables:
    """Each unit's effects. With discrete effects, those under the unit's most probable values."""
    model, marginal, mode = problem.model, problem.marginal, point.mode
    values, slopes = problem.derivation.effect_values(problem.tables, mode.theta, mode.z)
    spreads = np.full(values.shape, np.nan)
    continuous = (
        [effect in model.continuous_effects for effect in model.effects] if model.discrete_effects else slice(None)
    )
    spreads[:, continuous] = np.abs(slopes) * np.sqrt(mode.covariance.diagonal(axis1=1, axis2=2))
    found: Variables = {}
    if model.discrete_effects:
        posterior = marginal.posterior(point.integrals)
        classes = np.array(problem.derivation.effects.classes)
        shares = [
            posterior[:, column == index].sum(axis=1) for column in classes.T for index in range(column.max() + 1)
        ]
        found["effect_probability"] = ("unit", "effect_value"), np.column_stack(shares)
        best = np.arange(len(posterior)) * marginal.classes + posterior.argmax(axis=1)
        values, spreads = values[best], spreads[best]
    return {"effect_mode": (("unit", "effect"), values), "effect_sd": (("unit", "effect"), spreads), **found}

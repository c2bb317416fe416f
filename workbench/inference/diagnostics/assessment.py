"""What the data leave open, and the checks, residuals and states of a fit, as far as `checks` and their cost allow."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import listed
from workbench.data.occasions import occasions_of
from workbench.inference.diagnostics.checks import check_integrator, check_variables
from workbench.inference.diagnostics.misfit import misfit_warnings
from workbench.inference.diagnostics.referee import check_density
from workbench.inference.diagnostics.residuals import is_costly, residuals, state_variables, state_warnings
from workbench.inference.intervals.estimate import SearchEstimate
from workbench.inference.search.maximum import Maximum
from workbench.interfaces.estimator import UNFINISHED, Variables
from workbench.likelihood.problem import Problem

COLLINEAR = 0.998  # A multiple correlation at which the others make a standard error 16 times as large.


class Findings(NamedTuple):
    """A part of a result."""

    variables: Mapping[str, tuple[Any, ...]] = MappingProxyType({})
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


def diagnostics(estimate: SearchEstimate) -> Iterator[Findings]:
    """What is found of the hidden states, of the approximations and of the residuals, in that order."""
    problem, maximum, model = estimate.problem, estimate.maximum, estimate.model
    checks, assesses = problem.method.checks, problem.method.uncertainty.assesses
    forced = checks == "always"
    if assesses or forced:
        states = state_variables(problem, maximum.point)
        yield Findings(states, state_warnings(problem, states))
    if not problem.method.is_checked or maximum.stop.status in UNFINISHED:
        return
    ruling = estimate.ruling or check_density(estimate, forced)
    yield Findings(*check_variables(estimate, [ruling.check, estimate.integral or check_integrator(estimate, forced)]))
    if not forced and is_costly(problem):
        yield Findings(notes=["Residuals would take long, and were left out. Add checks=always."])
        return
    values = residuals(problem, maximum.point)
    missing = problem.unit_likelihood.scored - np.count_nonzero(~np.isnan(values))
    yield Findings(
        {"residual": (("row", "measured"), values), "measured": (("measured",), np.array(model.measured, str))},
        misfit_warnings(model, problem.panel, values),
        [f"The density gives no residual for {missing} of the values."] if missing else [],
    )


def identifiability(problem: Problem, maximum: Maximum) -> tuple[Variables, list[str]]:
    """The variables `shrinkage`, `confounded` and `collinearity`; and warnings."""
    model, coordinates = problem.model, problem.coordinates
    size = len(model.quantities)
    confounded, collinearity, warnings = np.zeros(size, np.int8), np.full(size, np.nan), []
    if maximum.is_maximum:
        confounded[coordinates.free] = maximum.information.confounded
        multiple = _multiple_correlations(maximum)
        if maximum.binding:  # It is the condition that ties them, not the data.
            multiple[:] = np.nan
        collinearity[coordinates.free] = np.where(maximum.information.confounded, 1, multiple)
        if len(names := [name for name, each in zip(coordinates.names, multiple.tolist()) if each > COLLINEAR]) > 1:
            warnings.append(
                f"The data can hardly tell {listed(names, 12)} apart: the estimates have a correlation above "
                f"{COLLINEAR}. Quote them only together, or rewrite the model in a combination of them."
            )
    variables: Variables = {
        "shrinkage": (("effect",), _shrinkage(problem, maximum)),
        "confounded": (("parameter",), confounded),
        "collinearity": (("parameter",), collinearity),
    }
    return variables, warnings


def _multiple_correlations(maximum: Maximum) -> Array:
    """The correlation of each coordinate's estimate with all the others; NaN for one at a limit or confounded."""
    information = maximum.information
    if information.hessian is not None and len(information.flat) == sum(information.alone.tolist()):
        inflation = np.where(information.unsettled, np.nan, information.inflation)
    else:
        inflation, variances = np.full(len(information.limit), np.nan), information.covariance.diagonal()
        determined = (~information.unsettled & (variances > 0)).nonzero()[0]
        errors, covariance = np.sqrt(variances[determined]), information.covariance.take(determined, 0)
        values, vectors = np.linalg.eigh(covariance.take(determined, 1) / errors / errors[:, None])
        inflation[determined] = vectors**2 @ (1 / np.maximum(values, 1e-16))
    return np.asarray(np.sqrt(1 - 1 / np.maximum(inflation, 1)))


def _shrinkage(problem: Problem, maximum: Maximum) -> Array:
    """1 - sd(modes) / sd(effect) for each effect, on the unconstrained scale (Savic and Karlsson 2009)."""
    model, mode, layout = problem.model, maximum.point.mode, problem.layout
    weights, shares = layout.weights(maximum.point.integrals), np.full(len(model.effects), np.nan)

    def share(weights: Array, z: Array, variances: Array) -> Array:
        weights = weights / weights.sum()
        between, within = weights.dot((z - weights.dot(z)) ** 2), weights.dot(variances)
        return np.asarray(1 - np.sqrt(between / (between + within)))

    if len(problem.panel.units) > 1:
        own = slice(len(layout.z))
        shares[layout.continuous.nonzero()] = share(weights, mode.z[:, own], mode.variances[:, own])
    for k, occasions in enumerate(occasions_of(model, problem.panel).values()):
        z, variances = layout.by_occasion(mode.z), layout.by_occasion(mode.variances)
        has = np.arange(z.shape[1]) < layout.for_members(np.bincount(occasions.unit))[:, None]
        columns = (each[:, :, k].ravel() for each in (z, variances))
        shares[len(model.unit_effects) + k] = share((weights[:, None] * has).ravel(), *columns)
    return shares

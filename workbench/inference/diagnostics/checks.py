"""Checks of the two approximations, the density and the integral over the effects, at the estimate.

A more accurate method gives the change in log-likelihood. One Newton step on its gradient, with the fit's own
Hessian, gives the shift of the estimates. Costs are counted in operations, so a check runs on all machines or none.
"""

import copy
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.inference.intervals.estimate import SearchEstimate
from workbench.interfaces.backend import Backend, as_overrides
from workbench.interfaces.density import Formula
from workbench.interfaces.estimator import Variables
from workbench.interfaces.method import APPROXIMATIONS
from workbench.interfaces.registry import make
from workbench.interfaces.state_space import StateSpace
from workbench.interfaces.uncertainty import Estimate
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.problem import Problem
from workbench.symbolic.rewriting import is_quadratic

MOST_CHANGE = 1.0  # In the log-likelihood: two units of AIC.
MOST_SHIFT = 0.3  # In standard errors: a 95% interval then covers 94%.
MOST_RUN = 3e8  # Operations on the data, for one check.


class Check(NamedTuple):
    verdict: str  # passed, flagged, skipped, failed (no likelihood), or none (nothing to check)
    method: str = ""  # The overrides that choose the more accurate method.
    change: float = math.nan
    shifts: Array | None = None  # (quantities,)
    remark: str = ""  # Why it was skipped, or on what it was made.

    @property
    def largest(self) -> float:
        return 0.0 if self.shifts is None else float(np.fmax.reduce(np.abs(self.shifts), initial=0))


TOO_LONG = Check("skipped", remark="it would take long. Add checks=always")


def overrides_of(backend: Backend) -> str:
    return " ".join(as_overrides(backend.kind, backend.config(), type(backend)().config()))


def check_variables(estimate: Estimate, checks: list[Check]) -> tuple[Variables, list[str]]:
    """The variables along `check`, and warnings."""
    shifts = [np.full(len(estimate.names), np.nan) if each.shifts is None else each.shifts for each in checks]
    variables: Variables = {
        "check": (("check",), np.array(APPROXIMATIONS, str)),
        "check_verdict": (("check",), np.array([each.verdict for each in checks], object)),
        "check_method": (("check",), np.array([each.method for each in checks], object)),
        "check_remark": (("check",), np.array([each.remark for each in checks], object)),
        "check_loglik_change": (("check",), np.array([each.change for each in checks])),
        "check_shift": (("check", "parameter"), np.array(shifts)),
    }
    return variables, [text for kind, each in zip(APPROXIMATIONS, checks) if (text := _warning(kind, each, estimate))]


def check_integrator(estimate: SearchEstimate, forced: bool) -> Check:
    problem, point, outcome = estimate.problem, estimate.maximum.point, Check("none")
    for candidate in (make("integrator", each) for each in problem.method.integrator.refined(problem.model)):
        try:
            other = _other_integrator(problem, candidate, forced)
            others = other.marginal.evaluate(point.theta, point) if other else None
        except InputError:
            continue
        if other is None or others is None:
            outcome = outcome if _is_gaussian(problem) else TOO_LONG
        elif others.failed is None and (check := compare(estimate, problem, point, other, others)) is not None:
            return check._replace(method=overrides_of(candidate))
        elif outcome.verdict == "none":
            outcome = Check("failed", overrides_of(candidate))
    return outcome


def _is_gaussian(problem: Problem) -> bool:
    """True if all effects are normal and enter linearly. Laplace's formula is then their exact integral."""
    likelihood, layout = problem.unit_likelihood, problem.layout
    joint, is_plain = likelihood.joint, not (layout.region or layout.levels or likelihood.is_costly)
    return (
        is_plain
        and isinstance(likelihood.form, Formula | StateSpace)
        and is_quadratic([joint.summand, joint.prior], joint.loop, joint.z)
    )


def _other_integrator(problem: Problem, integrator: Any, forced: bool) -> Problem | None:
    """None if it would take too long."""
    own = problem.marginal
    # The integral is the same on either scale, and the fit's own spares another derivation.
    integrator = dataclasses.replace(integrator, scale=own.integrator.scale)
    integrator.check(problem.model)
    allowed, (members, size) = MOST_RUN * problem.unit_likelihood.check_budget, own.origin.shape
    if not forced and integrator.points(size) > allowed / (own.work + members * size**2 * bool(own.layout.levels)):
        return None
    other = copy.copy(problem)  # It keeps the integrand, with its sums over the data.
    other.marginal = problem.integrated(own.integrand, integrator)
    return other


def unit_shifts(
    estimate: SearchEstimate, problem: Problem, point: Point, other: Problem, others: Point
) -> Array | None:
    """Each unit's part in the shifts, shape (units, quantities); None without a search."""
    if estimate.maximum.objective is None or not len(estimate.maximum.x):
        return None
    # The fit's own gradient is not zero where a condition holds it back, or on a sample.
    gradients = other.marginal.scores(others) - problem.marginal.scores(point)
    steps = problem.coordinates.chain(gradients, estimate.maximum.x) @ estimate.covariance
    slopes = np.where(estimate.undetermined[:, None], np.nan, estimate.gradients)
    shifts = steps @ slopes.T / np.sqrt(((slopes @ estimate.covariance) * slopes).sum(axis=1))
    return np.where(np.isfinite(steps).all(), shifts, np.inf)


def compare(
    estimate: SearchEstimate, problem: Problem, point: Point, other: Problem, others: Point, scale: float = 1.0
) -> Check | None:
    """Two methods on data that are one part in `scale` of the fit's; None if the other has no gradient."""
    parts, change = unit_shifts(estimate, problem, point, other, others), scale * (others.loglik - point.loglik)
    if parts is not None and np.isinf(parts).any():
        return None
    noise = math.hypot(*np.nan_to_num([other.monte_carlo_error(others), problem.monte_carlo_error(point)]))
    check = Check("passed", change=change, shifts=None if parts is None else scale * parts.sum(axis=0))
    matters = abs(change) > MOST_CHANGE + 2 * scale * noise or check.largest > MOST_SHIFT
    return check._replace(verdict="flagged") if matters else check


def finding(check: Check, estimate: Estimate, least: float = MOST_SHIFT) -> str:
    """What the more accurate method does: a phrase."""
    text = f"{check.method} changes the log-likelihood by {check.change:+.3g}"
    if check.shifts is None or not check.largest > least:
        return text
    worst = int(np.nanargmax(np.abs(check.shifts)))
    return f"{text}, and moves {estimate.names[worst]} by {check.shifts[worst]:+.2g} standard errors"


def _warning(kind: str, check: Check, estimate: Estimate) -> str | None:
    subject = {"density": "The density", "integrator": "The integral over the effects"}[kind]
    if check.verdict == "failed":
        return (
            f"{subject} could not be checked: {check.method} has no finite likelihood at these values, which "
            "suggests that an approximation is near its limits. Compare with a fit by another density."
        )
    if check.verdict != "flagged":
        return None
    text = f"{subject} is not accurate enough: {finding(check, estimate)}"
    if check.shifts is None or np.isnan(check.shifts).all():
        return f"{text}. Use that setting."
    if check.largest > MOST_SHIFT:
        return f"{text}. Fit again with {check.method}."
    return f"{text}. The estimates hardly move, but fit again with {check.method} before you compare models."

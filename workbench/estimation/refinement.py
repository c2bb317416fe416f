"""A search with a density whose numerical error is measured, at the start and at the estimate, and kept small."""

import math
from typing import NamedTuple

import numpy as np

from workbench.backends.density import Recursion
from workbench.errors import InputError
from workbench.estimation.problem import Problem
from workbench.estimation.search import ACCEPTED, Maximum, evaluate, maximize
from workbench.likelihood.marginal import Point

MOST_ROWS = 2_000_000  # No density with more is refined further.
START_SHARE = 1e-2  # Of the log-likelihood: the error that is harmless at the start of a search.
ROUNDING = 1e-8


class _Measured(NamedTuple):
    problem: Problem
    point: Point
    error: float  # The sum over units of the changes that the next density makes; infinite if either has no value.


def solve(problem: Problem) -> tuple[Problem, Maximum]:
    """The search or the evaluation that the method asks for, and the problem with the density that was taken."""
    method, allowed = problem.method, problem.derivation.density.allowed_error()
    precise = method.uncertainty.assesses
    if allowed is None:
        return problem, maximize(problem, precise) if method.optimizer.searches else evaluate(problem)
    if not method.optimizer.searches:
        found = _refine(problem, problem.marginal.evaluate(problem.coordinates.values), allowed)
        return found.problem, _judged(evaluate(found.problem), found, allowed)
    start = problem.coordinates.natural(problem.coordinates.start)[0]
    problem = _refine(problem, problem.marginal.evaluate(start), allowed, START_SHARE).problem
    maximum = maximize(problem, precise)
    while (found := _refine(problem, maximum.point, allowed)).problem is not problem:
        if found.point.failed is not None:
            # The coarse steps hid that there is no likelihood here; finer ones keep the next search away.
            found = _refine(_finer(problem) or problem, problem.marginal.evaluate(start), math.inf)
        problem, warm = found.problem, maximum.status == "converged" and found.point.failed is None
        maximum = maximize(problem, precise, maximum.x, found.point) if warm else maximize(problem, precise)
    if maximum.status not in ACCEPTED and maximum.objective is not None and maximum.objective.failure is not None:
        maximum.notes += _divergence(problem, maximum.objective.failure)
    return problem, _judged(maximum, found, allowed)


def _divergence(problem: Problem, point: Point) -> list[str]:
    """Where a filter broke down at a point that the search tried."""
    form, failed = problem.derivation.form, point.failed
    assert failed is not None
    for member in np.flatnonzero(failed).tolist() if isinstance(form, Recursion) else ():
        assert isinstance(form, Recursion)
        if cause := form.diagnose(problem.derivation.trace(problem.tables, point.mode, member)):
            unit = problem.units(np.arange(len(failed)) == member)
            return [f"The search met values at which {unit} has no likelihood: {cause}"]
    return []


def _finer(problem: Problem) -> Problem | None:
    for density in problem.derivation.density.refined(problem.model):
        try:
            return Problem(problem.model, problem.panel, problem.method.replace(density=density))
        except InputError:
            continue
    return None


def _refine(problem: Problem, point: Point, allowed: float, share: float = 0.0) -> _Measured:
    """The first density, from this one on, that the next confirms at this point; or the last that can be measured."""
    found = _Measured(problem, point, math.inf)
    while (finer := _finer(problem)) is not None:
        other = finer.marginal.evaluate(point.theta, point if point.failed is None else None)
        found = _Measured(problem, point, math.inf)
        if point.failed is None and other.failed is None:
            change = problem.marginal.by_unit(point.integrals) - finer.marginal.by_unit(other.integrals)
            found = _Measured(problem, point, float(np.abs(change).sum()))
            if found.error <= max(allowed, share * abs(other.loglik)):
                break
        if len(finer.tables.rows) > MOST_ROWS:
            break
        problem, point = finer, other
    return found


def _judged(maximum: Maximum, found: _Measured, allowed: float) -> Maximum:
    if found.error > allowed:
        size = f"is about {found.error:.2g}" if math.isfinite(found.error) else "could not be measured"
        maximum.doubt = (
            f"The integration error of the log-likelihood {size}, even with the shortest steps, and density.tolerance "
            f"is {allowed:g}. Does the drift jump, or oscillate many times between records? "
            "Smooth it, or accept the error with a larger density.tolerance."
        )
        maximum.status = "not_converged" if maximum.status in ACCEPTED else "failed"
    elif found.error > ROUNDING:
        maximum.notes.append(f"Steps of half the length change the log-likelihood by {found.error:.1g} or less.")
    return maximum

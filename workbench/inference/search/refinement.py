"""A search with a density whose numerical error is measured, at the start and at the estimate, and kept small."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search import tolerances
from workbench.inference.search.maximum import Maximum, Stop
from workbench.inference.search.starts import evaluate_at, maximize
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.problem import Problem
from workbench.likelihood.unit_likelihood import Near


class _Measured(NamedTuple):
    problem: Problem
    point: Point
    error: float = math.inf  # The sum over units of the changes that the next density makes.
    lost: tuple[Problem, Point] | None = None  # One unit, with the finest density, if none gives it a likelihood.


def solve(
    problem: Problem, start: Array | None = None, search: bool = True, near: Point | None = None
) -> tuple[Problem, Maximum]:
    """The problem under the density that was taken, and its maximum or, without `search`, its value at the start.

    `near` is the point at the start, if the density is known to be roughly right there.
    """
    allowed, precise = problem.density.allowed_error(), problem.method.uncertainty.assesses
    coordinates = problem.coordinates
    x = coordinates.start if start is None else start
    theta = coordinates.values if start is None and not search else coordinates.theta(x)

    def run(problem: Problem, near: Point | None = None) -> Maximum:
        return maximize(problem, precise, x, near) if search else evaluate_at(problem, theta)

    if allowed is None:
        return problem, run(problem)
    is_known, point = near is not None, near or problem.marginal.evaluate(theta)
    near = point if point.failed is None else None
    if (
        near and problem.unit_likelihood.adaptive and not is_known
    ):  # The steps were chosen before the effects were known.
        problem = problem.using(near)
        point = point if search else problem.marginal.evaluate(theta, near)
    if near and search and (is_known or problem.unit_likelihood.adaptive):
        measured = _Measured(problem, point)
    else:
        measured = _refine(problem, point, allowed, tolerances.START_ERROR * search)
    if measured.lost is not None and problem.method.optimizer.starts == 1:
        run(measured.lost[0])  # Refuses the start, and names the time as well as the shortest steps can.
    problem, maximum = measured.problem, run(measured.problem, near if measured.problem is problem else None)
    for count in itertools.count() if search else ():
        if maximum.stop is Stop.MODE_VANISHES:  # No two densities agree on the height of a spike.
            return problem, maximum
        measured = _refine(problem, maximum.point, allowed)
        # A sampler guides its own particles, and needs the mode only roughly.
        redraws = problem.unit_likelihood.is_random * (not problem.method.estimator.priors) * tolerances.MOST_REDRAWS
        is_far = maximum.rise > tolerances.REDRAWN and count < redraws
        if measured.problem is problem and is_far:
            measured = _Measured(problem.using(maximum.point), maximum.point, measured.error)
        if measured.problem is problem or measured.lost is not None:
            break
        problem = measured.problem
        # A limit is judged by the way that the search has come, so only a plain maximum serves as the next start.
        afresh = maximum.stop is not Stop.MAXIMUM and problem.marginal.evaluate(theta).failed is None
        maximum = run(problem) if afresh else maximize(problem, precise, maximum.x, measured.point)
    failure = maximum.objective and maximum.objective.history.failure
    if not maximum.is_maximum and failure and (cause := _cause(problem, failure)):
        maximum = maximum.noting(f"The search met values at which {cause}")
    point = maximum.point
    if problem.unit_likelihood.is_random and (
        doubt := problem.unit_likelihood.doubt(
            point.mode.theta, point.mode.z[best := problem.layout.best_members(point.integrals)], best
        )
    ):
        unit = problem.units(np.arange(len(point.integrals)) == doubt[0])
        return problem, replace(maximum, stop=Stop.COLLAPSE, cause=f"For {unit}, {doubt[1]}")
    return problem, _judged(maximum, measured, allowed)


def finer_than(problem: Problem, point: Point) -> Problem | None:
    densities = problem.density.refined(problem.model)
    return problem.using(point, density=densities[0]) if densities else None


def difference(problem: Problem, point: Point, other: Problem, others: Point) -> float:
    """The sum over units of the change in log-likelihood or, if it is random, what chance cannot explain of its sum."""
    change = problem.layout.unit_logliks(point.integrals) - other.layout.unit_logliks(others.integrals)
    if not other.unit_likelihood.is_random:
        return float(np.abs(change).sum())
    noise = math.hypot(*np.nan_to_num([problem.monte_carlo_error(point), other.monte_carlo_error(others)]))
    return max(abs(change.sum()) - tolerances.CHANCE * noise, 0)


def _evaluated(finer: Problem, point: Point) -> Point:
    """The finer density at a point. Where a search for the modes is costly, only their heights change."""
    if point.failed is None and finer.unit_likelihood.is_costly:
        mode = point.mode._replace(value=finer.marginal.integrand.value(point.mode.theta, point.mode.z))
        if np.isfinite(integrals := point.integrals + mode.value - point.mode.value).all():
            return Point(mode, float(finer.layout.unit_logliks(integrals).sum()), integrals, error=point.error)
    return finer.marginal.evaluate(point.theta, point if point.failed is None else None)


def _refine(problem: Problem, point: Point, allowed: float, share: float = 0.0) -> _Measured:
    """The first density, from this one on, that the next confirms at this point; or the last that can be measured."""
    if problem.unit_likelihood.exact:
        return _Measured(problem, point, 0.0)
    measured = _Measured(problem, point)
    while (finer := finer_than(problem, point)) is not None:
        other = _evaluated(finer, point)
        if other.failed is not None and (lost := _lost(finer, other)) is not None:
            return _Measured(problem, point, lost=lost)
        if point.failed is None and other.failed is None:
            measured = _Measured(problem, point, difference(problem, point, finer, other))
            if measured.error <= max(allowed, share * abs(other.loglik)):
                break
        if (
            len(finer.unit_likelihood.tables.rows) > tolerances.MOST_REFINED_ROWS
            or finer.marginal.work > tolerances.MOST_REFINED_WORK
        ):
            break
        problem, point = finer, other
    return measured


def _lost(problem: Problem, point: Point) -> tuple[Problem, Point] | None:
    """The first unit that fails, under the shortest steps; None if some steps help it. All units could take minutes."""
    assert point.failed is not None
    unit = problem.layout.unit_of(np.flatnonzero(point.failed)[:1])
    alone = Problem(problem.model, problem.panel.take(unit), problem.method, Near(point.mode.theta))
    while (point := alone.marginal.evaluate(point.theta)).failed is not None:
        if (
            len(alone.unit_likelihood.tables.rows) > tolerances.MOST_REFINED_ROWS / 20
            or alone.marginal.work > tolerances.MOST_REFINED_WORK / 200
            or (finer := finer_than(alone, point)) is None
        ):
            return alone, point
        alone = finer
    return None


def _cause(problem: Problem, point: Point) -> str | None:
    """Where the density broke down, for the first unit of which it can tell."""
    for member in np.flatnonzero(point.failed).tolist() if point.failed is not None else ():
        if cause := problem.diagnose(point, member):
            return f"{problem.units(np.arange(len(point.integrals)) == member)} has no likelihood: {cause}"
    return None


def _judged(maximum: Maximum, measured: _Measured, allowed: float) -> Maximum:
    """The same end, with another reason to stop if the density's error spoils it."""
    if measured.lost is not None:
        cause = _cause(*measured.lost) or f"{measured.lost[0].panel.unit_text(0)} has no likelihood."
        return replace(maximum, stop=Stop.UNSTABLE_STEPS, cause=cause)
    if measured.error > allowed:
        stop = Stop.INEXACT_VALUE if maximum.stop.status in ("evaluated", "failed") else Stop.INEXACT_MAXIMUM
        size = f"is about {measured.error:.2g}" if math.isfinite(measured.error) else "could not be measured"
        return replace(maximum, stop=stop, cause=size)
    if measured.error > tolerances.NO_ERROR:
        return maximum.noting(f"Steps of half the length change the log-likelihood by at most {measured.error:.2g}.")
    return maximum

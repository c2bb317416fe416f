"""A search with a density whose numerical error is measured, at the start and at the estimate, and kept small."""

import math
from typing import NamedTuple

import numpy as np

from workbench.backends.density import Recursion
from workbench.estimation.problem import Problem
from workbench.estimation.search import ACCEPTED, Maximum, evaluate, maximize
from workbench.likelihood.marginal import Point

MOST_ROWS = 2_000_000  # No density with more is refined further.
START_SHARE = 1e-2  # Of the log-likelihood: the error that is harmless at the start of a search.
ROUNDING = 1e-8


class _Measured(NamedTuple):
    problem: Problem
    point: Point
    error: float = math.inf  # The sum over units of the changes that the next density makes.
    lost: tuple[Problem, Point] | None = None  # One unit, with the finest density, if none gives it a likelihood.


def solve(problem: Problem) -> tuple[Problem, Maximum]:
    """The search or the evaluation that the method asks for, and the problem with the density that was taken."""
    optimizer, precise = problem.method.optimizer, problem.method.uncertainty.assesses
    allowed, coordinates = problem.derivation.density.allowed_error(), problem.coordinates

    def run(problem: Problem) -> Maximum:
        return maximize(problem, precise) if optimizer.searches else evaluate(problem)

    if allowed is None:
        return problem, run(problem)
    start = coordinates.natural(coordinates.start)[0] if optimizer.searches else coordinates.values
    found = _refine(problem, problem.marginal.evaluate(start), allowed, START_SHARE * optimizer.searches)
    if found.lost is not None and optimizer.starts == 1:
        run(found.lost[0])  # Refuses the start, and names the time as well as the shortest steps can.
    problem, maximum = found.problem, run(found.problem)
    while optimizer.searches:
        found = _refine(problem, maximum.point, allowed)
        if found.problem is problem or found.lost is not None:
            break
        problem = found.problem
        # A limit is judged by the way that the search has come, so only a plain maximum serves as the next start.
        afresh = maximum.status != "converged" and problem.marginal.evaluate(start).failed is None
        maximum = run(problem) if afresh else maximize(problem, precise, maximum.x, found.point)
    if maximum.status not in ACCEPTED and maximum.objective is not None and maximum.objective.failure is not None:
        maximum.notes += [
            f"The search met values at which {each}" for each in _causes(problem, maximum.objective.failure)
        ]
    return problem, _judged(maximum, found, allowed)


def _finer(problem: Problem) -> Problem | None:
    densities = problem.derivation.density.refined(problem.model)
    return Problem(problem.model, problem.panel, problem.method.replace(density=densities[0])) if densities else None


def _refine(problem: Problem, point: Point, allowed: float, share: float = 0.0) -> _Measured:
    """The first density, from this one on, that the next confirms at this point; or the last that can be measured."""
    found = _Measured(problem, point)
    while (finer := _finer(problem)) is not None:
        other = finer.marginal.evaluate(point.theta, point if point.failed is None else None)
        if other.failed is not None and (lost := _lost(finer, other)) is not None:
            return _Measured(problem, point, lost=lost)
        if point.failed is None and other.failed is None:
            change = problem.marginal.by_unit(point.integrals) - finer.marginal.by_unit(other.integrals)
            found = _Measured(problem, point, float(np.abs(change).sum()))
            if found.error <= max(allowed, share * abs(other.loglik)):
                break
        if len(finer.tables.rows) > MOST_ROWS:
            break
        problem, point = finer, other
    return found


def _lost(problem: Problem, point: Point) -> tuple[Problem, Point] | None:
    """Whether shorter steps help, tried on the first unit that fails: on all, it could take minutes to say no."""
    assert point.failed is not None
    unit = int(point.failed.argmax()) // problem.marginal.classes
    alone = Problem(problem.model, problem.panel.take([unit]), problem.method)
    while (point := alone.marginal.evaluate(point.theta)).failed is not None:
        if len(alone.tables.rows) > MOST_ROWS / 20 or (finer := _finer(alone)) is None:
            return alone, point
        alone = finer
    return None


def _causes(problem: Problem, point: Point) -> list[str]:
    """Where the filter broke down, for the first unit of which it can tell."""
    form, failed = problem.derivation.form, point.failed
    if isinstance(form, Recursion) and failed is not None:
        for member in np.flatnonzero(failed).tolist():
            if cause := form.diagnose(problem.derivation.trace(problem.tables, point.mode, member)):
                return [f"{problem.units(np.arange(len(failed)) == member)} has no likelihood: {cause}"]
    return []


def _judged(maximum: Maximum, found: _Measured, allowed: float) -> Maximum:
    if found.lost is not None:
        (cause,) = _causes(*found.lost) or [f"{found.lost[0].units(np.ones(1, bool))} has no likelihood."]
        maximum.status = "failed"
        maximum.doubt = (
            f"These values are no estimates, for with shorter steps {cause} Try other starting values, bounds on "
            "the parameters, or a larger density.substeps."
        )
    elif found.error > allowed:
        size = f"is about {found.error:.2g}" if math.isfinite(found.error) else "could not be measured"
        maximum.status = "failed" if maximum.status in ("evaluated", "failed") else "not_converged"
        maximum.doubt = (
            f"The integration error of the log-likelihood {size}, even with the shortest steps, and density.tolerance "
            f"is {allowed:g}. Does the drift jump, or oscillate many times between records? "
            "Smooth it, or accept the error with a larger density.tolerance."
        )
    elif found.error > ROUNDING:
        maximum.notes.append(f"Steps of half the length change the log-likelihood by at most {found.error:.2g}.")
    return maximum

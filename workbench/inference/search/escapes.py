"""Points from which a search may leave a plateau or a ridge. All are in the parameters' own coordinates."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search import tolerances
from workbench.inference.search.climbing import partial_climb
from workbench.inference.search.maximum import Maximum
from workbench.inference.search.plateaus import Walk
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.objective import LogLikelihood
from workbench.likelihood.problem import Problem


def off_plateau(problem: Problem, x: Array, point: Point, idle: Array) -> Iterator[Array]:
    """x with one of the `idle` parameters moved to where it acts: to the middle of a column, or to the plateau's edge.

    A pulse that is placed far from the data is flat on both sides, and a walk's long steps pass over it.
    """
    if not np.count_nonzero(idle):
        return
    panel, coordinates, objective = problem.panel, problem.coordinates, problem.objective(point)
    middles = {np.median(each[~np.isnan(each)]) for each in (panel.time, *panel.covariates.T, *panel.values.T)}
    for position in np.flatnonzero(idle).tolist():
        for middle in sorted(filter(np.isfinite, middles)):
            moved = x.copy()
            moved[position] = coordinates.unconstrained(np.full(len(point.theta), middle))[position]
            if np.isfinite(moved).all() and tolerances.FELT < abs(objective.value(moved) - point.loglik) < np.inf:
                yield moved
        for edge in Walk(objective, x, position).edges():
            if edge.rise > tolerances.SAME_MAXIMUM:
                yield edge.highest
            elif edge.lower is not None:
                yield edge.lower


def along_ridges(problem: Problem, maximum: Maximum) -> Iterator[Array]:
    """Higher points on the ridges through an end. The other parameters are fitted on the way, unless that is dear."""
    end = maximum.charted or maximum
    for position, tangent in _ridges(end):
        objective, others = end.searched.afresh(end.x), np.arange(len(end.x)) != position
        refit = partial(refitted, problem, objective, others) if problem.work < tolerances.DEAR else None
        for edge in Walk(objective, end.x, position, tangent, refit).edges():
            if edge.rise > tolerances.SAME_MAXIMUM:
                yield objective.coordinates.uncharted(edge.highest)[0]


def refitted(problem: Problem, objective: LogLikelihood, moving: Array, x: Array) -> Array:
    """x, which has a likelihood, with the `moving` coordinates roughly at their best."""
    return partial_climb(problem, problem.method.optimizer, objective, x, moving)[0]


def _ridges(end: Maximum) -> Iterator[tuple[int, Array]]:
    """For each ridge a coordinate that runs along it, and the tangent. A ridge is flat, or only seems to have a top."""
    information, bounded = end.information, end.searched.bounded
    if information.hessian is None:
        return
    is_weak = information.inflation > 1 / tolerances.NEARLY_FLAT
    is_flat = information.unsettled > information.alone
    if not np.count_nonzero(is_flat | is_weak):
        return
    size = np.where(bounded, 1, np.abs(end.x))
    is_weak &= information.covariance.diagonal() > size**2
    for chosen, spread in ((is_flat, information.flat.T @ information.flat), (is_weak, information.covariance)):
        taken: list[int] = []
        # A log, or a small number that may be one, moves the others in proportion.
        for j in sorted(np.flatnonzero(chosen).tolist(), key=lambda j: (not bounded[j], size[j])):
            if spread[j, j] and all(spread[i, j] ** 2 < tolerances.ALONE * spread[i, i] * spread[j, j] for i in taken):
                taken.append(j)
                yield j, spread[j] / spread[j, j]
                # All of one's range may lie within the last digits of the other's, as in a * (1 + b * day).
                alike = chosen & ~bounded & (spread[j] ** 2 > tolerances.ALONE * spread[j, j] * spread.diagonal())
                if not bounded[j] and (largest := int((size * alike).argmax())) != j and alike[largest]:
                    yield largest, spread[largest] / spread[largest, largest]

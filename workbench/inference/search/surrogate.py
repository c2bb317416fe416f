"""A head start for costly fits: steps with the fit's own gradient, and a Hessian that costs less than its own.

A Hessian costs a gradient for each parameter, and only steers. The search that follows uses its own, so the estimate
is a maximum of the fit's own likelihood, and the standard errors owe nothing to the surrogate.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.inference.search import tolerances
from workbench.inference.search.wrappers import Wrapper
from workbench.interfaces.optimizer import Curvature
from workbench.likelihood.objective import LogLikelihood
from workbench.likelihood.problem import Problem


def approach(problem: Problem, objective: LogLikelihood, start: Array) -> Array:
    """A point near the maximum if a surrogate Hessian is worth having, else the start."""
    if problem.work < tolerances.COSTLY_HESSIAN or not len(start):
        return start
    steered = _eulers(problem, objective) or SecantHessian(objective, [])
    first, x = objective.value(start), np.asarray(problem.method.optimizer.maximize(steered, start.copy()), float)
    return x if objective.value(x) > first else start


def _eulers(problem: Problem, objective: LogLikelihood) -> Wrapper | None:
    if len(problem.coordinates.free) < tolerances.MANY_PARAMETERS:
        return None
    try:
        rough = problem.rough("euler")
    except InputError:  # Euler's density needs measured states, and noise in each.
        return None
    if tolerances.SURROGATE_SAVING * rough.work > problem.work:
        return None
    return SurrogateHessian(objective, rough.objective(), iter(range(tolerances.SURROGATE_HESSIANS)))


@dataclass(frozen=True, eq=False)
class SecantHessian(Wrapper):
    """BFGS with Powell's damping (Nocedal and Wright 2006, section 18.3), from the scores' outer product.

    Its Hessian is NaN once it has done what it can, which ends the optimiser's run.
    """

    visited: list[tuple[Array, Array, Array]]  # Each x, with its gradient and minus its Hessian.

    def curvature(self, x: Array) -> Curvature:
        scores = self.scores(x)
        gradient, information = (
            scores.sum(axis=0),
            self._updated(x, scores.sum(axis=0)) if self.visited else self._first(x, scores),
        )
        self.visited.append((x, gradient, information))
        gain = gradient @ np.linalg.lstsq(information, gradient)[0] / 2 if np.isfinite(information).all() else 0
        is_done = gain < tolerances.NEARLY_THERE ** min(len(self.visited), 2) or len(self.visited) > tolerances.SECANTS
        return Curvature(gradient, information * (np.nan if is_done else -1), self.long_steps(x, information))

    def _first(self, x: Array, scores: Array) -> Array:
        if len(scores) >= 2 * len(x):
            centred = scores - scores.mean(axis=0)
            return centred.T @ centred
        _, hessian, unit = self.objective.curvature(x)
        values, vectors = np.linalg.eigh(np.nan_to_num(hessian) * unit * unit[:, None])
        return np.asarray((vectors * np.abs(values)) @ vectors.T / unit / unit[:, None])

    def _updated(self, x: Array, gradient: Array) -> Array:
        before, slope, information = self.visited[-1]
        step, change = x - before, slope - gradient
        expected = information @ step
        if step @ change < 0.2 * step @ expected:
            share = 0.8 * step @ expected / (step @ (expected - change))
            change = share * change + (1 - share) * expected
        return (
            information + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / (step @ expected)
        )


@dataclass(frozen=True, eq=False)
class SurrogateHessian(Wrapper):
    surrogate: LogLikelihood
    budget: Iterator[int]  # Once it has run out, the objective's own Hessian is taken.

    def curvature(self, x: Array) -> Curvature:
        if next(self.budget, None) is not None and self.surrogate.value(x) > -np.inf:
            rough = self.surrogate.curvature(x)
            if np.isfinite(rough.hessian).all():
                # For a variance near zero the curvature in its log is twice the slope, which is not the surrogate's.
                gradient, bounded = self.gradient(x), self.bounded
                sliding = bounded & (np.abs(rough.hessian.diagonal() - 2 * rough.gradient) < np.abs(rough.gradient))
                hessian = rough.hessian + np.diag(2 * (gradient - rough.gradient) * sliding)
                return Curvature(gradient, hessian, rough.unit)
        return self.objective.curvature(x)

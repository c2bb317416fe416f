"""A head start for costly fits: steps with the fit's own gradient, and a Hessian that costs less than its own.

A Hessian costs a gradient for each parameter, and only steers. The search that follows uses its own, so the estimate
is a maximum of the fit's own likelihood, and the standard errors owe nothing to the surrogate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.inference.search import tolerances
from workbench.inference.search.wrappers import Wrapper
from workbench.interfaces.optimizer import Curvature
from workbench.likelihood.objective import LogLikelihood
from workbench.likelihood.problem import Problem


def approach(problem: Problem, objective: LogLikelihood, start: Array, precise: bool) -> Array:
    """A point near the maximum if a surrogate Hessian is worth having, else the start.

    If it is the maximum already, the Hessian is measured there, once for both the search and the standard errors.
    """
    if problem.work < tolerances.COSTLY_HESSIAN or not len(start):
        return start
    steered = _eulers(problem, objective) or SecantHessian(objective, [])
    first, x = objective.value(start), np.asarray(problem.method.optimizer.maximize(steered, start.copy()), float)
    if not objective.value(x) > first:
        return start
    if objective.marginal.integrand.exact_sensitivity and isinstance(steered, SecantHessian):
        x, gain = steered.polished(x)
        if precise and gain < tolerances.THERE:
            replace(objective, precise=True).curvature(x)
    return x


def _eulers(problem: Problem, objective: LogLikelihood) -> Wrapper | None:
    if len(problem.coordinates.free) < tolerances.MANY_PARAMETERS or objective.coordinates.charts:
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
    heights: list[float] = field(default_factory=list)

    def curvature(self, x: Array) -> Curvature:
        scores = self.scores(x)
        gradient = scores.sum(axis=0)
        # While the search is far off, the scores know more of the place than old secants do.
        is_far = not self.visited or (
            len(scores) >= 2 * len(x) and self.value(x) - self.heights[-1] > tolerances.FAR_OFF * len(x)
        )
        information = self._first(x, scores) if is_far else self._updated(x, gradient)
        self.heights.append(self.value(x))
        self.visited.append((x, gradient, information))
        gain = gradient @ np.linalg.lstsq(information, gradient)[0] / 2 if np.isfinite(information).all() else 0
        is_done = gain < tolerances.NEARLY_THERE ** min(len(self.visited), 2) or len(self.visited) > tolerances.SECANTS
        return Curvature(gradient, information * (np.nan if is_done else -1), self.long_steps(x, information))

    def polished(self, x: Array) -> tuple[Array, float]:
        """After further steps, each for the price of a gradient; and the gain that is left."""
        gain, value = np.inf, self.value(x)
        for _ in range(tolerances.SECANTS if self.visited else 0):
            gradient = self.gradient(x)
            information = self.visited[-1][2] if np.array_equal(self.visited[-1][0], x) else self._updated(x, gradient)
            if not np.isfinite(information).all():
                break
            self.visited.append((x, gradient, information))
            step = np.linalg.lstsq(information, gradient)[0]
            if (gain := gradient @ step / 2) < tolerances.THERE / 10 or np.abs(step[self.bounded]).max(initial=0) > 0.5:
                break
            if not (higher := self.value(x + step)) > value - self.noise:
                break
            x, value = x + step, higher
        return x, gain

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

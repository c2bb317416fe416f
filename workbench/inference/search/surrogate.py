"""A head start for costly fits: steps with the fit's own gradient, and a Hessian that costs less than its own.

A Hessian costs a gradient for each parameter, and only steers. The search that follows uses its own, so the estimate
is a maximum of the fit's own likelihood, and the standard errors owe nothing to the surrogate.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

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
    # With many more effects than parameters, each further step's search for the modes costs more than a Hessian.
    if problem.unit_likelihood.size > 2 * len(start) and not problem.unit_likelihood.is_costly:
        return start
    steered = _eulers(problem, objective) or SecantHessian(objective)
    first, x = objective.value(start), np.asarray(problem.method.optimizer.maximize(steered, start.copy()), float)
    if not objective.value(x) > first:
        return start
    if objective.marginal.integrand.exact_sensitivity and steered.visited:
        x, gain = _polished(objective, x, steered.visited[-1])
        if precise and gain < tolerances.THERE:
            replace(objective, precise=True).curvature(x)
    return x


class Visit(NamedTuple):
    x: Array
    gradient: Array
    information: Array  # What stood in for minus the Hessian.

    def updated(self, x: Array, gradient: Array) -> "Visit":
        """BFGS with Powell's damping (Nocedal and Wright 2006, section 18.3)."""
        step, change = x - self.x, self.gradient - gradient
        expected = self.information @ step
        if not step @ expected > 0:
            return Visit(x, gradient, self.information)
        if step @ change < 0.2 * step @ expected:
            share = 0.8 * step @ expected / (step @ (expected - change))
            change = share * change + (1 - share) * expected
        gained, lost = np.outer(change, change) / (step @ change), np.outer(expected, expected) / (step @ expected)
        return Visit(x, gradient, self.information + gained - lost)


def _polished(objective: LogLikelihood, x: Array, last: Visit) -> tuple[Array, float]:
    """After further steps in the directions that are not flat, each for the price of a gradient; and the gain left."""
    gain, value = np.inf, objective.value(x)
    for _ in range(tolerances.SECANTS):
        last = last.updated(x, objective.gradient(x))
        if not np.isfinite(last.information).all():
            break
        unit = objective.long_steps(x, last.information)
        bends, vectors = np.linalg.eigh(last.information * unit * unit[:, None])
        axes = (vectors * unit[:, None])[:, bends > tolerances.FAINT]
        step = axes @ (last.gradient @ axes / bends[bends > tolerances.FAINT])
        gain = last.gradient @ step / 2
        if gain < tolerances.THERE / 10 or not (higher := objective.value(x + step)) > value - objective.noise:
            break
        x, value = x + step, higher
    return x, gain


def _eulers(problem: Problem, objective: LogLikelihood) -> "SurrogateHessian | None":
    if len(problem.coordinates.free) < tolerances.MANY_PARAMETERS or objective.coordinates.charts:
        return None
    try:
        rough = problem.rough("euler")
    except InputError:  # Euler's density needs measured states, and noise in each.
        return None
    if tolerances.SURROGATE_SAVING * rough.work > problem.work:
        return None
    return SurrogateHessian(objective, rough.objective())


@dataclass(frozen=True, eq=False)
class SecantHessian(Wrapper):
    """Updates, from the scores' outer product. NaN once it has done what it can, which ends the optimiser's run."""

    visited: list[Visit] = field(default_factory=list)
    heights: list[float] = field(default_factory=list)

    def curvature(self, x: Array) -> Curvature:
        scores, rise = self.scores(x), self.value(x) - self.heights[-1] if self.heights else np.inf
        gradient = scores.sum(axis=0)
        # While the search is far off, the scores know more of the place than old secants do.
        is_far = not self.visited or (len(scores) >= 2 * len(x) and rise > tolerances.FAR_OFF * len(x))
        self.visited.append(
            Visit(x, gradient, self._first(x, scores)) if is_far else self.visited[-1].updated(x, gradient)
        )
        self.heights.append(self.value(x))
        information = self.visited[-1].information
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


class _Totals(NamedTuple):
    """Coordinates in which the likelihood is closer to a parabola, with a slope of 1 at `origin`.

    For an effect's spread it is the log of the total spread of a unit's estimate: the effect's and its error's.
    """

    origin: Array
    shares: Array  # The effect's part of that variance at `origin`; 1 for other parameters.

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """The coordinates, their slopes in x, and the slopes of the slopes' logs."""
        is_spread = self.shares < 1
        change = np.expm1(2 * (x - self.origin) * is_spread)
        total = 1 + self.shares * change
        place = np.where(is_spread, np.log1p(self.shares * change) / (2 * self.shares), x - self.origin)
        return place, (1 + change) / total, 2 * (1 - self.shares) / total


@dataclass(frozen=True, eq=False)
class SurrogateHessian(Wrapper):
    """The surrogate's Hessian, with updates, measured again only after a step that gains much.

    NaN once it has done what it can.
    """

    surrogate: LogLikelihood
    visited: list[Visit] = field(default_factory=list)
    measured: list[tuple[float, _Totals, Visit]] = field(default_factory=list)  # With the fit's own value there.

    def curvature(self, x: Array) -> Curvature:
        gradient = self.gradient(x)
        is_far = not self.measured or self.value(x) > self.measured[-1][0] + tolerances.FAR_OFF * len(x)
        if is_far and not self._measure(x, gradient):
            return self.objective.curvature(x)
        level, totals, last = self.measured[-1]
        place, slope, bend = totals.at(x)
        self.measured[-1] = level, totals, (last := last.updated(place, gradient / slope))
        information = last.information * slope * slope[:, None] - np.diag(bend * gradient)
        self.visited.append(Visit(x, gradient, information))
        is_done = len(self.visited) > tolerances.SECANTS
        return Curvature(gradient, information * (np.nan if is_done else -1), self.long_steps(x, information))

    def _measure(self, x: Array, gradient: Array) -> bool:
        rough = self.surrogate.curvature(x) if self.surrogate.value(x) > -np.inf else None
        if rough is None or not np.isfinite(rough.hessian).all():
            return False
        # A unit's information on the log of an effect's spread is twice the square of its share.
        squares = (2 * rough.gradient - rough.hessian.diagonal()) / (2 * len(self.scores(x)))
        totals = _Totals(x, np.where(self.bounded, np.sqrt(np.clip(squares, tolerances.NO_SCORE, 1)), 1))
        place, _, bend = totals.at(x)
        information = np.diag(bend * rough.gradient) - rough.hessian
        self.measured.append((self.value(x), totals, Visit(place, gradient, information)))
        return True

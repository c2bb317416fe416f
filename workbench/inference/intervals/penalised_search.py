"""The highest point of the likelihood with one quantity held near a target.

The search maximises loglik - ((place - target) / width)^2 / 2. Wherever that ends, no point with the same value of
the quantity is higher, so it lies exactly on the profile. No equation has to be solved for the quantity, and a target
that it cannot reach does no harm.
"""

from dataclasses import dataclass

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search.wrappers import Barrier, Wrapper
from workbench.interfaces.method import Method
from workbench.interfaces.optimizer import Curvature, Objective
from workbench.likelihood.objective import LogLikelihood
from workbench.likelihood.problem import Problem
from workbench.model.coordinates import quantities

CLOSE = 1e-4  # The gain that a quasi-Newton search may leave.
ROUGH = 1e-2  # The gain that a full search may leave; it moves an interval's end by 0.005 standard errors.
LOST = 1e-14  # Of a curvature: a little more than its rounding.
QUASI_NEWTON_STEPS = 10
BARRIER_WEIGHTS = (1e-1, 1e-2, 1e-3)


@dataclass(frozen=True, eq=False)
class Quantity:
    """A profile moves a parameter along its own coordinate, and a `report` entry along its value: that is its place."""

    problem: Problem
    position: int  # Among the quantities.
    coordinate: int | None  # None for a `report` entry.

    def places(self, x: Array) -> tuple[Array, Array]:
        """At points of shape (points, free): the places, shape (points,), and their gradients, (points, free)."""
        if self.coordinate is not None:
            return x[:, self.coordinate], np.tile(np.eye(x.shape[1])[self.coordinate], (len(x), 1))
        values, gradients = quantities(self.problem.model, self.problem.coordinates.theta(x))
        return values[:, self.position], self.problem.coordinates.chain(gradients[:, self.position], x)

    def at(self, x: Array) -> tuple[float, Array]:
        """The place of one point, and its gradient."""
        places, gradients = self.places(x[None])
        return float(places[0]), gradients[0]

    def limit_along(self, x: Array, direction: Array) -> float:
        return float(limits_along(self.problem, x, direction)[self.position])

    def values(self, x: Array) -> Array:
        """The quantity on its own scale, at points of shape (points, free)."""
        return quantities(self.problem.model, self.problem.coordinates.theta(x))[0][:, self.position]


def limits_along(problem: Problem, x: Array, direction: Array) -> Array:
    """What each quantity tends to as the coordinates run on in a direction, shape (quantities,)."""
    direction = direction / np.abs(direction).max()
    direction = np.where(np.abs(direction) < 0.2, 0, direction)
    reach = np.where(problem.coordinates.bounded, [[0], [30], [60]], (1 + np.abs(x)) * [[0], [1e6], [1e12]])
    here, far, further = quantities(problem.model, problem.coordinates.theta(x + reach * direction))[0]
    endless = np.isinf(further) | (np.abs(further - here) > 1.5 * np.abs(far - here))
    return np.where(endless, np.copysign(np.inf, further - here), further * (np.abs(further) >= 1e-2 * np.abs(far)))


@dataclass(frozen=True, eq=False)
class QuadraticPenalty(Wrapper):
    quantity: Quantity
    target: float
    width: float

    def value(self, x: Array) -> float:
        value = self.objective.value(x) - np.square((self.quantity.at(x)[0] - self.target) / self.width) / 2
        return value if np.isfinite(value) else -np.inf

    def gradient(self, x: Array) -> Array:
        place, normal = self.quantity.at(x)
        return self.objective.gradient(x) - (place - self.target) / self.width * normal / self.width

    def curvature(self, x: Array) -> Curvature:
        (_, hessian, unit), (place, normal) = self.objective.curvature(x), self.quantity.at(x)
        steps, scaled = 1e-5 * unit, normal / self.width
        bend = (self.quantity.places(x + np.diag(steps))[1] - normal) / steps[:, None] / self.width
        penalty = np.outer(scaled, scaled) + (place - self.target) / self.width * (bend + bend.T) / 2
        return Curvature(self.gradient(x), hessian - penalty, unit)


class PenalisedSearch:
    """It carries minus the Hessian from target to target, and updates it by BFGS on the way."""

    def __init__(self, likelihood: LogLikelihood, quantity: Quantity, curvature: Curvature) -> None:
        self.likelihood, self.quantity = likelihood, quantity
        self.objective: Objective = likelihood  # Inside a barrier, once a condition has been met.
        self._adopt(curvature)

    def _adopt(self, curvature: Curvature) -> None:
        if np.isfinite(curvature.hessian).all():
            self.unit = unit = curvature.unit
            bends, vectors = np.linalg.eigh(-curvature.hessian * unit * unit[:, None])
            self._information = (vectors * np.maximum(np.abs(bends), 1e-4)) @ vectors.T / (unit * unit[:, None])

    def penalised(self, target: float, width: float) -> QuadraticPenalty:
        return QuadraticPenalty(self.objective, self.quantity, target, width)

    def tangent(self, x: Array) -> Array:
        """How the coordinates move along the profile, for a unit change of the quantity's place."""
        normal = self.quantity.at(x)[1]
        direction = self._solve(self._information, normal)
        return direction / (direction @ normal)

    def _solve(self, matrix: Array, vector: Array) -> Array:
        scaled = matrix * self.unit * self.unit[:, None]
        # Beside a pole one curvature is so large that the others are lost in its rounding.
        scaled += np.diag(LOST * np.abs(scaled.diagonal()) + np.finfo(float).tiny)
        return self.unit * np.linalg.solve(scaled, vector * self.unit)

    def maximize(self, target: float, width: float, start: Array) -> Array | None:
        """The maximum, from a start with a finite value; None if it cannot be found."""
        penalised, optimizer, x = self.penalised(target, width), Method().optimizer, start
        if self.objective is self.likelihood:
            x, done = self._quasi_newton(penalised, start)
            if done:
                return x
        x = optimizer.maximize(penalised, x)
        if not _is_maximum(penalised, x):
            if not self.likelihood.history.met_condition:
                return None
            x = start if penalised.value(start) > -np.inf else x
            for weight in BARRIER_WEIGHTS:
                self.objective = Barrier(self.likelihood, weight)
                x = optimizer.maximize(self.penalised(target, width), x)
            if not _is_maximum(self.penalised(target, width), x):
                return None
        self._adopt(self.objective.curvature(x))
        return x

    def exceed(self, target: float, width: float, start: Array, level: float) -> Array | None:
        """A point with a value above `level`, if a short search from this start finds one."""
        penalised, kept = self.penalised(target, width), (self._information, self.unit)
        if penalised.value(start) == -np.inf:
            return None
        self._adopt(self.objective.curvature(start))
        x = self._quasi_newton(penalised, start, level)[0]
        if penalised.value(x) > level:
            return x
        self._information, self.unit = kept
        return None

    def _quasi_newton(self, penalised: QuadraticPenalty, x: Array, level: float = -np.inf) -> tuple[Array, bool]:
        """How far a few steps come, each for the price of one gradient, and whether that is the maximum."""
        value, slope, (place, normal) = penalised.value(x), self.objective.gradient(x), self.quantity.at(x)
        target, width = penalised.target, penalised.width
        for _ in range(QUASI_NEWTON_STEPS):
            gradient = slope - (place - target) / width / width * normal
            step = self._solve(self._information + np.outer(normal / width, normal / width), gradient)
            if gradient @ step < 2 * CLOSE:
                return x, True
            if value + 3 * gradient @ step < level:
                break
            step = step / max(1, np.abs(step / self.unit).max() / 1.5)
            for _ in range(4):
                if (higher := penalised.value(x + step)) > value:
                    break
                step = step / 3
            else:
                break
            x, value, before = x + step, higher, (slope, normal)
            slope, (place, normal) = self.objective.gradient(x), self.quantity.at(x)
            self._update(step, before[0] - slope - (place - target) / width / width * (before[1] - normal))
        return x, False

    def _update(self, step: Array, change: Array) -> None:
        """BFGS with Powell's (1978) damping, which keeps the matrix positive definite where the profile is convex."""
        expected = self._information @ step
        bend, measured = step @ expected, step @ change
        if measured < 0.2 * bend:
            change = expected + 0.8 * bend / (bend - measured) * (change - expected)
        updated = self._information + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / bend
        if np.isfinite(updated).all():
            self._information = updated


def _is_maximum(objective: Objective, x: Array) -> bool:
    if objective.value(x) == -np.inf:
        return False
    gradient, hessian, unit = objective.curvature(x)
    if not np.isfinite(hessian).all():
        return False
    bends, vectors = np.linalg.eigh(-hessian * unit * unit[:, None])
    slopes = np.abs((gradient * unit) @ vectors)
    return bool((slopes * np.minimum(slopes / np.maximum(bends, 1e-12), 1)).sum() / 2 < ROUGH)

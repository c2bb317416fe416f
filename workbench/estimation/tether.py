"""The highest point of the likelihood with one quantity tied near a target.

The tie is a spring: the search maximises loglik - ((quantity - target) / slack)^2 / 2. Wherever that ends, no point
with the same value of the quantity is higher, so it lies exactly on the profile. No equation has to be solved for
the quantity, and a target that it cannot reach does no harm.
"""

from collections.abc import Callable

import numpy as np

from workbench.arrays import Array
from workbench.backends.method import Method
from workbench.backends.optimizer import Curvature
from workbench.estimation.objective import LogLikelihood

# From coordinates, shape (points, free): the values, shape (points,), and their gradients, (points, free).
Quantity = Callable[[Array], tuple[Array, Array]]

CLOSE = 1e-4  # The gain that a quick search may leave.
ROUGH = 1e-2  # The gain that a full search may leave; it moves an interval's end by 0.005 standard errors.
QUICK_STEPS = 10
BARRIERS = (1e-1, 1e-2, 1e-3)


class Tether:
    """An `Objective`. It carries minus the Hessian from target to target, and updates it by BFGS on the way."""

    def __init__(self, objective: LogLikelihood, quantity: Quantity, curvature: Curvature) -> None:
        self.objective, self._quantity = objective, quantity
        self.bounded, self.noise = objective.bounded, objective.noise
        self.target, self.slack = 0.0, 1.0
        self._adopt(curvature)

    def _adopt(self, curvature: Curvature) -> None:
        self.unit = unit = curvature.unit
        bends, vectors = np.linalg.eigh(-curvature.hessian * unit * unit[:, None])
        self._stiffness = (vectors * np.maximum(np.abs(bends), 1e-4)) @ vectors.T / (unit * unit[:, None])

    def at(self, x: Array) -> tuple[float, Array]:
        """The quantity and its gradient."""
        values, gradients = self._quantity(x[None])
        return float(values[0]), gradients[0]

    def tangent(self, x: Array) -> Array:
        """How the coordinates move along the profile, for a unit change of the quantity."""
        normal = self.at(x)[1]
        direction = self._solve(self._stiffness, normal)
        return direction / (direction @ normal)

    def _solve(self, matrix: Array, vector: Array) -> Array:
        unit = self.unit
        return unit * np.linalg.solve(matrix * unit * unit[:, None], vector * unit)

    def value(self, x: Array) -> float:
        value = self.objective.value(x) - np.square((self.at(x)[0] - self.target) / self.slack) / 2
        return value if np.isfinite(value) else -np.inf

    def gradient(self, x: Array) -> Array:
        value, normal = self.at(x)
        return self.objective.gradient(x) - (value - self.target) / self.slack * normal / self.slack

    def curvature(self, x: Array) -> Curvature:
        _, hessian, unit = self.objective.curvature(x)
        value, normal = self.at(x)
        steps = 1e-5 * unit
        bend = (self._quantity(x + np.diag(steps))[1] - normal) / steps[:, None] / self.slack
        spring = (
            np.outer(normal / self.slack, normal / self.slack)
            + (value - self.target) / self.slack * (bend + bend.T) / 2
        )
        return Curvature(self.gradient(x), hessian - spring, unit)

    def settle(self, start: Array) -> Array | None:
        """The maximum, from a start with a finite value; None if it cannot be found."""
        x, done = (start, False) if self.objective.barrier else self._quick(start)
        if done:
            return x
        optimizer = Method().optimizer
        x = optimizer.maximize(self, x)
        if not self._arrived(x):
            if not self.objective.met_condition:
                return None
            x = start if self.value(start) > -np.inf else x
            for self.objective.barrier in BARRIERS:
                x = optimizer.maximize(self, x)
            if not self._arrived(x):
                return None
        curvature = self.objective.curvature(x)
        if np.isfinite(curvature.hessian).all():
            self._adopt(curvature)
        return x

    def rival(self, start: Array, level: float) -> Array | None:
        """A point with a value above `level`, if a short search from this start finds one."""
        if self.value(start) == -np.inf:
            return None
        kept, unit = self._stiffness, self.unit
        curvature = self.objective.curvature(start)
        if np.isfinite(curvature.hessian).all():
            self._adopt(curvature)
        x = self._quick(start, level)[0]
        if self.value(x) > level:
            return x
        self._stiffness, self.unit = kept, unit
        return None

    def _arrived(self, x: Array) -> bool:
        if self.value(x) == -np.inf:
            return False
        gradient, hessian, unit = self.curvature(x)
        if not np.isfinite(hessian).all():
            return False
        bends, vectors = np.linalg.eigh(-hessian * unit * unit[:, None])
        slopes = np.abs((gradient * unit) @ vectors)
        return bool((slopes * np.minimum(slopes / np.maximum(bends, 1e-12), 1)).sum() / 2 < ROUGH)

    def _quick(self, x: Array, level: float = -np.inf) -> tuple[Array, bool]:
        """Quasi-Newton steps, each for the price of one gradient. Gives how far they came, and whether it is enough."""
        value, slope, (here, normal) = self.value(x), self.objective.gradient(x), self.at(x)
        for _ in range(QUICK_STEPS):
            pull = (here - self.target) / self.slack / self.slack
            gradient = slope - pull * normal
            step = self._solve(self._stiffness + np.outer(normal / self.slack, normal / self.slack), gradient)
            if gradient @ step < 2 * CLOSE:
                return x, True
            if value + 3 * gradient @ step < level:
                break
            step = step / max(1, np.abs(step / self.unit).max() / 1.5)
            for _ in range(4):
                if (higher := self.value(x + step)) > value:
                    break
                step = step / 3
            else:
                break
            x, value, before = x + step, higher, (slope, normal)
            slope, (here, normal) = self.objective.gradient(x), self.at(x)
            pull = (here - self.target) / self.slack / self.slack
            self._update(step, before[0] - slope - pull * (before[1] - normal))
        return x, False

    def _update(self, step: Array, change: Array) -> None:
        """BFGS with Powell's damping, which keeps the matrix positive definite where the profile is convex."""
        expected = self._stiffness @ step
        bend, found = step @ expected, step @ change
        if found < 0.2 * bend:
            change = expected + 0.8 * bend / (bend - found) * (change - expected)
        updated = self._stiffness + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / bend
        if np.isfinite(updated).all():
            self._stiffness = updated

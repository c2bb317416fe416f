"""Objectives made from others, which they leave as they are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search import tolerances
from workbench.inference.search.maximum import Maximum
from workbench.interfaces.optimizer import Curvature
from workbench.likelihood.objective import LogLikelihood


@dataclass(frozen=True, eq=False)
class Wrapper:
    """An `Objective` that passes on whatever a subclass does not override."""

    objective: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.objective, name)


@dataclass(frozen=True, eq=False)
class Barrier(Wrapper):
    """Adds `weight` times the log of each condition on the population parameters (Fiacco and McCormick 1968)."""

    objective: LogLikelihood
    weight: float

    def value(self, x: Array) -> float:
        if (point := self.objective.point(x)) is None:
            return -np.inf
        return point.loglik + self.weight * np.log(self.objective.margins(point.theta)).mean(axis=0).sum()

    def gradient(self, x: Array) -> Array:
        return self.objective.gradient(x) + self._derivatives(x)[0]

    def curvature(self, x: Array) -> Curvature:
        (gradient, hessian, unit), (slope, bend) = self.objective.curvature(x), self._derivatives(x)
        return Curvature(gradient + slope, hessian + bend, unit)

    def _derivatives(self, x: Array) -> tuple[Array, Array]:
        """The barrier's gradient, and the part of its Hessian that grows without limit at a condition."""
        marginal, coordinates = self.objective.marginal, self.objective.coordinates
        margins = marginal.layout.on_parameters.derivatives(
            coordinates.theta(x)[None], marginal.origin, marginal.members
        )
        normals = coordinates.chain(margins.gradient[:, :, len(marginal.layout.z) :], x) / margins.value[:, :, None]
        normals, weight = normals.reshape(-1, len(x)), self.weight / len(marginal.members)
        return weight * normals.sum(axis=0), -weight * normals.T @ normals


class KnownMaximumError(Exception):
    """The search is bound for a maximum that an earlier one has found."""


@dataclass(frozen=True, eq=False)
class UnlessKnown(Wrapper):
    """Ends a search once Newton's step, with the Hessian of a `known` isolated maximum, leads to that maximum.

    Parameters that are at their limits there must be on their way, with little left to gain.
    """

    known: Maximum

    def curvature(self, x: Array) -> Curvature:
        information, gradient = self.known.information, self.gradient(x)
        inside, outwards = information.limit == 0, gradient * information.limit
        covariance, away = information.covariance[np.ix_(inside, inside)], (x - self.known.x)[inside]
        missed = away + covariance @ gradient[inside]
        before, after = (each @ np.linalg.solve(covariance, each) for each in (away, missed))
        is_near = (
            after < tolerances.REJOINS**2 * min(before, 4)
            and np.all(abs(missed[self.bounded[inside]]) < tolerances.REJOINS)
            and np.all((outwards >= 0) & (outwards < tolerances.REJOINS))
        )
        if is_near and self.value(x) < self.known.point.loglik + tolerances.BETTER:
            raise KnownMaximumError
        return self.objective.curvature(x)


@dataclass
class OutOfReachError(Exception):
    """The search has come to x, from where it will not pass the level that it must."""

    x: Array


@dataclass(frozen=True, eq=False)
class WhileSound(Wrapper):
    """Ends a search at a point that is not sound."""

    is_sound: Callable[[Array], bool]

    def curvature(self, x: Array) -> Curvature:
        if not self.is_sound(x):
            raise OutOfReachError(x)
        return self.objective.curvature(x)


@dataclass(frozen=True, eq=False)
class WhileInReach(Wrapper):
    """Ends a search once Newton's method, with a wide margin, no longer expects it to pass `level`."""

    level: float

    def curvature(self, x: Array) -> Curvature:
        gradient, hessian, unit = curvature = self.objective.curvature(x)
        if np.isfinite(hessian).all():
            bends, vectors = np.linalg.eigh(-hessian * unit * unit[:, None])
            slopes = np.abs((gradient * unit) @ vectors)
            # Twice the gain of a parabola, which is all the gain of a variance that slides to zero.
            promised = (slopes**2 / np.maximum(np.abs(bends), tolerances.FLAT)).sum()
            hope = (tolerances.HOPE + tolerances.DOUBT * promised) * promised
            is_bounded = not np.any((bends < 0) & (slopes > tolerances.RISING))
            if is_bounded and self.value(x) + hope < self.level + tolerances.SAME_MAXIMUM:
                raise OutOfReachError(x)
        return curvature


@dataclass(frozen=True, eq=False)
class Restriction(Wrapper):
    """The objective in the coordinates that are `moving`, with the others as in `held`. It asks for no precision."""

    held: Array
    moving: Array
    noise = tolerances.ROUGH_GAIN

    @property
    def bounded(self) -> Array:
        return self.objective.bounded[self.moving]

    def whole(self, x: Array) -> Array:
        """All the coordinates."""
        whole = self.held.copy()
        whole[self.moving] = x
        return whole

    def value(self, x: Array) -> float:
        return self.objective.value(self.whole(x))

    def gradient(self, x: Array) -> Array:
        return self.objective.gradient(self.whole(x))[self.moving]

    def curvature(self, x: Array) -> Curvature:
        gradient, hessian, unit = self.objective.curvature(self.whole(x))
        return Curvature(gradient[self.moving], hessian[np.ix_(self.moving, self.moving)], unit[self.moving])

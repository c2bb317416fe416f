"""Profile likelihoods of a fit's quantities, and what the walks along them share."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.arrays import Array
from workbench.backends.optimizer import Curvature
from workbench.estimation.problem import Problem
from workbench.estimation.quantities import quantities
from workbench.estimation.search import Maximum
from workbench.estimation.tether import Quantity
from workbench.estimation.walk import HIGHER, WEAK, Walk

SHOULDER = 0.02  # The fall in log-likelihood that marks where a parameter at its limit begins to matter.
MOST_WEAK = 6


class Profile(NamedTuple):
    values: Array  # (points,), ascending, on the quantity's own scale
    logliks: Array  # (points,)
    lower: float  # The bound itself where the likelihood never falls far enough; NaN where the profile was lost.
    upper: float
    higher: tuple[float, Array] | None = None  # The gain and the parameters, if it passed a point above the maximum.


class Profiler:
    def __init__(self, problem: Problem, maximum: Maximum) -> None:
        assert maximum.x is not None and maximum.shape is not None
        self.problem, self.maximum, self.x, self.shape = problem, maximum, maximum.x, maximum.shape
        self._walks: dict[tuple[int, int], Walk] = {}

    @cached_property
    def curvature(self) -> Curvature:
        objective = self.maximum.objective or self.problem.objective(self.maximum.point)
        return objective.curvature(self.x)

    @cached_property
    def shoulders(self) -> dict[int, float]:
        """For each coordinate at a limit, where the likelihood begins to fall as it alone comes back.

        Beyond that the likelihood is flat in the log or logit, and no gradient would lead a search back.
        """
        objective, found = self.problem.objective(self.maximum.point), {}
        for position in np.flatnonzero((self.shape.limit != 0) & objective.bounded).tolist():
            x = self.x.copy()
            for _ in range(80):
                found[position] = x[position]
                x[position] -= self.shape.limit[position] * 0.7
                if not objective.value(x) > self.maximum.point.loglik - SHOULDER:
                    break
        return found

    def values(self, position: int, x: Array) -> Array:
        """A quantity on its own scale, at coordinates of shape (points, free)."""
        return quantities(self.problem.model, self.problem.coordinates.natural(x)[0])[0][:, position]

    @cached_property
    def weak(self) -> Array:
        """The coordinates that the data hardly pin down, such as small variances; the weakest first."""
        errors = np.where(self.shape.limit != 0, np.inf, np.sqrt(self.shape.covariance.diagonal()))
        errors = np.where(self.problem.coordinates.bounded & ~self.shape.confounded, errors, 0)
        return np.argsort(-errors, kind="stable")[: min(np.count_nonzero(errors > WEAK), MOST_WEAK)]

    @cached_property
    def outposts(self) -> list[Array]:
        """The ends of the weak coordinates' profiles.

        One variance can often stand in for another, and a profile then has several branches. These points lie on
        the others, if there are any.
        """
        free, limit = self.problem.coordinates.free, self.shape.limit
        walks = [self._walk(int(free[each]), sign, bool(limit[each])) for each in self.weak for sign in (-1, 1)]
        return [walk.last.x for walk in walks if walk.last.x is not self.x]

    def _walk(self, position: int, sign: int, undetermined: bool) -> Walk:
        if (position, sign) not in self._walks:
            free = self.problem.coordinates.free.tolist()
            walk = self._walks[position, sign] = Walk(
                self, position, free.index(position) if position in free else None, sign
            )
            walk.end = walk.run(undetermined)
        return self._walks[position, sign]

    def profile(self, position: int, undetermined: bool) -> Profile:
        outposts = self.outposts
        below, above = walks = [self._walk(position, sign, undetermined) for sign in (-1, 1)]
        for walk in walks:
            walk.review(outposts)
        stops = sorted([*below.stops[1:], *above.stops], key=lambda each: each.place)
        values = self.values(position, np.array([each.x for each in stops]))
        logliks, best = np.array([each.loglik for each in stops]), max(stops, key=lambda each: each.loglik)
        if (gain := best.loglik - self.maximum.point.loglik) > HIGHER:
            return Profile(values, logliks, math.nan, math.nan, (gain, self.problem.coordinates.natural(best.x)[0]))
        return Profile(values, logliks, below.end, above.end)

    def quantity(self, position: int, coordinate: int | None) -> Quantity:
        coordinates, axes = self.problem.coordinates, np.eye(len(self.x))

        def parameter(x: Array) -> tuple[Array, Array]:
            return x[:, coordinate], np.tile(axes[coordinate], (len(x), 1))

        def report(x: Array) -> tuple[Array, Array]:
            thetas, slopes = coordinates.natural(x)
            values, gradients = quantities(self.problem.model, thetas)
            return values[:, position], gradients[:, position, coordinates.free] * slopes

        return report if coordinate is None else parameter

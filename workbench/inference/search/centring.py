"""Coordinates in which a slope is not all but collinear with its intercept, as it is for a covariate far from zero.

In `a + b * day`, with Julian days, the likelihood is a valley a million times as long as it is wide, and no Hessian can
tell that from one with no end. Values can: the valley's floor is followed until the likelihood changes along it. If it
does, and the floor is straight, a shear makes the valley round. Nothing here knows how the model is written.
"""

from itertools import product

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search import tolerances
from workbench.inference.search.maximum import Maximum
from workbench.likelihood.objective import LogLikelihood
from workbench.model.charts import Scale, Shear


def centring(end: Maximum, start: Array) -> Shear | None:
    """A shear along a narrow valley through the end that is closed, straight, and there at the start too; else None.

    There it must take away nearly all of the slope's score, as that of a mere ridge does not.
    """
    objective, x, hessian = end.searched, end.x, end.information.hessian
    if hessian is None or (opening := objective.afresh()).value(start) == -np.inf:
        return None
    scores = opening.scores(start)
    concave = np.flatnonzero(hessian.diagonal() < 0)
    for slope in concave[np.argsort(hessian.diagonal()[concave])].tolist():
        # A positive slope is still linear in its value; a positive factor is so in its log.
        scales = [objective.coordinates.own_scale(slope)] * bool(objective.bounded[slope]) + [_as_it_is]
        choices = (
            _collinear_with(hessian, slope, each.tolist()) for each in (concave[~objective.bounded[concave]], concave)
        )
        own = scores[:, slope]
        allowed = np.sqrt(tolerances.COLLINEAR) * max(np.abs(own).max(), np.sqrt(-hessian[slope, slope]))
        for intercepts, scale in product(filter(None, dict.fromkeys(map(tuple, choices))), scales):
            # No shear does better at the start than least squares, which is far quicker than to follow the floor.
            others = scores[:, intercepts]
            if not np.isfinite(others).all() or _unexplained(own, others) > allowed:
                continue
            shear = _Valley(objective.afresh(x), x, hessian, slope, list(intercepts), scale).shear()
            if shear is not None and np.abs(scores @ shear.inner(start)[1][:, slope]).max() < allowed:
                return shear
    return None


def _unexplained(own: Array, others: Array) -> float:
    """The root mean square of what a combination of the columns of `others` must leave of `own`."""
    basis = np.linalg.qr(others)[0]
    return float(np.sqrt(np.mean((own - basis @ (basis.T @ own)) ** 2)))


def _as_it_is(x: Array) -> tuple[Array, Array]:
    return x, np.ones_like(x)


def _exponential(x: Array) -> tuple[Array, Array]:
    return np.exp(x), np.exp(x)


def _collinear_with(hessian: Array, slope: int, candidates: list[int]) -> list[int]:
    """The few coordinates that explain all but `COLLINEAR` of this one's curvature, by forward selection; or none."""
    size = np.sqrt(np.abs(hessian.diagonal()))
    left, chosen = -hessian / size / size[:, None], list[int]()
    while abs(left[slope, slope]) > tolerances.COLLINEAR:
        others = [each for each in candidates if each != slope and left[each, each] > tolerances.COLLINEAR]
        if not others:
            return []
        chosen.append(best := max(others, key=lambda each: left[slope, each] ** 2 / left[each, each]))
        left = left - np.outer(left[best], left[best]) / left[best, best]
    return chosen


class _Valley:
    """The line along which the `intercepts` make up for the `slope`, which is aimed anew as it is followed."""

    def __init__(
        self,
        objective: LogLikelihood,
        x: Array,
        hessian: Array,
        slope: int,
        intercepts: list[int],
        scale: Scale,
    ) -> None:
        self.objective, self.x, self.slope, self.scale = objective, x, slope, scale
        self.width, self.inverse = (-hessian[slope, slope]) ** -0.5, np.zeros(hessian.shape)
        self.inverse[np.ix_(intercepts, intercepts)] = np.linalg.inv(-hessian[np.ix_(intercepts, intercepts)])
        self.shifts = -self.inverse @ hessian[slope] / scale(x[slope])[1]

    def shear(self) -> Shear | None:
        """None if the floor is level as far as digits last, or if it bends."""
        if (top := self._floor(self.x)) is None:
            return None
        self.x, bounded = self.x + top[1], self.objective.bounded[self.slope]
        for widths in tolerances.VALLEY_LENGTHS:
            # Towards the middle of its range a bounded parameter has the more room.
            step = np.copysign(np.log1p(widths * self.width), -self.x[self.slope]) if bounded else widths * self.width
            if (height := self._aim(step)) is None:
                return None
            if abs(height - top[0]) > tolerances.SAME_MAXIMUM:
                halfway = self._floor(self._along(step / 2)[0])
                is_straight = halfway is not None and halfway[2] < tolerances.ON_FLOOR
                return self._with_factors() if is_straight else None
        return None

    def _with_factors(self) -> Shear:
        """The shear, with each other parameter to a power of which the valley's direction is proportional."""
        factors: dict[int, tuple[Scale, int]] = {}
        axes, usual = np.eye(len(self.x)), self._ratio(self.x)
        for position in np.flatnonzero((self.shifts == 0) & (axes[self.slope] == 0)).tolist():
            here = self.x[position]
            for scale, step in ((_exponential, 0.5), (_as_it_is, here / 2)):
                change = self._ratio(self.x + step * axes[position]) / usual
                power = np.log(change) / np.log(scale(here + step)[0] / scale(here)[0])
                if abs(power - np.rint(power)) < tolerances.WHOLE:
                    factors |= {position: (scale, int(np.rint(power)))} if np.rint(power) else {}
                    break
        shifts = self.shifts / Shear(self.shifts, factors).product(self.x)[0]
        return Shear(shifts, factors | {self.slope: (self.scale, 1)})

    def _ratio(self, x: Array) -> float:
        """How the slope's score changes with the first intercept's, across the valley; NaN without a likelihood."""
        first = np.flatnonzero(self.shifts)[0]
        across = x + self.inverse[first] / np.sqrt(self.inverse[first, first])
        if min(self.objective.value(x), self.objective.value(across)) == -np.inf:
            return np.nan
        change = self.objective.gradient(across) - self.objective.gradient(x)
        return float(change[self.slope] / change[first])

    def _along(self, step: float) -> tuple[Array, Array]:
        """The point at this step in the slope's coordinate, and the step's length on the slope's scale."""
        length = self.scale(self.x[self.slope] + step)[0] - self.scale(self.x[self.slope])[0]
        return self.x + step * (np.arange(len(self.x)) == self.slope) - self.shifts * length, length

    def _aim(self, step: float) -> float | None:
        """The floor's height at this step, once the line meets it there; None if it cannot be made to."""
        for _ in range(tolerances.MOST_CORRECTIONS):
            point, length = self._along(step)
            if (floor := self._floor(point)) is None:
                return None
            self.shifts = self.shifts - floor[1] / length
            if floor[2] < tolerances.ON_FLOOR:
                return floor[0]
        return None

    def _floor(self, x: Array) -> tuple[float, Array, float] | None:
        """By Newton's step in the intercepts: the floor's height, the step, and its gain. None without a likelihood."""
        if (value := self.objective.value(x)) == -np.inf:
            return None
        gradient = self.objective.gradient(x)
        gain = float(gradient @ self.inverse @ gradient) / 2
        return value + gain, self.inverse @ gradient, gain

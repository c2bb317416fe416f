"""The log-likelihood as optimisers see it: in free coordinates, with a gradient and a Hessian."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.interfaces.optimizer import Curvature
from workbench.likelihood.integration.marginal import Marginal, Point
from workbench.likelihood.integration.tolerances import (
    COSTLY,
    DEGENERATE,
    DISTINCT,
    EPSILON,
    EXACT_STEP,
    MISFIT,
    MOST_BEND,
    REGULAR,
    RELATIVE_ROUNDING,
    ROUGH_STEP,
    ROUNDING,
    SHORTEST,
    SINGULAR,
)
from workbench.model.coordinates import Coordinates
from workbench.model.correlations import least_variance


class Measured(NamedTuple):
    """A Hessian that may serve again."""

    x: Array
    hessian: Array
    unit: Array  # Long steps.
    is_precise: bool = True


@dataclass
class History:
    """What one search has computed so far. It spares work and explains failures, and is no part of the function."""

    near: Point | None = None  # Where the next search for the modes starts.
    first: Point | None = None
    best: Point | None = None
    failure: Point | None = None  # The last point at which some member had no likelihood.
    met_condition: bool = False  # Whether any point broke a condition on the population parameters.
    recent: dict[bytes, Point | None] = field(default_factory=dict)
    axes: Array | None = None  # Those of the last Hessian, each as long as its standard error.
    measured: Measured | None = None
    rounding: float = 0.0  # In standard errors: what a chart or a nearly singular correlation matrix loses.

    def add(self, key: bytes, point: Point | None) -> None:
        # A search returns to its best point and to where it stands; a new warm start might find other modes.
        spare = [old for old, each in self.recent.items() if each is None or each not in (self.near, self.best)]
        if len(spare) >= 3:
            del self.recent[spare[0]]
        self.recent[key] = point
        if point is not None and point.failed is not None:
            self.failure = point
        if point is not None and point.loglik > (-np.inf if self.best is None else self.best.loglik):
            self.best, self.first = point, self.first or point
            if self.near is None or self.near.mode_slopes is None or point.loglik > self.near.loglik + 1:
                self.near = point


@dataclass(frozen=True, eq=False)
class LogLikelihood:
    """An `Objective`. It never changes: a barrier or a penalty wraps it."""

    marginal: Marginal
    coordinates: Coordinates
    history: History
    precise: bool = False  # Whether the Hessian is for standard errors, and so takes central differences.

    @property
    def bounded(self) -> Array:
        return self.coordinates.bounded

    @property
    def noise(self) -> float:
        best = self.history.best
        return ROUNDING + self.history.rounding + (0 if best is None else RELATIVE_ROUNDING * abs(best.loglik))

    def afresh(self, x: Array | None = None) -> "LogLikelihood":
        """The same function for a side trip, which leaves this one's history alone. Its modes start from those at x."""
        history = History(None if x is None else self.point(x), rounding=self.history.rounding)
        return LogLikelihood(self.marginal, self.coordinates, history, self.precise)

    def point(self, x: Array) -> Point | None:
        """The likelihood and the modes at x; None outside the bounds and conditions."""
        key = x.tobytes()
        if key not in self.history.recent:
            theta, revision = self.coordinates.theta(x), self.marginal.integrand.revision
            point = self.marginal.evaluate(theta, self.history.near) if self._allows(theta) else None
            if self.marginal.integrand.revision != revision:
                self.history.recent.clear()
            self.history.add(key, point)
        return self.history.recent[key]

    def _allows(self, theta: Array) -> bool:
        coordinates, free = self.coordinates, theta[self.coordinates.free]
        if coordinates.remote and np.any((free < coordinates.lower) | (free > coordinates.upper)):
            return False
        holds = not self.marginal.layout.on_parameters or bool(self.margins(theta).min() >= 0)
        self.history.met_condition |= not holds
        return holds and least_variance(coordinates.model, theta) > SINGULAR

    def margins(self, theta: Array) -> Array:
        """The margins of the conditions on the population parameters, shape (members, conditions)."""
        return self.marginal.layout.on_parameters.values(theta[None], self.marginal.origin, self.marginal.members)

    def degenerate(self, point: Point, factor: float = DEGENERATE) -> Array | None:
        """A mask of the members whose mode is about to vanish, or None.

        Laplace's formula divides by the curvature there, so the likelihood has a spike that is no maximum.
        """
        widths, first = point.mode.variances, self.history.first
        if widths.max(initial=0) < factor or first is None:
            return None
        wide = (widths > factor * np.maximum(first.mode.variances, 1)).any(axis=1)
        return np.asarray(wide) if wide.any() else None

    def value(self, x: Array) -> float:
        point = self.point(x)
        return -np.inf if point is None else point.loglik

    def scores(self, x: Array) -> Array:
        """The gradient of each unit's log-likelihood, shape (units, free)."""
        point = self.point(x)
        if point is None or point.failed is not None:
            raise ValueError("There is no gradient where there is no likelihood.")
        self.history.near = point
        return self.coordinates.chain(self.marginal.scores(point), x)

    def scatter(self, x: Array) -> Array:
        """The sum of the units' squared scores, shape (free,)."""
        scores = self.scores(x)
        return np.asarray(np.vecdot(scores.T, scores.T))

    def gradient(self, x: Array) -> Array:
        return self.scores(x).sum(axis=0)

    def curvature(self, x: Array) -> Curvature:
        """The gradient and the Hessian, which is NaN where it cannot be measured."""
        scores, point, axes = self.scores(x), self.point(x), self.history.axes
        assert point is not None
        gradient = scores.sum(axis=0)
        if (known := self._known(x)) is not None:
            return Curvature(gradient, known.hessian, known.unit)
        widest = np.where(self.bounded, 1, np.maximum(np.abs(x), 1))
        if axes is None:
            # The scores' squares are the curvature times the squared distance from the maximum, in standard errors.
            misfit = -point.loglik if point.loglik < -MISFIT else 1
            axes = np.diag(np.fmin(((scores * scores).sum(axis=0) / misfit) ** -0.5, widest))
        hessian = self._hessian(x, point, gradient, axes) if self.degenerate(point) is None else None
        if hessian is None:
            return Curvature(gradient, np.full((len(x), len(x)), np.nan), widest)
        if self.coordinates.charts or self.coordinates.model.correlations:
            self.history.rounding = self._rounding(x, point, hessian)
        unit = self.long_steps(x, hessian)
        values, vectors = np.linalg.eigh(-hessian * unit * unit[:, None])
        self.history.axes = unit[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1))
        if self.marginal.integrand.exact_sensitivity:
            self.history.measured = Measured(x, hessian, unit) if self.precise else None
        elif self.marginal.work > COSTLY and values.min() > REGULAR:
            errors = np.sqrt(-hessian.diagonal())
            is_distinct = np.linalg.eigvalsh(-hessian / errors / errors[:, None])[0] > DISTINCT
            self.history.measured = Measured(x, hessian, unit) if is_distinct else None
        return Curvature(gradient, hessian, unit)

    def _known(self, x: Array) -> Measured | None:
        """The last Hessian, if it is precise enough, and was measured within its own differences' step of x."""
        if (known := self.history.measured) is None or self.precise > known.is_precise:
            return None
        if known.x is x:
            return known
        step, move = EXACT_STEP if self.marginal.integrand.exact_sensitivity else ROUGH_STEP, x - known.x
        return known if abs(move @ known.hessian @ move) < step**2 and np.abs(move / known.unit).max() < step else None

    def _rounding(self, x: Array, point: Point, hessian: Array) -> float:
        lost = np.sqrt(len(point.integrals)) / least_variance(self.coordinates.model, point.theta)
        if self.coordinates.charts:
            own, jacobian = self.coordinates.uncharted(x)
            inverse = np.linalg.pinv(jacobian, 0)
            lost += np.abs(own * np.sqrt(np.abs(np.einsum("ji,jk,ki->i", inverse, hessian, inverse)))).max()
        return EPSILON * lost

    def _hessian(self, x: Array, point: Point, gradient: Array, axes: Array) -> Array | None:
        """The Hessian by differences of the gradient, all in one batch; None if they are not finite.

        The steps run along the axes of the last Hessian, each a fixed share of its standard error. A nearly flat
        direction is then measured as well as a steep one.
        """
        integrand = self.marginal.integrand
        exact = integrand.exact_sensitivity and self.marginal.integrator.has_slopes()
        # The step, in standard errors, and whether it needs both sides: set by the gradient's noise.
        step, central = (
            EXACT_STEP if exact else ROUGH_STEP if integrand.noise > 1e-13 else 2e-3,
            self.precise or not exact,
        )
        if is_rough := self.history.rounding > step**3:
            step, central = self.history.rounding ** (1 / 3), True
        shortest = SHORTEST / step * (np.abs(x) + self.bounded)[:, None]
        for _ in range(6):
            axes = axes * np.fmax(np.fmin.reduce(shortest / np.abs(axes)), 1)
            change, moved = self._differences(x, point, None if central else gradient, step * axes.T)
            if is_rough:  # Richardson's rule: over so long a step a bent ridge would pass for a peak.
                wide = self._differences(x, point, None, 2 * step * axes.T)
                change, moved = (8 * change - wide[0]) / 6, (8 * moved - wide[1]) / 6
            bends = np.abs((change * moved).sum(axis=1)) / (step * (1 + central)) ** 2
            if bends.max() < MOST_BEND:
                break
            axes = axes / np.where(np.isfinite(bends), np.sqrt(np.maximum(bends, 1)), 30)
        if not np.isfinite(bends).all():
            return None
        try:
            inverse = np.linalg.inv(moved)
        except np.linalg.LinAlgError:
            return None
        # Of the two estimates of a mixed entry, the one from the flatter axis's slope has less noise.
        inner, trust = change @ moved.T, 1 / (bends + 1e-12)
        inner = (inner * trust + inner.T * trust[:, None]) / (trust + trust[:, None])
        return np.asarray(inverse @ inner @ inverse.T)

    def _differences(self, x: Array, point: Point, gradient: Array | None, steps: Array) -> tuple[Array, Array]:
        """The gradient's change over each row of `steps`, and the moves; to both sides unless it is given at x."""
        size, ends = len(x), np.concatenate([x + steps, x - steps]) if gradient is None else x + steps
        thetas, chain = self.coordinates.linearised(ends)
        gradients = chain(self.marginal.nearby_gradients(point, thetas))
        # The moves as they were rounded, which matters for a mean near 1e6.
        if gradient is None:
            return gradients[:size] - gradients[size:], ends[:size] - ends[size:]
        return gradients - gradient, ends - x

    def long_steps(self, x: Array, hessian: Array) -> Array:
        """A long step in each coordinate: a factor e or its own size, but within reason of its standard error."""
        error = (np.abs(hessian.diagonal()) + 1e-100) ** -0.5
        size = np.where(self.bounded, 1, np.maximum(np.abs(x), np.minimum(30 * error, 1e6 * (1 + np.abs(x)))))
        return np.minimum(size, 1000 * error)

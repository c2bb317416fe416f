"""The log-likelihood as optimisers see it: in free coordinates, with warm starts and a Hessian."""

import numpy as np

from workbench.arrays import Array
from workbench.backends.optimizer import Curvature
from workbench.estimation.coordinates import Coordinates
from workbench.likelihood.marginal import Marginal, Point

FOLD = 25.0  # A posterior variance this many times the effect's own has lost its peak.


class LogLikelihood:
    """One search's view of a marginal likelihood. It remembers only where to start the modes, and the Hessian's axes.

    With a `barrier`, that multiple of the log of each condition on the population parameters is added.
    """

    def __init__(self, marginal: Marginal, coordinates: Coordinates, near: Point | None = None) -> None:
        self.marginal, self.coordinates = marginal, coordinates
        self.bounded = coordinates.bounded
        self.barrier = 0.0
        self.met_condition = False  # Whether any point broke a condition on the population parameters.
        self.failure: Point | None = None  # The last point at which some member had no likelihood.
        self.noise = 1e-7
        self._near = near
        self._best: Point | None = None
        self._first: Point | None = None
        self._recent: dict[bytes, Point | None] = {}
        self._axes: Array | None = None
        integrand = marginal.integrand
        exact = integrand.exact_sensitivity and marginal.integrator.has_slopes()
        # The Hessian's step, in standard errors, and whether it needs both sides: set by the gradient's noise.
        self._step, self._central = (1e-4, False) if exact else (2e-2 if integrand.noise > 1e-13 else 2e-3, True)

    def point(self, x: Array) -> Point | None:
        """None outside the bounds and conditions."""
        key = x.tobytes()
        if key not in self._recent:
            # A search returns to its best point and to where it stands; a new warm start might find other modes.
            spare = [
                old for old, point in self._recent.items() if point is None or point not in (self._near, self._best)
            ]
            if len(spare) >= 3:
                del self._recent[spare[0]]
            self._recent[key] = self._evaluate(self.coordinates.natural(x)[0])
        return self._recent[key]

    def _evaluate(self, theta: Array) -> Point | None:
        coordinates = self.coordinates
        if coordinates.remote and np.any(
            (theta[coordinates.free] < coordinates.lower) | (theta[coordinates.free] > coordinates.upper)
        ):
            return None
        if self.marginal.conditions.outer and not self.margins(theta).min() >= 0:
            self.met_condition = True
            return None
        point = self.marginal.evaluate(theta, self._near)
        self.failure = self.failure if point.failed is None else point
        if point.loglik > (-np.inf if self._best is None else self._best.loglik):
            self._best, self._first = point, self._first or point
            self.noise = 1e-7 + 1e-14 * abs(point.loglik)
            if self._near is None or self._near.drift is None or point.loglik > self._near.loglik + 1:
                self._near = point
        return point

    def folded(self, point: Point, factor: float = FOLD) -> Array | None:
        """A mask of the members whose mode is about to vanish in a fold of the integrand, or None.

        Laplace's formula divides by the curvature there, so the likelihood has a spike that is no maximum.
        """
        widths = point.mode.covariance.diagonal(axis1=1, axis2=2)
        if widths.max(initial=0) < factor or self._first is None:
            return None
        wide = (widths > factor * np.maximum(self._first.mode.covariance.diagonal(axis1=1, axis2=2), 1)).any(axis=1)
        return np.asarray(wide) if wide.any() else None

    def margins(self, theta: Array) -> Array:
        """Of the conditions on the population parameters, shape (members, conditions)."""
        marginal = self.marginal
        return marginal.conditions.outer.values(theta[None], marginal.origin, marginal.members)

    def value(self, x: Array) -> float:
        point = self.point(x)
        if point is None:
            return -np.inf
        return point.loglik + (
            self.barrier * np.log(self.margins(point.theta)).mean(axis=0).sum() if self.barrier else 0
        )

    def scores(self, x: Array) -> Array:
        """The gradient of each unit's log-likelihood, shape (units, free)."""
        point = self.point(x)
        if point is None or point.failed is not None:
            raise ValueError("There is no gradient where there is no likelihood.")
        self._near = point
        return self.marginal.scores(point)[:, self.coordinates.free] * self.coordinates.natural(x)[1]

    def gradient(self, x: Array) -> Array:
        gradient = self.scores(x).sum(axis=0)
        return gradient + self._barrier(x)[0] if self.barrier else gradient

    def curvature(self, x: Array, precise: bool = False) -> Curvature:
        """The Hessian by differences of the gradient, all in one batch.

        The steps run along the axes of the last Hessian, each a fixed share of its standard error. A nearly flat
        direction is then measured as well as a steep one.
        """
        scores = self.scores(x)
        gradient, point = scores.sum(axis=0), self.point(x)
        assert point is not None
        widest = np.where(self.bounded, 1, np.maximum(np.abs(x), 1))
        unknown = Curvature(gradient, np.full((len(x), len(x)), np.nan), widest)
        if self.folded(point) is not None:
            return unknown
        axes = np.diag(np.fmin((scores * scores).sum(axis=0) ** -0.5, widest)) if self._axes is None else self._axes
        for _ in range(6):
            moves = self._step * axes.T
            both = self._central or precise
            ends = np.concatenate([x + moves, x - moves]) if both else x + moves
            thetas, slopes = self.coordinates.natural(ends)
            found = self.marginal.nearby_gradients(point, thetas)[:, self.coordinates.free] * slopes
            # The moves as they were rounded, which matters for a mean near 1e6.
            change, moved = (
                (found[: len(x)] - found[len(x) :], ends[: len(x)] - ends[len(x) :])
                if both
                else (found - gradient, ends - x)
            )
            bends = np.abs((change * moved).sum(axis=1)) / (self._step * (1 + both)) ** 2
            if bends.max() < 300:
                break
            axes = axes / np.where(np.isfinite(bends), np.sqrt(np.maximum(bends, 1)), 30)
        if not np.isfinite(bends).all() or not np.linalg.slogdet(moved)[0]:
            return unknown
        # Of the two estimates of a mixed entry, the one from the flatter axis's slope has less noise.
        inner, inverse = change @ moved.T, np.linalg.inv(moved)
        trust = 1 / (bends + 1e-12)
        inner = (inner * trust + inner.T * trust[:, None]) / (trust + trust[:, None])
        hessian = inverse @ inner @ inverse.T
        unit = self._unit(x, hessian)
        values, vectors = np.linalg.eigh(-hessian * unit * unit[:, None])
        self._axes = unit[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1))
        if self.barrier:
            push, stiffness = self._barrier(x)
            gradient, hessian = gradient + push, hessian + stiffness
        return Curvature(gradient, hessian, unit)

    def _unit(self, x: Array, hessian: Array) -> Array:
        """A factor e for a bounded parameter, its own size for another; but within reason of its standard error."""
        error = (np.abs(hessian.diagonal()) + 1e-100) ** -0.5
        size = np.where(self.bounded, 1, np.maximum(np.abs(x), np.minimum(30 * error, 1e6 * (1 + np.abs(x)))))
        return np.minimum(size, 1000 * error)

    def _barrier(self, x: Array) -> tuple[Array, Array]:
        """The barrier's gradient, and the part of its Hessian that grows without limit at a condition."""
        theta, slopes = self.coordinates.natural(x)
        marginal = self.marginal
        margins = marginal.conditions.outer.derivatives(theta[None], marginal.origin, marginal.members)
        normals = (
            margins.gradient[:, :, marginal.origin.shape[1] + self.coordinates.free]
            * slopes
            / margins.value[:, :, None]
        )
        normals, weight = normals.reshape(-1, len(x)), self.barrier / len(marginal.members)
        return weight * normals.sum(axis=0), -weight * normals.T @ normals

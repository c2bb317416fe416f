"""The marginal likelihood of a panel, and its gradient by implicit differentiation through the modes.

The gradient is that of Skaug and Fournier (2006), for any integrator that states its slopes.
"""

import functools
from dataclasses import dataclass

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.layout import EffectLayout
from workbench.interfaces.derivatives import Integrand, parameter_steps
from workbench.interfaces.integrator import Integrator, Mode, Slopes
from workbench.likelihood.integration.modes import as_mode, find_modes, newton

WARM_PATIENCE = 25
MOST_ENTRIES = 4_000_000  # Of the mixed derivatives in one batch.


@dataclass(eq=False)
class Point:
    """The log-likelihood and the effects' modes at one set of parameters."""

    mode: Mode
    loglik: float  # Minus infinity if any member has failed.
    integrals: Array  # (members,)
    failed: Array | None = None  # (members,): true where there is no mode, or no finite integral
    error: Array | None = None  # (members,): Monte Carlo standard errors
    scores: Array | None = None  # (units, parameters), once `Marginal.scores` has been asked
    mode_slopes: Array | None = None  # (members, effects, parameters): how the modes move; set with the scores

    @property
    def theta(self) -> Array:
        return self.mode.theta[0]


class Marginal:
    """Holds no state between evaluations: a warm start is passed in."""

    rough: "Marginal | None" = None  # One that is far quicker, and often the same but for a little.

    def __init__(
        self, integrand: Integrand, integrator: Integrator, layout: EffectLayout, size: int, seed: int
    ) -> None:
        self.integrand, self.integrator, self.layout, self.seed = integrand, integrator, layout, seed
        self.joint_density = integrand  # Of the data and the effects, with every constant.
        self.peaked = integrand  # What has its modes amid the mass of `joint_density`.
        self.members = integrand.tables.members
        self.origin = np.zeros((len(self.members), size))

    def _newton(self, theta: Array, z: Array) -> Array:
        return newton(self.integrand, theta, z)

    def _mode_at(self, theta: Array, z: Array) -> Mode:
        return as_mode(theta, z, self._newton(theta, z))

    def restricted(self, values: Array, theta: Array, z: Array) -> Array:
        """Values of the integrand as those of `joint_density`."""
        return values

    def deviations(self, mode: Mode, normals: Array) -> Array:
        """Draws of z less the mode from Laplace's Gaussian, for normal numbers of shape (members, effects, draws)."""
        return np.linalg.cholesky(mode.covariance) @ normals

    def axes(self, mode: Mode) -> Array:
        """Columns whose outer products add up to the covariance, shape (members, effects, columns)."""
        values, vectors = np.linalg.eigh(mode.covariance)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[:, None])

    @property
    def work(self) -> float:
        return self.integrand.work

    def evaluate(self, theta: Array, near: Point | None = None) -> Point:
        """The likelihood at all the model's parameters, shape (parameters,)."""
        search = functools.partial(find_modes, self._newton, self.integrand, theta[None])
        if near is None:
            mode, failed = search(self.origin)
        else:
            mode, failed = search(self.predicted(near, theta), WARM_PATIENCE, 1 / 3)
            if failed is not None:
                mode, failed = search(np.where(failed[:, None], 0.0, mode.z), share=1 / 2)
        if failed is not None:
            return Point(mode, -np.inf, mode.value, failed)
        integrals, error = self.integrator.integrate(self.integrand, mode, self.seed)
        loglik = float(self.layout.unit_logliks(integrals).sum())
        if not np.isfinite(loglik):
            return Point(mode, -np.inf, integrals, ~np.isfinite(integrals))
        return Point(mode, loglik, integrals, None, error)

    def once(self, theta: Array) -> Point:
        """As `evaluate`, where no search follows that would repay any preparation."""
        return self.evaluate(theta)

    def predicted(self, near: Point, theta: Array) -> Array:
        """Where the modes will be at other parameters."""
        if near.mode_slopes is None:
            return near.mode.z
        # The straight line is trusted for about one standard deviation of an effect, or half of what z already is.
        reach = 1 + np.abs(near.mode.z) / 2
        return near.mode.z + np.minimum(np.maximum(near.mode_slopes @ (theta - near.theta), -reach), reach)

    def scores(self, point: Point) -> Array:
        """The gradient of each unit's log-likelihood, shape (units, parameters)."""
        if point.scores is None:
            point.scores, point.mode_slopes = self._scores(point.mode)
        return point.scores

    def nearby_gradients(self, point: Point, thetas: Array) -> Array:
        """The gradient at sets of parameters so close to a point that its modes' slopes carry them there.

        The modes then err by the square of the distance, alike on both sides, so differences of these gradients
        give the Hessian with no inner search. Shape (sets, parameters).
        """
        self.scores(point)
        assert point.mode_slopes is not None
        gradients = []
        batch = max(
            1, MOST_ENTRIES // (point.mode_slopes.size + point.mode_slopes.shape[0] * point.mode_slopes.shape[2])
        )
        for first in range(0, len(thetas), batch):
            sets = thetas[first : first + batch]
            gradients.append(self._nearby_scores(point, sets).reshape(len(sets), -1, sets.shape[1]).sum(axis=1))
        return np.concatenate(gradients)

    def _nearby_scores(self, point: Point, sets: Array) -> Array:
        assert point.mode_slopes is not None
        return self._scores(self._mode_at(sets, carried(point.mode.z, point.mode_slopes, sets - point.theta)))[0]

    def _scores(self, mode: Mode) -> tuple[Array, Array]:
        scores, mode_slopes = self._member_scores(mode, self.integrator.slopes(self.integrand, mode, self.seed))
        return self.layout.unit_scores(scores, lambda: self._integrals(mode)), mode_slopes

    def _member_scores(self, mode: Mode, slopes: Slopes | None) -> tuple[Array, Array]:
        """The gradient of each member's log integral, and the slopes of its mode."""
        sensitivity = self.integrand.sensitivity(
            mode.theta, mode.z, mode.covariance / 2 if slopes is None else slopes.hessian
        )
        by_z = mode.gradient if slopes is None or slopes.z is None else mode.gradient + slopes.z
        scores, mode_slopes = sensitivity.through_modes(by_z, mode.covariance)
        if slopes is None:
            return self._scores_by_differences(mode, mode_slopes), mode_slopes
        return scores if slopes.theta is None else scores + slopes.theta, mode_slopes

    def _integrals(self, mode: Mode) -> Array:
        return self.integrator.integrate(self.integrand, mode, self.seed).value

    def _scores_by_differences(self, mode: Mode, mode_slopes: Array) -> Array:
        scores = []
        for position, step in enumerate(
            parameter_steps(self.integrand.value, len(self.members), mode.theta, mode.z, 1e-3)
        ):
            ends = []
            for signed in (step, -step):
                theta = mode.theta + signed * (np.arange(mode.theta.shape[1]) == position)
                moved = self._mode_at(theta, mode.z + signed * mode_slopes[:, :, position])
                ends.append(self._integrals(moved))
            scores.append((ends[0] - ends[1]) / (2 * step))
        return np.column_stack(scores)


def carried(z: Array, mode_slopes: Array, moves: Array) -> Array:
    """The modes after each move of the parameters, shape (moves * members, effects)."""
    shifts = moves @ mode_slopes.reshape(-1, moves.shape[1]).T
    return (shifts + z.ravel()).reshape(len(moves) * len(z), z.shape[1])

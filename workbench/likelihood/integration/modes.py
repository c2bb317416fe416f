"""The inner problem: each member's most likely effects, by safeguarded Newton steps over all members at once."""

import functools
import math
from collections.abc import Callable

import numpy as np

from workbench.base.arrays import Array
from workbench.interfaces.derivatives import Integrand
from workbench.interfaces.integrator import Mode
from workbench.symbolic.cache import cached
from workbench.symbolic.functions import inverse_and_log_det, sqrt
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import total, variable, where

MOST_STEPS = 100
MOST_HALVINGS = 30
# Newton decrements, g' W g. The log determinant errs in proportion to their square root, hence so small a figure.
CONVERGED = 1e-14
ROUGH = Integrand.roughness
NEGLIGIBLE = 1e-5  # A decrement at which the gain is below the rounding of f, so that a step needs no test.
SHORTER = 0.35  # The share of a refused step that is tried next.
UNBOUNDED = 1e11  # No table has so high a log density: the search is following a series that diverges.
REACH = 2.0  # The longest step from z = 0, in the effects' standard deviations; it grows with z.
MOST_COMPILED = 24  # Effects. The time to compile an inverse grows with their cube.


Newton = Callable[[Array, Array], Array]  # As `newton`, for one integrand.


@functools.cache
def newton_kernel(size: int) -> Kernel:
    """From f, g, H and z: what `newton` gives, but for the steps where -H is not positive definite."""

    def build() -> Kernel:
        curvature = [variable(f"curvature:{position}") for position in range(1 + size + size * size)]
        z = [variable(f"z:{position}") for position in range(size)]
        value, slope, hessian = curvature[0], curvature[1 : 1 + size], curvature[1 + size :]
        inverse, log_det = inverse_and_log_det([[-hessian[i * size + j] for j in range(size)] for i in range(size)])
        step = [total(w * g for w, g in zip(row, slope)) for row in inverse]
        length, reach = (sqrt(total(each * each for each in vector)) for vector in (step, z))
        share = where(length - reach - REACH, (reach + REACH) / length, 1)
        finite = where(np.inf - (value + log_det) ** 2, 0, np.nan)
        decrement = total(s * g for s, g in zip(step, slope)) + finite
        following = [each + share * s for each, s in zip(z, step)]
        return Kernel(
            [curvature, z], [value, decrement, log_det, *following, *slope, *(w for row in inverse for w in row)]
        )

    return cached(("newton", size), build)


def _newton_by_lapack(curvature: Array, z: Array) -> Array:
    """As `newton_kernel`."""
    items, size = z.shape
    value, slope, precision = curvature[:, 0], curvature[:, 1 : 1 + size], -curvature[:, 1 + size :]
    factors = _cholesky(precision := precision.reshape(items, size, size))
    log_det = 2 * np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
    is_regular = np.isfinite(value + log_det)[:, None, None]
    inverse = np.where(is_regular, np.linalg.inv(np.where(is_regular, precision, np.eye(size))), np.nan)
    step = np.einsum("bij,bj->bi", inverse := (inverse + inverse.mT) / 2, slope)
    length, reach = np.linalg.norm(step, axis=1), np.linalg.norm(z, axis=1) + REACH
    following = z + (reach / np.maximum(length, reach))[:, None] * step
    return np.column_stack([value, (step * slope).sum(axis=1), log_det, following, slope, inverse.reshape(items, -1)])


def _cholesky(matrices: Array) -> Array:
    """NaN for each that is not positive definite."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return (
            np.concatenate([*map(_cholesky, np.array_split(matrices, 2))]) if len(matrices) > 1 else matrices * np.nan
        )


def newton(integrand: Integrand, theta: Array, z: Array) -> Array:
    """For each item: f, the decrement, the log determinant of -H, the next z, the gradient, and W = inverse of -H.

    The decrement is NaN unless f is finite and -H positive definite. The next z is NaN where there is no way on.
    """
    curvature = integrand.curvature(theta, z)
    steps = (newton_kernel(z.shape[1]) if z.shape[1] <= MOST_COMPILED else _newton_by_lapack)(curvature, z)
    if (irregular := np.isnan(steps[:, 1])).any():
        convex, trial = irregular & np.isfinite(curvature).all(axis=1), steps[:, 3 : 3 + z.shape[1]]
        trial[irregular] = np.nan
        trial[convex] = z[convex] + _uphill(*integrand.unpack(curvature[convex])[1:], z[convex])
    return steps


def as_mode(theta: Array, z: Array, steps: Array) -> Mode:
    """The integrand's shape at points that are taken to be modes, from what `newton` gives there."""
    size = z.shape[1]
    covariance = steps[:, 3 + 2 * size :]
    covariance = covariance.reshape(len(z), size, size) if covariance.shape[1] == size * size else covariance
    return Mode(theta, z, steps[:, 0], steps[:, 3 + size : 3 + 2 * size], covariance, steps[:, 2])


def find_modes(
    newton: Newton, integrand: Integrand, theta: Array, z: Array, patience: int = MOST_STEPS, share: float = 1.0
) -> tuple[Mode, Array | None]:
    """The modes, and None; or how far the search came, and a mask of the items that have none.

    It takes at most `patience` steps, and evaluates about this `share` of the integrand's `most_trials`.
    """
    steps, previous = newton(theta, z), np.inf
    stuck: Array | None = None
    trials, rounding = share * integrand.most_trials, integrand.roughness
    for step in range(patience + 1):
        decrement = steps[:, 1]
        worst = decrement.max()
        if worst < max(CONVERGED, integrand.noise) or previous / 4 < worst < rounding:
            return as_mode(theta, z, steps), None
        previous, trial = worst, steps[:, 3 : 3 + z.shape[1]]
        if stuck is not None or worst != worst:
            lost = ~np.isfinite(trial.sum(axis=1) + steps[:, 0]) | (steps[:, 0] > UNBOUNDED)
            stuck = lost if stuck is None else stuck | lost
            if np.all(stuck | (decrement < rounding)):
                break
            trial[stuck] = z[stuck]
            stuck = stuck if stuck.any() else None
        if trials <= 0:
            break
        if step < patience:
            floor, most = steps[:, 0] - (decrement < max(NEGLIGIBLE, rounding)), min(trials, MOST_HALVINGS)
            z, steps, refused, taken = _backtrack(newton, theta, z, steps, trial, floor, stuck, most)
            trials -= taken
            if refused is not None:
                stuck = refused if stuck is None else stuck | refused
    failed = ~(decrement < rounding)
    return as_mode(theta, z, steps), failed if failed.any() else None


def _uphill(gradient: Array, hessian: Array, z: Array) -> Array:
    """Steps where the Hessian is not negative definite: Newton's along the concave directions, long ones elsewhere."""
    values, vectors = np.linalg.eigh(-hessian)
    along = np.einsum("bij,bi->bj", vectors, gradient)
    reach = (REACH + np.linalg.norm(z, axis=1, keepdims=True)) / 2
    newton = along / np.maximum(np.abs(values), 1e-12)
    # At a saddle the gradient is zero, and only a step of some length gets away.
    least = np.minimum(0.5 / np.sqrt(np.maximum(-values, 1e-12)), reach)
    lengths = np.where(values > 0, newton, np.copysign(np.maximum(np.abs(newton), least), along))
    return np.einsum("bij,bj->bi", vectors, np.clip(lengths, -reach, reach))


def _backtrack(
    newton: Newton, theta: Array, z: Array, steps: Array, trial: Array, floor: Array, stuck: Array | None, most: float
) -> tuple[Array, Array, Array | None, int]:
    """Shorten each step until f does not fall. Gives the new z, the steps from there, a mask of those with none, and
    the number of trials."""
    for count in range(1, math.ceil(most) + 1):
        reached = newton(theta, trial)
        good = reached[:, 0] >= floor
        if stuck is not None:
            good |= stuck
        if good.all():
            return trial, reached, None, count
        trial = np.where(good[:, None], trial, z + SHORTER * (trial - z))
    return np.where(good[:, None], trial, z), np.where(good[:, None], reached, steps), ~good, count

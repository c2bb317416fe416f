"""A change of variables from all of space onto the region, after which any integrator integrates over that alone.

Standard normal coordinates become a Gaussian around the interior mode. For each group of conditions, one axis is turned
to cross the boundary. Along it the integrand is about a normal density that the boundary cuts, and ranks are mapped to
that law's quantiles (Genz 1992). A Gaussian integrand cut by a plane thus becomes a standard normal one again.
"""

import functools
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.cubature import hermite_grid, truncated
from workbench.effects.region import Region
from workbench.interfaces.derivatives import Integrand, in_effects
from workbench.interfaces.integrator import Mode
from workbench.likelihood.restricted.interior import Interior

# Along a crossing axis, relative to the interior mode's: the least precision, and the range over which it sets in. An
# integrand that only falls away from the boundary may have none.
LEAST_PRECISION, SOFTNESS = 0.01, 0.04
MOST_RISE = 10.0  # A node this far above the centre has met a series that diverges.
ACROSS, MOST_CROSSING_NODES, MOST_NODES = 9, 50, 100  # For Laplace's method: on one crossing axis, on all, and in all.
STEP = 1e-3  # For differences in the new coordinates.
MOST_NUMBERS = 2_000_000  # Coordinates in one call of the integrand.


class _Crossing(NamedTuple):
    """An axis that crosses a group's boundary, and the normal law along it. Each array has a row for each item."""

    axis: int
    direction: Array
    centre: Array
    spread: Array


class Transported(Integrand):
    """f in the new coordinates, with the Jacobian, for the `chosen` items of an interior mode.

    The other items get a standard normal shape. No value of f outside the region is used.
    """

    def __init__(self, integrand: Integrand, region: Region, mode: Mode, chosen: Array) -> None:
        super().__init__(integrand.joint, integrand.tables)
        self._integrand, self._region, self._mode, self._chosen = integrand, region, mode, chosen
        self.noise, size = max(integrand.noise, 1e-8), mode.z.shape[1]
        order = [axis for group in region.stages for axis in group.axes]
        order += [axis for axis in range(size) if axis not in order]
        regular = np.isfinite(mode.log_det[chosen])[:, None, None]
        covariance = np.where(regular, mode.covariance[chosen][:, order][:, :, order], np.eye(size))
        factor = np.where(regular, np.linalg.cholesky(covariance), np.nan)[:, np.argsort(order)]
        slopes, bends = (each[chosen] for each in Interior(integrand, region).log_margins(mode.theta, mode.z)[1:])
        self._crossings, first = [], 0
        for group in region.stages:
            own, normals = slice(first, first := first + len(group.axes)), slopes[:, group.conditions]
            factor[:, :, own] = factor[:, :, own] @ _turn(normals @ factor[:, :, own])
            direction = factor[:, :, first - 1].copy()
            # Without the margins' logs, f has this slope and precision along the axis.
            slope = -np.einsum("bci,bi->b", normals, direction)
            precision = 1 + np.einsum("bi,bcij,bj->b", direction, bends[:, group.conditions], direction)
            precision = LEAST_PRECISION + SOFTNESS * np.logaddexp(0, (precision - LEAST_PRECISION) / SOFTNESS)
            self._crossings.append(_Crossing(first - 1, direction, slope / precision, precision**-0.5))
            factor[:, :, first - 1] = 0
        self._factor = factor

    @property
    def mode(self) -> Mode:
        """The peak that the new coordinates aim at."""
        theta, (items, size) = self._mode.theta, self._mode.z.shape
        origin = np.zeros((items, size))
        return Mode(
            theta, origin, self.value(theta, origin), origin, np.tile(np.eye(size), (items, 1, 1)), origin.sum(1)
        )

    def value(self, theta: Array, z: Array) -> Array:
        items, size = self._mode.z.shape
        if len(theta) > len(self._mode.theta):  # Each further batch of sets gets the same change of variables.
            count = len(theta) // len(self._mode.theta)
            return np.concatenate([*map(self.value, np.split(theta, count), np.split(z, count))])
        nodes = z.reshape(items, -1, size)
        values = -(nodes * nodes).sum(axis=2) / 2
        values[self._chosen] = self._of_chosen(theta, nodes[self._chosen])
        return values.ravel()

    def _of_chosen(self, theta: Array, nodes: Array) -> Array:
        """At nodes of shape (chosen, points, effects). A line with several stretches inside has a branch for each."""
        mode, chosen, (count, points, size) = self._mode, self._chosen, nodes.shape
        given = theta[chosen // self.members], self.tables.members[chosen % self.members]
        z = (mode.z[chosen, None] + nodes @ self._factor.mT)[:, :, None]  # (chosen, points, branches, effects)
        weights = np.zeros(z.shape[:3]) - mode.log_det[chosen, None, None] / 2
        for group, (axis, direction, *law) in zip(self._region.stages, self._crossings):
            ends = self._region.stretches(group, given[0], z.reshape(-1, size), direction, given[1])
            centre, spread = (each[:, None, None, None] for each in law)
            lower, upper = ((each.reshape(*weights.shape, -1) - centre) / spread for each in ends)
            position, log_slope = truncated(nodes[:, :, axis, None, None], lower, upper)
            steps = (centre + spread * position)[..., None] * direction[:, None, None, None]
            z = (z[:, :, :, None] + steps).reshape(count, points, -1, size)
            weights = (weights[..., None] + log_slope + np.log(spread)).reshape(count, points, -1)
        everywhere = mode.z[:, None].repeat(points * z.shape[2], axis=1)
        everywhere[chosen] = np.where(np.isfinite(weights)[..., None], z, mode.z[chosen, None, None]).reshape(
            count, -1, size
        )
        values = self._integrand.value(theta, everywhere.reshape(-1, size)).reshape(len(mode.z), points, -1)[chosen]
        return np.asarray(np.logaddexp.reduce(np.fmax(values, -np.inf) + weights, axis=2))

    def curvature(self, theta: Array, z: Array) -> Array:
        def gradient(theta: Array, z: Array) -> Array:
            return in_effects(self.value, theta, z, np.full(z.shape, STEP))[:, :, 0]

        hessian = in_effects(gradient, theta, z, np.full(z.shape, STEP)).reshape(len(z), -1)
        return np.column_stack([self.value(theta, z), gradient(theta, z), hessian])

    def laplace(self) -> Array:
        """The chosen items' log integrals: by a few nodes across the boundaries, and Laplace's one along them."""
        mode, sizes = self._mode, tuple((len(group.axes), group.is_simple) for group in self._region.stages)
        nodes, log_weights = hermite_grid(_counts(sizes, mode.z.shape[1]))
        width = max(1, MOST_NUMBERS // mode.z.size)
        chunks = (
            np.tile(nodes[first : first + width], (len(self._chosen), 1, 1)) for first in range(0, len(nodes), width)
        )
        values = np.concatenate([self._of_chosen(mode.theta, each) for each in chunks], axis=1)
        is_regular = values.max(axis=1) < values[:, len(nodes) // 2] + MOST_RISE
        return np.where(is_regular, np.logaddexp.reduce(values + log_weights, axis=1), np.nan)


@functools.cache
def _counts(groups: tuple[tuple[int, bool], ...], size: int) -> tuple[int, ...]:
    """The nodes on each axis, from each group's number of effects and whether it is simple. If not, it needs more."""
    across = next(each for each in range(ACROSS, 0, -2) if each ** len(groups) <= MOST_CROSSING_NODES)
    others = sum(axes - 1 for axes, is_simple in groups if not is_simple)
    along = next(each for each in (9, 3, 1) if across ** len(groups) * each**others <= MOST_NODES)
    counts = [each for axes, is_simple in groups for each in (*[1 if is_simple else along] * (axes - 1), across)]
    return (*counts, *[1] * (size - len(counts)))


def _turn(normals: Array) -> Array:
    """Orthogonal matrices whose last column crosses boundaries with these normals, shape (items, conditions, axes).

    The longer a normal, the nearer its boundary, and the more squarely that is crossed. The matrix is smooth in the
    normals but for one direction, which is chosen to be no special one.
    """
    items, conditions, size = normals.shape
    if size == 1:
        return np.ones((items, 1, 1))
    pole = _unit(np.sqrt(np.arange(2.0, size + 2)) * (-1) ** np.arange(size))
    mixture = 0.6 ** np.arange(conditions) @ _unit(normals + 1e-12 * pole)
    direction = _unit((normals.mT @ (normals @ mixture[:, :, None]))[:, :, 0] + 1e-12 * mixture)
    return np.asarray(_reflection(direction + pole) @ _reflection(pole + np.eye(size)[-1]))


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _reflection(normal: Array) -> Array:
    normal = _unit(normal)
    return np.eye(normal.shape[-1]) - 2 * normal[..., None] * normal[..., None, :]

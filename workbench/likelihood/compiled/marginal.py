"""A `Marginal` that leaves its work to machine code, and to the general path only what fails there."""

from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.layout import EffectLayout
from workbench.interfaces.derivatives import Integrand, Kernels
from workbench.interfaces.integrator import Integrator
from workbench.likelihood.compiled.newton import FAILED, Newton
from workbench.likelihood.integration.marginal import Marginal, Point
from workbench.likelihood.integration.modes import CONVERGED, as_mode, newton_kernel
from workbench.model.coordinates import Coordinates

MOST_WORK = 5e6  # Operations times parameters. Beyond it Python's share is small, and threads gain more.
MOST_PARAMETERS = 24  # With more, Jacobi's rotations cost more than Python's calls.
_VECTORS = ("x", "trial", "spare", "evaluated", "gradient", "unit", "bends", "slopes", "moves")
_MATRICES = ("chains", "hessian", "vectors", "axes", "probes", "duals", "changes")


class Climb(NamedTuple):
    """Where a compiled search ended."""

    stop: int
    x: Array
    value: float
    near: Point  # It has only what a search for the modes starts from.
    axes: Array  # Of the last Hessian, as `History` holds them.


def suits(integrand: Integrand, integrator: Integrator, layout: EffectLayout) -> bool:
    count = len(layout.theta)
    is_laplace = vars(type(integrator)).get("is_laplace")  # A subclass may integrate otherwise.
    is_plain = is_laplace and layout.continuous.all() and len(layout.z) > 0
    return bool(is_plain and count <= MOST_PARAMETERS and integrand.work * count < MOST_WORK)


class CompiledMarginal(Marginal):
    """Its arrays are only room to work in."""

    _native: Newton | None = None

    def _machine(self) -> Newton | None:
        if self._native is None and (kernels := self.integrand.kernels()) is not None:
            self._native = _bound(kernels, self.integrand, len(self.layout.z), len(self.layout.theta))
        return self._native

    def _start_from(self, native: Newton, near: Point | None) -> None:
        native.near_z[:] = 0 if near is None else near.mode.z
        if near is None or near.mode_slopes is None:
            native.near_theta[:], native.near_slopes[:] = 0, 0
        else:
            native.near_theta[:], native.near_slopes[:] = near.theta, near.mode_slopes.reshape(-1, len(near.theta)).T

    def evaluate(self, theta: Array, near: Point | None = None) -> Point:
        if (native := self._machine()) is not None:
            self._start_from(native, near)
            native.thetas[0] = theta
            native.set(converged=CONVERGED)
            if native.run("evaluate"):
                z, steps = (each[: len(self.members)].copy() for each in (native.z, native.steps))
                return Point(as_mode(theta[None], z, steps), native.loglik, native.integrals.copy())
        return super().evaluate(theta, near)

    def once(self, theta: Array) -> Point:
        return super().evaluate(theta)

    def scores(self, point: Point) -> Array:
        if point.scores is None and (native := self._machine()) is not None:
            mode, (members, size) = point.mode, point.mode.z.shape
            native.thetas[0], native.z[:members] = point.theta, mode.z
            native.steps[:members, 3 + size : 3 + 2 * size] = mode.gradient
            native.steps[:members, 3 + 2 * size :] = mode.covariance.reshape(members, -1)
            native.run("take_scores")
            point.scores, point.mode_slopes = (
                native.derivatives[:members, : len(point.theta)].copy(),
                native.near_slopes.T.copy().reshape(members, size, -1),
            )
        return super().scores(point)

    def nearby_gradients(self, point: Point, thetas: Array) -> Array:
        if (native := self._machine()) is None:
            return super().nearby_gradients(point, thetas)
        self.scores(point)
        self._start_from(native, point)
        gradients = np.empty(thetas.shape)
        for first in range(0, len(thetas), len(native.thetas)):
            sets = thetas[first : first + len(native.thetas)]
            native.thetas[: len(sets)] = sets
            native.set(sets=len(sets))
            native.run("take_gradients")
            gradients[first : first + len(sets)] = native.gradients[: len(sets)]
        return gradients

    def climb(
        self, coordinates: Coordinates, start: Array, moving: Array, near: Point | None, **settings: float
    ) -> Climb | None:
        """Newton's search in the `moving` ones of coordinates without charts; None if it cannot begin."""
        if (native := self._machine()) is None:
            return None
        native.set(size=(size := np.count_nonzero(moving)), **settings)
        native.values[:], native.x[:size] = coordinates.theta(start), start[moving]
        native.maps[:, :size] = coordinates.maps.compress(moving, axis=1)
        self._start_from(native, near)
        if (stop := native.run("maximize")) == FAILED:
            return None
        x, z = start.copy(), native.near_z.copy()
        x[moving] = native.x[:size]
        mode = as_mode(native.near_theta[None].copy(), z, native.steps[: len(z)].copy())
        slopes = native.near_slopes.T.copy().reshape(*z.shape, -1)
        near = Point(mode, native.value, native.integrals.copy(), mode_slopes=slopes)
        return Climb(stop, x, native.value, near, native.probes[:size, :size].T)


def _bound(kernels: Kernels, integrand: Integrand, size: int, count: int) -> Newton:
    tables, members = integrand.tables, integrand.members
    thetas, z, extra = (
        np.zeros((count, count)),
        np.zeros((count * members, size)),
        np.zeros((count * members, size + size**2)),
    )
    given = {"repeats": (members, 1, 1, 1, 1), "rows": tables.rows}
    curve = kernels.curvature.bound(thetas, z, np.empty((1, 0)), tables.members, tables.spans, **given)  # type: ignore[arg-type]
    differentiate = kernels.scores.bound(thetas, z, extra, tables.members, tables.spans, **given)  # type: ignore[arg-type]
    step = newton_kernel(size).bound(curve.outputs, z)
    shapes: dict[str, tuple[int, ...]] = {
        **dict.fromkeys(("near_theta", "values", *_VECTORS), (count,)),
        **dict.fromkeys(("gradients", *_MATRICES), (count, count)),
        **dict.fromkeys(("near_z", "best_z"), (members, size)),
        **dict.fromkeys(("integrals", "floors"), (members,)),
        **dict.fromkeys(("small_matrix", "small_vectors"), (size, size)),
        "maps": (6, count),
        "near_slopes": (count, members * size),
    }
    return Newton(
        members=members,
        effects=size,
        parameters=count,
        thetas=thetas,
        z=z,
        shapes=extra,
        is_whole=kernels.is_whole,
        curve=curve,
        curvatures=curve.outputs,
        step=step,
        steps=step.outputs,
        differentiate=differentiate,
        derivatives=differentiate.outputs,
        **{name: np.zeros(shape) for name, shape in shapes.items()},
    )

"""A `Marginal` that leaves its work to machine code, and to the general path only what fails there."""

import functools
import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.layout import EffectLayout
from workbench.interfaces.derivatives import Integrand, Kernels, Tables
from workbench.interfaces.integrator import Integrator
from workbench.likelihood.compiled.newton import FAILED, OUT_OF_REACH, SETTLED, TOO_LOW, Newton
from workbench.likelihood.integration.marginal import Marginal, Point
from workbench.likelihood.integration.modes import CONVERGED, as_mode, newton_kernel
from workbench.model.coordinates import Coordinates

MOST_WORK = 5e6  # Operations times parameters. Beyond it Python's share is small, and threads gain more,
LIGHT = 3e3  # unless each member has fewer than this, as with sums: NumPy's passes over the members then cost more.
MOST_KEPT = 4_000_000  # Bytes of room. A larger machine is not worth its memory once its fit is over.
MOST_PARAMETERS = 24  # With more, Jacobi's rotations cost more than Python's calls.
_VECTORS = ("values", "moving", "x", "trial", "spare", "evaluated", "gradient", "unit", "bends", "slopes", "moves")
_MATRICES = ("thetas", "gradients", "chains", "hessian", "vectors", "axes", "probes", "duals", "changes")


class Climb(NamedTuple):
    """Where a compiled search ended."""

    stop: int
    x: Array
    value: float
    near: Point  # What a search for the modes starts from. After a fine search, with scores, all of x's.
    axes: Array  # The steps of the last Hessian's differences, as columns.
    curvature: tuple[Array, Array] | None = None  # The Hessian at x and long steps, if they were asked for.


def suits(integrand: Integrand, integrator: Integrator, layout: EffectLayout) -> bool:
    count = len(layout.theta)
    is_laplace = vars(type(integrator)).get("is_laplace")  # A subclass may integrate otherwise.
    is_plain = is_laplace and layout.continuous.all() and len(layout.z) > 0
    most = max(MOST_WORK, LIGHT * len(integrand.tables.members))
    return bool(is_plain and count <= MOST_PARAMETERS and integrand.work * count < most)


class _Machine(NamedTuple):
    native: Newton
    tables: Tables  # Its own copy, to which its kernels are bound.
    room: Array  # All its other arrays are parts of this.


@functools.lru_cache(maxsize=16)
def _spare_machines(*_: object) -> list[_Machine]:
    """Those of one build that no marginal is using. To make one takes a tenth of a small fit's time."""
    return []


class Compiled(Marginal):
    """One with a machine, whose arrays are only room to work in."""

    kind: ClassVar[type[Newton]] = Newton
    is_weighted = False  # As `Integrand.kernels` takes it.
    is_exact = True  # False if the values in its search are only close to its own.
    _held: _Machine | None = None

    def _machine(self) -> Newton | None:
        if self._held is None and (kernels := self.integrand.kernels(self.is_weighted)) is not None:
            _, spans, rows = self.integrand.tables
            longest = 1 if kernels.is_whole else int((spans[:, 1] - spans[:, 0]).max())
            self._spares = _spare_machines(kernels, len(spans), rows.shape, longest, *self._build)
            try:
                self._held = self._spares.pop()
            except IndexError:
                self._held = self._built(kernels)
            self._held.room.fill(0)  # No number may depend on an earlier fit.
            for own, given in zip(self._held.tables, self.integrand.tables):
                own[...] = given
        return self._held and self._held.native

    def __del__(self) -> None:
        if self._held is not None and self._held.room.nbytes < MOST_KEPT:
            self._spares.append(self._held)

    @property
    def _build(self) -> tuple[object, ...]:
        """All that a machine depends on, but for the kernels and the tables' shapes."""
        return (self.kind,)

    def _built(self, kernels: Kernels) -> _Machine:
        shapes, tables = self._shapes(), Tables(*(each.copy() for each in self.integrand.tables))
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        room = np.empty(ends[-1])
        arrays = {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), np.split(room, ends))}
        return _Machine(self.kind(**self._fields(arrays, kernels, tables)), tables, room)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        (members, size), count = self.origin.shape, len(self.layout.theta)
        return {
            **dict.fromkeys((*_VECTORS, "near_theta", "kept_theta"), (count,)),
            **dict.fromkeys(_MATRICES, (count, count)),
            **dict.fromkeys(("near_z", "kept_z", "best_z"), (members, size)),
            **dict.fromkeys(("integrals", "floors", "idle"), (members,)),
            **dict.fromkeys(("small_matrix", "small_vectors"), (size, size)),
            "z": (count * members, size),
            "shapes": (count * members, size + 2 * size**2),
            "tries": (members, 2),
            "maps": (6, count),
            **dict.fromkeys(("near_slopes", "kept_slopes"), (count, members * size)),
        }

    def _fields(self, fields: dict[str, Any], kernels: Kernels, tables: Tables) -> dict[str, Any]:
        """Those arrays, with the calls of kernels, their outputs, and the sizes."""
        (members, size), count = self.origin.shape, len(self.layout.theta)
        given, repeats = (fields["thetas"], fields["z"]), (members, 1, 1, 1, 1)
        curve, differentiate = (
            kernel.bound(*given, extra, tables.members, tables.spans, repeats=repeats, rows=tables.rows)
            for kernel, extra in ((kernels.curvature, np.empty((1, 0))), (kernels.scores, fields["shapes"]))
        )
        step = newton_kernel(size).bound(curve.outputs, fields["z"])
        fields |= {"curve": curve, "step": step, "differentiate": differentiate, "is_whole": kernels.is_whole}
        fields |= {"curvatures": curve.outputs, "steps": step.outputs, "derivatives": differentiate.outputs}
        return fields | {"members": members, "effects": size, "parameters": count}

    def _start_from(self, native: Newton, near: Point | None) -> None:
        native.near_z[:] = 0 if near is None else near.mode.z
        if near is None or near.mode_slopes is None:
            native.near_theta[:], native.near_slopes[:] = 0, 0
        else:
            native.near_theta[:], native.near_slopes[:] = near.theta, near.mode_slopes.reshape(-1, len(near.theta)).T

    def _evaluated(self, native: Newton, theta: Array, near: Point | None) -> bool:
        self._start_from(native, near)
        native.thetas[0] = theta
        native.set(converged=CONVERGED)
        return bool(native.run("evaluate"))

    def _mode_slopes(self, native: Newton) -> Array:
        return native.near_slopes.T.copy().reshape(*self.origin.shape, -1)

    def _taken_scores(self, native: Newton) -> tuple[Array, Array]:
        native.run("take_scores")
        return native.derivatives[: len(self.members), : len(native.thetas)].copy(), self._mode_slopes(native)

    def _taken_gradients(self, native: Newton, point: Point, thetas: Array) -> Array:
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
        self, coordinates: Coordinates, start: Array, moving: Array | None, near: Point | None, **settings: float
    ) -> Climb | None:
        """Newton's search in coordinates without charts, a rough one if given `moving`; None if it cannot begin."""
        if (native := self._machine()) is None or not self._begin(native, near, moving is not None):
            return None
        native.set(size=(size := len(start)), **settings)
        native.values[:], native.maps[:, :size], native.x[:size] = coordinates.values, coordinates.maps, start
        native.moving[:size] = 1 if moving is None else moving
        self._start_from(native, near)
        if (stop := native.run("maximize")) == FAILED:
            return None
        x, size = start.copy(), native.size
        x[... if moving is None else moving] = native.x[:size]
        if near is not None and stop in (TOO_LOW, OUT_OF_REACH) and settings["floor"] > -math.inf:
            return Climb(stop, x, native.value, near, native.probes)  # It was only a look, from which none goes on.
        near = self._near_point(native, near)
        near.loglik, near.mode_slopes, axes = native.value, self._mode_slopes(native), native.probes[:size, :size].T
        if moving is not None or stop != SETTLED:
            return Climb(stop, x, near.loglik, near, axes)
        if self.is_exact:
            near.scores = native.derivatives[: len(self.members), : len(native.thetas)].copy()
        is_measured = settings["sides"] and native.run("measure")
        curvature = (native.vectors[:size, :size].copy(), native.unit[:size].copy()) if is_measured else None
        return Climb(stop, x, near.loglik, near, axes, curvature)

    def _begin(self, native: Newton, near: Point | None, is_rough: bool) -> bool:
        """Prepare a search; False if there can be none."""
        return True

    def _near_point(self, native: Newton, near: Point | None) -> Point:
        """After a search that began at `near`."""
        mode = as_mode(native.near_theta[None].copy(), native.near_z.copy(), native.steps[: len(self.members)].copy())
        return Point(mode, native.value, native.integrals.copy())


class CompiledMarginal(Compiled):
    def evaluate(self, theta: Array, near: Point | None = None) -> Point:
        if (native := self._machine()) is not None:
            is_found = self._evaluated(native, theta, near)
            mode = as_mode(theta[None], native.z[: len(self.members)].copy(), native.steps[: len(self.members)].copy())
            if is_found:
                return Point(mode, native.loglik, native.integrals.copy())
            if near is not None and native.idle.any():  # For a start, the general path tells where the search ended.
                return Point(mode, -np.inf, mode.value, native.idle > 0)
        return super().evaluate(theta, near)

    def once(self, theta: Array) -> Point:
        return super().evaluate(theta)

    def scores(self, point: Point) -> Array:
        if point.scores is None and (native := self._machine()) is not None:
            mode, (members, size) = point.mode, point.mode.z.shape
            native.thetas[0], native.z[:members] = point.theta, mode.z
            native.steps[:members, 3 + size : 3 + 2 * size] = mode.gradient
            native.steps[:members, 3 + 2 * size :] = mode.covariance.reshape(members, -1)
            point.scores, point.mode_slopes = self._taken_scores(native)
        return super().scores(point)

    def nearby_gradients(self, point: Point, thetas: Array) -> Array:
        if (native := self._machine()) is None:
            return super().nearby_gradients(point, thetas)
        self.scores(point)
        return self._taken_gradients(native, point, thetas)

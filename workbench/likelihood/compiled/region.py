"""A `RestrictedMarginal` that leaves its work to machine code, and to the general path only what fails there."""

from typing import Any

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.crossings import ONE_ROW
from workbench.effects.normaliser import LogProbability
from workbench.interfaces.derivatives import Kernels, Tables
from workbench.likelihood.compiled.boundary import boundary
from workbench.likelihood.compiled.marginal import Compiled
from workbench.likelihood.compiled.newton import Newton
from workbench.likelihood.compiled.restricted import Restricted
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.integration.modes import as_mode, newton_kernel
from workbench.likelihood.restricted.marginal import Peaks, RestrictedMarginal, RestrictedPoint
from workbench.likelihood.restricted.transport import ACROSS

MOST_LINES = 20_000  # Of the region's probability, in one evaluation of a compiled search.


class CompiledRestricted(Compiled, RestrictedMarginal):
    """For a region that `is_simple`. Its search keeps the grid that the region's probability had at the start."""

    kind, is_weighted, is_exact = Restricted, True, False

    @property
    def _distinct(self) -> int:
        return len(self.normaliser.parts[0][1])

    @property
    def _build(self) -> tuple[object, ...]:
        return self.kind, self.layout, self._distinct

    def _machine(self) -> Newton | None:
        if self._held is None and (native := super()._machine()) is not None:
            native.kinds[:] = self.normaliser.parts[0][2]
        return super()._machine()

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        (members, size), count = self.origin.shape, len(self.layout.theta)
        items = 2 * count * members
        return super()._shapes() | {
            **dict.fromkeys(("shares", "near_shares", "kinds"), (members,)),
            **dict.fromkeys(("modes", "interior"), (members, size)),
            **dict.fromkeys(("mode_steps", "interior_steps"), (members, 3 + size * (2 + size))),
            **dict.fromkeys(("widths", "was_long"), (count,)),
            "z": (items, size),
            "item_thetas": (items, count),
            "item_rows": (items, self.members.shape[1]),
            "item_spans": (items, 2),
            "nodes": (items * ACROSS, size),
            "parts": (members, 2),
            "sums": (count * self._distinct, 3 + 2 * count),
        }

    def _fields(self, fields: dict[str, Any], kernels: Kernels, tables: Tables) -> dict[str, Any]:
        fields, own, nothing = super()._fields(fields, kernels, tables), boundary(self.layout), np.empty((1, 0))
        theta, z, member = given = fields["item_thetas"], fields["z"], fields["item_rows"]
        rest = nothing, member, fields["item_spans"].view(np.int64)
        curve, nodes = kernels.curvature.bound(theta, z, *rest, rows=tables.rows), (theta, fields["nodes"], *rest)
        step, value = newton_kernel(z.shape[1]).bound(curve.outputs, z), self.integrand.joint.value_kernel
        for name, outputs, call in (
            ("curve", "curvatures", curve),
            ("step", "steps", step),
            ("bar", "barriers", own.barrier.bound(*given)),
            ("classify", "classes", own.clear.bound(*given, step.outputs)),
            ("cross", "crossings", own.across.bound(*given, step.outputs, ONE_ROW[0], rows=ONE_ROW[1])),
            ("at_nodes", "heights", value.bound(*nodes, repeats=(ACROSS, 1, 1, ACROSS, ACROSS), rows=tables.rows)),
        ):
            fields |= {name: call, outputs: call.outputs}
        fields |= {"member_rows": tables.members, "member_spans": tables.spans.view(float)}
        return fields | {"member_width": member.shape[1], "distinct": self._distinct}

    def _start_from(self, native: Newton, near: Point | None) -> None:
        super()._start_from(native, near)
        native.near_shares[:] = near.peaks.share if isinstance(near, RestrictedPoint) else 0

    def evaluate(self, theta: Array, near: Point | None = None) -> Point:
        normaliser = self.normaliser(theta)
        if (native := self._machine()) is not None and np.isfinite(normaliser.value).all():
            native.set(grid_size=0)
            if self._evaluated(native, theta, near):
                integrals = native.integrals - normaliser.value
                return self._point(native, theta, native.modes, native.shares, integrals, normaliser)
            if native.is_lost and near is not None:
                point = self._point(native, theta, native.modes, native.shares, native.integrals - np.inf, normaliser)
                point.failed = (native.idle > 0) & (native.shares > 0)
                return point
        return self._evaluate(theta, near, normaliser)

    def once(self, theta: Array) -> Point:
        return super().evaluate(theta)

    def _point(
        self, native: Newton, theta: Array, z: Array, shares: Array, integrals: Array, normaliser: LogProbability
    ) -> RestrictedPoint:
        mode = as_mode(theta[None], z.copy(), native.mode_steps.copy())
        interior = as_mode(mode.theta, native.interior.copy(), native.interior_steps.copy()) if shares.any() else None
        peaks = Peaks(mode, shares == 1, None, shares.copy(), shares > 0, interior)
        mode = self._reported(peaks)
        return RestrictedPoint(mode, float(integrals.sum()), integrals, peaks=peaks, normaliser=normaliser)

    def _at(self, point: RestrictedPoint) -> Newton | None:
        """The machine, as it was after evaluating this point; None if the general path did that."""
        if (native := self._machine()) is None or point.peaks.outside is not None:
            return None
        native.thetas[0], native.modes[:], native.shares[:] = point.theta, point.mode.z, point.peaks.share
        if (interior := point.peaks.interior) is not None:
            native.interior[:], native.interior_steps[:, 0] = interior.z, interior.value
        native.set(grid_size=0)
        return native

    def scores(self, point: Point) -> Array:
        assert isinstance(point, RestrictedPoint)
        if point.scores is None and (native := self._at(point)) is not None:
            scores, point.mode_slopes = self._taken_scores(native)
            point.scores, point.steps = scores - point.normaliser.gradient, native.widths.copy()
        return super().scores(point)

    def _nearby_scores(self, point: Point, sets: Array) -> Array:
        assert isinstance(point, RestrictedPoint)
        if (native := self._at(point)) is None:
            return super()._nearby_scores(point, sets)
        native.widths[:] = point.steps
        normalising = self.normaliser.nearby_gradients(point.theta, point.normaliser, sets)
        normalising = normalising.reshape(len(sets), -1, sets.shape[1]).sum(axis=1)
        return self._taken_gradients(native, point, sets) - normalising

    def _begin(self, native: Newton, near: Point | None, is_rough: bool) -> bool:
        if not isinstance(near, RestrictedPoint):
            return False
        ((mass, distinct, _),), ((rule, *_),) = self.normaliser.parts, near.normaliser.rules
        if (lines := mass.lines(rule, not is_rough)) is None or len(lines.nodes) * len(distinct) > MOST_LINES:
            return False
        size = len(lines.nodes)
        repeats = (size * len(distinct), 1, size, 1)
        grid = lines.kernel.bound(native.thetas, lines.nodes, distinct, ONE_ROW[0], repeats=repeats, rows=ONE_ROW[1])
        native.hold(grid=grid, lines=grid.outputs, line_weights=lines.weights, grid_size=size)
        return True

    def _near_point(self, native: Newton, near: Point | None) -> Point:
        assert isinstance(near, RestrictedPoint)
        given = native.near_theta.copy(), native.near_z, native.near_shares, native.integrals.copy(), near.normaliser
        return self._point(native, *given)

"""The integral of exp f over the region, divided by the region's probability.

Laplace's approximation takes off the mass that its Gaussian has outside the region. Where that is much, or f has no
mode inside, the member is cut: it is integrated in coordinates that cover the region alone, as every member is by the
other integrators. Between the two, the results are blended, so that the likelihood stays smooth.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.layout import EffectLayout
from workbench.effects.normaliser import LogProbability, Normaliser
from workbench.effects.region import Excluded
from workbench.interfaces.derivatives import Integrand, parameter_steps
from workbench.interfaces.integrator import Integral, Integrator, Mode, Slopes
from workbench.likelihood.integration.marginal import WARM_PATIENCE, Marginal, Point, carried
from workbench.likelihood.integration.modes import MOST_STEPS, as_mode, find_modes, newton
from workbench.likelihood.restricted.interior import Interior
from workbench.likelihood.restricted.joint import RestrictedJoint
from workbench.likelihood.restricted.transport import Transported

CLEAR, CUT = 0.02, 0.1  # Masses of Laplace's Gaussian outside the region, between which the blend takes place.
COLD_PATIENCE = 40  # Newton's steps to an interior mode. A search that needs more follows a series that diverges.
LOOSE = 0.06  # If the interior mode's Gaussian has less outside, f has a mode of its own inside.
# A margin's share of the precision at the interior mode, if a Gaussian f peaks three standard deviations outside.
FIRM = 0.916
HESSIAN_STEP = 1e-4  # The search's own, in standard errors. Along a flat direction it is far less.
DIFFERENCE = 1e-3  # A step in a parameter moves f by about this.
MOST_ITEMS = 20_000  # In one batch of differences.


class Peaks(NamedTuple):
    """All that the integrals start from, for each item."""

    plain: Mode  # Of f.
    idle: Array  # True where that is not sought, or was not found. Such an item has a standard normal's shape.
    outside: Excluded | None  # Of its Gaussian; None if the conditions use no continuous effect, or in machine code.
    share: Array  # From 0 for an item that is clear of the conditions to 1 for one that is cut.
    moved: Array  # True for the items that are integrated in the region's own coordinates.
    interior: Mode | None = None  # Theirs.


@dataclass(eq=False, kw_only=True)
class RestrictedPoint(Point):
    """The `mode` of a member that is cut is the interior one. A member that is excluded has a log integral of -inf."""

    peaks: Peaks
    normaliser: LogProbability
    steps: Array | None = None  # (parameters,): for differences, once they are needed


class RestrictedMarginal(Marginal):
    def __init__(
        self, integrand: Integrand, integrator: Integrator, layout: EffectLayout, size: int, seed: int
    ) -> None:
        super().__init__(integrand, integrator, layout, size, seed)
        self.region, self.normaliser = layout.region, Normaliser(layout, self.members)
        self.joint_density: RestrictedJoint = RestrictedJoint(integrand, self.region, self.normaliser)
        self._interior = Interior(integrand, layout.region)
        self.peaked = self._interior if self.region.stages else integrand
        self._moves_all = bool(self.region.stages) and not integrator.is_laplace

    def restricted(self, values: Array, theta: Array, z: Array) -> Array:
        return self.joint_density.restricted(values, theta, z)

    def evaluate(self, theta: Array, near: Point | None = None) -> Point:
        return self._evaluate(theta, near, self.normaliser(theta))

    def _evaluate(self, theta: Array, near: Point | None, normaliser: LogProbability) -> Point:
        peaks, failed = self._peaks(theta, near, normaliser.excluded)
        mode = self._reported(peaks)
        point = functools.partial(RestrictedPoint, mode, peaks=peaks, normaliser=normaliser)
        if failed is not None and failed.any():
            return point(-np.inf, mode.value, failed)
        integrals, error = self._integrated(peaks)
        integrals = integrals - normaliser.value
        failed = ~np.isfinite(integrals)
        if (excluded := normaliser.excluded).any():
            failed &= ~excluded | ~np.isfinite(normaliser.value)
            integrals[excluded], error = -np.inf, None if error is None else np.where(excluded, 0, error)
        if failed.any():
            return point(-np.inf, integrals, failed)
        return point(float(self.layout.unit_logliks(integrals).sum()), integrals, None, error)

    def _peaks(self, theta: Array, near: Point | None, excluded: Array) -> tuple[Peaks, Array | None]:
        """The modes, and a mask of the members that lack one which they need."""
        sets, before = theta[None], near.peaks if isinstance(near, RestrictedPoint) else None
        # Outside the region f may have no mode, and a search for one is slow to give up.
        idle = excluded if before is None else excluded | (before.share == 1)
        start = self.origin if near is None else self.predicted(near, theta)
        plain, idle = self._search(self.integrand, sets, start, idle, WARM_PATIENCE)
        peaks = self._classified(plain, idle, excluded)
        if not self.region.stages:
            if (lost := idle & ~excluded).any():
                plain, idle = self._search(self.integrand, sets, np.where(lost[:, None], 0, plain.z), excluded)
            return self._classified(plain, idle, excluded), idle & ~excluded
        if not (moved := peaks.moved).any():
            return peaks, None
        start = np.where(idle[:, None], 0, plain.z)
        if before is not None and before.interior is not None:
            start = np.where((before.moved & (peaks.share == 1))[:, None], before.interior.z, start)
        start = self.region.entered(sets, start, self.members)
        interior, lost = self._search(self._interior, sets, start, ~moved, WARM_PATIENCE)
        if (again := lost & moved).any():
            start = self.region.entered(sets, np.where(again[:, None], 0, interior.z), self.members)
            interior, lost = self._search(self._interior, sets, start, ~moved, COLD_PATIENCE)
        outside = self.region.excluded(sets, interior.z, interior.covariance, self.members).mass
        if (loose := (peaks.share == 1) & ~lost & (outside < LOOSE)).any():
            start = np.where(loose[:, None], interior.z, plain.z)
            peaks = self._classified(*self._search(self.integrand, sets, start, idle & ~loose), excluded)
        return peaks._replace(moved=peaks.moved & moved, interior=interior), lost & moved

    def _search(
        self, integrand: Integrand, sets: Array, z: Array, idle: Array, patience: int = MOST_STEPS
    ) -> tuple[Mode, Array]:
        """The modes of the items that are not idle; and a mask of those that are, or have none."""
        while True:
            mode, lost = find_modes(functools.partial(_newton, integrand, idle), self.integrand, sets, z, patience)
            if lost is None or (lost <= idle).all():
                return mode, idle
            idle, z = idle | lost, np.where(lost[:, None], 0, mode.z)  # The others were left unfinished.

    def _classified(self, plain: Mode, idle: Array, excluded: Array) -> Peaks:
        if not self.region.stages:
            return Peaks(plain, idle, None, np.zeros(len(idle)), np.zeros(len(idle), bool))
        outside = self.region.excluded(plain.theta, plain.z, plain.covariance, self.members)
        share = np.zeros(len(idle))
        if idle.any() or not outside.mass.max() <= CLEAR:
            x = np.clip(np.log(outside.mass / CLEAR) / np.log(CUT / CLEAR), 0, 1)
            share = np.where(idle | ~(x < 1), 1, smooth_step(x)) * ~excluded
        return Peaks(plain, idle, outside, share, ~excluded if self._moves_all else share > 0)

    def _reported(self, peaks: Peaks) -> Mode:
        plain, interior, cut = peaks.plain, peaks.interior, peaks.share == 1
        if interior is None:
            return plain
        interior = interior._replace(value=interior.value - self._interior.barrier(interior.theta, interior.z))
        parts = (np.where(cut.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in zip(interior[1:], plain[1:]))
        return Mode(plain.theta, *parts)

    def _integrated(self, peaks: Peaks) -> Integral:
        """The log integrals over the region."""
        if peaks.outside is None:
            return self.integrator.integrate(self.integrand, peaks.plain, self.seed)
        if peaks.interior is None or not len(moved := np.flatnonzero(peaks.moved)):
            return Integral(self._clear_integrals(peaks.plain, peaks.outside))
        transported = Transported(self.integrand, self.region, peaks.interior, moved)
        if self._moves_all:
            return self.integrator.integrate(transported, transported.mode, self.seed)
        integrals, share = self._clear_integrals(peaks.plain, peaks.outside), peaks.share[moved]
        integrals[moved] = share * transported.laplace() + np.where(share < 1, (1 - share) * integrals[moved], 0)
        return Integral(integrals)

    def _clear_integrals(self, mode: Mode, outside: Excluded) -> Array:
        return np.asarray(self._integrals(mode) + np.log1p(-outside.mass))

    def pressed(self, point: RestrictedPoint) -> Array:
        """True where a member's effects lie hard against a condition, shape (members, conditions)."""
        slopes = self._interior.log_margins(point.mode.theta, point.mode.z)[1]
        firmness = np.einsum("bci,bij,bcj->bc", slopes, point.mode.covariance, slopes)
        return np.asarray((firmness > FIRM) & (point.peaks.share == 1)[:, None])

    def scores(self, point: Point) -> Array:
        assert isinstance(point, RestrictedPoint)
        if point.scores is None:
            scores, point.mode_slopes = self._region_scores(point, point.peaks.plain, point.peaks.outside)
            point.scores = self._by_unit(point, scores - point.normaliser.gradient, lambda: point.integrals)
        return point.scores

    def nearby_gradients(self, point: Point, thetas: Array) -> Array:
        """A region with corners or tangents makes the gradient rough, so its change is then measured further out."""
        assert isinstance(point, RestrictedPoint)
        if not (step := point.normaliser.shortest_step):
            return super().nearby_gradients(point, thetas)
        scores, changes = self.scores(point), []
        for move in thetas - point.theta:
            longest = np.clip(step / np.linalg.norm(scores @ move), 1, step / HESSIAN_STEP)
            for stretch in (longest, np.sqrt(longest), 1):
                up, down = (self.evaluate(point.theta + each * move, point) for each in (stretch, -stretch))
                if up.failed is None and down.failed is None:
                    changes.append((self.scores(up) - self.scores(down)).sum(axis=0) / (2 * stretch))
                    break
            else:
                changes.append(move * np.nan)
        return np.asarray(scores.sum(axis=0) + changes)

    def _nearby_scores(self, point: Point, sets: Array) -> Array:
        assert isinstance(point, RestrictedPoint) and point.mode_slopes is not None and point.scores is not None
        z, moves = point.peaks.plain.z, sets - point.theta
        z, idle = carried(z, point.mode_slopes, moves), np.tile(point.peaks.idle, len(sets))
        mode = as_mode(sets, z, _newton(self.integrand, idle, sets, z))
        outside = point.peaks.outside and self.region.excluded(sets, z, mode.covariance, self.members)
        scores = self._region_scores(point, mode, outside)[0]
        scores -= self.normaliser.nearby_gradients(point.theta, point.normaliser, sets)
        return self._by_unit(point, scores, functools.partial(self._nearby_integrals, point, sets))

    def _by_unit(self, point: RestrictedPoint, scores: Array, integrals: Callable[[], Array]) -> Array:
        if not point.normaliser.excluded.any():
            return self.layout.unit_scores(scores, integrals)
        excluded = np.resize(point.normaliser.excluded, len(scores))
        scores[excluded] = 0
        return self.layout.unit_scores(scores, lambda: np.where(excluded, -np.inf, integrals()))

    def _region_scores(self, point: RestrictedPoint, mode: Mode, outside: Excluded | None) -> tuple[Array, Array]:
        """The gradients of the log integrals over the region, at or near a point; and the slopes of f's modes."""
        peaks = point.peaks
        if outside is None:
            slopes = self.integrator.slopes(self.integrand, mode, self.seed)
        else:
            own, weight = outside.centre.shape[1], np.where(outside.mass < CUT, 1 / (outside.mass - 1), 0)[:, None]
            by_z, columns = np.zeros(mode.z.shape), mode.covariance[:, :, :own]
            by_z[:, :own] = weight * outside.centre
            by_hessian = mode.covariance / 2 + weight[:, :, None] * (columns @ outside.covariance @ columns.mT)
            slopes = Slopes(by_hessian, by_z, weight * outside.theta)
        scores, mode_slopes = self._member_scores(mode, slopes)
        if (unused := peaks.idle | (peaks.share == 1)).any():
            mode_slopes[np.resize(unused, len(scores))] = 0
        if peaks.moved.any():
            moved = np.resize(peaks.moved, len(scores))
            scores[moved] = self._differences(point, mode.theta)[moved]
        return scores, mode_slopes

    def _differences(self, point: RestrictedPoint, sets: Array) -> Array:
        """The same gradients by central differences, shape (sets * members, parameters)."""
        peaks, count = point.peaks, sets.shape[1]
        assert peaks.interior is not None

        def height(theta: Array, z: Array) -> Array:
            return np.where(np.resize(peaks.moved, len(z)), self._interior.value(theta, z), 0)

        if point.steps is None:
            point.steps = parameter_steps(height, len(self.members), peaks.interior.theta, peaks.interior.z, DIFFERENCE)
        ends = (sets[:, None] + np.array([1, -1])[:, None, None, None] * np.diag(point.steps)).reshape(-1, count)
        batches = np.array_split(ends, min(len(ends), 1 + len(ends) * len(self.members) // MOST_ITEMS))
        values = np.concatenate([self._nearby_integrals(point, each) for each in batches])
        up, down = values.reshape(2, len(sets), count, -1)
        return np.asarray((up - down).mT / (2 * point.steps)).reshape(-1, count)

    def _nearby_integrals(self, point: RestrictedPoint, sets: Array) -> Array:
        """The log integrals over the region at sets of parameters so near a point that Newton's steps need no care."""
        peaks = point.peaks
        idle = np.tile(peaks.idle | (peaks.share == 1) | self._moves_all, len(sets))
        excluded, moved = (np.tile(each, len(sets)) for each in (point.normaliser.excluded, peaks.moved))
        nearby = self._classified(_followed(self.integrand, idle, sets, peaks.plain), idle, excluded)
        interior = peaks.interior and _followed(self._interior, ~moved, sets, peaks.interior)
        return self._integrated(nearby._replace(moved=moved, interior=interior)).value


def smooth_step(x: Any) -> Any:
    """From 0 to 1 as x goes there, with two derivatives that vanish at both ends."""
    return x**3 * (10 - 15 * x + 6 * x * x)


def _newton(integrand: Integrand, idle: Array, theta: Array, z: Array) -> Array:
    """As `newton`, but the idle items stand at the top of a standard normal."""
    steps, size = newton(integrand, theta, z), z.shape[1]
    if idle.any():
        steps[idle] = np.append(np.zeros(3 + 2 * size), np.eye(size))
        steps[idle, 3 : 3 + size] = z[idle]
    return steps


def _followed(integrand: Integrand, idle: Array, sets: Array, mode: Mode) -> Mode:
    """The modes at sets of parameters very near those of a known one."""
    z = np.tile(mode.z, (len(sets), 1))
    for _ in range(2):
        z = _newton(integrand, idle, sets, z)[:, 3 : 3 + z.shape[1]]
    return as_mode(sets, z, _newton(integrand, idle, sets, z))

"""Kernels for a region with one smooth boundary. `likelihood.restricted` has the same formulas for any region.

Each takes theta, z, the member and, but for the first, the `steps` of `modes.newton`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.crossings import ALONG, NORMAL_REACH, Crossings, Walk
from workbench.effects.cubature import hermite_grid
from workbench.effects.layout import EffectLayout
from workbench.effects.region import DEPTH
from workbench.likelihood.integration.modes import REACH
from workbench.likelihood.restricted.interior import TINY
from workbench.likelihood.restricted.marginal import CLEAR, CUT, smooth_step
from workbench.likelihood.restricted.transport import ACROSS, LEAST_PRECISION, SOFTNESS
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import gradient, jacobian
from workbench.symbolic.functions import LOG_2PI, log, log1p, normal_cdf, normal_quantile, softplus, sqrt
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import Term, substitute, variable, where


class Boundary(NamedTuple):
    barrier: Kernel  # The margin's log, with its gradient and Hessian; then z, moved towards the region if outside.
    # The mass outside, the share by which the member is cut, and its log integral if it is clear; then what the mass
    # adds to its scores, and the extra input of `Kernels.scores`.
    clear: Kernel
    # The number of crossings; then for each node on the line across, its z, its log slope, and its log weight.
    across: Kernel


@functools.lru_cache(maxsize=64)
def boundary(layout: EffectLayout) -> Boundary:
    (margin,), inputs = layout.region.margins, [layout.theta, layout.z, layout.member]
    return cached(("boundary", inputs, margin, layout.region.shapes), lambda: _Terms(layout, margin).kernels())


class _Terms:
    def __init__(self, layout: EffectLayout, margin: Term) -> None:
        size, self.layout, self.margin = len(layout.z), layout, margin
        steps = [variable(f"steps:{position}") for position in range(3 + 2 * size + size * size)]
        self.inputs = [layout.theta, layout.z, layout.member, steps]
        self.value, self.log_det, self.slope = steps[0], steps[2], np.array(steps[3 + size : 3 + 2 * size])
        self.z, self.covariance = np.array(layout.z), np.array(steps[3 + 2 * size :]).reshape(size, size)
        self.log_margin = log(margin + TINY)
        self.normal = np.array(gradient(self.log_margin, layout.z))
        self.bend = np.array(jacobian(list(self.normal), layout.z))

    def kernels(self) -> Boundary:
        barrier = [self.log_margin, *self.normal, *self.bend.flat, *self._entered()]
        return Boundary(Kernel(self.inputs[:3], barrier), Kernel(self.inputs, self._clear()), self._across())

    def _entered(self) -> list[Term]:
        normal = np.array(gradient(self.margin, self.layout.z))
        length = sqrt(normal @ normal)
        distance = DEPTH - self.margin / length
        stride = where(self.margin, 0, where(distance - REACH, REACH, distance))
        return [z + stride * each / length for z, each in zip(self.z, normal)]

    def _clear(self) -> list[Term]:
        theta, covariance, size = self.layout.theta, self.covariance, len(self.z)
        mass = self.layout.region.mass_outside(covariance.tolist())
        kept, x = where(CUT - mass, log1p(-mass), 0), log(mass / CLEAR) / math.log(CUT / CLEAR)
        share = where(CUT - mass, where(mass - CLEAR, smooth_step(x), 0), 1)
        slopes = np.array(gradient(mass, [*theta, *self.z, *covariance.flat]))
        by_theta, by_z, by_covariance = np.split(
            _times(where(CUT - mass, 1 / (mass - 1), 0), slopes), [len(theta), -size * size]
        )
        weight = covariance / 2 + covariance @ by_covariance.reshape(size, size) @ covariance
        integral = self.value + (size * LOG_2PI - self.log_det) / 2 + kept
        return [mass, share, integral, *by_theta, *self.slope + by_z, *covariance.flat, *weight.flat]

    def _across(self) -> Kernel:
        """With one condition, the axis that crosses it is the covariance times its normal."""
        inward = self.covariance @ self.normal
        direction = _times(1 / sqrt(self.normal @ inward), inward)
        precision = 1 + direction @ self.bend @ direction
        precision = LEAST_PRECISION + SOFTNESS * softplus((precision - LEAST_PRECISION) / SOFTNESS)
        centre, spread = -(self.normal @ direction) / precision, 1 / sqrt(precision)
        nodes, log_weights = hermite_grid((*[1] * (len(self.z) - 1), ACROSS))

        def outputs(crossings: Crossings) -> list[Term]:
            # A line that leaves the region ahead has no value here.
            (place,), (turn,) = crossings.places, crossings.turns
            lower = where(turn, math.nan, where(-turn, (place - centre) / spread, -NORMAL_REACH))
            excluded, kept, outputs = normal_cdf(lower), normal_cdf(-lower), []
            for node, log_weight in zip(nodes[:, -1].tolist(), log_weights.tolist()):
                below, above = excluded + kept * normal_cdf(node), kept * normal_cdf(-node)
                position = where(above - below, 1, -1) * normal_quantile(log(where(above - below, below, above)))
                log_slope = log(kept * spread) + (position * position - node * node) / 2
                outputs += [*self.z + _times(centre + spread * position, direction), log_slope]
                outputs.append(log_weight - self.log_det / 2)
            return outputs

        line = substitute([self.margin], dict(zip(self.z, self.z + _times(ALONG, direction))))
        return Walk(self.inputs, line, NORMAL_REACH, outputs, ("across", ACROSS)).kernel(1)


def _times(factor: Term, terms: Array) -> Array:
    return np.array([factor * each for each in terms])

"""Where each layer's nodes lie: around the states' law given the data, and closely enough to resolve it.

The trapezoid rule errs by about exp(-2 pi^2 / r^2), where r is the spacing over the least standard deviation that the
integrand has (Trefethen and Weideman 2014). So while a window passes `review`, no result depends on it.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from workbench.plugin import Array

from ..paths.layers import Batch
from ..paths.pointwise import even_spans
from .nodes import DEPTH, Axes, Windows, node_counts
from .passes import Pass
from .sweeps import NOTHING, Sweeps

SAMPLES = 16  # Paths behind a first guess.
COARSER, FINER, WIDER = 1.35, 2.0, 2.0  # A window serves while it is within these factors of what is needed.
TAPER = 14.0  # In the log of a node's probability: below this, it needs no resolving.
FEWEST = 9  # Nodes.


class Limits(NamedTuple):
    spacing: float  # In the integrand's standard deviations.
    nodes: int  # On one axis.
    least: float  # The probability of the least node that a window keeps.
    walls: Array  # (2, coordinates): those that the nodes close in on,
    ends: Array  # and those that they stay within.

    @property
    def reach(self) -> float:
        """Of a stencil, in standard deviations."""
        return math.sqrt(-2 * math.log(3 * self.least))

    @property
    def rim(self) -> float:
        """The most probability that the outermost nodes may have."""
        return self.least**0.65


def guess(kernels: Sweeps, batch: Batch, drivers: Array, limits: Limits) -> Windows:
    """Windows around a few paths that have seen no measurement, or are bent to the state that is measured next."""
    size, chains, is_direct = kernels.form.size, len(batch.chains), kernels.form.is_direct
    random, scores = (
        np.random.default_rng(0),
        np.array([NormalDist().inv_cdf((k + 0.5) / SAMPLES) for k in range(SAMPLES)]),
    )
    normals = random.permuted(np.tile(scores[:, None], (len(batch.counts), 1, size)), axis=1)
    centre, spread = (drivers[batch.first[:, None], each] for each in (kernels.centre, kernels.spread))
    paths, least, most = np.empty((len(batch.chain), SAMPLES, size)), spread.copy(), spread.copy()
    paths[:chains], shift = centre[:chains, None] + spread[:chains, None] * normals[0], np.zeros(spread.shape)
    for tick, (stepping, reached) in enumerate(batch.steps(), 1):
        count = reached.stop - reached.start
        points = np.concatenate([paths[stepping], np.broadcast_to(normals[tick], (count, SAMPLES, size))], axis=2)
        moved = kernels.drawn([drivers[batch.last[stepping]]], even_spans(count, SAMPLES), points.reshape(-1, 2 * size))
        ends, means, spreads = np.split(moved.reshape(count, SAMPLES, -1), 3, axis=2)
        if is_direct:
            pull = (centre[batch.ends[:count], None] - means) / (batch.lengths[:count, None, None] - tick)
            ends, shift[reached] = ends + pull, np.nan_to_num(pull.mean(axis=1))
        paths[reached] = np.clip(np.where(np.isfinite(ends), ends, paths[stepping]), *limits.ends)
        least[reached], most[reached] = np.fmin.reduce(spreads, axis=1), np.fmax.reduce(spreads, axis=1)
    least, most = np.nan_to_num(least, posinf=0), np.nan_to_num(most, posinf=0)
    middle, deviation = paths.mean(axis=1), np.maximum(paths.std(axis=1), least)
    deviation = np.maximum(deviation, 1e-9 * np.abs(middle) + 1e-30)
    lower, upper = (
        np.minimum(paths.min(axis=1), middle - (limits.reach + 1) * deviation),
        np.maximum(paths.max(axis=1), middle + (limits.reach + 1) * deviation),
    )
    is_free = np.ones(spread.shape, bool)
    is_free[:chains] = kernels.form.is_random_at_start
    is_free[batch.ends] &= not is_direct
    wanted = limits.spacing * np.maximum(least, most / 4)
    return _windows(lower, upper, wanted, least**2, shift, limits.reach * most, is_free, limits, limits.nodes // 2)


def _windows(
    lower: Array,
    upper: Array,
    wanted: Array,
    variance: Array,
    shift: Array,
    reach: Array,
    is_free: Array,
    limits: Limits,
    most: int,
) -> Windows:
    """With the `wanted` spacing if `most` nodes allow it. `variance` is the least of the steps into each layer."""
    lower, upper = np.clip(lower, *limits.ends), np.clip(upper, *limits.ends)
    width = np.maximum(upper - lower, 1e-9 * np.abs(lower) + 1e-30)
    spacing = np.clip(np.nan_to_num(wanted, nan=np.inf), width / most, width / FEWEST)
    blur = (
        np.where(spacing**2 > (COARSER * limits.spacing) ** 2 * variance, (spacing / limits.spacing) ** 2, 0) * is_free
    )
    reach = np.maximum(reach, limits.reach * np.sqrt(blur))
    return Windows(lower, lower + width, spacing * is_free, blur, shift, reach)


def review(evaluated: Pass, limits: Limits) -> tuple[Array, Array, Windows]:
    """For each chain, whether its windows are accurate, and whether they are also no waste; and better ones."""
    nodes, (weights, sums) = evaluated.nodes, evaluated.posterior
    batch, old, size = nodes.batch, nodes.windows, nodes.points.shape[1]
    is_first, is_last = nodes.places == 0, nodes.places == nodes.spread(nodes.counts - 1)
    taper = np.clip(1 + np.log(weights) / TAPER, 0, 1)[:, None]

    def reached(by_layer: Array) -> Array:
        """From the layers that make the steps to those that they reach."""
        return np.concatenate([np.zeros((len(batch.chains), size)), by_layer[batch.stepping]])

    # The integrand's curvature: that of the step into a node, and of all that follows it.
    of_step = reached(nodes.over(np.fmax, np.nan_to_num(taper / np.maximum(evaluated.moments[:, -size:], 1e-200))))
    onward, index = (evaluated.table[:, 0] - nodes.table[:, 0])[:, None], np.arange(len(weights))[:, None]
    strides = nodes.spread(nodes.strides) * ~(is_first | is_last)
    below, above = onward[index - strides, 0], onward[index + strides, 0]
    bends = np.where(
        np.minimum(np.minimum(below, above), onward) > NOTHING / 1e10, np.abs(below + above - 2 * onward), 0
    )
    of_rest = nodes.over(np.maximum, taper * bends) / nodes.axes.spacing**2
    wanted = limits.spacing / np.sqrt(of_step + of_rest)

    # A window grows where its rim has weight, unless that is at a wall.
    is_kept, ends = weights[:, None] > limits.least, []
    for side, is_rim, wall in ((-1, is_first, limits.ends[0]), (1, is_last, limits.ends[1])):
        rim = nodes.over(np.add, weights[:, None] * is_rim) * (side * (wall - old[side > 0]) > 0) * nodes.is_free
        outermost = side * nodes.over(np.maximum, np.where(is_kept, side * nodes.places, -nodes.spread(nodes.counts)))
        growth = np.select([rim > 1e-2, rim > limits.rim * 30, rim > limits.least], [1.5, 0.35, 0.15], 0) * nodes.counts
        s = nodes.first + outermost + side * (1 + growth)
        at_wall = (s < nodes.axes.low - DEPTH + 0.6) if side < 0 else (s > nodes.axes.high + DEPTH - 0.6)
        ends += [np.where(at_wall, wall, nodes.axes.coordinate(s)), rim]
    lower, low_rim, upper, high_rim = ends

    shift, square, rim = (reached(each) for each in np.split(nodes.over(np.add, sums[:, -3 * size :]), 3, axis=1))
    reach = limits.reach * np.sqrt(np.maximum(square - shift * shift, 0))
    reach = np.where(
        rim > limits.least * 10,
        np.maximum(reach, np.where(rim > limits.rim * 300, 2, 1.25) * old.reach),
        np.maximum(reach, old.reach / 1.1),
    )
    # A peak between two nodes may seem to have no weight, so nothing is dropped until all peaks are resolved.
    is_blind = (old.spacing > 3 * wanted) & (nodes.counts < limits.nodes * 0.9) & (size == 1)
    is_blind = (np.bincount(batch.chain, is_blind.any(axis=1)) > 0)[batch.chain, None]
    lower, upper = (
        np.where(is_blind, np.minimum(lower, old.lower), lower),
        np.where(is_blind, np.maximum(upper, old.upper), upper),
    )
    new = _windows(lower, upper, wanted, 1 / of_step, shift, reach, nodes.is_free, limits, limits.nodes)

    is_poor = (np.maximum(np.maximum(low_rim, high_rim), rim) > limits.rim) | (old.spacing > COARSER * new.spacing)
    is_poor |= (old.blur > 0) != (new.blur > 0)
    is_waste = (new.spacing > FINER * old.spacing) | (old.upper - old.lower > WIDER * (new.upper - new.lower))
    faults = [np.bincount(batch.chain, (each & nodes.is_free).any(axis=1)) > 0 for each in (is_poor, is_waste)]
    is_accurate = ~faults[0] & np.isfinite(evaluated.logliks)
    return is_accurate, is_accurate & ~faults[1], new


def layer_sizes(windows: Windows, limits: Limits) -> tuple[Array, Array]:
    """The number of each layer's nodes, and roughly of the stencils that reach it."""
    counts = node_counts(windows, limits.walls)[1]
    stencil = np.minimum(2 * windows.reach / Axes.of(windows.spacing, limits.walls).spacing + 1, counts)
    return counts.prod(axis=1), stencil.prod(axis=1)

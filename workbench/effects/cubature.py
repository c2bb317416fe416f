"""Rules for the probability of a region: Gauss-Hermite grids, and quadrature over stretches of one axis."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.symbolic.cache import cached
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.tails import FAR, log_normal_cdf, score_of_tails
from workbench.symbolic.term import as_term, variable, where

DEGREE = 16  # Of the Clenshaw-Curtis rule. It has nodes at a panel's ends, so that no edge can hide there.
PIECES = 4  # Into which a panel is split.
SMALLEST = 1e-250  # A probability below this has lost digits, and counts as zero.
SCALE, EDGE = 2.5, 1 - 1e-7  # The real line is SCALE * x / (1 - x^2), for x between -EDGE and EDGE.
MEMORY = 5  # A function jumps in a panel if so many splits have not made it rise less there.

# From indices of integrals and a position for each: a value, its gradient in some parameters, and its own error.
Integrands = Callable[[Array, Array], Array]
Quadrature = Callable[[Integrands, Array, Array, Array], Array]


class Effort(NamedTuple):
    """What adaptive quadrature may spend on an axis."""

    panels: int
    splits: int  # Of one panel and its parts, in a row.
    most_splits: int  # For one integral, lest it chase rounding errors.
    tolerance: float  # For a panel, relative to the whole. It halves with each split, as gradients converge slowly.


@functools.cache
def hermite_grid(counts: tuple[int, ...]) -> tuple[Array, Array]:
    """Nodes, shape (nodes, axes), and log weights for a plain integral of something like a standard normal density."""
    rules = [np.polynomial.hermite_e.hermegauss(count) for count in counts]
    nodes, weights = (np.array(list(itertools.product(*(rule[k] for rule in rules)))) for k in (0, 1))
    return nodes, (np.log(weights) + nodes**2 / 2).sum(axis=1)


@functools.cache
def _clenshaw_curtis() -> tuple[Array, Array]:
    """The nodes on [-1, 1]; and as two rows, the weights of the rule and of the one on every other node."""
    nodes, weights = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE), np.zeros((2, DEGREE + 1))
    for row, stride in zip(weights, (1, 2)):
        basis = np.polynomial.legendre.legvander(nodes[::stride], DEGREE // stride)
        row[::stride] = 2 * np.linalg.inv(basis)[0]
    return nodes, weights


def adaptive(effort: Effort, function: Integrands, lower: Array, upper: Array, family: Array) -> Array:
    """Integrals over the stretches from `lower` to `upper`, shape (integrals, stretches), added up for each integral.

    The first column's accuracy is relative to the largest integral of a `family`. The gradient is NaN where the
    function jumps, since the jump's movement has a part in it.
    """
    (nodes, weights), count = _clenshaw_curtis(), len(lower)
    cuts = np.linspace(-EDGE, EDGE, effort.panels + 1)
    # Just inside, for the equations of an inner axis may not exist on the boundary.
    ends = (_compressed(each)[:, :, None] + nudge for each, nudge in ((lower, 1e-15), (upper, -1e-15)))
    left, right = np.maximum(next(ends), cuts[:-1]), np.minimum(next(ends), cuts[1:])
    owner, left, right = np.nonzero(left < right)[0], left[left < right], right[left < right]
    sums, rises, spent = None, np.full((len(owner), MEMORY), np.inf), np.zeros(count)
    for split in range(effort.splits + 1):
        half = (right - left)[:, None] / 2
        x = left[:, None] + half * (nodes + 1)
        values = function(owner.repeat(len(nodes)), (SCALE * x / (1 - x * x)).ravel())
        values = values.reshape(*x.shape, values.shape[1])
        slope = half * SCALE * (1 + x * x) / (1 - x * x) ** 2
        parts = ((slope * weights[0])[:, None] @ values)[:, 0]
        error = np.abs(parts[:, 0] - (slope * values[:, :, 0]) @ weights[1])
        sums = np.zeros((count, values.shape[2])) if sums is None else sums
        largest = np.full(family.max(initial=0) + 1, SMALLEST)
        np.maximum.at(largest, family, sums[:, 0] + np.bincount(owner, parts[:, 0], count))
        pending = error > effort.tolerance / 2**split * largest[family[owner]] + 2 * parts[:, -1]
        spent += np.bincount(owner, pending, count)
        pending &= (spent <= effort.most_splits)[owner] & (split < effort.splits)
        parts[:, -1] += error
        rises = np.column_stack([np.ptp(values[:, :, 0], axis=1), rises[:, :MEMORY]])
        parts[rises[:, 0] > 0.9 * rises[:, MEMORY] + 1e-7 * largest[family[owner]], 1:-1] = np.nan
        np.add.at(sums, owner[~pending], parts[~pending])
        if not pending.any():
            break
        cuts = left[pending, None] + 2 * half[pending] * np.linspace(0, 1, PIECES + 1)
        owner, left, right = owner[pending].repeat(PIECES), cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        rises = rises[pending].repeat(PIECES, axis=0)
    assert sums is not None
    return np.where(np.isnan(lower).any(axis=1, keepdims=True), np.nan, sums)


@functools.cache
def _normal_tail(is_inverse: bool) -> Callable[[Array], Array]:
    """log Phi, or its inverse, below the median. SciPy's would take longer to import than a fit takes."""

    def build() -> Kernel:
        x = variable("x")
        z = -score_of_tails(as_term(0), x) if is_inverse else x
        height = log_normal_cdf(z)
        polished = where(-z - FAR, z + (height - x) / z, z)  # Newton's step, with Mills's ratio.
        return Kernel([[x]], [where(-x, polished, np.nan) if is_inverse else height])

    kernel = cached(("normal tail", is_inverse), build)
    return lambda x: kernel(x.reshape(-1, 1)).reshape(x.shape)


def truncated(normal: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The values with these ranks when a standard normal is kept between two ends; and the log slope of that map."""
    log_ndtr, ndtri_exp = _normal_tail(False), _normal_tail(True)

    def tails(x: Array) -> tuple[Array, Array]:
        small = log_ndtr(-np.abs(x))
        large = np.log1p(-np.exp(small))
        return np.where(x > 0, large, small), np.where(x > 0, small, large)

    rank, low, high = tails(normal), tails(lower), tails(upper)
    below, above = (np.logaddexp(low[side] + rank[1], high[side] + rank[0]) for side in (0, 1))
    position = np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))
    larger, smaller = np.where(lower > 0, low[1], high[0]), np.where(lower > 0, high[1], low[0])
    log_slope = larger + np.log(-np.expm1(smaller - larger)) + (position * position - normal * normal) / 2
    return np.where(lower < upper, position, 0), np.where(lower >= upper, -np.inf, log_slope)


def fixed(count: int, function: Integrands, lower: Array, upper: Array, family: Array) -> Array:
    """As `adaptive`, by so many Gauss-Hermite nodes on each stretch, at the quantiles of a normal law cut to it."""
    (nodes, log_weights), (owner, stretch) = hermite_grid((count,)), np.nonzero(lower < upper)
    positions, log_slopes = truncated(nodes.T, lower[owner, stretch, None], upper[owner, stretch, None])
    weights = np.nan_to_num(np.exp(log_slopes + log_weights))
    values = function(owner.repeat(count), positions.ravel())
    sums = np.zeros((len(lower), values.shape[1]))
    np.add.at(sums, owner, (weights[:, None] @ values.reshape(len(owner), count, values.shape[1]))[:, 0])
    return np.where(np.isnan(lower).any(axis=1, keepdims=True), np.nan, sums)


def _compressed(position: Array) -> Array:
    position = np.clip(position, -1e100, 1e100)
    return np.asarray(2 * position / (SCALE + np.hypot(SCALE, 2 * position)))

"""The probability of a region, with its effects in one order. Each condition limits the last one that it uses.

That is Genz's (1992) separation of variables. Along the very last effect, the probability between the crossings comes
from the distribution function. Over the others it is integrated: on Gauss-Hermite grids if the boundary is a smooth
graph over them, and else axis by axis.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.crossings import ALONG, NORMAL_REACH, Crossings, Walk, edges, stretches, velocities
from workbench.effects.cubature import SMALLEST, Effort, Quadrature, adaptive, fixed, hermite_grid
from workbench.effects.requirements import Requirement
from workbench.effects.standardised import correlation_matrix, standardise
from workbench.interfaces.derivatives import parameter_steps
from workbench.model.distribution import Law, Link
from workbench.model.schema import Effect, Model
from workbench.symbolic.calculus import gradient
from workbench.symbolic.functions import absolute, cholesky, exp, inverse_and_log_det, normal_cdf, sqrt
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import ZERO, Term, substitute, total, variable, where

GRIDS = (3, 4, 5, 8, 13, 20, 32, 48)  # Nodes on each axis. The first two serve only where the next two are too many.
MOST_LINES = 70_000  # In a grid.
MOST_ITEMS = 200_000  # In one call.
# By the number of effects. More get the finest grids.
EFFORTS = {2: Effort(16, 18, 400, 1e-10), 3: Effort(4, 11, 60, 1e-7)}
DIFFERENCE = 3e-3  # A step in the parameters moves the log probability by about this.
RARE = 0.01  # A region of less probability lies off the centre of a grid, which is then moved to it.
REMOTE = 1e-12  # A probability that only a wild trial point has.
FAIR = 1e-4  # A relative error that is not worth seconds, or that rules out a gradient by differences.
MOST_MOVES = 10
HEAVY_REACH = 1e5  # In an effect's spreads: how far out crossings are sought unless its tails are normal.
NEGLIGIBLE = 1e-280  # A density. Terms that it multiplies may have overflowed.


class Grid(NamedTuple):
    nodes: int  # On each axis.
    centres: Array | None  # (members, axes), unless they are zero


class Lines(NamedTuple):
    """A grid for machine code. The kernel is a `Walk`'s; after its count come the outputs of `Ordered._on_line`."""

    kernel: Kernel
    nodes: Array
    weights: Array


def _law(effect: Effect) -> Law:
    assert isinstance(effect.law, Law)
    return effect.law


class Ordered:
    """All effects but the last are whitened by the copula's matrix. Results are shaped as those of `Mass`."""

    def __init__(
        self,
        model: Model,
        effects: Sequence[Effect],
        required: Sequence[Requirement],
        given: list[list[Term]],
        per_member: Callable[[Sequence[Term]], list[Term]],
    ) -> None:
        (*outer, last), (self._theta, member) = effects, given
        own, others = standardise(model, [last]), standardise(model, outer)
        self._axes = [variable(f"axis:{position}") for position in range(len(outer))]
        self._counts = [each for each in GRIDS if each ** len(outer) <= MOST_LINES]
        factor = cholesky(correlation_matrix(model, [each.name for each in outer]))
        placed = {z: total(a * n for a, n in zip(row, self._axes)) for z, row in zip(others.z, factor)}

        def terms(*named: Term) -> list[Term]:
            standardised = substitute(named, others.values | own.values)
            return per_member(substitute(standardised, placed | {own.z[0]: ALONG}))

        density = math.prod((row[k] for k, row in enumerate(factor)), start=exp(others.log_density))
        law, tails = _law(last), _tails(model, last, own.z[0], others.scores)
        self._density, self._height, *self._tails = terms(density, exp(own.log_density), *tails)
        inputs, named = [self._theta, self._axes, member], [each.margin for each in required]
        depths = [max(k for k, effect in enumerate(effects) if effect.name in each.effects) for each in required]
        self._walks: list[Walk | None] = []
        for depth, axis in enumerate(self._axes):
            margins = terms(*(margin for margin, at in zip(named, depths) if at == depth))
            margins = substitute(margins, {axis: ALONG})
            outputs = functools.partial(self._limits, margins)
            self._walks.append(Walk(inputs, margins, HEAVY_REACH, outputs, "limits") if margins else None)
        self._margins = terms(*(margin for margin, at in zip(named, depths) if at == len(outer)))
        reach = NORMAL_REACH if law.distribution.normal_in else HEAVY_REACH
        self.crosses_once = len(required) == 1 and last.name in required[0].monotone_in
        key = [self._density, self._height, *self._tails]
        self._line = Walk(inputs, self._margins, reach, self._on_line, key, self.crosses_once and bool(outer))

    def _limits(self, margins: Sequence[Term], crossings: Crossings) -> list[Term]:
        """For each crossing, how fast the region grows there with each parameter; then the edges."""
        pairs = zip(crossings.places, crossings.turns)
        growth = [turn * each for place, turn in pairs for each in velocities(margins, place, self._theta)]
        return [*growth, *edges(crossings)]

    def _on_line(self, crossings: Crossings) -> list[Term]:
        """The outer effects' density times the line's probability, its gradient, the density, and its gradient."""
        theta, (below, above) = self._theta, self._tails
        # Each crossing adds a whole number and the smaller tail, so that small probabilities keep their digits.
        is_high = where(absolute(below - above), below - above, ALONG)
        tail = where(is_high, -above, below)
        slope, *fixed = gradient(tail, [ALONG, *theta])
        whole, parts = crossings.starts_inside, [ZERO] * (1 + len(theta))
        for place, turn in zip(crossings.places, crossings.turns):
            high, height, speed, *own = substitute([is_high, self._height, slope, tail, *fixed], {ALONG: place})
            own[1:] = [a + speed * b for a, b in zip(own[1:], velocities(self._margins, place, theta))]
            counts = where(where(absolute(own[0]), absolute(place) - 8, 1), height - NEGLIGIBLE, 1)
            whole -= where(high, 0, turn)
            parts = [part + where(where(absolute(turn), counts, 0), turn * each, 0) for part, each in zip(parts, own)]
        probability, density, slopes = whole + parts[0], self._density, gradient(self._density, theta)
        by_theta = [density * a + probability * b for a, b in zip(parts[1:], slopes)]
        return [where(density - NEGLIGIBLE, each, 0) for each in (density * probability, *by_theta, density, *slopes)]

    def on_finer_grids(self, theta: Array, members: Array, tolerance: float) -> tuple[Array, Grid | None]:
        """On the first grid that agrees with the one before it, and that one; None if no two agree."""
        counts, centres = self._counts[min(2, len(self._counts) - 2) :], None
        coarse, fine = self.on_grids(theta, members, tuple(counts[:2]))
        if fine[..., 0].min() < RARE:
            centres = self._centres(theta, members, counts[1])
            coarse, fine = self.on_grids(theta, members, tuple(counts[:2]), centres)
        for position, count in enumerate(counts[1:]):
            if position:
                coarse, (fine,) = fine, self.on_grids(theta, members, (count,), centres)
            # Two grids may agree by chance, but hardly in the region's centre of mass as well.
            change = np.abs(fine - coarse)
            if (np.maximum(change[..., 0], change[..., -1] / 10) < tolerance * fine[..., 0]).all():
                fine[..., -1] = change[..., 0]
                return fine, Grid(counts[position], centres)
        fine[..., -1] = change[..., 0]
        # Going axis by axis is no finer with many effects, and can take seconds with three.
        will_do = len(self._axes) > 1 and ((fine[..., 0] < REMOTE) | (fine[..., -1] < FAIR * fine[..., 0])).all()
        is_best = (len(self._axes) + 1 not in EFFORTS or will_do) and not np.isnan(fine).any()
        # The likelihood is divided by it, so one that is far too small would pass for a great gain.
        fine[(fine[..., 0] > SMALLEST) & (fine[..., 0] < np.minimum(REMOTE, 2 * fine[..., -1]))] = np.nan
        return fine, Grid(counts[-2], centres) if is_best else None

    def lines(self, grid: Grid | None, is_fine: bool) -> Lines | None:
        """Those of the coarser or the finer of two grids that agreed; None unless these lie around the law's centre."""
        if self._axes and (grid is None or grid.centres is not None):
            return None
        count = self._counts[self._counts.index(grid.nodes) + is_fine] if grid else 1
        nodes, weights = _grids((count,), len(self._axes))
        return Lines(self._line.kernel(1), nodes, weights[0])

    def _centres(self, theta: Array, members: Array, count: int) -> Array:
        """About the region's centre of mass, shape (members, axes)."""
        (nodes, weights), centres = _grids((count,), len(self._axes)), np.zeros((len(members), len(self._axes)))
        for _ in range(MOST_MOVES):
            sums = self._summed(theta, members, nodes, weights[0] * np.vstack([weights[0] > 0, nodes.T]), centres)[0]
            move = np.nan_to_num(sums[:, 1:, 0] / sums[:, :1, 0])
            centres = centres + move
            if np.abs(move).max() < 1:
                break
        return centres

    def _summed(self, thetas: Array, members: Array, nodes: Array, weights: Array, centres: Array | None) -> Array:
        """The lines' outputs times each row of weights, shape (sets, members, rows, outputs)."""
        batch, parts = max(1, MOST_ITEMS // (len(nodes) * len(thetas))), []
        for some in (slice(first, first + batch) for first in range(0, len(members), batch)):
            rows, at = members[some], nodes if centres is None else np.concatenate(centres[some, None] + nodes)
            outputs = self._line(thetas, at, rows, repeats=(len(nodes) * len(rows), 1, len(nodes)))
            parts.append(weights @ outputs.reshape(len(thetas), len(rows), len(nodes), -1))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def on_grids(self, thetas: Array, members: Array, counts: tuple[int, ...], centres: Array | None = None) -> Array:
        """On each of some grids, along a further first axis. In place of the error comes a moment of the region."""
        sums = self._summed(thetas, members, *_grids(counts, len(self._axes)), centres).transpose(2, 0, 1, 3)
        size = 1 + thetas.shape[1]
        plain, moments = sums[: len(counts)], sums[len(counts) :]
        if centres is None:
            # The grid's own integral of the density is the unit, so that only the excluded part has an error.
            whole = plain[..., size, None]
            whole = np.where(np.abs(whole - 1) < 0.1, whole, np.nan)  # Else it has missed much of a heavy tail.
            plain, moments = plain / whole, moments / whole
            plain[..., 1:size] -= plain[..., :1] * plain[..., size + 1 :]
            moments[..., 0] -= plain[..., 0] * moments[..., size]
        plain[..., size] = moments[..., 0]
        return plain[..., : size + 1]

    def by_axes(self, thetas: Array, members: Array) -> Array:
        """Axis by axis. Where a boundary runs along the lines, so that they miss it, the gradient is by differences."""
        result, count = self._by_axes(thetas, members), thetas.shape[1]
        for at in np.flatnonzero(
            (np.isnan(result[:, :, 1:-1]).any(axis=2) & (result[:, :, -1] + SMALLEST < FAIR * result[:, :, 0])).any(
                axis=1
            )
        ):

            def logs(sets: Array, _: Array) -> Array:
                return np.log(self._by_axes(sets, members)[:, :, 0] + NEGLIGIBLE).ravel()

            steps = parameter_steps(logs, len(members), thetas[[at]], members, DIFFERENCE)
            ends = self._by_axes(thetas[at] + np.concatenate([np.diag(steps), -np.diag(steps)]), members)[:, :, 0]
            result[at, :, 1:-1] = (ends[:count] - ends[count:]).T / (2 * steps)
        return result

    def _by_axes(self, thetas: Array, members: Array) -> Array:
        sets, rows, axes = thetas.repeat(len(members), axis=0), np.tile(members, (len(thetas), 1)), len(self._axes)

        def by(rule: Quadrature, nodes: int) -> Array:
            batch, parts = max(1, MOST_ITEMS // nodes**axes), []
            for first in range(0, len(sets), batch):
                given = sets[first : first + batch], rows[first : first + batch]
                source = np.arange(len(given[0]))
                parts.append(self._from_axis(0, *given, rule, source, np.zeros((len(source), axes))))
            return np.concatenate(parts).reshape(len(thetas), len(members), -1)

        if not axes:
            return self._along_last(sets, sets[:, :0], rows).reshape(len(thetas), len(members), -1)
        if (effort := EFFORTS.get(axes + 1)) is not None:
            return by(functools.partial(adaptive, effort), 60 * effort.panels)
        coarse, fine = (by(functools.partial(fixed, count), count) for count in self._counts[-2:])
        fine[..., -1] = np.abs(fine - coarse)[..., 0]
        return fine

    def _along_last(self, sets: Array, at: Array, rows: Array) -> Array:
        outputs = self._line(sets, at, rows)[:, : sets.shape[1] + 2]
        outputs[:, -1] = 0
        return outputs

    def _from_axis(self, depth: int, sets: Array, rows: Array, rule: Quadrature, source: Array, at: Array) -> Array:
        """The integral over the axes from `depth` on. Each item has a `source` in sets and rows, and lies `at`."""
        count = sets.shape[1]
        if depth == len(self._axes):
            return self._along_last(sets[source], at, rows[source])

        def inner(items: Array, positions: Array) -> Array:
            moved = at[items]
            moved[:, depth] = positions
            return self._from_axis(depth + 1, sets, rows, rule, source[items], moved)

        if (walk := self._walks[depth]) is None or not len(at):
            return rule(inner, np.full((len(at), 1), -np.inf), np.full((len(at), 1), np.inf), source)
        outputs = walk(sets[source], at, rows[source])
        room = outputs.shape[1] // (count + 1) if count else outputs.shape[1] - 1
        growth, ends = outputs[:, : room * count].reshape(len(at), room, count), outputs[:, room * count :]
        result = rule(inner, *stretches(ends), source)
        # Leibniz's rule: the limits move with the parameters.
        items, slots = np.nonzero(np.isfinite(ends[:, 1:]))
        places, inward = ends[items, 1 + slots], np.where((ends[items, 0] + slots) % 2, -1e-12, 1e-12)
        heights = inner(items, places + inward * (1 + np.abs(places)))[:, :1]
        np.add.at(result[:, 1:-1], items, np.where(heights == 0, 0, heights * growth[items, slots]))
        return result


def _tails(model: Model, effect: Effect, z: Term, scores: Mapping[str, Term]) -> tuple[Term, Term]:
    """The probabilities below and above an effect's z, given the normal scores of others."""
    distribution, arguments = _law(effect).distribution, _law(effect).terms
    *matrix, last = correlation_matrix(model, [*scores, effect.name])
    if not any(last[:-1]) and not distribution.normal_in:
        centre, spread = distribution.centre_and_spread(*arguments)
        value = Link(*distribution.support(*arguments)).value(centre + spread * z)
        below, above = distribution.log_tails(value, *arguments)
        return exp(below), exp(above)
    inverse = inverse_and_log_det([row[:-1] for row in matrix])[0]
    slopes = [total(a * b for a, b in zip(row, last)) for row in inverse]
    score = distribution.normal_score(z, *arguments) - total(a * b for a, b in zip(slopes, scores.values()))
    score /= sqrt(1 - total(a * b for a, b in zip(slopes, last)))
    return normal_cdf(score), normal_cdf(-score)


@functools.cache
def _grids(counts: tuple[int, ...], axes: int) -> tuple[Array, Array]:
    """The nodes of some grids, one after the other; and rows of weights, for each grid's integral and then moment."""
    grids = [hermite_grid((count,) * axes) for count in counts]
    nodes, log_weights = (np.concatenate(each) for each in zip(*grids))
    owner = np.repeat(np.arange(len(counts)), [len(each) for each, _ in grids])
    weights = np.exp(log_weights) * (owner == np.arange(len(counts))[:, None])
    return nodes, np.concatenate([weights, weights * (nodes @ 0.7 ** np.arange(axes))])

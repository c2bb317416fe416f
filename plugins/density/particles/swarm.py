"""One pass of the particles over a batch's layers, and its slopes.

Where the weights grow uneven, the particles are resampled. Later passes keep those ancestors, and divide each weight by
the chance with which it was chosen (Scibior and Wood 2021). The estimate then stays unbiased, and is smooth in the
parameters. The particles form groups that never mix, whose differences tell the Monte Carlo error.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from workbench.plugin import Array

from ..paths.pointwise import Pointwise, even_spans
from .guide import Guide, add_to

GROUPS = 8
UNEVEN = 0.4  # The effective share of the particles below which they are resampled.


class Ancestry(NamedTuple):
    """For the particles that leave each layer."""

    is_resampled: Array  # (layers,)
    parents: Array  # (layers, particles)
    offsets: Array  # (layers, particles): what the logs of their weights gain


def shares(logs: Array) -> tuple[Array, Array]:
    """Along the last axis: each weight's share, and the log of their mean. If all are zero, the shares are even."""
    logs = np.where(logs > -1e200, logs, -1e300)
    top = logs.max(axis=-1, keepdims=True)
    weights = np.exp(np.maximum(logs - top, -300)) * (logs - top > -300)
    mean = weights.mean(axis=-1, keepdims=True)
    return weights / (mean * logs.shape[-1]), np.where(top > -1e200, top + np.log(mean), -np.inf)[..., 0]


def effective_sizes(weights: Array) -> Array:
    return np.asarray(1 / (weights * weights).sum(axis=-1))


class Swarm:
    """`normals` has shape (layers, particles, coordinates).

    With `uniforms`, shape (layers, GROUPS), the ancestry is new; the swarm then has the `prospects` of its particles,
    which are the logs of their weights with what the guide expects of the data to come.
    """

    def __init__(
        self, guide: Guide, normals: Array, ancestry: Ancestry | None = None, uniforms: Array | None = None
    ) -> None:
        self.guide, self.normals, (layers, self.count, size) = guide, normals, normals.shape
        kernels, batch = guide.kernels, guide.batch
        self.ancestry = ancestry or Ancestry(
            np.zeros(layers, bool), *(np.zeros((layers, self.count), kind) for kind in (np.int32, float))
        )
        self.points, self.logs = np.zeros(normals.shape), np.zeros((layers, self.count))
        self.own, self.prospects = np.zeros((2, layers * (uniforms is not None), self.count))
        self._steps: list[tuple[Pointwise, Any, slice]] = [
            (kernels.opened, None, slice(0, len(batch.chains))),
            *guide.steps(kernels.advanced, kernels.closed),
        ]
        self._weighings = [
            (kernel, rows, own, own.searchsorted(np.arange(layers + 1))) for (kernel, _), rows, own in guide.weighings()
        ]
        for kernel, stepping, reached in self._steps:
            if uniforms is not None and stepping is not None:
                ahead = guide.expected(kernel is kernels.advanced, stepping, reached, self.points[stepping])
                self.prospects[stepping] = self.logs[stepping] + ahead
                if kernel is kernels.advanced:
                    self._resample(stepping, uniforms[stepping])
            spans, points = self._inputs(stepping, reached)
            moved = kernel(guide.shared(stepping, reached), spans, points).reshape(-1, self.count, size + 1)
            self.points[reached], self.logs[reached] = moved[:, :, :size], moved[:, :, size]
            if stepping is not None:
                self.logs[reached] += self._inherited(self.logs, stepping) + self.ancestry.offsets[stepping]
            for weighing, rows, own in self._weighed(reached):
                points = self.points.take(own, 0).reshape(-1, size)
                logs = weighing([guide.drivers.take(rows, 0)], self._spans(len(rows)), points)
                add_to(self.logs, own, logs.reshape(len(rows), -1))
                if uniforms is not None:
                    add_to(self.own, own, logs.reshape(len(rows), -1))
        if uniforms is not None:
            self.prospects[batch.ends] = self.logs[batch.ends]
        self.final, self.logliks = shares(self.logs[batch.ends])

    def _spans(self, layers: int) -> Array:
        """Several for each layer if it has many particles, so that even one layer fills the lanes."""
        parts = GROUPS if self.count % GROUPS == 0 and self.count > 2 * GROUPS else 1
        return even_spans(layers * parts, self.count // parts)

    def _weighed(self, layers: slice) -> list[tuple[Pointwise, Array, Array]]:
        parts = ((each, slice(each[3][layers.start], each[3][layers.stop])) for each in self._weighings)
        return [(kernel, rows[part], own[part]) for (kernel, rows, own, _), part in parts if part.stop > part.start]

    def _inherited(self, array: Array, layers: slice) -> Array:
        if not (chosen := np.flatnonzero(self.ancestry.is_resampled[layers])).size:
            return array[layers]
        copies = array[layers].copy()
        copies[chosen] = copies[chosen[:, None], self.ancestry.parents[layers][chosen]]
        return copies

    def _bequeathed(self, slopes: Array, layers: slice) -> Array:
        """The slopes in the parents, from those in their copies."""
        if (chosen := np.flatnonzero(self.ancestry.is_resampled[layers])).size:
            copies, slopes = slopes[chosen], slopes.copy()
            slopes[chosen] = 0
            np.add.at(slopes, (chosen[:, None], self.ancestry.parents[layers][chosen]), copies)
        return slopes

    def _inputs(self, stepping: slice | None, reached: slice) -> tuple[Array, Array]:
        normals = self.normals[reached]
        points = np.concatenate(
            [normals if stepping is None else self._inherited(self.points, stepping), normals], axis=2
        )
        return self._spans(len(points)), points.reshape(-1, points.shape[2])

    def _resample(self, layers: slice, uniforms: Array) -> None:
        """Systematically, within each group."""
        each = self.count // GROUPS
        weights = shares(self.prospects[layers].reshape(-1, GROUPS, each))[0]
        chosen = np.flatnonzero(effective_sizes(weights).mean(axis=1) < UNEVEN * each)
        weights, groups = weights[chosen].reshape(-1, each), np.arange(len(chosen) * GROUPS)[:, None]
        ranks = groups + (np.arange(each) + uniforms[chosen].reshape(-1, 1)) / each
        parents = np.clip(
            (groups + weights.cumsum(axis=1)).ravel().searchsorted(ranks), groups * each, (groups + 1) * each - 1
        )
        self.ancestry.is_resampled[layers][chosen] = True
        self.ancestry.parents[layers][chosen] = parents.reshape(-1, self.count) % self.count
        self.ancestry.offsets[layers][chosen] = -np.log(each * weights.ravel()[parents] + 1e-300).reshape(
            -1, self.count
        )

    @cached_property
    def weights(self) -> Array:
        """Each particle's probability given all the data, shape (layers, particles)."""
        weights = np.zeros(self.logs.shape)
        weights[self.guide.batch.ends] = self.final
        for _, stepping, reached in reversed(self._steps[1:]):
            weights[stepping] = self._bequeathed(weights[reached], stepping)
        return weights

    @property
    def errors(self) -> Array:
        """The standard error of each chain's log-likelihood, from the weights that go back to each first pair.

        That is Chan and Lai's (2013) estimate. It has more degrees of freedom than the groups' spread, but levels off
        once few first pairs are left; so with resampling it is pooled with that spread.
        """
        batch, pairs = self.guide.batch, self.count // 2
        firsts = self.weights[: len(self.final)].reshape(-1, pairs, 2).sum(axis=2).var(axis=1, ddof=1) * pairs
        groups = self.final.reshape(len(self.final), GROUPS, -1).sum(axis=2).var(axis=1, ddof=1) * GROUPS
        is_resampled = np.bincount(batch.chain, self.ancestry.is_resampled) > 0
        return np.sqrt(np.where(is_resampled, np.maximum(groups, (groups + firsts) / 2), firsts))

    def add_slopes(self, slopes: Array, chosen: Array) -> None:
        """Add those of the chains in a mask to the items' slopes in the drivers."""
        guide, batch, size = self.guide, self.guide.batch, self.points.shape[-1]
        weights, by_point = (self.weights * chosen[batch.chain, None])[:, :, None], np.zeros(self.points.shape)
        by_message, by_anchor = np.zeros(guide.messages.shape), np.zeros(guide.anchors.shape)
        for kernel, stepping, reached in reversed(self._steps):
            for weighing, rows, own in self._weighed(reached):
                given = self._spans(len(rows)), self.points[own].reshape(-1, size), weights[own].reshape(-1, 1)
                (shared,), moved = weighing.pull([guide.drivers[rows]], *given, wanted=size)
                slopes[rows] += shared
                np.add.at(by_point, own, moved.reshape(len(rows), -1, size))
            outputs = np.concatenate([by_point[reached], weights[reached]], axis=2).reshape(-1, size + 1)
            (shared, by_message[reached], by_anchor[reached]), moved = kernel.pull(
                guide.shared(stepping, reached), *self._inputs(stepping, reached), outputs, size
            )
            slopes[batch.first[reached] if stepping is None else batch.last[stepping]] += shared
            if stepping is not None:
                by_point[stepping] = self._bequeathed(moved.reshape(-1, self.count, size), stepping)
        guide.add_slopes(slopes, by_message, by_anchor)

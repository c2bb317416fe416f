"""The messages that guide a batch's particles, and the anchors about which the model is linearised for them.

The anchors stay where they are while the parameters move, and the messages move with these. So the weights of a linear
model with normal errors are equal, whatever the parameters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.plugin import Array

from ..paths.layers import Batch
from ..paths.pointwise import Pointwise, even_spans
from .twists import Twists

RIDGE = 1e-3


class Pilot(NamedTuple):
    """Particles to which the messages are fitted. Arrays have shape (layers, particles, ...)."""

    points: Array
    weights: Array
    logs: Array  # Of what each layer's own measurements give them.


class Guide:
    """`mends` are added to the messages: by default what keeps them concave. A `pilot` changes them further."""

    def __init__(
        self,
        kernels: Twists,
        batch: Batch,
        drivers: Array,
        anchors: Array,
        mends: Array | None = None,
        pilot: Pilot | None = None,
    ) -> None:
        self.kernels, self.batch, self.drivers = kernels, batch, drivers
        self.anchors = anchors = anchors.copy()
        if kernels.form.is_direct:
            anchors[batch.ends] = drivers[batch.first[batch.ends, None], kernels.centre]
        own = self.quadratics(anchors)
        self._is_regular = np.isfinite(own).all(axis=1) & (own[:, -1] > -1e200)
        self.own, self.logs = (
            np.where(self._is_regular[:, None], own[:, :-1], 0),
            np.where(self._is_regular, own[:, -1], np.nan),
        )
        self.mends = self._concave(self.own) - self.own if mends is None else mends
        self.messages, self._has_passed = self.own + self.mends, np.zeros(len(anchors), bool)
        if pilot is not None and not kernels.form.is_direct:
            self._fit(batch.ends, pilot, pilot.logs[batch.ends])
        for kernel, stepping, reached in reversed(list(self.steps(kernels.passed, kernels.passed_from_end))):
            passed = kernel(self.shared(stepping, reached), even_spans(len(anchors[stepping]), 1), anchors[stepping])
            self._has_passed[stepping] = is_finite = np.isfinite(passed).all(axis=1)
            self.messages[stepping] += np.where(is_finite[:, None], passed, 0)
            if pilot is not None:
                ahead = self.expected(kernel is kernels.passed, stepping, reached, pilot.points[stepping])
                self._fit(stepping, pilot, pilot.logs[stepping] + ahead)

    def _concave(self, messages: Array) -> Array:
        size = self.anchors.shape[1]
        values, vectors = np.linalg.eigh(_matrices(messages[:, size:], size))
        raised = (vectors * np.maximum(-values, 0)[:, None] @ vectors.mT)[:, *np.triu_indices(size)]
        return np.hstack([messages[:, :size], messages[:, size:] + raised])

    def _fit(self, layers: slice | Array, pilot: Pilot, logs: Array) -> None:
        """Mend these layers' messages by weighted least squares (Richard and Zhang 2007)."""
        points, old, size = pilot.points[layers], self.messages[layers].copy(), self.anchors.shape[1]
        misses = logs - self.heights(layers, points, old)
        weights = np.where(np.abs(misses) < 1e100, pilot.weights[layers], 0)[:, :, None]
        weights /= weights.sum(axis=1, keepdims=True) + 1e-300
        gaps, (i, j) = points - self.anchors[layers, None], np.triu_indices(size)
        columns = np.concatenate([gaps, -gaps[:, :, i] * gaps[:, :, j] / (1 + (i == j)), misses[:, :, None]], axis=2)
        columns = np.where(weights > 0, columns, 0)
        columns -= (weights * columns).sum(axis=1, keepdims=True)
        products = columns.mT @ (weights * columns)
        # A coordinate that does not vary keeps its message.
        floor = (1e-7 * np.abs(self.anchors[layers]) + 1e-40) ** 2
        ridge = RIDGE * products.diagonal(0, 1, 2)[:, :-1] + np.hstack([floor, floor[:, i] * floor[:, j]])
        change = np.linalg.solve(products[:, :-1, :-1] + ridge[:, None] * np.eye(ridge.shape[1]), products[:, :-1, -1:])
        mended = old + np.nan_to_num(change[:, :, 0], posinf=0, neginf=0)
        self.messages[layers] = new = self._concave(mended)
        # Where it had to be flattened, its slope among the points stays as it was.
        centre = (weights * np.where(weights > 0, gaps, 0)).sum(axis=1)[:, :, None]
        self.messages[layers, :size] += (_matrices((new - mended)[:, size:], size) @ centre)[:, :, 0]
        self.mends[layers] += self.messages[layers] - old

    def expected(self, is_usual: bool, stepping: slice, reached: slice, points: Array) -> Array:
        """The log of what the next message promises to points of shape (layers, points, coordinates)."""
        kernel = self.kernels.expected if is_usual else self.kernels.expected_at_end
        spans = even_spans(*points.shape[:2])
        return kernel(self.shared(stepping, reached), spans, points.reshape(-1, points.shape[2])).reshape(
            points.shape[:2]
        )

    def weighings(self) -> Iterator[tuple[tuple[Pointwise, Pointwise], Array, Array]]:
        """The kernels, rows and layers of the measurements, and of the starts."""
        chains = np.arange(len(self.batch.chains))
        places = [self.batch.readings, (self.batch.first[chains], chains)]
        return ((kernels, *each) for kernels, each in zip(self.kernels.weighings, places) if len(each[0]))

    def quadratics(self, anchors: Array) -> Array:
        """Each layer's own message, and its log-likelihood."""
        sums = np.zeros((len(anchors), self.kernels.width + 1))
        for (_, kernel), rows, layers in () if self.kernels.form.is_direct else self.weighings():
            add_to(
                sums, layers, kernel([self.drivers.take(rows, 0)], even_spans(len(rows), 1), anchors.take(layers, 0))
            )
        return sums

    def steps(self, usual: Pointwise, closing: Pointwise) -> Iterator[tuple[Pointwise, slice, slice]]:
        """As `Batch.steps`, with those apart that reach a state which is measured itself."""
        going = [*self.batch.counts[2:].tolist(), 0]
        for (stepping, reached), count in zip(self.batch.steps(), going):
            count = count if self.kernels.form.is_direct else reached.stop - reached.start
            for kernel, first, stop in ((usual, 0, count), (closing, count, reached.stop - reached.start)):
                if stop > first:
                    own, next_ones = (slice(each.start + first, each.start + stop) for each in (stepping, reached))
                    yield kernel, own, next_ones

    def shared(self, stepping: slice | None, reached: slice) -> list[Array]:
        """The inputs of a step's kernel, or without `stepping` of the start's."""
        rows = self.batch.first[reached] if stepping is None else self.batch.last[stepping]
        return [self.drivers.take(rows, 0), self.messages[reached], self.anchors[reached]]

    def heights(self, layers: slice | Array, points: Array, messages: Array) -> Array:
        """The log of what these messages give to points of shape (layers, points, coordinates)."""
        size, gaps = points.shape[2], points - self.anchors[layers, None]
        return ((messages[:, None, :size] - gaps @ _matrices(messages[:, size:], size) / 2) * gaps).sum(axis=2)

    def add_slopes(self, slopes: Array, by_message: Array, by_anchor: Array) -> None:
        """Add to the slopes in the drivers what comes through the messages, and through the anchors that are data."""
        kernels, batch = self.kernels, self.batch
        for kernel, stepping, reached in self.steps(kernels.passed, kernels.passed_from_end):
            points, given = self.anchors[stepping], by_message[stepping] * self._has_passed[stepping, None]
            (own, message, anchor), _ = kernel.pull(
                self.shared(stepping, reached), even_spans(len(points), 1), points, given
            )
            slopes[batch.last[stepping]] += own
            by_message[reached] += message
            by_anchor[reached] += anchor
        for (_, kernel), rows, layers in () if kernels.form.is_direct else self.weighings():
            given = by_message[layers] * self._is_regular[layers, None]
            slopes[rows] += kernel.pull([self.drivers[rows]], even_spans(len(rows), 1), self.anchors[layers], given)[0][
                0
            ]
        for axis, column in enumerate(kernels.centre if kernels.form.is_direct else ()):
            if column < slopes.shape[1]:
                slopes[batch.first[batch.ends], column] += by_anchor[batch.ends, axis]


def add_to(sums: Array, layers: Array, parts: Array) -> None:
    """As `np.add.at`, for layers in ascending order."""
    if len(layers) and layers[-1] - layers[0] == len(layers) - 1 and np.diff(layers).all():
        sums[layers[0] : layers[-1] + 1] += parts
    else:
        np.add.at(sums, layers, parts)


def _matrices(triangles: Array, size: int) -> Array:
    matrices, (i, j) = np.empty((len(triangles), size, size)), np.triu_indices(size)
    matrices[:, i, j] = matrices[:, j, i] = triangles
    return matrices

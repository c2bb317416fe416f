"""Terms that are evaluated at many points which share some of their inputs, and their slopes."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from workbench.plugin import Array, Term, terms

NEGLIGIBLE = 1e-12


class Pointwise:
    """Each row of the shared arrays belongs to a span of the points. Of the first array, `active` columns have slopes.

    Outputs after the first `smooth` have none.
    """

    def __init__(
        self,
        shared: Sequence[Sequence[Term]],
        active: int,
        point: Sequence[Term],
        outputs: Sequence[Term],
        smooth: int | None = None,
    ) -> None:
        self._shared, self._point, self._outputs = [list(each) for each in shared], list(point), list(outputs)
        self._moving = [self._shared[0][:active], *self._shared[1:]]
        self._smooth, self._pulling = self._outputs[:smooth], dict[int, terms.Kernel]()
        self.size = len(terms.ordered(outputs))

    @cached_property
    def _forward(self) -> terms.Kernel:
        loop = terms.Loop(self._point, emitted=self._outputs)
        return terms.cached(
            ("pointwise", self._shared, self._point, self._outputs), lambda: terms.Kernel(self._shared, [], loop)
        )

    def __call__(self, shared: Sequence[Array], spans: Array, points: Array) -> Array:
        """The outputs, shape (points, outputs). Several successive spans may share a row."""
        return self._forward.emit(*shared, spans, repeats=_repeats(shared, spans), rows=points)[1]

    def pull(
        self, shared: Sequence[Array], spans: Array, points: Array, slopes: Array, wanted: int = 0
    ) -> tuple[list[Array], Array]:
        """From the slopes in the outputs, those in the shared arrays and in the points' first `wanted` columns."""
        if wanted not in self._pulling:
            key = ("pulled", self._shared, len(self._moving[0]), self._point, self._smooth, wanted)
            self._pulling[wanted] = terms.cached(key, lambda: self._pulled(wanted))
        rows = np.concatenate([points, slopes], axis=1)
        sums, own = self._pulling[wanted].emit(*shared, spans, repeats=_repeats(shared, spans), rows=rows)
        sums = sums.reshape(len(shared[0]), len(spans) // len(shared[0]), -1).sum(axis=1)
        return np.split(sums, np.cumsum([len(each) for each in self._moving])[:-1], axis=1), own

    def _pulled(self, wanted: int) -> terms.Kernel:
        weights = [terms.variable(f"slope:{position}") for position in range(len(self._smooth))]
        inputs = [each for group in self._moving for each in group]
        slopes = terms.gradient(
            terms.total(a * b for a, b in zip(weights, self._smooth)), [*inputs, *self._point[:wanted]]
        )
        # A point without weight may have no value at all, and one with next to none may overflow.
        counts = terms.total(map(terms.absolute, weights))
        limit = terms.where(counts, math.inf, 0)
        slopes = [
            terms.where(limit - terms.absolute(each), each, terms.where(counts - NEGLIGIBLE, each, 0)) if each else each
            for each in slopes
        ]
        sums = {k: terms.variable(f"sum:{k}") for k, each in enumerate(slopes[: len(inputs)]) if each}
        update = [each + slopes[k] for k, each in sums.items()]
        loop = terms.Loop(
            [*self._point, *weights], list(sums.values()), [terms.ZERO] * len(sums), update, slopes[len(inputs) :]
        )
        return terms.Kernel(self._shared, [sums.get(k, terms.ZERO) for k in range(len(inputs))], loop)


def _repeats(shared: Sequence[Array], spans: Array) -> tuple[int, ...]:
    return (len(spans) // max(len(shared[0]), 1),) * len(shared) + (1,)


@lru_cache(maxsize=16)
def even_spans(count: int, width: int) -> Array:
    """The spans of so many runs of points, each of this width. Callers share them, and must not change them."""
    return width * (np.arange(count)[:, None] + np.arange(2))

"""Sufficient statistics: a density whose data and parameters separate needs only a few sums over each unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.base.arrays import Array, spans_of
from workbench.interfaces.density import STEP
from workbench.model.schema import TIME, Model
from workbench.symbolic.cache import cached
from workbench.symbolic.kernel import Kernel, summing
from workbench.symbolic.separation import separate
from workbench.symbolic.term import Term, total, variable

SAME_STEP = 2.0**-33  # Steps that differ by less than this share differ only by the rounding of the times.


@dataclass(frozen=True)
class Sums:
    """A density as a sum of g(parameters, keys) * h(data), with each h summed over transitions that share the keys."""

    keys: list[int]  # Positions, among the transition's columns, of the covariates, and of the step if g holds it.
    step: int | None  # The step's position, if it is a key.
    centred: list[int]  # Positions of the variables that are taken about a centre.
    columns: list[Term]  # Of a summed row: the keys, the centres, the sums.
    log_density: Term  # Of a summed row.
    kernel: Kernel

    def rows(self, spans: Array, rows: Array) -> tuple[Array, Array] | None:
        """Spans and rows of sums; None where steps are so unequal that summing gains nothing."""
        edges = spans.ravel()[:-1]
        low, high = np.minimum.reduceat(rows, edges)[::2], np.maximum.reduceat(rows, edges)[::2]
        # The value nearest zero: never a worse centre than zero itself, even for a series that grows a millionfold.
        centres = np.minimum(np.maximum(low, 0), high).take(self.centred, axis=1)
        low, high = low.take(self.keys, axis=1), high.take(self.keys, axis=1)
        if not self.keys or np.all(high - low <= np.abs(low) * [SAME_STEP * (key == self.step) for key in self.keys]):
            groups, by_unit, keys = spans, spans_of(np.arange(len(spans) + 1)), (low + high) / 2 if self.keys else low
        else:
            grouped = self._grouped(spans, rows)
            if grouped is None:
                return None
            rows, groups, unit = grouped
            keys, centres = rows[groups[:, 0]][:, self.keys], centres[unit]
            by_unit = spans_of(np.searchsorted(unit, np.arange(len(spans) + 1)))
        return by_unit, np.concatenate([keys, centres, self.kernel(centres, groups, rows=rows)], axis=1)

    def _grouped(self, spans: Array, rows: Array) -> tuple[Array, Array, Array] | None:
        """The rows in order of unit and keys, the spans of equal keys, and the unit of each span."""
        unit = np.repeat(np.arange(len(spans)), spans[:, 1] - spans[:, 0])
        index = np.arange(len(unit)) + unit
        keys = [rows[index, key] for key in self.keys]
        keys = [np.round(np.log(each) / SAME_STEP) if key == self.step else each for key, each in zip(self.keys, keys)]
        # The last covariates are the occasions, each of which should stay together.
        order = np.lexsort([*(keys if self.step is None else [keys[-1], *keys[:-1]]), unit])
        changes = np.diff(unit) != 0
        for each in keys:
            changes |= np.diff(each[order]) != 0
        offsets = np.flatnonzero(np.concatenate([[True], changes, [True]]))
        if 3 * len(offsets) > len(unit):
            return None
        return rows[index[order]], spans_of(offsets), unit[offsets[:-1]]


def find_sums(model: Model, log_density: Term, columns: Sequence[Term]) -> Sums | None:
    """The density's sums; None if it has none."""
    covariates = [variable(each.name) for each in model.covariates if variable(each.name) in columns]
    levels = [variable(name) for name in (*(state.name for state in model.states), TIME.name)]
    centres = {term: variable(f"centre:{term.value}") for term in levels if term in columns}

    def build() -> Sums | None:
        for keys in (covariates, [*covariates, variable(STEP)]):
            pairs = separate(log_density, [term for term in columns if term not in keys], centres)
            if pairs is not None:
                sums = [variable(f"row:sum{position}") for position in range(len(pairs))]
                loop, outputs = summing(columns, [h for _, h in pairs])
                return Sums(
                    keys=[columns.index(key) for key in keys],
                    step=columns.index(keys[-1]) if keys is not covariates else None,
                    centred=[columns.index(term) for term in centres],
                    columns=[*keys, *centres.values(), *sums],
                    log_density=total(g * each for (g, _), each in zip(pairs, sums)),
                    kernel=Kernel([list(centres.values())], outputs, loop),
                )
        return None

    return cached(("sums", log_density, columns, covariates, list(centres)), build)

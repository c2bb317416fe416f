"""Data in the shape that one model needs: checked, numeric, and sorted by unit and time."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.arrays import Array
from workbench.data.names import number_text, quoted


class Calendar(NamedTuple):
    """How dates or clock times became numbers."""

    unit: str
    origin: str | None  # The moment of time 0, in ISO form; None for durations.


@dataclass(frozen=True)
class Doses:
    """What each row of a panel does to the states, shape (rows,). Repeats (ADDL) have rows of their own."""

    amount: Array  # 0 where the row gives no dose.
    rate: Array  # 0 for a bolus; an infusion lasts amount / rate.
    state: Array  # Index of the state that is dosed.
    reset: Array  # True where the states return to `initial`, before the row's dose.
    sampled: Array | None = None  # True on observation records, even those whose value is missing or yet to be drawn.

    def take(self, rows: Array) -> "Doses":
        sampled = None if self.sampled is None else self.sampled[rows]
        return Doses(self.amount[rows], self.rate[rows], self.state[rows], self.reset[rows], sampled)


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows `offsets[i]:offsets[i + 1]` belong to `units[i]`, in order of time."""

    units: tuple[str, ...]
    offsets: Array  # (units + 1,), int64
    time: Array  # (rows,)
    values: Array  # (rows, model.measured); NaN where nothing was measured, which needs `observations`.
    covariates: Array  # (rows, model.covariates), as numbers
    columns: Mapping[str, Array] = field(default_factory=dict)  # Covariate columns as read, text or numbers, (rows,)
    doses: Doses | None = None
    lines: Array | None = None  # (rows,), each row's line in the source
    source: str = "data"
    labels: Mapping[str, str] = field(default_factory=dict)  # The user's column for "unit", "time" and each name.
    notes: tuple[str, ...] = ()  # What was assumed or skipped, one sentence each.
    line_noun: str = "line"  # What `lines` counts: a workbook or a DataFrame has rows.
    calendar: Calendar | None = None

    @cached_property
    def unit_of_row(self) -> Array:
        """Each row's index into `units`, shape (rows,)."""
        return np.repeat(np.arange(len(self.units)), np.diff(self.offsets))

    def place(self, row: int) -> str:
        """Where a row stands, for messages: `growth.csv, line 14 (Tree "3", age 664)`."""
        unit = self.units[int(np.searchsorted(self.offsets, row, side="right")) - 1]
        line = "" if self.lines is None else f", {self.line_noun} {self.lines[row]}"
        unit_name, time_name = self.labels.get("unit", "unit"), self.labels.get("time", "time")
        return f"{self.source}{line} ({unit_name} {quoted(unit)}, {time_name} {number_text(self.time[row])})"

    def take(self, unit_indices: Sequence[int] | Array) -> "Panel":
        """The given units, in that order. Labels stay distinct: the second copy of unit `7` is `7 (2)`."""
        chosen = np.arange(len(self.units))[np.asarray(unit_indices, dtype=np.int64)]
        counts = np.diff(self.offsets)[chosen]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        rows = np.arange(offsets[-1]) + np.repeat(self.offsets[chosen] - offsets[:-1], counts)
        copies: Counter[str] = Counter()
        units = []
        for label in (self.units[index] for index in chosen):
            copies[label] += 1
            units.append(label if copies[label] == 1 else f"{label} ({copies[label]})")
        return replace(
            self,
            units=tuple(units),
            offsets=offsets,
            time=self.time[rows],
            values=self.values[rows],
            covariates=self.covariates[rows],
            columns={name: column[rows] for name, column in self.columns.items()},
            doses=None if self.doses is None else self.doses.take(rows),
            lines=None if self.lines is None else self.lines[rows],
        )

    @cached_property
    def digest(self) -> str:
        """Text that is equal for panels with the same measurements at the same times in the same units.

        Names, the order of the value columns, covariates, doses and rows without a measurement do not enter.
        """
        digests = []
        for values in self.values.T:
            time, counts, measured = self.time, np.diff(self.offsets), ~np.isnan(values)
            if not measured.all():
                counts = np.add.reduceat(measured, self.offsets[:-1], dtype=np.int64)
                time, values = time[measured], values[measured]
            digest = hashlib.sha256(counts[counts > 0].astype("<i8").tobytes())
            for numbers in (time, values):
                digest.update((numbers + 0.0).astype("<f8", copy=False).data)  # Adding zero turns -0.0 into 0.0.
            digests.append(digest.digest())
        return hashlib.sha256(b"".join(sorted(digests))).hexdigest()[:32]

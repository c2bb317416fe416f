"""Data in the shape that one model needs: checked, numeric, and sorted by unit and time."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from workbench.base.arrays import Array, offsets_of, ranges
from workbench.base.errors import number_text, quoted
from workbench.data.reading.options import Calendar
from workbench.model.schema import Model

MODELLED_RATE, MODELLED_DURATION = -1, -2  # As in NONMEM's RATE.


@dataclass(frozen=True)
class Doses:
    """What kind of record each row of a panel is, shape (rows,). Repeats (ADDL) have rows of their own."""

    amount: Array  # 0 where the row gives no dose.
    rate: Array  # 0 for a bolus, above 0 for an infusion; or MODELLED_RATE or MODELLED_DURATION.
    state: Array  # Index of the state that is dosed.
    reset: Array  # True where the states return to `initial`, before the row's dose.
    sampled: Array  # True on observation records, even those whose value is missing or yet to be drawn.
    timed: Array  # True where the table gave the infusion's duration, amount / rate, which a fraction then keeps.
    steady: Array  # NONMEM's SS: 0, 1 or 2.
    interval: Array  # The time between the doses of a steady state; 0 for an endless infusion, and on other rows.

    @classmethod
    def none(cls, rows: int) -> "Doses":
        """Observation records alone."""
        zero, index, no = np.zeros(rows), np.zeros(rows, np.int64), np.zeros(rows, bool)
        return cls(zero, zero, index, no, ~no, no, index, zero)

    @property
    def acts(self) -> Array:
        """True for the records that change the states."""
        return (self.amount > 0) | self.reset | (self.steady > 0)

    @property
    def endless(self) -> Array:
        """True for the steady states of an infusion that has run for ever, and stops at the record."""
        return (self.steady > 0) & (self.interval == 0)

    def take(self, rows: Array) -> "Doses":
        return Doses(*(each[rows] for each in vars(self).values()))

    def __add__(self, other: "Doses") -> "Doses":
        return Doses(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))


@dataclass(frozen=True)
class Reading:
    """How a table was read."""

    options: Mapping[str, Any]  # The keywords that `read_data` was given.
    roles: Sequence[str]  # A phrase for each column that has a part, such as "conc = DV".
    unused: Sequence[str]  # The other columns.


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows `offsets[i]:offsets[i + 1]` belong to `units[i]`, in order of series and time."""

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
    scheme: str = ""  # How simulated values were drawn.
    series: Array | None = None  # (rows,): each row's label of a series. A series starts afresh, with its own time.
    carry: str = "forward"  # Between records a covariate has its last value or, if "backward", its next.
    reading: Reading | None = None
    # (rows, model.measured, 2): a censored value lies above the first number, and at or below the second; either may be
    # infinite. Both are NaN where a value is exact or missing. `values` then holds the limit as the table states it.
    intervals: Array | None = None
    warnings: tuple[str, ...] = ()  # Where the table has another likely reading. A fit stores them among its own.

    @cached_property
    def unit_of_row(self) -> Array:
        """Each row's index into `units`, shape (rows,)."""
        return np.repeat(np.arange(len(self.units)), np.diff(self.offsets))

    @property
    def records(self) -> Doses:
        """The kind of each row. In a table without doses, every row is an observation."""
        return self.doses or Doses.none(len(self.time))

    @property
    def censored(self) -> Array:
        """True for the values that are censored, shape (rows, model.measured)."""
        return np.zeros(self.values.shape, bool) if self.intervals is None else ~np.isnan(self.intervals[:, :, 0])

    @property
    def ends(self) -> Array:
        """`intervals`, even if no value is censored."""
        return np.full((*self.values.shape, 2), np.nan) if self.intervals is None else self.intervals

    def cells(self, position: int) -> dict[str, Array]:
        """The fields of a measured name's `Cell` but its rank, each of shape (rows,)."""
        values = self.values[:, position]
        if self.intervals is None:
            return {"value": values, "exact": ~np.isnan(values)}
        lower, upper = self.intervals[:, position].T
        return {
            "value": np.where(np.isnan(lower), values, np.where(np.isinf(upper), lower, upper)),
            "exact": ~np.isnan(values) & np.isnan(lower),
            "below": np.isinf(lower),
            "above": np.isinf(upper),
            "between": np.isfinite(lower) & np.isfinite(upper),
            "lower": np.where(np.isinf(lower), np.nan, lower),
        }

    @property
    def opens(self) -> Array:
        """True on the first row of each unit, and of each series within it, shape (rows,)."""
        opens = np.zeros(len(self.time), bool)
        if self.series is not None:
            opens[1:] = self.series[1:] != self.series[:-1]
        opens[self.offsets[:-1]] = True
        return opens

    @property
    def last_measured(self) -> Array:
        """Each unit's last row with a value, or its first row if it has none, shape (units,)."""
        rows = np.where(np.isnan(self.values).all(axis=1), 0, np.arange(len(self.time)))
        return np.maximum(np.maximum.reduceat(rows, self.offsets[:-1]), self.offsets[:-1])

    def counts(self, model: Model) -> Array:
        """How many measurements each unit has or, in a model without `observations`, how many transitions."""
        if not model.observations:
            return np.add.reduceat(~self.opens, self.offsets[:-1], dtype=np.int64)
        return np.add.reduceat(np.isfinite(self.values).sum(axis=1), self.offsets[:-1])

    def count(self, model: Model) -> int:
        """The sum of `counts`."""
        is_plain = not model.observations and self.series is None
        return len(self.time) - len(self.units) if is_plain else int(self.counts(model).sum())

    def label(self, name: str) -> str:
        """The header under which the user's table has the "unit", the "time", or a name of the model."""
        return self.labels.get(name) or name

    def unit_text(self, unit: int) -> str:
        """A unit for messages: `Tree "3"`."""
        return f"{self.label('unit')} {quoted(self.units[unit])}"

    def place(self, row: int) -> str:
        """Where a row stands, for messages: `growth.csv, line 14 (Tree "3", age 664)`."""
        unit = self.unit_text(int(np.searchsorted(self.offsets, row, side="right")) - 1)
        line = "" if self.lines is None else f", {self.line_noun} {self.lines[row]}"
        return f"{self.source}{line} ({unit}, {self.label('time')} {number_text(self.time[row])})"

    def take(self, unit_indices: Sequence[int] | Array) -> "Panel":
        """The given units, in that order. Labels stay distinct: the second copy of unit `7` is `7 (2)`."""
        chosen = np.arange(len(self.units))[np.asarray(unit_indices, dtype=np.int64)]
        counts = np.diff(self.offsets)[chosen]
        copies: Counter[str] = Counter()
        units = []
        for label in (self.units[index] for index in chosen):
            copies[label] += 1
            units.append(label if copies[label] == 1 else f"{label} ({copies[label]})")
        return replace(self.rows(ranges(self.offsets[chosen], counts), offsets_of(counts)), units=tuple(units))

    def __add__(self, other: "Panel") -> "Panel":
        """The records of two panels of one unit, in order of time; at the same time, this one's come first."""
        time, doses = np.append(self.time, other.time), self.records + other.records
        values, covariates = np.vstack([self.values, other.values]), np.vstack([self.covariates, other.covariates])
        ends = None if self.intervals is None and other.intervals is None else np.vstack([self.ends, other.ends])
        both = Panel(self.units, self.offsets + other.offsets, time, values, covariates, doses=doses, intervals=ends)
        return both.rows(np.argsort(both.time, kind="stable"), both.offsets)

    def sampling(self, sampled: Array | bool) -> "Panel":
        """The same records, of which these are the observations."""
        return replace(self, doses=replace(self.records, sampled=np.broadcast_to(sampled, self.time.shape)))

    def rows(self, rows: Array, offsets: Array | None = None) -> "Panel":
        """The given rows, which may repeat. Without `offsets` they must be sorted, and include one of each unit."""
        return replace(
            self,
            offsets=rows.searchsorted(self.offsets) if offsets is None else offsets,
            time=self.time[rows],
            values=self.values[rows],
            covariates=self.covariates[rows],
            columns={name: column[rows] for name, column in self.columns.items()},
            doses=None if self.doses is None else self.doses.take(rows),
            lines=None if self.lines is None else self.lines[rows],
            series=None if self.series is None else self.series[rows],
            intervals=None if self.intervals is None else self.intervals[rows],
        )

    @cached_property
    def digest(self) -> str:
        """Text that is equal for panels with the same measurements at the same times in the same units.

        Names, the order of the value columns, covariates, doses and rows without a measurement do not enter.
        """
        digests = []
        for position, (values, censored) in enumerate(zip(self.values.T, self.censored.T)):
            time, counts, measured = self.time, np.diff(self.offsets), ~np.isnan(values)
            if censored.any():
                values = np.where(censored[:, None], self.ends[:, position], values[:, None])
            if not measured.all():
                counts = np.add.reduceat(measured, self.offsets[:-1], dtype=np.int64)
                time, values = time[measured], values[measured]
            digest = hashlib.sha256(counts[counts > 0].astype("<i8").tobytes())
            for numbers in (time, values):
                digest.update(
                    (numbers + 0.0).astype("<f8", order="C", copy=False).data
                )  # Adding 0 turns -0.0 into 0.0.
            digests.append(digest.digest())
        return hashlib.sha256(b"".join(sorted(digests))).hexdigest()[:32]

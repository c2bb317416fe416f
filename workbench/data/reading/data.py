"""A table that has been read, before any model gives its columns a meaning."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.base.arrays import Array, offsets_of
from workbench.base.errors import InputError, counted, listed, number_text, quoted
from workbench.data.reading.numbers import Column, advice_on_limit
from workbench.data.reading.options import Calendar, ReaderOptions, option


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """A table sorted by unit, series and time, which any model can be fitted to. Make one with `read_data`."""

    source: str
    units: tuple[str, ...]
    offsets: Array  # (units + 1,); rows `offsets[i]:offsets[i + 1]` belong to `units[i]`.
    time: Array  # (rows,)
    lines: Array  # (rows,), rising in the source's order
    line_noun: str
    columns: tuple[Column, ...]  # All but the unit's and the time's. In a wide table, the first holds the values.
    unit_name: str | None
    time_name: str
    renamed: Mapping[str, str]  # The column that the user gave for a name of the model.
    options: ReaderOptions
    notes: tuple[str, ...]
    calendar: Calendar | None = None
    date_name: str | None = None  # The column that gave clock times their days.
    series: Array | None = None  # (rows,), labels
    series_name: str | None = None
    ignored: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # Where the table has another likely reading.

    def __repr__(self) -> str:
        size = f"{counted(len(self.time), 'row')} of {counted(len(self.units), 'unit')}"
        span = f"{self.time_name} from {self.time.min():g} to {self.time.max():g}"
        others = listed((column.name for column in self.columns), 20) or "none"
        return "\n".join((f"{self.source}: {size}, {span}; other columns: {others}", *self.notes))

    @property
    def wide(self) -> bool:
        """True if the values were stacked from several columns."""
        return self.options.wide or self.options.transpose

    @property
    def unit_of_row(self) -> Array:
        return np.repeat(np.arange(len(self.units)), np.diff(self.offsets))

    @cached_property
    def follows(self) -> Array:
        """Marks, among all rows but the first, those that belong to the same unit and series as the row before."""
        follows = np.ones(len(self.time) - 1, bool) if self.series is None else self.series[1:] == self.series[:-1]
        follows[self.offsets[1:-1] - 1] = False
        return follows

    @property
    def series_of_row(self) -> Array:
        """Numbers the series of all units in turn. Without series, each unit is one."""
        return offsets_of(~self.follows)

    @property
    def as_listed(self) -> Array:
        """The order that puts the rows of each series as the source lists them."""
        if (np.diff(self.lines) >= 0)[self.follows].all():
            return np.arange(len(self.time))
        return np.lexsort((self.lines, self.series_of_row))

    def restarting_column(self, columns: Iterable[Column]) -> Column | None:
        """The first that changes just where, within a series as the source lists it, time starts again."""
        order, follows = self.as_listed, self.follows
        restarts = (np.diff(self.time[order]) < 0)[follows]
        for column in columns if 0 < 2 * restarts.sum() < len(restarts) else ():
            cells = column.cells[order]
            if np.array_equal((cells[1:] != cells[:-1])[follows], restarts):
                return column
        return None

    def take(self, rows: Array) -> "Data":
        """The given rows, which must keep the units in order. Units that have none of them are left out."""
        counts = np.bincount(self.unit_of_row[rows], minlength=len(self.units))
        return replace(
            self,
            units=tuple(unit for unit, count in zip(self.units, counts.tolist()) if count),
            offsets=offsets_of(counts[counts > 0]),
            time=self.time[rows],
            lines=self.lines[rows],
            series=None if self.series is None else self.series[rows],
            columns=tuple(column.take(rows) for column in self.columns),
        )

    def noting(self, *notes: str) -> "Data":
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    def warning(self, *warnings: str) -> "Data":
        return replace(self, warnings=(*self.warnings, *warnings)) if warnings else self

    def first(self, marked: Array) -> int:
        """Of the marked rows, the one that comes first in the source."""
        rows = np.flatnonzero(marked)
        return int(rows[self.lines[rows].argmin()])

    def line(self, row: int) -> str:
        return f"{self.line_noun} {self.lines[row]}"

    def for_unit(self, row: int) -> str:
        """` for Tree "3"`, or nothing in a table without units."""
        unit = self.units[int(np.searchsorted(self.offsets, row, side="right")) - 1]
        return f" for {self.unit_name} {quoted(unit)}" if self.unit_name else ""

    def at(self, row: int) -> str:
        return f"{self.time_name} {number_text(self.time[row])}"

    def refuse(self, marked: Array, column: Column, cause: str, remedy: str) -> None:
        """Raise the error for the first marked cell of a column, if there is one."""
        if not np.count_nonzero(marked):
            return
        row = self.first(marked)
        others = [str(line) for line in np.sort(self.lines[marked])[1:6].tolist()]
        more = f" and {marked.sum() - 6} more" if marked.sum() > 6 else ""
        also = f" Likewise {self.line_noun}{'s' * (len(others) > 1)} {', '.join(others)}{more}." if others else ""
        cell = f"{column.name} is {column.shown(row)}{self.for_unit(row)}"
        raise InputError(f"{self.source}, {self.line(row)}: {cell}, {cause}.{also}\n{remedy}")

    def numbers(self, column: Column, used: Array | bool = True, remedy: str = "") -> Array:
        """The column's numbers, with NaN for missing cells. Any other cell in the rows `used` is an error."""
        if column.doubt:
            raise InputError(column.doubt)
        if column.is_word is not None and (words := column.is_word & used).any():
            if not remedy and set(column.shown(self.first(words))) <= set('"0123456789.,-'):
                remedy = f"Write all numbers of the column alike, or give {option('decimal')}."
            remedy = remedy or advice_on_limit(column.shown(self.first(words))) or ""
            remedy = remedy or f"Correct the cell, or name its text with {option('missing')} if nothing was measured."
            self.refuse(words, column, "which is not a number", remedy)
        self.refuse(np.isinf(column.numbers) & used, column, "which is not finite", "Correct the cell.")
        return column.numbers

"""A timeline as the rows of a loop: one for each event, and one more for each further substep."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from workbench.base.arrays import Array, offsets_of, ranges, spans_of
from workbench.data.timeline import AT_ARRIVAL, AT_END, Timeline
from workbench.symbolic.term import Term

FIRST, MIDDLE, LAST = 1, 2, 3  # The doses of a prelude at which its states are compared.
SAME_STEP = 1e-12  # Steps that differ by less than this share differ only by the rounding of the times.
GIVE = 1e-3  # Of the neighbouring steps: how far a solver's step may run backward where a slope is taken.


def _evened(steps: Array) -> Array:
    """Each run of steps that are equal but for rounding, made equal. A kernel then finds their flow only once."""
    is_new = ~(np.abs(np.diff(steps, prepend=np.nan)) <= SAME_STEP * steps)
    firsts = steps[np.flatnonzero(is_new)[is_new.cumsum() - 1]]
    return np.where(np.abs(steps - firsts) <= SAME_STEP * steps, firsts, steps)


class Rows:
    """With `substeps`, a gap of the unit's usual length is cut into so many steps, and a longer one into more."""

    def __init__(self, line: Timeline, substeps: int | None = None) -> None:
        self.line, self.panel, self._parts = line, line.schedule.panel, list(line.schedule.parts.items())
        self._moving = line.live & (line.moves | np.append(line.moves[1:], False))
        self._pieces = np.ones(len(line.time), np.int64) if substeps is None else self._cuts(substeps)
        self.firsts = offsets_of(self._pieces)  # (events + 1,): each event's first row
        self.spans = spans_of(self.firsts[line.offsets])
        self.event = np.arange(len(self._pieces)).repeat(self._pieces)  # (rows,)
        self.records = self.firsts[line.records]  # The row of each of the panel's.
        self._known: dict[Term, Array] = {}

    def _cuts(self, substeps: int) -> Array:
        """Only the events that stay put count, so that no step comes or goes as a lag changes."""
        line, fixed = self.line, np.flatnonzero(~self.line.moves)
        gap, unit = (
            np.diff(line.time[fixed], append=0) * line.live[fixed],
            line.offsets.searchsorted(fixed, "right") - 1,
        )
        counted = (gap > 0) & (line.stations.back[line.station[fixed]] == 0)
        usual = (np.bincount(unit, gap * counted) / np.maximum(np.bincount(unit, counted), 1))[unit]
        lengths = np.maximum(np.rint(np.divide(gap, usual, out=np.zeros_like(gap), where=usual > 0)), 1)
        return np.where(self._needed(), substeps * lengths[np.cumsum(~line.moves) - 1], 1).astype(np.int64)

    def table(self, columns: Sequence[Term]) -> Array:
        """Shape (rows, columns)."""
        table = np.empty((len(self.event), len(columns)))
        for position, term in enumerate(columns):
            if term not in self._known:
                self._known[term] = self._column(*term.value.split(":", 2))
            table[:, position] = self._known[term]
        return table

    def _column(self, first: str, kind: str = "", *key: str) -> Array:
        line = self.line
        if first != "row":
            return self._covariate(":".join(filter(None, (first, kind, *key))), line.row)[self.event]
        if kind == "cell":
            return self._cell(*key[0].split(":"))
        at_event: dict[str, Callable[..., Array]] = {
            "first": lambda: np.ones(1),
            "reset": lambda: line.reset,
            "suspends": lambda: line.suspends,
            "resumes": lambda: line.resumes,
            "period": lambda: line.period,
            "given": lambda k: line.given(self._parts[int(k)][1]),
            "ended": lambda k: line.ended(self._parts[int(k)][1]),
            "mark": self._marks,
            "overrun": lambda: -(self._gap + line.leeway + 4 * np.spacing(np.abs(line.time))),
            "give": self._give,
        }
        if kind in at_event:
            values = np.zeros(len(self.event))
            values[self.firsts[:-1]] = at_event[kind](*key)
            return values
        if kind in ("time", "share"):
            rank, pieces = ranges(0, self._pieces), self._pieces[self.event]
            return (
                1 / (pieces - rank)
                if kind == "share"
                else line.times.base[self.event] + rank * self._column("row", "gap")
            )
        throughout: dict[str, Callable[..., Array]] = {
            "gap": lambda: np.where(self._moving, self._gap, _evened(line.step)) / self._pieces,
            "needed": self._needed,
            "running": lambda k: line.running(self._parts[int(k)][1])[:, self._parts[int(k)][0].state],
            "delayed": self._delayed,
            "held": lambda name: self._covariate(name, line.held),
            "dose": lambda name: self._covariate(name, line.times.row),
            "next": lambda name: self._covariate(name, line.times.row[self._following()]),
        }
        return throughout[kind](*key)[self.event]

    @cached_property
    def _gap(self) -> Array:
        """To the next event, leaving out the delays of both."""
        return np.diff(self.line.times.base, append=0)

    def _following(self) -> Array:
        """Each event's next; a unit's last is its own."""
        following = np.arange(1, len(self._pieces) + 1)
        following[self.line.offsets[1:] - 1] -= 1
        return following

    def _needed(self) -> Array:
        return (self.line.step > 0) | self._moving

    def _covariate(self, name: str, rows: Array) -> Array:
        return self.panel.covariates[rows, [each.name for each in self.line.schedule.model.covariates].index(name)]

    def _cell(self, field: str, k: str) -> Array:
        """Another of the column's numbers stands in for a missing one, since its law is sure to allow that."""
        by_row = np.full(len(self.panel.time), 0.5) if field == "rank" else self.panel.cells(int(k))[field]
        stand_in = 0 if by_row.dtype == bool else np.nan_to_num(by_row[np.isnan(by_row).argmin()], nan=0.5)
        values = np.full(len(self.event), stand_in, float)
        values[self.records] = np.where(np.isnan(by_row), stand_in, by_row)
        return values

    def _delayed(self, k: str) -> Array:
        """A part's number, where it delays the next event."""
        (part, numbers), times = self._parts[int(k)], self.line.times
        return np.roll(numbers[times.row] * (times.anchor >= (AT_ARRIVAL if part.quantity == "lag" else AT_END)), -1)

    def _marks(self) -> Array:
        marks, rows = np.zeros(len(self._pieces)), np.flatnonzero(self.line.schedule.periods)
        for mark, events in zip((FIRST, MIDDLE, LAST), self.line.compared(rows)):
            marks[events] = mark
        return marks

    def _give(self) -> Array:
        line, is_mesh = self.line, np.ones(len(self._pieces), bool)
        is_mesh[line.places] = is_mesh[line.starts] = is_mesh[line.infusions[:, 1]] = False
        around = np.maximum(np.roll(line.step, 1), np.roll(line.step, -1))
        return np.asarray(GIVE * around * (is_mesh | np.roll(is_mesh, -1)))

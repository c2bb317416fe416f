"""Rows are sorted by time, which would silently mix courses that each have a time of their own.

`kinds` has a bit for each quantity that a row measures, shape (rows,).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.base.frames import pd
from workbench.data.panel import Doses
from workbench.data.reading.data import Data
from workbench.data.reading.numbers import Column
from workbench.data.reading.options import fold, option

_OCCASIONS = ("occ", "occasion", "period")


def refuse_pooled_units(data: Data, kinds: Array, unused: list[Column]) -> None:
    """In a table without a unit, refuse a column that seems to be one."""
    if data.unit_name is not None or not unused:
        return
    rows = pd.DataFrame({"series": data.series_of_row, "kind": kinds, "time": data.time}).iloc[data.as_listed]
    ties, falls = rows.duplicated().sum(), (np.diff(rows["time"]) < 0) & data.follows
    for column in (each for each in unused if (5 * ties >= len(rows) or falls.any()) and each.is_filled.all()):
        group, labels = pd.factorize(column.cells[rows.index])
        if 2 * len(labels) > len(rows):
            continue
        grouped, changes = rows.assign(group=group), np.diff(group) != 0
        parts_ties = 5 * ties >= len(rows) and 4 * grouped.duplicated().sum() <= ties
        is_in_blocks = changes.sum() < len(labels) and changes[falls].all()
        if parts_ties or (is_in_blocks and _overlap(grouped[grouped["kind"] > 0])):
            first, row = rows.index[0], rows.index[changes.argmax() + 1]
            raise InputError(
                f"{data.source}, {data.line(row)}: {column.name} is {column.shown(row)}, but {column.shown(first)} on "
                f"{data.line(first)}, and each has its own course of time; yet no column is named unit or ID.\n"
                f"Give {option('unit', column.name)}. If the rows are replicates of one unit, give "
                f"{option('ignore', column.name)}."
            )


def _overlap(rows: pd.DataFrame) -> bool:
    """True if two groups measure the same quantities over some of the same time."""
    spans = rows.groupby(["series", "kind", "group"])["time"].agg(["min", "max"]).sort_values("min")
    return bool((spans["min"] < spans.groupby(["series", "kind"])["max"].shift()).any())


def check_restarts(data: Data, doses: Doses, find_kinds: Callable[[], Array], unused: list[Column]) -> Data:
    """Refuse a second course of doses that a unit lists after its first, and warn of other such courses.

    A run is a stretch of rows, as listed, in which time does not fall. Shuffled rows make many short runs.
    """
    _refuse_simultaneous_occasions(data, doses)
    if not np.count_nonzero(data.lines[1:] <= data.lines[:-1]):  # The rows were in order already.
        return data
    order, kinds = data.as_listed, find_kinds()
    continues = data.follows & ~doses.reset[order][1:]
    falls = continues & (np.diff(data.time[order]) < 0)
    if not falls.any():
        return data
    time, starts = data.time[order], np.flatnonzero(np.append(True, falls | ~continues))
    position, dosed = np.arange(len(order)), ((doses.amount > 0) | (doses.steady > 0))[order]
    first_dose = np.minimum.reduceat(np.where(dosed, position, len(order)), starts)
    is_course = first_dose < np.maximum.reduceat(np.where(kinds[order] > 0, position, -1), starts)
    stretch, ends = np.cumsum(np.append(True, ~continues))[starts], np.append(starts[1:], len(order)) - 1
    in_parts = np.isin(stretch, stretch[1:][stretch[1:] == stretch[:-1]])
    if 3 * falls.sum() > continues.sum() and not is_course[in_parts].all():
        return data

    def overlapping(runs: Array) -> tuple[Array, Array]:
        before, after = runs[:-1], runs[1:]
        both = (time[starts[after]] < time[ends[before]]) & (time[ends[after]] > time[starts[before]])
        both &= stretch[before] == stretch[after]
        return before[both], after[both]

    before, after = overlapping(np.flatnonzero(is_course))
    is_marked = data.restarting_column(unused) is not None
    # Shuffled rows may look like two courses by chance, but not with a column that says so, or doses at the same time.
    if (is_anew := is_marked | (time[first_dose[after]] == time[first_dose[before]])).any():
        place, remedy = _restart(data, order, starts[after[is_anew]], unused)
        raise InputError(f"{data.source}, {place}, with a new dose and no reset.\n{remedy}")
    if len(after):
        place, remedy = _restart(data, order, starts[after], unused)
        return data.warning(f"On {place}, with a new dose; the rows were sorted into one course. {remedy}")
    before, after = overlapping(np.arange(len(starts)))
    measured = np.bitwise_or.reduceat(kinds[order], starts)
    again = starts[after[((measured[before] & measured[after]) > 0) & (ends[after] > starts[after])]]
    is_in_blocks = 3 * _returns(data, order, position[1:][continues]).sum() <= continues.sum()
    returns = again[_returns(data, order, again) & is_in_blocks]
    if len(returns) or (len(again) and data.unit_name and is_marked):
        place, remedy = _restart(data, order, returns if len(returns) else again, unused)
        return data.warning(f"On {place}; the rows were sorted into one course. {remedy}")
    return data


def _returns(data: Data, order: Array, positions: Array) -> Array:
    """True where other rows stand between a row and the one of its series that is listed before it."""
    lines = np.unique(data.lines)
    return np.asarray(
        lines.searchsorted(data.lines[order[positions]]) - lines.searchsorted(data.lines[order[positions - 1]]) > 1
    )


def _restart(data: Data, order: Array, positions: Array, unused: list[Column]) -> tuple[str, str]:
    """The first place where time starts again, and what to do about it."""
    position = positions[data.lines[order[positions]].argmin()]
    row, before = order[position], order[position - 1]
    place = f"{data.line(row)}: {data.at(row)} follows {data.at(before)}{data.for_unit(row)}"
    column = data.restarting_column([*unused, *(each for each in data.columns if fold(each.name) in _OCCASIONS)])
    series = option("series", column.name if column else None)
    remedy = f"If it starts afresh there, name the column of occasions with {series}; if not, list its rows in order."
    if _returns(data, order, position):
        return f"{place}, which returns after other units", f"If it is another unit, as in NONMEM, relabel it. {remedy}"
    return place, remedy


def _refuse_simultaneous_occasions(data: Data, doses: Doses) -> None:
    """Once a table is sorted by time, only the occasions' column shows that each has its own clock."""
    for column in (each for each in data.columns if fold(each.name) in _OCCASIONS and not doses.reset.any()):
        rows = np.flatnonzero((doses.amount > 0) & column.is_filled)
        one, other, series = rows[:-1], rows[1:], data.series_of_row
        clash = (series[one] == series[other]) & (data.time[one] == data.time[other])
        clash &= column.cells[one] != column.cells[other]
        data.refuse(
            np.isin(np.arange(len(data.time)), other[clash]),
            column,
            "whose dose has the same time as another occasion's",
            f"If each occasion starts afresh, with its own time, give {option('series', column.name)}.",
        )

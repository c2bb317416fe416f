"""The rows of a model whose states are measured directly: each step from one row to the next is a transition."""

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, counted, listed, quoted
from workbench.data.reading.data import Data
from workbench.data.reading.options import option
from workbench.data.roles import Roles, column_at
from workbench.model.schema import Model


def as_transitions(data: Data, model: Model, roles: Roles, values: Array, design: bool) -> tuple[Data, Array]:
    """The rows that begin or end a transition, and their values. A design keeps all."""
    if not design and np.count_nonzero(np.isnan(values)):
        data, values = _without_gaps(data, model, roles, values)
    _refuse_ties(data)
    return (data, values) if design else _without_lone_rows(data, values)


def _without_gaps(data: Data, model: Model, roles: Roles, values: Array) -> tuple[Data, Array]:
    """Drop the rows on which no state was measured, and refuse those on which only some were."""
    missing = np.isnan(values)
    empty = np.asarray(missing.all(axis=1))
    for name, absent in zip(model.measured, missing.T):
        data.refuse(
            absent & ~empty,
            data.columns[roles.measured[name]],
            "but other states have a value, and a transition needs them all",
            "Remove the row, or describe what is measured under `observations`, where any cell may be empty.",
        )
    names = listed(roles.labels[name] for name in model.measured)
    if empty.all():
        raise InputError(f"{data.source}: no row has a value of {names}, so there is nothing to fit. Check the column.")
    rows, first = counted(int(empty.sum()), "row"), data.line(data.first(empty))
    notes = [f"Skipped {rows} without a value of {names} (first: {first}); the step spans the gap."]
    notes += _changes_in_gaps(data, roles, empty)
    kept = data.take(~empty)
    if lost := sorted(set(data.units) - set(kept.units), key=data.units.index):
        notes.append(f"Left out {counted(len(lost), 'unit')} without any value: {listed(map(quoted, lost))}.")
    return kept.noting(*notes), values[~empty]


def _changes_in_gaps(data: Data, roles: Roles, empty: Array) -> list[str]:
    """A note for each covariate that takes a new value on a row that a step spans."""
    if not roles.covariates:
        return []
    rows, series = np.arange(len(empty)), data.series_of_row
    before = np.maximum.accumulate(np.where(empty, 0, rows))
    after = np.minimum.accumulate(np.where(empty, rows[-1], rows)[::-1])[::-1]
    spanned = empty & ~empty[before] & ~empty[after] & (series[before] == series[after])
    notes, end = [], "end" if data.options.carry == "backward" else "start"
    held = after if end == "end" else before
    for column in (column_at(data, index) for index in roles.covariates.values()):
        cells = column.cells
        changes = spanned & (cells != cells[held]) & (cells == cells) & (cells != "")
        if changes.any():
            notes.append(
                f"{column.name} changes on {counted(int(changes.sum()), 'skipped row')} (first: "
                f"{data.line(data.first(changes))}), but a step holds the value from its {end}; with "
                "`observations` such changes count."
            )
    return notes


def _refuse_ties(data: Data) -> None:
    ties = (data.time[1:] == data.time[:-1]) & data.follows
    if np.count_nonzero(ties):
        row = data.first(ties)
        remedy = "Remove one, or describe measurement error under `observations`, where both count."
        remedy += f" If they belong to different occasions, name that column with {option('series')}."
        if data.unit_name is None:
            remedy = f"If they belong to different units, name that column with {option('unit')}. {remedy}"
        raise InputError(
            f"{data.source}, {data.line(row)} and {data.line(row + 1)}: two rows{data.for_unit(row)} at "
            f"{data.at(row)}, but a state has one value at a time.\n{remedy}"
        )


def _without_lone_rows(data: Data, values: Array) -> tuple[Data, Array]:
    follows = np.zeros(len(data.time) + 1, bool)
    follows[1:-1] = data.follows
    kept = follows[1:] | follows[:-1]
    if kept.all():
        return data, values
    if not kept.any():
        noun = "unit" if data.series is None else "series"
        raise InputError(
            f"{data.source}: no {noun} has two rows with values, so there are no transitions to fit.\n"
            f"Check that {option(noun)} names the right column."
        )
    lone = [quoted(data.units[index]) for index in data.unit_of_row[~kept]]
    what = counted(len(lone), "unit") if data.series is None else f"{len(lone)} series"
    note = f"Left out {what} with only one row, which adds nothing: {'in ' * (data.series is not None)}{listed(lone)}."
    return data.take(kept).noting(note), values[kept]

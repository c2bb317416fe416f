"""Tables that have a second likely reading: an error where the first would be wrong, else a warning or a note."""

import re
from functools import partial, reduce

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import counted, listed, number_text, quoted
from workbench.data.panel import Doses
from workbench.data.reading.data import Data
from workbench.data.reading.header import SUMMARIES
from workbench.data.reading.numbers import Column
from workbench.data.reading.options import SECONDS, column_option, fold, option, stem
from workbench.data.restarts import check_restarts, refuse_pooled_units
from workbench.data.roles import ITEMS, OF_DOSES, Roles
from workbench.model.schema import Model

_SENTINELS = (-9999, -999, -99, 999, 9999)
_NO_UNIT = re.compile(r"temp\.?|temperature|t ?°.*")  # In a plate reader's table.
_DATES = ("date", "dat1", "dat2", "dat3")
_CENSORING = ("blq", "bql", "bloq", "blod", "censor", "censored", "censoring")
_UNOBEYED = {
    "l2": "correlates errors",
    "cont": "continues a record",
    "pcmt": "picks a prediction",
    "call": "calls a block",
}


def with_doubts(data: Data, model: Model, roles: Roles, doses: Doses, values: Array, design: bool) -> Data:
    """The data with those warnings and notes. `values` has shape (rows, model.measured)."""
    unused, warnings = roles.unused(data), _odd_units(data)
    kinds = partial(doses.sampled.astype, np.int64) if design else partial(_filled_columns, values)
    if model.observations:
        refuse_pooled_units(data, kinds(), unused)
        data = data.noting(*() if design else _late_start(data, model))
        if "AMT" in roles.items:
            warnings += _unobeyed(data, unused)
        elif roles.items or "dv" in map(fold, roles.labels.values()):
            warnings += _doses_without_amounts(unused)
    if not design and "CENS" not in roles.items:
        warnings += _unread_censoring(data, unused, values)
    for name, numbers in zip(() if design else model.measured, values.T):
        warnings += _sentinels(data, data.columns[roles.measured[name]], numbers)
    for name in dict.fromkeys(each.column for each in model.covariates if each.level is None and not each.is_effect):
        if (index := roles.covariates[name]) >= 0:
            warnings += _sentinels(data, data.columns[index], data.columns[index].numbers)
    return check_restarts(data.warning(*warnings), doses, kinds, unused)


def _filled_columns(values: Array) -> Array:
    """For each row, a bit for each column that has a value."""
    return reduce(np.add, ((column == column) * (1 << k % 62) for k, column in enumerate(values.T)))


def _odd_units(data: Data) -> list[str]:
    """A warning for each unit whose label says that it sums up the others, or is an instrument's temperature."""
    words = (label for label in data.units if not label[-1].isdigit() and len(data.units) > 1)
    odd = [label for label in words if stem(label) in SUMMARIES or _NO_UNIT.fullmatch(stem(label))]
    return [
        f"{quoted(label)} was taken for a unit. If it is none, "
        + (f"give {option('ignore', label)}." if data.wide else "remove its rows.")
        for label in odd
    ]


def _doses_without_amounts(unused: list[Column]) -> list[str]:
    names = {fold(name) for item in OF_DOSES for name in (item, *ITEMS[item])}
    given = [each.name for each in unused if fold(each.name) in names and np.nan_to_num(each.numbers).any()]
    return [
        f"No doses were given, in spite of {listed(given)}, as the table has no AMT. Name the column of amounts with "
        f"{column_option('AMT')}, or drop what has another meaning with {option('ignore')}."
    ] * bool(given)


def _unread_censoring(data: Data, unused: list[Column], values: Array) -> list[str]:
    """A warning for a column such as BLQ that flags rows whose values are numbers."""
    flags = [column for column in unused if fold(column.name) in _CENSORING]
    if not flags or any(column.signs is not None for column in data.columns):
        return []
    return [
        f"{column.name} seems to mark censored values, which were taken as exact. If the values are their limits, give "
        f"{column_option('CENS', column.name)}; if the column means something else, {option('ignore', column.name)}."
        for column in flags
        if ((np.abs(column.numbers) == 1) & ~np.isnan(values).all(axis=1)).any()
    ]


def _sentinels(data: Data, column: Column, numbers: Array) -> list[str]:
    """A warning for a number such as -99 that lies far from all others."""
    sizes = np.abs(numbers)
    if not np.count_nonzero((sizes == 99) | (sizes == 999) | (sizes == 9999)):
        return []
    warnings, is_odd = [], np.isin(numbers, _SENTINELS)
    for value in np.unique(numbers[is_odd]):
        if not (numbers[~is_odd] / value > 0.5).any():
            row, text = data.first(numbers == value), number_text(value)
            warnings.append(
                f"{column.name} is {text} on {counted(int((numbers == value).sum()), 'row')} (first: {data.line(row)}"
                f"{data.for_unit(row)}), and was taken as that number. If it marks a missing value, give "
                f"{option('missing', text)}."
            )
    return warnings


def _unobeyed(data: Data, unused: list[Column]) -> list[str]:
    """In a table of doses, a warning for each item of NONMEM's that has no part here."""
    warnings = []
    for column in unused:
        name, is_set = fold(column.name), column.is_filled & (column.numbers != 0)
        drop = f"give {option('ignore', column.name)}"
        if name in _UNOBEYED and is_set.any():
            warnings.append(f"{column.name}, which in NONMEM {_UNOBEYED[name]}, is not obeyed. To accept that, {drop}.")
        changes = (column.cells[1:] != column.cells[:-1]) & data.follows & is_set[1:] & is_set[:-1]
        is_clock = data.time.max() <= (24 if data.calendar is None else 86_400 / SECONDS[data.calendar.unit])
        if name in _DATES and is_clock and changes.any():
            warnings.append(
                f"{data.time_name} was taken as time elapsed, but NONMEM would add it to {column.name}. For that, "
                f"write it as a clock, like 8:30, beside a column DATE; otherwise {drop}."
            )
    return warnings


def _late_start(data: Data, model: Model) -> list[str]:
    """A note if `initial` holds at a first record that comes after time 0."""
    late = np.append(True, ~data.follows) & (data.time > 0)
    if model.initial_time is not None or not late.any() or (data.calendar and data.calendar.origin):
        return []
    row = data.first(late)
    return [
        f"The states start at the first record, which is at {data.at(row)}{data.for_unit(row)}. If they start at "
        "time 0, add `initial_time: 0` to the model."
    ]

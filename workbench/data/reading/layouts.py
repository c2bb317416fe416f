"""Long and wide tables: which columns hold the unit, the series and the time, and a row for each measurement."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.data.reading.cells import distinct, is_filled
from workbench.data.reading.header import drop_margins, has_flagged_ids
from workbench.data.reading.numbers import Column, advice_on_limit, read_columns
from workbench.data.reading.options import UNIT_NAMES, ReaderOptions, absent, find_column, fold, option, tidy
from workbench.data.reading.table import Table
from workbench.data.reading.times import Times, read_time_column

Labels = tuple[list[str], Array]  # The distinct labels, and each row's index into them.


@dataclass(frozen=True)
class Rows:
    """A table in the long layout, in the order of its source."""

    unit_name: str | None
    units: Labels
    times: Times
    lines: Array
    columns: list[Column]
    renamed: dict[str, str]
    series_name: str | None
    series: Labels | None

    @classmethod
    def of(
        cls,
        table: Table,
        options: ReaderOptions,
        unit: tuple[str | None, Labels],
        times: Times,
        columns: list[Column],
        rows: Array | slice = slice(None),
    ) -> "Rows":
        """`rows` gives each one's row of the table."""
        renamed = {name: table.headers[index] for name, index in renamed_indices(table, options).items()}
        name, series = None, None
        if (index := series_index(table, options)) is not None:
            name, (labels, codes) = table.headers[index], labels_of(table, index, "series")
            if name in (unit[0], times.name):
                role = "time" if name == times.name else "unit"
                raise InputError(
                    f'{table.source}: "{name}" cannot be both the {role} and the series. Name two columns.'
                )
            series = labels, codes[rows]
        return cls(*unit, times, table.lines[rows], columns, renamed, name, series)


def long_rows(table: Table, options: ReaderOptions) -> Rows:
    time_index = _time_index(table, options)
    unit_index = _unit_index(table, options, time_index)
    times, columns = _read(table, options, time_index, unit_index)
    if unit_index is None:
        return Rows.of(table, options, (None, (["1"], np.zeros(len(table.lines), np.int8))), times, [*columns.values()])
    unit = table.headers[unit_index], labels_of(table, unit_index, "unit")
    return Rows.of(table, options, unit, times, [*columns.values()])


def wide_rows(table: Table, options: ReaderOptions) -> Rows:
    """Every column is a unit, but those that were given another role, which all units share."""
    time_index = _time_index(table, options)
    times, columns = _read(table, options, time_index, None)
    for index, header in enumerate(table.headers):
        if not header and index > time_index and is_filled(table.cells[index]).any():
            raise InputError(
                f"{table.source}: column {index + 1} has values but no name. Write its unit's label above."
            )
    shared = {*renamed_indices(table, options).values(), series_index(table, options)}
    shared |= {index for index, column in columns.items() if column.name == times.date_name}
    units = [column for index, column in columns.items() if index not in shared]
    if not units:
        raise InputError(
            f"{table.source}: no column is left for a unit. Is the table long? Then omit {option('wide')}."
        )
    labels = [column.name for column in units]
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise InputError(f'{table.source}: {count} columns are named "{label}". Give each unit a label of its own.')
    values = stacked(table, units, "In a wide table every column but the time is a unit.")
    unit, rows = np.divmod(np.arange(len(values.numbers)), len(table.lines))
    kept = [values, *(column.take(rows) for index, column in columns.items() if index in shared)]
    return Rows.of(table, options, ("unit", (labels, unit)), times.take(rows), kept, rows)


def stacked(table: Table, columns: Sequence[Column], rule: str) -> Column:
    """The numbers and the censored cells of the columns, one below the other."""
    for column in columns:
        if column.doubt:
            raise InputError(column.doubt)
        if (words := column.unsigned.is_word) is not None and words.any():
            row = int(words.argmax())
            remedy = advice_on_limit(column.shown(row)) or (
                f"{rule} Correct the cell, name its text with {option('missing')}, or drop the column with "
                f"{option('ignore')}."
            )
            raise InputError(
                f'{table.place(row)}: {column.shown(row)} in column "{column.name}" is not a number.\n{remedy}'
            )
    note = next((column.note.replace(column.name, "the values", 1) for column in columns if column.note), None)
    values = Column("the value", np.concatenate([column.numbers for column in columns]), note=note)
    if all(column.signs is None for column in columns):
        return values
    blank = np.zeros(len(table.lines), np.int8)
    signs = np.concatenate([blank if column.signs is None else column.signs for column in columns])
    text = np.concatenate([blank.astype(object) if column.text is None else column.text for column in columns])
    limits = np.concatenate([column.unsigned.numbers for column in columns])
    return replace(values, text=text, is_word=signs != 0, signs=signs, limits=limits)


def _read(
    table: Table, options: ReaderOptions, time_index: int, unit_index: int | None
) -> tuple[Times, dict[int, Column]]:
    """The times, and the other columns but the unit's."""
    drop_margins(table, time_index)
    require_rows(table)
    named = [index for index, header in enumerate(table.headers) if header and index != unit_index]
    columns = read_columns(table, named, options.decimal, options.missing, (time_index, series_index(table, options)))
    return read_time_column(table, time_index, columns.pop(time_index), options), columns


def require_rows(table: Table) -> None:
    if not len(table.lines):
        raise InputError(f"{table.source}: the table has column names but no rows. Check that this is the right file.")


def renamed_indices(table: Table, options: ReaderOptions) -> dict[str, int]:
    return {
        name: required(table, column, name, f"Correct the column given for {name}.")
        for name, column in options.columns.items()
    }


def series_index(table: Table, options: ReaderOptions) -> int | None:
    if options.series is None:
        return None
    return required(table, options.series, "the series", f"Correct {option('series')}.")


def required(table: Table, name: str, role: str, remedy: str) -> int:
    index = find_column(name, table.headers, table.source)
    if index is None:
        if not any(re.search(r"[^\W\d_]{2}|^[^\W\d_]", header) for header in table.headers):
            remedy = f"The table needs a line of column names; {option('header')} says which line that is."
        raise absent(name, role, table.headers, table.source, remedy)
    return index


def _time_index(table: Table, options: ReaderOptions) -> int:
    if options.wide and options.time is None and find_column("time", table.headers, table.source) is None:
        for index, header in enumerate(table.headers):
            if index == 0 and fold(header) in map(fold, UNIT_NAMES):
                raise InputError(
                    f'{table.source}: the first column is "{header}", so each row seems to be a unit, but a wide table '
                    f"has a column for each.\nGive {option('transpose')} instead, or name the column of times with "
                    f"{option('time')}."
                )
            if header and not header[0].isdigit() and index == 0:
                table.notes.append(f'Took the first column, "{header}", as the time.')
                return index
    remedy = f"Name the column of times with {option('time')}."
    if sum(any(map(str.isdigit, header)) for header in table.headers) > len(table.headers) / 2:
        remedy += f" If the times run across the header, give {option('transpose')}."
    return required(table, options.time or "time", "the time", remedy)


def _unit_index(table: Table, options: ReaderOptions, time_index: int) -> int | None:
    if options.unit is not None:
        matches = [required(table, options.unit, "the unit", f"Correct {option('unit')}.")]
        if matches == [time_index]:
            raise InputError(
                f'{table.source}: "{options.unit}" cannot be both the unit and the time. Name two columns.'
            )
        return matches[0]
    taken = {fold(column) for column in (table.headers[time_index], *options.named)}
    candidates = (find_column(name, table.headers, table.source) for name in UNIT_NAMES)
    matches = [index for index in candidates if index is not None]
    matches = [index for index in matches if fold(table.headers[index]) not in taken] or matches
    matches = [index for index in matches if index != time_index]
    if not matches and has_flagged_ids(table):
        return 0
    if not matches:
        table.notes.append(f"No column is named unit or ID, so the table is one unit; {option('unit')} names one.")
        return None
    if len(matches) > 1:
        # Beside an ID, a column `unit` that never changes is a unit of measure.
        first, second = matches if len(distinct(table.cells[matches[0]])[1]) > 1 else matches[::-1]
        names = f'"{table.headers[first]}", not "{table.headers[second]}"'
        table.notes.append(f"Took the units from {names}; {option('unit')} chooses.")
        return first
    return matches[0]


def labels_of(table: Table, index: int, role: str) -> Labels:
    codes, labels = distinct(table.cells[index])
    labels = [label if label.isascii() else tidy(label) for label in labels]
    if "" in labels:
        row = int(np.argmax(codes == labels.index("")))
        raise InputError(
            f"{table.place(row)}: {table.headers[index]} is empty, so the row belongs to no {role}.\n"
            f"Write its label on each row, or remove the row."
        )
    return labels, codes

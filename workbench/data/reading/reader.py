"""`read_data`: from any source to rows sorted by unit and time."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import IO, Any, TypeAlias

import numpy as np
import pyarrow as pa

from workbench.base.arrays import Array, offsets_of
from workbench.base.errors import InputError
from workbench.base.frames import is_frame, pd
from workbench.data.reading.data import Data
from workbench.data.reading.delimited import read_delimited
from workbench.data.reading.header import drop_flagged, drop_ignored
from workbench.data.reading.layouts import long_rows, wide_rows
from workbench.data.reading.numbers import as_number
from workbench.data.reading.options import SWITCHES, ReaderOptions, option
from workbench.data.reading.sheets import OLE, ZIP
from workbench.data.reading.source import as_utf8, name_of, read_bytes
from workbench.data.reading.table import Table, read_frame, read_parquet
from workbench.data.reading.times import past_midnight
from workbench.data.reading.transposed import transposed_rows

Source: TypeAlias = "str | os.PathLike[str] | IO[Any] | pd.DataFrame"
_PLAIN = ReaderOptions()
_DIGITS = re.compile(r"([0-9]{1,18})")


def read_data(
    source: Source,
    *,
    unit: str | None = None,
    time: str | None = None,
    columns: Mapping[str, str] | None = None,
    series: str | None = None,
    endpoints: Mapping[str, str | int] | None = None,
    ignore: str | Iterable[str] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    carry: str | None = None,
    wide: bool = False,
    transpose: bool = False,
    time_unit: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
) -> Data:
    """Read a path (text, a workbook or Parquet), a shipped table's name, "-" for standard input, a file or a DataFrame.

    Args:
        unit: The column that labels the units; by default `unit` or `ID`. Without one, the table is one unit.
        time: The column of times or dates; by default `time`.
        columns: The column for each state, covariate or observation that is not named as in the model.
        series: A column that parts a unit into series. They share its effects; each starts afresh, in its own time.
        endpoints: The code that each observation has in DVID or the like, if that is not its name or position.
        ignore: Columns to drop.
        missing: Further marks of a missing value, such as -99.
        carry: Between rows a covariate keeps its last value ("forward", the default), or has its next ("backward").
        wide: The table has one column per unit, beside the time.
        transpose: The table has one row per unit, and the times across its header.
        time_unit: What dates become: seconds, minutes, hours, days (the default), weeks or years.

    The form of the file is detected, and these settle what cannot be:
        sheet: A workbook's sheet, by name or by number from 1.
        header: The line that holds the column names, from 1.
        separator: One character, "tab" or "space".
        decimal: "." or ",".
        encoding: The name of a text encoding, such as "cp1252".
        date_order: "dmy", "mdy" or "ymd".
    """
    keywords = {name: value for name, value in locals().items() if name != "source" and value is not None}
    keywords = {name: value for name, value in keywords.items() if name not in SWITCHES or value}
    if is_frame(source):
        if isinstance(needed := source.attrs.get("read"), dict):  # As `simulate` leaves them.
            keywords |= {name: keywords.get(name) or needed.get(name) for name in ("series", "carry")}
        options = ReaderOptions(**keywords) if keywords else _PLAIN
        is_labelled = transpose and source.index.name is None and source.index.inferred_type == "string"
        table = read_frame(source.rename_axis(options.unit or "unit") if is_labelled else source)
        if not wide:
            return _arrange(table, options)
        # A wide frame often has its times in the index, so its first column is not taken for them.
        return replace(_arrange(table, replace(options, time=options.time or "time")), options=options)
    options = ReaderOptions(**keywords)
    data = _arrange(_read_file(source, options), options)
    pa.default_memory_pool().release_unused()  # Arrow would otherwise keep the text's memory throughout the fit.
    return data


def _read_file(source: Source, options: ReaderOptions) -> Table:
    name = name_of(source)
    content = read_bytes(source, name)
    if content.startswith((ZIP, OLE)):
        from workbench.data.reading.workbook import read_workbook

        return read_workbook(content, name, options)
    if options.sheet is not None:
        raise InputError(f"{name}: not a workbook, so it has no sheets. Leave out {option('sheet')}.")
    if content.startswith(b"PAR1") and b"\0" in content:
        return read_parquet(content, name)
    content, notes = as_utf8(content, name, options.encoding, (*options.named, *options.ignore))
    table = read_delimited(content, name, options)
    table.notes[:0] = notes
    return table


def _arrange(table: Table, options: ReaderOptions) -> Data:
    drop_flagged(table)
    ignored = drop_ignored(table, options)
    rows = (transposed_rows if options.transpose else wide_rows if options.wide else long_rows)(table, options)
    table.cells.clear()
    units, unit = _in_natural_order(*rows.units)
    series, group = None, unit
    if rows.series is not None:
        labels, codes = _in_natural_order(*rows.series)
        series, group = np.array(labels, object)[codes], unit.astype(np.int64) * len(labels) + codes
    time, lines, columns = rows.times.time, rows.lines, rows.columns
    table.notes += past_midnight(rows.times, group, lines, table.line_noun)
    if (order := _row_order(group, time)) is not None:
        time, lines, columns = time[order], lines[order], [column.take(order) for column in columns]
        series = None if series is None else series[order]
    data = Data(
        source=table.source,
        units=units,
        offsets=offsets_of(np.bincount(unit)),
        time=time,
        lines=lines,
        line_noun=table.line_noun,
        columns=tuple(columns),
        unit_name=rows.unit_name,
        time_name=rows.times.name,
        renamed=rows.renamed,
        options=options,
        notes=tuple(table.notes),
        calendar=rows.times.calendar,
        date_name=rows.times.date_name,
        series=series,
        series_name=rows.series_name,
        ignored=ignored,
    )
    if rows.unit_name is None and (column := data.restarting_column(data.columns)):
        return data.noting(f'Time starts again wherever "{column.name}" changes. Is it the unit? Then name it so.')
    return data


def _in_natural_order(labels: list[str], codes: Array) -> tuple[tuple[str, ...], Array]:
    """Labels sorted as people sort them (2 before 10, a2 before a10), and the codes renumbered to match."""

    def key(label: str) -> tuple[Any, ...]:
        if (number := as_number(label)) == number:
            return 0, number, label
        parts = _DIGITS.split(label.casefold())
        return 1, [int(part) if position % 2 else part for position, part in enumerate(parts)], label

    is_numbered = all(labels) and "".join(labels).isdecimal()
    units = sorted(sorted(set(labels)), key=float if is_numbered else key)
    if units == labels:
        return tuple(units), codes
    rank = {label: position for position, label in enumerate(units)}
    return tuple(units), np.array([rank[label] for label in labels], np.int32)[codes]


def _row_order(codes: Array, time: Array) -> Array | None:
    """The stable order by unit and time; None if the rows are in it already."""

    def is_sorted(codes: Array, time: Array) -> bool:
        # A row must come after the last by its code or else by its time. `True` counts as 1.
        return not np.count_nonzero(codes[1:] - codes[:-1] < (time[1:] < time[:-1]))

    if is_sorted(codes, time):
        return None
    order = np.argsort(codes, kind="stable")
    return order if is_sorted(codes[order], time[order]) else np.lexsort((time, codes))

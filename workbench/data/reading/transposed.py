"""Tables with a row for each unit, and the times across the header."""

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from workbench.base.errors import InputError, counted, listed, quoted
from workbench.data.reading.cells import distinct, is_filled
from workbench.data.reading.layouts import (
    Rows,
    labels_of,
    renamed_indices,
    require_rows,
    required,
    series_index,
    stacked,
)
from workbench.data.reading.numbers import MISSING, read_columns
from workbench.data.reading.options import UNIT_NAMES, ReaderOptions, find_column, fold, option
from workbench.data.reading.table import Table
from workbench.data.reading.times import Times, read_time_column

# A number among words, as in "day 3", "0.5 h" or R's "X12". A hyphen that joins it to a word is no minus.
_AMONG_WORDS = re.compile(r"([^\W\d][^\d]*?)?((?<!\w)[-−]?\d+(?:[.,]\d+)?|\d+(?:[.,]\d+)?)(\s*[^\W\d]\D*|\s*[(\[]\D*)?")
_DATE = re.compile(r"(?i)[-+−]?[.,]?\d|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+\d|q[1-4]\W?\d{4}")


def transposed_rows(table: Table, options: ReaderOptions) -> Rows:
    """Columns that are no times describe the unit, as covariates do."""
    given = {*renamed_indices(table, options).values(), series_index(table, options)}
    if options.unit is not None:
        given.add(required(table, options.unit, "the unit", f"Correct {option('unit')}."))
    stamps = _stamps(table, [index for index in range(len(table.headers)) if index not in given])
    unit_index = _unit_index(table, options, {*stamps, *given})
    table.headers[unit_index] = table.headers[unit_index] or "unit"
    for index, header in enumerate(table.headers):
        if (header in MISSING or header[0] == "#") and index > unit_index and is_filled(table.cells[index]).any():
            raise InputError(f"{table.source}: column {index + 1} has values but no time. Write its time above.")
    _drop_text_rows(table, list(stamps))
    require_rows(table)
    named = [index for index, header in enumerate(table.headers) if header and index != unit_index]
    columns = read_columns(table, named, options.decimal, options.missing, (series_index(table, options),))
    values = stacked(table, [columns[index] for index in stamps], "A column under a time holds values.")
    stamp, rows = np.divmod(np.arange(len(values.numbers)), len(table.lines))
    kept = [values, *(column.take(rows) for index, column in columns.items() if index not in stamps)]
    labels, codes = labels_of(table, unit_index, "unit")
    if options.series is None and len(labels) < len(codes):
        first, second = np.flatnonzero(codes == np.bincount(codes).argmax())[:2]
        raise InputError(
            f"{table.place(second)}: {table.headers[unit_index]} is {quoted(labels[codes[first]])}, as on "
            f"{table.line_noun} {table.lines[first]}, but each row is a unit.\nName the column of labels with "
            f"{option('unit')}, or the column that tells a unit's rows apart with {option('series')}."
        )
    unit = table.headers[unit_index], (labels, codes[rows])
    return Rows.of(table, options, unit, _times(table, stamps, options).take(stamp), kept, rows)


def _stamps(table: Table, indices: list[int]) -> dict[int, str]:
    """The headers that are times, without the words that they all share."""
    forms: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for index in indices:
        header = table.headers[index]
        is_date = _DATE.match(header)
        if (parts := _AMONG_WORDS.fullmatch(header)) and not (is_date and parts[1]):
            forms[fold(parts[1] or ""), fold(parts[3] or "")][index] = parts[2]
        elif is_date:
            forms["", ""][index] = header
    if not forms:
        raise InputError(
            f"{table.source}: no column's name is a time; they are {listed(map(quoted, filter(None, table.headers)))}."
            f"\nOmit {option('transpose')}, or give the line that holds the times with {option('header')}."
        )
    chosen = max(forms, key=lambda form: (len(forms[form]), not form[0]))
    for form, stamps in forms.items():
        # One name such as "cov1" is a column of its own. Anything more may be times that would be lost.
        if form != chosen and (len(stamps) > 1 or form[0].strip(" ._-") in ("", chosen[0].strip(" ._-"))):
            one, other = (quoted(table.headers[min(each)]) for each in (forms[chosen], stamps))
            raise InputError(
                f"{table.source}: the header has times like {one}, but also {other}.\nWrite all times alike. Name any "
                f"other such column with --column (columns= in Python), or drop it with {option('ignore')}."
            )
    if any(chosen):
        index, stamp = list(forms[chosen].items())[-1]
        table.notes.append(f"Took the numbers in the header for times, as {stamp} in {quoted(table.headers[index])}.")
    return forms[chosen]


def _unit_index(table: Table, options: ReaderOptions, taken: set[int | None]) -> int:
    for name in [options.unit] if options.unit else UNIT_NAMES:
        if (named := find_column(name, table.headers, table.source)) is not None:
            return named
    free = [index for index, cells in enumerate(table.cells) if index not in taken and is_filled(cells).any()]
    if not free:
        raise InputError(f"{table.source}: every column is a time, so none labels the units. Add a column of labels.")
    is_row_number = not table.headers[free[0]] and all(map(str.isdigit, distinct(table.cells[free[0]])[1]))
    index = free[1] if is_row_number and len(free) > 1 else free[0]
    name = quoted(table.headers[index]) if table.headers[index] else f"column {index + 1}"
    table.notes.append(f"Took the units from {name}; {option('unit')} chooses.")
    return index


def _drop_text_rows(table: Table, times: list[int]) -> None:
    """Drop rows without any value, such as footnotes, and repeats of the header. A design has no values at all."""
    filled, repeats = np.zeros(len(table.lines), bool), np.ones(len(table.lines), bool)
    for index, header in enumerate(table.headers):
        codes, texts = distinct(table.cells[index])
        repeats &= np.array([text == header or not header for text in texts], bool)[codes]
        if index in times:
            filled |= np.array([text not in MISSING for text in texts], bool)[codes]
    if filled.any() and (skipped := repeats | ~filled).any():
        rows, first = counted(int(skipped.sum()), "row"), f"{table.line_noun} {table.lines[skipped][0]}"
        table.notes.append(f"Skipped {rows} without values (first: {first}).")
        table.keep(~skipped)


def _times(table: Table, stamps: dict[int, str], options: ReaderOptions) -> Times:
    cells = pa.chunked_array([list(stamps.values())], pa.string())
    header = Table(table.source, [options.time or "time"], [cells], np.array(list(stamps)) + 1, "column")
    header.notes, header.is_localised = table.notes, table.separator == ";"
    return read_time_column(header, 0, read_columns(header, [0], options.decimal)[0], options)

"""Rows of a table that are not data: units of measure, a repeated header, and footnotes."""

import re

import numpy as np
import pyarrow.compute as pc

from workbench.data.names import counted, quoted
from workbench.data.numbers import MISSING
from workbench.data.table import Table, mask

_MOST_FOOTNOTES = 20
_NUMBER_FIRST = re.compile(r"[-+−]?[.,]?\d")
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")


def drop_margins(table: Table, time_index: int) -> None:
    """Drop such rows with a note. None of them has a time, so no measurement can go with them."""
    time = table.cells[time_index]
    rows = len(table.lines)
    if not rows or (isinstance(time, np.ndarray) and time[0] == time[0] and time[-1] == time[-1]):
        return
    keep = np.ones(rows, bool)
    if not isinstance(time, np.ndarray):
        keep = mask(pc.not_equal(time, table.headers[time_index])).copy()
        if not keep.all():
            table.notes.append(f"Skipped {counted(int((~keep).sum()), 'repeat')} of the header.")
    first = _filled(table, 0)
    if keep[0] and rows > 1 and _are_units_of_measure(first, _filled(table, 1), time_index):
        keep[0] = False
        table.notes.append(
            f"Skipped {table.line_noun} {table.lines[0]} as units of measure: {quoted(first[time_index])}."
        )
    end = rows
    while end > max(rows - _MOST_FOOTNOTES, 1) and _is_footnote(_filled(table, end - 1), time_index):
        end -= 1
    if end < rows:
        keep[end:] = False
        text = quoted(next(iter(_filled(table, end).values())))
        table.notes.append(f"Skipped the text below the table, from {table.line_noun} {table.lines[end]}: {text}.")
    table.keep(keep)


def _filled(table: Table, row: int) -> dict[int, str]:
    texts = (str(cells[row]) for cells in table.cells)
    return {index: text for index, text in enumerate(texts) if text not in MISSING}


def _are_units_of_measure(row: dict[int, str], following: dict[int, str], time_index: int) -> bool:
    has_no_time = time_index in row and not re.search(r"\d", row[time_index])
    has_no_number = not any(_NUMBER.fullmatch(text) for text in row.values())
    return has_no_time and has_no_number and bool(re.search(r"\d", following.get(time_index, "")))


def _is_footnote(row: dict[int, str], time_index: int) -> bool:
    is_lone = len(row) == 1 and not _NUMBER_FIRST.match(row.get(time_index, ""))
    return (
        is_lone and bool(re.search(r"[^\W\d_]{2}", *row.values())) and not re.search(r"\d{4}$", row.get(time_index, ""))
    )

"""Telling a table's header and data from its titles, units of measure, footnotes and records commented out."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, counted, quoted
from workbench.data.reading.cells import distinct, is_among, is_filled, is_full, mask, pc
from workbench.data.reading.numbers import MISSING
from workbench.data.reading.options import UNIT_NAMES, ReaderOptions, absent, fold, matching, option, stem, tidy
from workbench.data.reading.table import Table

SEARCHED_ROWS = 500
SUMMARIES = ("total", "grand total", "sum", "mean", "average", "median", "sd", "stdev", "sem")
_ERROR = re.compile(r"#[A-Z/0]{3,8}[!?]")  # A spreadsheet's, such as #DIV/0!
_WORD = re.compile(r"(?![<>≤≥]=?\s*[-.,]?\d)[^\d+.,-]")
_MOST_FOOTNOTES = 20
_NUMBER_FIRST = re.compile(r"[-+−]?[.,]?\d")
_MONTH_FIRST = re.compile(r"[A-Za-z]{3,9}\W{1,2}\d[\d\W]*$")
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")


class Merit(NamedTuple):
    """How much a row looks like the header. Earlier fields count for more."""

    fits: bool  # The rows below it have about as many cells.
    has_time: bool
    names_asked_for: int
    is_full: bool  # It names about as many columns as the rows below it fill.
    is_not_comment: bool
    words: int


def is_comment(row: Sequence[str]) -> bool:
    first = row[0].strip() if row else ""
    return first.startswith(("#", "//", ";")) and first not in MISSING and not _ERROR.fullmatch(first)


def header_names(row: Sequence[str], spaced: bool = False) -> list[str]:
    """The names in a header, which NumPy and NONMEM users start with `#` or `@`."""
    names = [tidy(cell) for cell in row]
    if names[:1] == ["#"]:
        return names[1:] if spaced else names
    return [name.lstrip("#@ ") for name in names[:1]] + names[1:]


def find_header(
    rows: Sequence[Sequence[str]], options: ReaderOptions, spaced: bool = False
) -> tuple[Merit, int] | None:
    """The likeliest header among the first rows, and its index. With `spaced`, no cell can be empty."""
    time = fold(options.time or "time")
    asked = {fold(name) for name in (*UNIT_NAMES, time, *options.named)}
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    used = [index for index, count in enumerate(filled) if count]
    best: tuple[Merit, int] | None = None
    for position, index in enumerate(used):
        words = sum(1 for cell in rows[index] if _WORD.match(cell.strip()) and cell.strip() not in MISSING)
        if options.transpose:  # Its header has no more words than its rows.
            words = 1
        if (index + 1 != options.header) if options.header else (not words and best is not None):
            continue
        names = header_names(rows[index], spaced)
        below = used[position + 1 : position + 21]
        below = [each for each in below if not is_comment(rows[each])] or below
        fewest = len(names) if spaced else 2
        fitting = sum(fewest <= len(rows[each]) and filled[each] <= len(names) + 1 for each in below)
        spelt = {form(name) for name in names for form in (fold, stem)}
        merit = Merit(
            fits=filled[index] > 1 and 2 * fitting >= len(below) > 0,
            has_time=time in spelt,
            names_asked_for=len(asked & spelt),
            is_full=2 * sum(filled[each] <= filled[index] + 1 for each in below) >= len(below),
            is_not_comment=not is_comment(rows[index]),
            words=words,
        )
        if options.transpose and not merit.is_full:  # Such as "Time, 14:30" among an instrument's settings.
            merit = merit._replace(has_time=False, names_asked_for=0)
        if merit.has_time and not below:
            merit = merit._replace(fits=filled[index] > 1)
        if best is None or merit > best[0]:
            best = merit, index
        if best[0].has_time and best[0].fits and position > used.index(best[1]) + 50:
            break
    return best


def drop_margins(table: Table, time_index: int) -> None:
    """Drop such rows, with a note unless they are empty."""
    if not is_full(table.cells[time_index]):
        _drop_all_missing(table, time_index)
    time = table.cells[time_index]
    rows = len(table.lines)
    if not rows:
        return
    labels = table.cells[0]
    ends_in_number = isinstance(labels, np.ndarray) or labels[-1].as_py().isdecimal()
    if isinstance(time, np.ndarray) and ends_in_number and time[0] == time[0] and time[-1] == time[-1]:
        return
    keep = np.ones(rows, bool)
    if not isinstance(time, np.ndarray):
        keep = ~is_among(time, [table.headers[time_index]])
        if not keep.all():
            _refuse_other_order(table, ~keep)
            table.notes.append(f"Skipped {counted(int((~keep).sum()), 'repeat')} of the header.")
    first = _filled(table, 0)
    if keep[0] and rows > 1 and _are_units_of_measure(first, _filled(table, 1), time_index):
        keep[0] = False
        table.notes.append(
            f"Skipped {table.line_noun} {table.lines[0]} as units of measure: {quoted(' '.join(first.values()))}."
        )
    end = rows
    while end > max(rows - _MOST_FOOTNOTES, 1) and _is_below(table, end - 1, time_index):
        end -= 1
    if end < rows:
        keep[end:] = False
        text = quoted(next(iter(_filled(table, end).values())))
        table.notes.append(f"Skipped the text below the table, from {table.line_noun} {table.lines[end]}: {text}.")
    table.keep(keep)


def _refuse_other_order(table: Table, repeats: Array) -> None:
    """Tables that were pasted together may list their columns in different orders."""
    for header, cells in zip(table.headers, table.cells):
        others = [each for each in table.headers if each and each != header]
        if header and not isinstance(cells, np.ndarray):
            moved = repeats & is_among(cells, others)
            if moved.any():
                row = int(moved.argmax())
                raise InputError(
                    f"{table.place(row)}: the header is repeated, but with {quoted(str(cells[row]))} in the column of "
                    f"{quoted(header)}.\nGive all parts of the table the same order of columns."
                )


def _drop_all_missing(table: Table, time_index: int) -> None:
    """R writes an empty row as NA in every cell."""
    void = np.ones(len(table.lines), bool)
    for index in (time_index, *(index for index, header in enumerate(table.headers) if header)):
        cells = table.cells[index]
        void &= ~is_filled(cells) if isinstance(cells, np.ndarray) else is_among(cells, MISSING)
        if not void.any():
            return
    table.keep(~void)


def has_flagged_ids(table: Table) -> bool:
    """Under NONMEM's IGNORE=C, the header itself is commented out, which makes ID read CID."""
    return table.headers[0] == "CID" and "amt" in map(fold, table.headers)


def drop_flagged(table: Table) -> None:
    """NONMEM users comment a record out with a C in a first column named C, or before the number under CID."""
    for header, flags in zip(table.headers[:1], table.cells):
        if header not in ("C", "CID") or "amt" not in map(fold, table.headers) or isinstance(flags, np.ndarray):
            return
        flagged = mask(pc.match_substring_regex(flags, "^C$" if header == "C" else r"^C ?\d*$"))
        if flagged.any() and not flagged.all():
            table.notes.append(f"Skipped {counted(int(flagged.sum()), 'record')} with a C in column {header}.")
            table.keep(~flagged)


def drop_ignored(table: Table, options: ReaderOptions) -> tuple[str, ...]:
    """Drop the columns of `ignore`, or in a transposed table the rows with such a label, and give their names."""
    dropped = []
    for name in dict.fromkeys(options.ignore):
        if fold(name) in map(fold, options.named):
            raise InputError(f"{table.source}: {quoted(name)} is given a role, and to {option('ignore')}. Keep one.")
        if indices := matching(name, table.headers):
            dropped += [table.headers[index] for index in indices]
            for index in reversed(indices):
                del table.headers[index], table.cells[index]
            continue
        for codes, labels in map(distinct, table.cells[:2] if options.transpose else ()):
            if indices := matching(name, labels):
                dropped += [labels[index] for index in indices]
                table.keep(~np.isin(codes, indices))
                break
        else:
            remedy = f"Correct {option('ignore')}, which takes one column each time."
            raise absent(name, "ignoring", table.headers, table.source, remedy)
    return tuple(dropped)


def _filled(table: Table, row: int) -> dict[int, str]:
    texts = (str(cells[row]) for cells in table.cells)
    return {index: text for index, text in enumerate(texts) if text not in MISSING}


def _are_units_of_measure(row: dict[int, str], following: dict[int, str], time_index: int) -> bool:
    has_no_time = bool(row) and not re.search(r"\d", row.get(time_index, ""))
    has_no_number = not any(_NUMBER.fullmatch(text) for text in row.values())
    return has_no_time and has_no_number and bool(re.search(r"\d", following.get(time_index, "")))


def _is_below(table: Table, row: int, time_index: int) -> bool:
    """True for a footnote, and for a row of totals or means: one that starts with such a word, as no other row does."""
    cells = _filled(table, row)
    index, text = next(iter(cells.items()), (0, ""))
    if fold(text).rstrip(":") in SUMMARIES and len(cells) > 1:
        codes, texts = distinct(table.cells[index])
        counts = np.bincount(codes)
        # Where every label has one row, the last may be a unit like the others.
        return bool(counts[texts.index(text)] == 1 and (index == time_index or counts.max() > 1))
    return _is_footnote(cells, time_index)


def _is_footnote(row: dict[int, str], time_index: int) -> bool:
    """Whether the row is one cell of text that is not the start of a row of data."""
    if len(row) != 1:
        return False
    ((index, text),) = row.items()
    return not _NUMBER_FIRST.match(text) and not (index == time_index and _MONTH_FIRST.match(text))

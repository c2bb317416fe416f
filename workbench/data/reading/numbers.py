"""Cells as numbers: missing values, decimal marks, thousands separators, and limits such as <0.1."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from workbench.base.arrays import Array
from workbench.base.errors import counted, listed, number_text, quoted
from workbench.data.reading.cells import Cells, as_arrow, as_numpy, cast, distinct, is_among, mask, pc
from workbench.data.reading.options import fold, option, tidy
from workbench.data.reading.table import Table

_MISSING = ("", ".", "-", "--", "–", "—", "?", "NA", "N/A", "N.A.", "NaN", "-NaN", "NaT", "#N/A", "#NV", "<NA>", "NULL")
MISSING = frozenset(form(word) for word in (*_MISSING, "None", "Missing") for form in (str, str.lower, str.upper))
TRUTH = {"true": 1.0, "false": 0.0}
AT_MOST, LESS, MORE, AT_LEAST = -2, -1, 1, 2
_SIGNS = {AT_MOST: "<=|=<|[≤≦⩽]", AT_LEAST: ">=|=>|[≥≧⩾]", LESS: "[<＜]", MORE: "[>＞]"}
_SIGNED = rf"^(?:{'|'.join(_SIGNS.values())})[\s\x{{a0}}\x{{202f}}\x{{2009}}]*([-+−–]?[.,]?[0-9０-９])"
_UNQUANTIFIED = re.compile(r"(?i)[<>≤≥＜＞].*|[ab]?[lu]?(lo?q|lod|ql)|bdl|bld|n\.?[dq]\.?|tntc|(below|above) .*")
_GAP = r"[ '’\x{a0}\x{202f}\x{2009}]"


def _spelling(decimal: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}|\d{{1,3}}({_GAP}\d{{3}})+)"
    return rf"^[-+−–]?({whole}({decimal}\d*)?|{decimal}\d+)([eEdD][-+−]?\d+)?$"


_SPELLINGS = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Column:
    """A column, ready for whichever use a model has for it. Arrays have shape (rows,)."""

    name: str
    numbers: Array  # NaN where the cell is missing or is not a number.
    text: Array | None = None  # Objects; only where some cell is neither a number nor missing.
    is_word: Array | None = None  # Marks those cells.
    doubt: str | None = None  # Why the numbers cannot be trusted; an error once they are used.
    note: str | None = None
    decimal: str = "."
    # A cell such as <0.1 is a word, since it may as well be a covariate's level. As a measurement it has these:
    signs: Array | None = None  # LESS and the like, and 0 in other cells;
    limits: Array | None = None  # the number after the sign.

    def take(self, rows: Array) -> "Column":
        arrays: dict[str, Any] = {name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **arrays)

    @property
    def unsigned(self) -> "Column":
        """The column with each censored cell as the number of its limit."""
        if self.signs is None or self.limits is None or self.is_word is None:
            return self
        numbers = np.where(self.signs != 0, self.limits, self.numbers)
        return replace(self, numbers=numbers, is_word=self.is_word & (self.signs == 0))

    @property
    def cells(self) -> Array:
        """The numbers, or the text if some cell is a word."""
        return self.numbers if self.text is None else self.text

    @property
    def is_filled(self) -> Array:
        return ~np.isnan(self.numbers) if self.is_word is None else ~np.isnan(self.numbers) | self.is_word

    def shown(self, row: int) -> str:
        """A cell as a message gives it."""
        if self.text is not None and self.is_word is not None and self.is_word[row]:
            return quoted(self.text[row])
        return "missing" if np.isnan(self.numbers[row]) else number_text(self.numbers[row])


def read_columns(
    table: Table,
    indices: Collection[int],
    decimal: str | None,
    missing: Collection[str] = (),
    keys: Collection[int | None] = (),
) -> dict[int, Column]:
    """Convert columns. The user's marks of `missing` values hold in all but the `keys`, where 0 or -99 is itself."""
    if not missing:
        return _converted(table, indices, decimal)
    marked, words = {}, set(map(fold, missing))
    for index in (index for index in indices if index not in keys):
        marked[index] = np.zeros(len(table.lines), bool)
        if not isinstance(cells := table.cells[index], np.ndarray):
            codes, levels = distinct(cells)
            marked[index] = np.array([bool(level) and fold(level) in words for level in levels], bool)[codes]
            table.cells[index] = pc.if_else(pa.array(marked[index]), "", cells)
    columns = _converted(table, indices, decimal)
    for index, column in ((index, columns[index]) for index in marked):
        equal = np.isin(column.numbers, [as_number(each.replace(column.decimal, ".")) for each in missing])
        text = None if column.text is None else np.where(equal, "", column.text)
        columns[index] = replace(column, numbers=np.where(equal, np.nan, column.numbers), text=text)
        marked[index] |= equal
    where = listed(columns[index].name for index, cells in marked.items() if cells.any())
    count = counted(int(sum(cells.sum() for cells in marked.values())), "cell")
    table.notes.append(f"Took {listed(map(quoted, missing))} as missing, in {count}{f' of {where}' * bool(where)}.")
    return columns


def _converted(table: Table, indices: Collection[int], decimal: str | None) -> dict[int, Column]:
    text = {index: table.cells[index] for index in indices if not isinstance(table.cells[index], np.ndarray)}
    typed = {index: _typed_column(table.headers[index], table.cells[index]) for index in indices if index not in text}
    columns = typed | _from_text(table, text, decimal) if text else typed
    return {index: columns[index] for index in indices}


def _typed_column(name: str, cells: Array) -> Column:
    if cells.dtype.kind in "mM":
        return _with_text(name, cells, np.full(len(cells), np.nan))
    return Column(name, cells.astype(float, copy=False))


def _from_text(table: Table, text: dict[int, pa.ChunkedArray], decimal: str | None) -> dict[int, Column]:
    """A column whose cells do not show their decimal mark follows the other columns."""
    plain = {index: _plain_numbers(cells) for index, cells in text.items()}
    words = (index for index in text if plain[index] is None)
    signed = {index: text[index] for index in words if mask(pc.match_substring_regex(text[index], _SIGNED)).any()}
    text |= {index: pc.replace_substring_regex(cells, _SIGNED, r"\1") for index, cells in signed.items()}
    plain |= {index: _plain_numbers(text[index]) for index in signed}
    text |= {index: _narrowed(cells) for index, cells in text.items() if plain[index] is None}
    marks = {index: _mark(text[index]) for index in text if plain[index] is None}
    if decimal is None and (table.is_localised or {",", "?"} & set(marks.values())):
        marks |= {index: _mark(text[index]) for index in text if index not in marks}
    shown = {mark for mark in marks.values() if mark in _OTHER}
    columns = {}
    for index, cells in text.items():
        name, mark = table.headers[index], marks.get(index)
        doubt, is_plain = None, plain[index] is not None
        if decimal is not None:
            mark = decimal
        elif mark == "?" and len(shown) == 1 and not (shown == {","} and table.separator == "," and is_plain):
            (mark,) = shown
        elif mark == "?" and (not is_plain or table.is_localised or shown):
            doubt = _doubt(table, index)
        numbers = plain[index]
        if numbers is not None and mark != ",":
            columns[index] = Column(name, numbers, doubt=doubt)
        else:
            columns[index] = replace(_spelt_column(name, cells, "," if mark == "," else "."), doubt=doubt)
    return columns | {index: _with_signs(columns[index], cells) for index, cells in signed.items()}


def _with_signs(column: Column, cells: pa.ChunkedArray) -> Column:
    """From the column that the cells give without their signs."""
    starts = [mask(pc.match_substring_regex(cells, f"^(?:{sign})")) for sign in _SIGNS.values()]
    is_signed = np.any(starts, axis=0)
    signs = np.where(np.isnan(column.numbers), 0, np.select(starts, list(_SIGNS), 0)).astype(np.int8)
    words = _with_text(column.name, cells, np.where(is_signed, np.nan, column.numbers))
    return replace(
        column, numbers=words.numbers, text=words.text, is_word=words.is_word, signs=signs, limits=column.numbers
    )


def _plain_numbers(cells: pa.ChunkedArray) -> Array | None:
    """The numbers, if every cell is missing or is written as a program writes it."""
    numbers, start = np.empty(len(cells)), 0
    for chunk in cells.chunks:
        try:
            converted = cast(chunk, pa.float64())
        except pa.ArrowInvalid:
            try:
                blank = pa.nulls(1, pa.string())[0]
                converted = pc.if_else(pc.is_in(chunk, as_arrow(MISSING)), blank, chunk).cast(pa.float64())
            except pa.ArrowInvalid:
                return None
        numbers[start : start + len(chunk)] = as_numpy(converted)
        start += len(chunk)
    return numbers


def _narrowed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of numbers with the full-width digits of East Asian keyboards as plain ones."""
    if not mask(pc.match_substring_regex(cells, "[０-９]")).any():
        return cells
    narrow = cells
    for wide, plain in zip("０１２３４５６７８９．，－＋", "0123456789.,-+"):
        narrow = pc.replace_substring(narrow, wide, plain)
    are_numbers = _fits(narrow, ".") | _fits(narrow, ",") | is_among(narrow, MISSING)
    return narrow if are_numbers.all() else cells


def _fits(cells: pa.ChunkedArray, decimal: str) -> Array:
    return mask(pc.match_substring_regex(cells, _SPELLINGS[decimal]))


def _mark(cells: pa.ChunkedArray) -> str | None:
    """The decimal mark that most cells need; `?` if either would do and it matters; None if it does not matter."""
    for part in (cells[:2000], cells):
        marked = part.filter(pc.match_substring_regex(part, "[.,]"))
        point, comma = _fits(marked, "."), _fits(marked, ",")
        if (point != comma).any():
            return "." if point.sum() >= comma.sum() else ","
    return "?" if point.any() else None


def _doubt(table: Table, index: int) -> str:
    cells = pc.replace_substring_regex(table.cells[index], _SIGNED, r"\1")
    row = int(np.argmax(mask(pc.match_substring_regex(cells, r"\d[.,]\d")) & _fits(cells, ".")))
    cell = str(cells[row])
    point, comma = cell.replace(",", ""), cell.replace(".", "").replace(",", ".")
    return (
        f'{table.place(row)}: {table.headers[index]} is "{cell}", and nothing in the table shows whether that is '
        f"{point} or {comma}.\nGive {option('decimal', '.')} for the first, or {option('decimal', ',')} for the second."
    )


def _spelt_column(name: str, cells: pa.ChunkedArray, decimal: str) -> Column:
    numbers, start, grouped = np.empty(len(cells)), 0, False
    for chunk in cells.chunks:
        valid = pc.if_else(pc.match_substring_regex(chunk, _SPELLINGS[decimal]), chunk, None)
        bare = pc.replace_substring_regex(valid, f"[{_OTHER[decimal]}]|{_GAP}", "")
        grouped = grouped or not bare.equals(valid)
        for old, new in ((",", "."), ("−", "-"), ("–", "-"), ("d", "e"), ("D", "e")):
            bare = pc.replace_substring(bare, old, new)
        numbers[start : start + len(chunk)] = bare.cast(pa.float64()).to_numpy(zero_copy_only=False)
        start += len(chunk)
    forms = ["decimal commas"] * (decimal == ",") + ["thousands separators"] * grouped
    note = f"Read {name} with {' and '.join(forms)}." if forms else None
    if (np.isnan(numbers) & ~is_among(cells, MISSING)).any():
        return replace(_with_text(name, cells, numbers), note=note, decimal=decimal)
    return Column(name, numbers, note=note, decimal=decimal)


def _with_text(name: str, cells: Cells, numbers: Array) -> Column:
    codes, levels = distinct(cells)
    present = np.array([level not in MISSING for level in levels], bool)
    truth = np.array([TRUTH.get(level.lower(), np.nan) for level in levels])
    if not np.isnan(truth[present]).any():
        return Column(name, truth[codes])
    text = np.array([tidy(level) for level in levels], dtype=object)[codes]
    return Column(name, numbers, text, np.isnan(numbers) & present[codes])


def as_number(text: str) -> float:
    """The number that a label or a level spells, or NaN."""
    try:
        return float(text) if "_" not in text else np.nan
    except ValueError:
        return TRUTH.get(text.lower(), np.nan)


def advice_on_limit(cell: str) -> str | None:
    """What to write in place of a cell such as BLQ, which says that a value is censored, but not where."""
    if not _UNQUANTIFIED.fullmatch(cell.strip('"')):
        return None
    return (
        "If the value is censored, write its limit as a number, as in <0.1 or >5; or put the limit in the cell and "
        "1 in a column CENS. To take such values as missing would bias the fit."
    )

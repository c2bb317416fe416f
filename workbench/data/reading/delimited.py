"""Text tables: find the separator and the header, then parse with Arrow, keeping each row's line."""

import csv
import io
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from workbench.base.arrays import Array
from workbench.base.errors import InputError, counted, quoted
from workbench.data.reading.cells import distinct, trimmed
from workbench.data.reading.header import SEARCHED_ROWS, find_header, header_names, is_comment
from workbench.data.reading.options import ReaderOptions, fold, option
from workbench.data.reading.source import FORMATS
from workbench.data.reading.table import Table

_SEPARATORS = ("\t", ";", "|", ",", " ")  # Rarest inside a cell first.
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*$', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?![^ \t\r\n])|([^ \t\r\n]+)')
_BARE_STAMP = re.compile(rb"(?<!\S)(\d{4}-\d\d-\d\d \d\d:\d\d(?::[\d.]+)?)(?!\S)")


@dataclass(frozen=True)
class _Layout:
    separator: str
    headers: list[str]  # With an empty name first where rows start with R's row names.
    header_line: int  # The header's last line, from 1.
    has_row_names: bool
    has_comments: bool  # False where `#` starts the labels of the first column.
    skipped: int  # Lines of text above the header.


def read_delimited(content: bytes, source: str, options: ReaderOptions) -> Table:
    """Read UTF-8 text whose lines end in LF or CR LF."""
    if options.separator in (None, " "):
        content = _with_quoted_stamps(content)
    layout = _find_layout(content, source, options)
    stream = io.BytesIO(content)
    start = sum(len(line) for line in islice(stream, layout.header_line))
    notes = []
    if layout.skipped:
        notes.append(f"Skipped {counted(layout.skipped, 'line')} above the header.")
    columns = _parse_regular(content, start, layout)
    if columns is not None:
        first = layout.header_line + 1
        lines = np.arange(first, first + columns.num_rows, dtype=np.int32)
    else:
        regular, lines = _regularise(stream, source, layout, notes)
        if not len(lines):
            raise InputError(f"{source}: there are no rows below the header on line {layout.header_line}.")
        columns = _parse(pa.py_buffer(regular), ",", len(layout.headers), multiline=True)
    cells = columns.columns
    del columns
    for index, each in enumerate(cells):
        cells[index] = pa.chunked_array([*map(trimmed, each.chunks)], pa.string())
    table = Table(source, layout.headers, list(cells), lines, separator=layout.separator, notes=notes)
    table.is_localised = layout.separator == ";"
    table.drop_empty_rows()
    if layout.has_row_names and len(table.lines):
        if not _are_row_names(
            distinct(table.cells[0])[1], len(table.lines), layout, content[start : start + 200].lstrip()[:1]
        ):
            raise _wrong_width(table.place(0), len(layout.headers), len(layout.headers) - 1, layout.separator)
        notes.append("Rows have one cell more than the header, so their first cell was taken as a row name.")
    return table


def _with_quoted_stamps(content: bytes) -> bytes:
    """R's write.table leaves a timestamp unquoted, though it holds the space that separates the cells."""
    lines = list(islice(io.BytesIO(content), 21))
    row = next((line for line in lines[1:] if _BARE_STAMP.search(line)), None)
    if row is None or not re.fullmatch(rb'("[^"]*" )+"[^"]*"\s*', lines[0]):
        return content
    names, cells = _split([lines[0].decode(), row.decode()], " ")
    has_row_names = row.startswith(b'"') and len(cells) == len(names) + 1 and cells[0].isdigit()
    # Without cells to spare, the date and the clock have a column each.
    is_apart = len(cells) == len(names) or (has_row_names and {"date", "time"} <= set(map(fold, names)))
    return content if is_apart else _BARE_STAMP.sub(rb'"\1"', content)


def _are_row_names(names: list[str], rows: int, layout: _Layout, first_byte: bytes) -> bool:
    """A bare decimal comma also gives each row one cell too many, so between commas the names must look like R's."""
    if len(names) < rows:
        return False
    if layout.separator != "," or first_byte == b'"' or not names[0].lstrip("-").isdigit():
        return True
    return names == [str(number) for number in range(1, rows + 1)]


def _split(lines: Iterator[str] | list[str], separator: str) -> Iterator[list[str]]:
    if separator != " ":
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ([bare or inner.replace('""', '"') for inner, bare in _SPACED_CELL.findall(line)] for line in lines)


def _find_layout(content: bytes, source: str, options: ReaderOptions) -> _Layout:
    head = [line.decode() for line in islice(io.BytesIO(content), SEARCHED_ROWS + (options.header or 0))]
    declared = _SEP_LINE.match(head[0]) if head else None
    if declared:
        head[0] = ""
    given = options.separator or (declared and declared[1])
    if "".join(head[:5]).lstrip().startswith(("{", "[{", "[\n", "<?xml", "<!", "<html")):
        raise InputError(f"{source}: this looks like JSON or markup, not a table. {FORMATS}")
    best = None
    for separator in [given] if given else [each for each in _SEPARATORS if any(each in line for line in head)] or ",":
        rows, ends = _first_rows(head, separator, source)
        header = find_header(rows, options, spaced=separator == " ")
        if header and (best is None or header[0][:2] > best[0][:2]):
            best = *header, separator, rows, ends
            if header[0].fits and header[0].has_time:
                break
    if best is None:
        where = f"line {options.header}, given by {option('header')}," if options.header else "the file"
        raise InputError(f"{source}: {where} is empty. A table needs a line of column names, and rows below it.")
    _, index, separator, rows, ends = best
    headers = header_names(rows[index], spaced=separator == " ")
    below = [row for row in rows[index + 1 :] if any(row)]
    has_comments = not all(is_comment(row) for row in below if len(row) >= len(headers))
    below = [row for row in below if not (has_comments and is_comment(row))]
    longer = [row for row in below if len(row) == len(headers) + 1]
    has_row_names = 2 * len(longer) > len(below) and any(row[-1].strip() for row in longer)
    skipped = sum(any(row) for row in rows[:index])
    return _Layout(separator, [""] * has_row_names + headers, ends[index], has_row_names, has_comments, skipped)


def _first_rows(head: list[str], separator: str, source: str) -> tuple[list[list[str]], list[int]]:
    """One row for each line, and the line on which it ends: a quoted cell may run over a few lines."""
    rows: list[list[str]] = []
    ends: list[int] = []
    while (start := len(rows)) < len(head):
        end = start + 1
        if head[start].count('"') % 2 and separator != " ":
            closing = (index + 1 for index in range(end, min(end + 10, len(head))) if head[index].count('"') % 2)
            end = next(closing, end)
        try:
            split = list(_split(head[start:end], separator))
        except csv.Error as error:
            raise InputError(f"{source}, line {start + 1}: cannot be split into cells ({error}). {FORMATS}") from None
        end = end if len(split) == 1 else start + 1
        rows += [split[0]] + [[]] * (end - start - 1)
        ends += [end] * (end - start)
    return rows, ends


def _parse(body: pa.Buffer, separator: str, width: int, multiline: bool = False) -> pa.Table:
    names = [str(index) for index in range(width)]
    return pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
        pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=multiline),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )


def _parse_regular(content: bytes, start: int, layout: _Layout) -> pa.Table | None:
    """The columns, if every line below the header is one full row."""
    irregular = [b"\n#", b"\n//", b"\n ", f'{layout.separator} "'.encode()]
    if layout.separator != ";":
        irregular += [b"\n;"]
    if layout.separator == " ":
        irregular += [b"  ", b"\t", b" \n", b" \r"]
    # A search for one byte is many times faster than for two, and mostly settles it.
    if any(all(byte in content for byte in each) and content.find(each, start - 1) >= 0 for each in irregular):
        return None
    try:
        columns = _parse(pa.py_buffer(content)[start:], layout.separator, len(layout.headers))
    except pa.ArrowInvalid:
        return None
    return columns if columns.num_rows == content.count(b"\n", start) + (not content.endswith(b"\n")) else None


def _regularise(stream: io.BytesIO, source: str, layout: _Layout, notes: list[str]) -> tuple[bytes, Array]:
    """The rest of the stream as plain CSV with full rows, and each row's line."""
    width, lines, comments, short = len(layout.headers), array("i"), array("i"), array("i")
    pending: list[tuple[int, str]] = []  # The lines of the row that is being split.

    def uncommented() -> Iterator[str]:
        for number, raw in enumerate(stream, layout.header_line + 1):
            line = raw.decode()
            if layout.has_comments and not pending and is_comment(line.split(layout.separator, 1)):
                comments.append(number)
            else:
                pending.append((number, line))
                yield line

    output = io.BytesIO()
    text = io.TextIOWrapper(output, "utf-8", newline="")
    writer = csv.writer(text)
    try:
        for row in _split(uncommented(), layout.separator):
            number, line = pending[0]
            if len(pending) > 1 and _swallows_rows(pending, layout):
                raise csv.Error
            pending.clear()
            if not "".join(row).strip():
                continue
            if "".join(row[width:]).strip() or (len(row) < width and layout.separator == " "):
                raise _wrong_width(f"{source}, line {number}", len(row), width, layout.separator, line)
            if any(layout.headers[len(row) :]):
                short.append(number)
            writer.writerow(row[:width] + [""] * (width - len(row)))
            lines.append(number)
    except csv.Error:
        raise InputError(
            f"{source}, line {pending[0][0]}: a quote opens in {quoted(pending[0][1].strip())} and does not close "
            "in its row. Close the quote, or remove it."
        ) from None
    if comments:
        notes.append(f"Skipped {counted(len(comments), 'comment line')} below the header (first: line {comments[0]}).")
    if short:
        notes.append(f"Took the last cells of {counted(len(short), 'short row')} as empty (first: line {short[0]}).")
    text.flush()
    return output.getvalue(), np.array(lines, dtype=np.int32)


def _swallows_rows(pending: list[tuple[int, str]], layout: _Layout) -> bool:
    """Whether a cell of several lines comes from a stray quote: it never closes, or each line is a full row."""
    unclosed = sum(line.count('"') for _, line in pending) % 2 == 1
    return unclosed or all(line.count(layout.separator) >= len(layout.headers) - 1 for _, line in pending)


def _wrong_width(place: str, cells: int, expected: int, separator: str, line: str = "") -> InputError:
    remedy = {
        " ": "Between spaces, write NA for an empty cell, and quote text that holds a space.",
        ",": "Quote any cell that holds a comma, such as a number with a decimal comma.",
    }.get(separator, "Quote any cell that holds the separator.")
    row = quoted(line.strip()) if line else "the row"
    return InputError(
        f"{place}: {row} has {counted(cells, 'cell')}, but the header has {expected}.\n"
        f"{remedy} If the layout was misjudged, give {option('separator')} or {option('header')}."
    )

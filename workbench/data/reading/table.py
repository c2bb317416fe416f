"""Named columns of cells, which every format is first read into; and DataFrames and Parquet, whose cells have types."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from workbench.base.arrays import Array
from workbench.base.errors import InputError, number_text
from workbench.base.frames import pd
from workbench.data.reading.cells import Cells, is_filled, is_full, pc
from workbench.data.reading.options import stem, tidy

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass
class Table:
    source: str
    headers: list[str]
    cells: list[Cells]
    lines: Array  # (rows,), rising
    line_noun: str = "line"
    separator: str | None = None
    is_localised: bool = False  # Its text may well use a point for thousands, even if no cell has a decimal comma.
    notes: list[str] = field(default_factory=list)
    zones: dict[str, Any] = field(default_factory=dict)  # By header: the time zone of moments, which are in UTC.

    def place(self, row: int) -> str:
        return f"{self.source}, {self.line_noun} {self.lines[row]}"

    def keep(self, rows: Array) -> None:
        """Keep the rows that a mask marks."""
        if not rows.all():
            self.cells = [each[rows] if isinstance(each, np.ndarray) else each.filter(rows) for each in self.cells]
            self.lines = self.lines[rows]

    def drop_empty_rows(self) -> None:
        # A row that has nothing but its row name is empty too.
        named = [cells for header, cells in zip(self.headers, self.cells) if header]
        if any(map(is_full, named)):
            return
        filled = np.zeros(len(self.lines), bool)
        for cells in named:
            filled |= is_filled(cells)
            if filled.all():
                return
        self.keep(filled)


def read_frame(frame: pd.DataFrame, source: str = "data") -> Table:
    """Copy the frame's columns, and those levels of its index that have a name or hold dates."""
    index = frame.index
    headers = [tidy(" ".join(map(str, name)) if isinstance(name, tuple) else str(name)) for name in _names(frame)]
    # A Series for each column would take a tenth of a small fit's time.
    own = getattr(frame, "_iter_column_arrays", None)
    columns = list(own()) if own else [column.array for _, column in frame.items()]
    for level, name in enumerate(index.names):
        if name is None and isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
            name = None if "time" in map(stem, headers) else "time"
        if name is not None and tidy(str(name)) not in headers:
            headers.append(tidy(str(name)))
            columns.append(index.get_level_values(level).array)
    cells = list(map(_cells, columns))
    if isinstance(index, pd.RangeIndex) and index.step > 0:
        table = Table(source, headers, cells, np.arange(index.start, index.stop, index.step), "row")
    elif (
        isinstance(index.dtype, np.dtype)
        and index.dtype.kind == "i"
        and index.is_monotonic_increasing
        and index.is_unique
    ):
        table = Table(source, headers, cells, index.to_numpy(), "row")
    else:
        table = Table(source, headers, cells, np.arange(len(frame)), "position")
    table.zones = {name: zone for name, each in zip(headers, columns) if (zone := getattr(each, "tz", None))}
    table.drop_empty_rows()
    return table


def _names(frame: pd.DataFrame) -> list[Any]:
    if isinstance(frame.columns.dtype, pd.StringDtype):  # pandas takes ten times as long to list them.
        names = frame.columns.array.__arrow_array__().to_pylist()
        if None not in names:
            return list(names)
    return frame.columns.tolist()


def read_parquet(content: bytes, source: str) -> Table:
    import pyarrow.parquet

    try:
        frame = pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read(use_threads=False).to_pandas()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{source}: cannot be read as Parquet ({error}). Copy or save the file again.") from None
    if frame.index.names == [None] and frame.index.dtype.kind not in "mM":
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    return read_frame(frame, source)


def _cells(values: Any) -> Cells:
    """Of a NumPy array, or one of pandas's."""
    dtype: Any = values.dtype
    if type(values).__name__ == "NumpyExtensionArray":
        dtype = dtype.numpy_dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iufmMb":
        return np.array(values, dtype=np.int8 if dtype.kind == "b" else None)
    if isinstance(dtype, pd.StringDtype):
        text = values.__arrow_array__(pa.string())
        if isinstance(text, pa.ChunkedArray) and _is_trimmed(text):
            return text
        chunks = (each.cast(pa.string()).fill_null("") for each in getattr(text, "chunks", [text]))
        return pa.chunked_array([*map(pc.utf8_trim_whitespace, chunks)], pa.string())
    column = pd.Series(values, dtype=values.dtype)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy()
    if dtype.kind in "fb":
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.start_time.to_numpy()
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # Lists and other cells that cannot be hashed.
        codes, values = pd.factorize(column.map(str))
    cells = cells_from_objects([*values, None] if (codes < 0).any() else list(values))
    return cells.take(codes % max(len(cells), 1))


def _is_trimmed(text: pa.ChunkedArray) -> bool:
    """True for ASCII without nulls or any spaces. To trim it would take a tenth of a small fit's time."""
    if text.null_count or text.num_chunks != 1 or not (content := text.chunk(0).buffers()[2]):
        return False
    return bool(np.frombuffer(content, np.int8).min() > ord(" "))


def cells_from_objects(values: Sequence[Any]) -> Cells:
    """Numbers if all values are numbers, else text. None is an empty cell."""
    present = [value for value in values if value is not None]
    if all(isinstance(value, Real) and not 2**53 <= abs(float(value)) < math.inf for value in present):
        return np.array([np.nan if value is None else value for value in values], dtype=float)
    return pa.chunked_array([[cell_text(value) for value in values]], pa.string())


def cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A typed 1.234 among cells of text must never be taken for thousands.
        text = number_text(value)
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    return str(value).strip()

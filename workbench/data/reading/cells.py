"""The cells of one column, as Arrow's text or NumPy's numbers, and the ways between the two."""

from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from workbench.base.arrays import Array
from workbench.base.errors import number_text
from workbench.base.frames import Waiting

# On import, `pyarrow.compute` writes some 300 wrappers, in a twentieth of a short command's time. A plain table needs
# only four kernels, and calls them by name in the module from which it takes them.
pc: Any = Waiting("pyarrow.compute")
try:
    from pyarrow import _compute as _kernels
except ImportError:
    _kernels = pc

# Trimmed text without nulls; or, where the source has types, a NumPy array of numbers, moments or durations.
Cells: TypeAlias = pa.ChunkedArray | Array
_MOST_PACKED = 1_000_000  # Cells. Beyond, Arrow's hash table is slower but takes less memory.
_LAST_BYTES = np.array([0, *(-1 << 64 - 8 * count for count in range(1, 8))])


def is_full(cells: Cells) -> bool:
    """True for typed cells of which none is empty."""
    return isinstance(cells, np.ndarray) and np.count_nonzero(cells != cells) == 0


def is_filled(cells: Cells) -> Array:
    if isinstance(cells, np.ndarray):
        return cells == cells
    return as_numpy(_kernels.call_function("binary_length", [cells])) > 0


def cast(cells: pa.Array | pa.ChunkedArray, kind: pa.DataType) -> Any:
    return _kernels.call_function("cast", [cells], _kernels.CastOptions.safe(kind))


def trimmed(text: pa.Array) -> pa.Array:
    """The text itself where nothing needs trimming, so that a large table is not held twice."""
    shorter = _kernels.call_function("utf8_trim_whitespace", [text])
    return text if shorter.nbytes == text.nbytes else shorter


def mask(flags: pa.ChunkedArray) -> Array:
    return as_numpy(cast(flags, pa.int8())).astype(bool)


# Arrow's own conversions from and to Python import pandas.


def as_numpy(numbers: pa.Array | pa.ChunkedArray) -> Array:
    """It may be read-only. A null is NaN."""
    numbers = numbers.combine_chunks() if isinstance(numbers, pa.ChunkedArray) else numbers
    kind = np.dtype(str(numbers.type))
    if not len(numbers):
        return np.empty(0, kind)
    values = np.frombuffer(numbers.buffers()[1], kind, len(numbers), numbers.offset * kind.itemsize)
    return np.where(mask(numbers.is_null()), np.nan, values) if numbers.null_count else values


def as_arrow(texts: Collection[str]) -> pa.Array:
    encoded = [each.encode() for each in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(texts), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    )


def is_among(cells: pa.Array | pa.ChunkedArray, texts: Collection[str]) -> Array:
    return mask(_kernels.call_function("is_in", [cells], _kernels.SetLookupOptions(as_arrow(texts))))


def distinct(cells: Cells) -> tuple[Array, list[str]]:
    """Each row's index into the distinct cells, and those as text; an empty cell is the empty text."""
    if not isinstance(cells, np.ndarray):
        return _distinct_texts(cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks())
    if cells.dtype.kind == "i" and (edges := _runs(cells)) is not None:
        return _of_runs(map(str, cells.take(edges[:-1]).tolist()), edges)
    values, codes = np.unique(cells, return_inverse=True)
    if cells.dtype.kind in "mM":
        return codes, ["" if np.isnat(value) else str(value) for value in values]
    write = number_text if cells.dtype.kind == "f" else str
    return codes, [write(value) if value == value else "" for value in values.tolist()]


def _distinct_texts(texts: pa.Array) -> tuple[Array, list[str]]:
    if 0 < len(texts) <= _MOST_PACKED:
        _, offsets, buffer = texts.buffers()
        kind = np.dtype(np.int64 if pa.types.is_large_string(texts.type) else np.int32)
        offsets = np.frombuffer(offsets, kind, len(texts) + 1, texts.offset * kind.itemsize)
        if (lengths := offsets[1:] - offsets[:-1]).max() < 8:
            # The eight bytes that end with each cell make a number; those before the cell give way to its length.
            content = bytes(8) + (buffer.to_pybytes() if buffer else b"")
            words = np.ndarray(len(content) - 7, "<i8", content, strides=1)[offsets[1:]]
            if (edges := _runs(words & _LAST_BYTES.take(lengths) | lengths)) is not None:
                ends = zip(offsets.take(edges[:-1]).tolist(), lengths.take(edges[:-1]).tolist())
                return _of_runs([content[8 + first : 8 + first + size].decode() for first, size in ends], edges)
    encoded = texts.dictionary_encode()
    return as_numpy(encoded.indices), encoded.dictionary.to_pylist()


def _runs(keys: Array) -> Array | None:
    """The offsets of the runs of equal keys, in which labels come; None if they are too short to spare any work."""
    changes = np.ones(len(keys) + 1, bool)
    np.not_equal(keys[1:], keys[:-1], out=changes[1:-1])
    return edges if 5 * len(edges := changes.nonzero()[0]) < len(keys) else None


def _of_runs(texts: Iterable[str], edges: Array) -> tuple[Array, list[str]]:
    positions: dict[str, int] = {}
    codes = [positions.setdefault(text, len(positions)) for text in texts]
    return np.array(codes, np.int32).repeat(edges[1:] - edges[:-1]), list(positions)

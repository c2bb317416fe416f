"""The array type of signatures, and index arithmetic for rows that come in groups."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]


def offsets_of(counts: Array) -> Array:
    """Where each group starts, and where the last one ends, shape (groups + 1,)."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.add.accumulate(counts, dtype=np.int64, out=offsets[1:])
    return offsets


def ranges(first: Array | int, counts: Array) -> Array:
    """first, first + 1, ..., first + count - 1 for each group in turn."""
    return np.asarray(np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts))


def spans_of(offsets: Array) -> Array:
    """Each group's first row, and the one after its last, shape (groups, 2)."""
    spans = np.empty((len(offsets) - 1, 2), np.int64)
    spans[:, 0], spans[:, 1] = offsets[:-1], offsets[1:]
    return spans


def spaced(size: int, most: int) -> Array:
    """Evenly spaced positions among `size`, with the first and the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def hashed_uniforms(seeds: Array, places: Array) -> Array:
    """A uniform number for each whole seed and place, which broadcast: SplitMix64's (Steele, Lea and Flood 2014)."""
    bits = seeds.astype(np.uint64) + (places.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return np.asarray(((bits >> np.uint64(12)).astype(float) + 0.5) * 2.0**-52)

"""The variables of many fits in shared arrays, whatever variables and dimensions each fit brings."""

import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.interfaces.estimator import Variables

Labels = Mapping[str, Sequence[Any]]
# Other whole numbers become floats, so that a gap is NaN and not a zero that looks like a result.
_FLAGS = ("at_limit",)


class Block(NamedTuple):
    """Some fits. Each variable's array has one more axis than it names: the first, along `cells`."""

    cells: Array
    variables: Variables
    labels: Labels


def block_of(cell: int, variables: Variables, labels: Labels) -> Block:
    """One fit's variables. A variable that is named after its only dimension labels that dimension."""
    labels, arrays = dict(labels), {}
    for name, (dimensions, data, *_) in variables.items():
        dimensions = (dimensions,) if isinstance(dimensions, str) else tuple(dimensions)
        if dimensions == (name,):
            labels[name] = np.asarray(data).tolist()
        else:
            arrays[name] = dimensions, np.asarray(data)[None]
    return Block(np.array([cell]), arrays, labels)


def joined(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same fits, with all that are laid out alike in one block."""
    alike: dict[object, list[Block]] = {}
    for block in blocks:
        items = block.variables.items()
        layout = [(name, dimensions, data.shape[1:], data.dtype.kind) for name, (dimensions, data) in items]
        alike.setdefault((*layout, *((name, *each) for name, each in block.labels.items())), []).append(block)
    for group in alike.values():
        variables = {
            name: (dimensions, np.concatenate([each.variables[name][1] for each in group]))
            for name, (dimensions, _) in group[0].variables.items()
        }
        yield Block(np.concatenate([each.cells for each in group]), variables, group[0].labels)


class Stack:
    """Dimensions with labels become their union; the others grow to the longest. Gaps are NaN or empty text."""

    def __init__(self, size: int, labels: Labels | None = None) -> None:
        self.size = size
        self.variables: Variables = {}
        self._given = {name: len(each) for name, each in (labels or {}).items()}
        self._positions = {name: {label: at for at, label in enumerate(each)} for name, each in (labels or {}).items()}

    def put(self, block: Block) -> None:
        places = {name: self._place(name, labels) for name, labels in block.labels.items()}
        shuffled = {name for name, each in places.items() if each != list(range(len(each)))}
        for name, (dimensions, data) in block.variables.items():
            if data.dtype.kind in "OU":  # Most messages repeat, and one copy of each is enough.
                data = np.array([sys.intern(str(each)) for each in data.flat], object).reshape(data.shape)
            if name in self.variables and self.variables[name][0] != dimensions:
                name = "_".join([name, "by", *dimensions])
            if shuffled.isdisjoint(dimensions):  # As usual. Slices take a third of the time.
                corner: Any = block.cells, *map(slice, data.shape[1:])
                self._room(name, dimensions, data, data.shape[1:])[corner] = data
                continue
            indices = [
                places[each] if each in places else range(size) for each, size in zip(dimensions, data.shape[1:])
            ]
            target = self._room(name, dimensions, data, [max(axis, default=-1) + 1 for axis in indices])
            target[np.ix_(block.cells, *(np.array(axis, int) for axis in indices))] = data

    def _place(self, dimension: str, labels: Sequence[Any]) -> list[int]:
        positions = self._positions.setdefault(dimension, {})
        return [positions.setdefault(label, len(positions)) for label in labels]

    def _room(self, name: str, dimensions: tuple[str, ...], data: Array, sizes: Sequence[int]) -> Array:
        if name not in self.variables:
            kind = object if data.dtype == object else np.int8 if name in _FLAGS else float
            self.variables[name] = dimensions, np.empty((self.size, *(0 for _ in sizes)), kind)
            if not sizes:
                self.variables[name][1][:] = _gap(self.variables[name][1])
        array = self.variables[name][1]
        if sizes != array.shape[1:] and any(size > held for size, held in zip(sizes, array.shape[1:])):
            array = _grown(array, list(map(max, sizes, array.shape[1:])))
            self.variables[name] = dimensions, array
        return array

    def block(self, cells: Array) -> Block:
        """Everything so far, with each dimension of one size. Labels that came with the fits are sorted."""
        sizes = {name: len(each) for name, each in self._positions.items()}
        for dimensions, array in self.variables.values():
            sizes |= {name: max(size, sizes.get(name, 0)) for name, size in zip(dimensions, array.shape[1:])}
        labels = {}
        for name, positions in self._positions.items():
            known, given = list(positions), self._given.get(name, 0)
            labels[name] = known[:given] + sorted(known[given:])
        variables = {}
        for name, (dimensions, array) in self.variables.items():
            array = _grown(array, [sizes[each] for each in dimensions])
            for axis, each in enumerate(dimensions, 1):
                if each in labels and labels[each] != list(self._positions[each]):
                    array = array.take([self._positions[each][label] for label in labels[each]], axis)
            variables[name] = dimensions, array
        return Block(cells, variables, labels)


def _gap(array: Array) -> Any:
    return "" if array.dtype == object else math.nan if array.dtype.kind == "f" else 0


def _grown(array: Array, sizes: Sequence[int]) -> Array:
    if list(array.shape[1:]) == list(sizes):
        return array
    grown = np.full((len(array), *sizes), _gap(array), array.dtype)
    grown[tuple(map(slice, array.shape))] = array
    return grown


def axes(labels: Labels) -> dict[str, Array]:
    """Labels as a dataset's coordinates. An empty one is text."""
    return {name: np.array(each, None if each else str) for name, each in labels.items()}

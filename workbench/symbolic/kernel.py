"""Terms compiled to machine code for this processor, with no C compiler."""

import ctypes
import functools
import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from workbench.base.arrays import Array
from workbench.symbolic.assembly import Loop, assembly
from workbench.symbolic.processor import LANES, machine, processor
from workbench.symbolic.term import MORE, Term, ordered, total, variable
from workbench.symbolic.threads import in_threads, thread_count
from workbench.symbolic.vector_functions import register_c_functions

MOST_OPTIMISED = 13_000  # Operations. Beyond them, the time to choose registers grows faster than the kernel.
SHARE, PARTS = 2_000_000, 4  # Operations that repay the waking of a thread; and the most parts for each.
_SHAPE = operator.attrgetter("shape")


def summing(columns: Sequence[Term], summands: Sequence[Term]) -> tuple[Loop, list[Term]]:
    """A loop that adds up each summand over the rows, and the terms that stand for the sums."""
    sums = {term: variable(f"sum:{slot}") for slot, term in enumerate(dict.fromkeys(filter(None, summands)))}
    zero = total([])
    loop = Loop(columns, list(sums.values()), [zero] * len(sums), [each + term for term, each in sums.items()])
    return loop, [sums.get(term, zero) for term in summands]


def loaded(code: bytes) -> Any:
    """An engine that owns this machine code."""
    register_c_functions()
    # The engine compiles nothing, and so needs neither its first module nor the processor's features.
    empty = llvm.parse_assembly("")
    engine = llvm.create_mcjit_compiler(empty, llvm.Target.from_triple(processor()[0]).create_target_machine(jit=True))
    engine.remove_module(empty)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


class Call:
    """A kernel with its arrays, for machine code to call with a number of items. It keeps them all alive."""

    def __init__(self, function: Any, header: bytes, outputs: Array, held: object) -> None:
        words = bytes(function) + header  # The function's bytes are its address.
        self._words = (ctypes.c_char * len(words)).from_buffer_copy(words)
        self.address, self.outputs, self._held = ctypes.addressof(self._words), outputs, (function, held)

    def __call__(self, items: int) -> None:
        raise TypeError("Only a `Native` class calls this.")


class Kernel:
    """Computes `outputs` for many items at once. Each list of `inputs` names the columns of one array."""

    def __init__(self, inputs: Sequence[Sequence[Term]], outputs: Sequence[Term], loop: Loop | None = None) -> None:
        self._widths = (*(-len(each) if MORE in each else len(each) for each in inputs), *([2] if loop else []))
        self._types = [np.dtype(float)] * len(inputs) + ([np.dtype(np.int64), np.dtype(float)] if loop else [])
        self._outputs = len(outputs)
        self._columns = len(loop.columns) if loop else None
        self._emitted = len(loop.emitted) if loop else 0
        self._writes = bool(loop and (loop.emitted or loop.added))
        self._kept = LANES * len(loop.state) if loop and loop.back else 0  # Numbers for each row of the longest span.
        # The graph has no redundancy left to remove, and only a loop runs long enough to repay a choice of registers.
        passes = [len(each.body) for each in (loop, loop and loop.back) if each]
        self._once, self._by_row = len(ordered(outputs)), sum(passes)
        self._is_shared = bool(loop and loop.added)  # Its items add to the same places, and so must take turns.
        level = int(loop is not None and not loop.is_brief and self._once + passes[-1] < MOST_OPTIMISED)
        self._code = machine(level).emit_object(llvm.parse_assembly(assembly(inputs, outputs, loop)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    @functools.cached_property
    def _function(self) -> Any:
        engine = loaded(self._code)
        function: Any = ctypes.CFUNCTYPE(None, ctypes.c_char_p)(engine.get_function_address("kernel"))
        function.engine = engine  # The engine owns the code.
        return function

    def __call__(self, *arrays: Array, repeats: Sequence[int] = (), rows: Array | None = None) -> Array:
        """The outputs, shape (items, outputs).

        Item i reads row `i // repeat % len(array)` of each array; repeats are 1 unless given, and there are as
        many items as the largest `repeat * len(array)`. A kernel with a loop takes one more array, the spans
        (int64, two columns): the first of an item's `rows`, and the one after its last.
        """
        return self._run(arrays, repeats, rows, None)

    def bound(self, *arrays: Array, repeats: Sequence[int] = (), rows: Array | None = None) -> Call:
        """As a call, whose arrays may be filled later. They must be contiguous already, or they are copied."""
        held, (count, header) = self._checked(arrays, repeats, rows, None)
        result, room = np.empty((count, self._outputs)), self._room(held)
        return Call(self._function, header(0, count, id(result), id(room), *map(id, held)), result, (room, held))

    def emit(self, *arrays: Array, repeats: Sequence[int] = (), rows: Array) -> tuple[Array, Array]:
        """The outputs, and what the loop emits, shape (rows, emitted). No two items may share a row."""
        emitted = np.full((len(rows) + 1, self._emitted), np.nan)[1:]
        return self._run(arrays, repeats, rows, emitted), emitted

    def add(self, *arrays: Array, repeats: Sequence[int] = (), rows: Array, to: Array) -> Array:
        """The outputs of a loop that has `added`. Its places must lie within `to`, which is changed."""
        if to.dtype != float or not to.flags.c_contiguous or not to.size:
            raise ValueError("A kernel adds to a contiguous array of floats.")
        return self._run(arrays, repeats, rows, to)

    def _checked(
        self, arrays: Sequence[Array], repeats: Sequence[int], rows: Array | None, emitted: Array | None
    ) -> tuple[list[Array], tuple[int, Callable[..., bytes]]]:
        if len(arrays) != len(self._widths) or (self._writes and emitted is None):
            raise ValueError(f"The kernel needs {len(self._widths)} arrays, and emits {self._emitted} columns.")
        held = [*map(np.ascontiguousarray, arrays if rows is None else (*arrays, rows), self._types)]
        return held, _layout(self._widths, self._columns, tuple(repeats), *map(_SHAPE, held))

    def _room(self, held: Sequence[Array]) -> Array | None:
        """For the states that a pass back needs."""
        return np.empty(self._kept * int((held[-2][:, 1] - held[-2][:, 0]).max(initial=0))) if self._kept else None

    def _run(self, arrays: Sequence[Array], repeats: Sequence[int], rows: Array | None, emitted: Array | None) -> Array:
        held, (count, header) = self._checked(arrays, repeats, rows, emitted)
        result, function = np.empty((count, self._outputs)), self._function

        def run(first: int, stop: int) -> None:
            room = self._room(held) if self._kept else emitted
            function(header(first, stop, id(result), id(room), *map(id, held)))

        work = count * (self._once + (self._by_row * len(held[-1]) // max(len(held[-2]), 1) if self._by_row else 0))
        if work > 2 * SHARE and not self._is_shared and (threads := thread_count()) > 1:
            size = -(-count // (LANES * min(work // SHARE, PARTS * threads))) * LANES
            in_threads(lambda first: run(first, min(first + size, count)), range(0, count, size), threads)
        elif count:
            run(0, count)
        return result


@functools.lru_cache(maxsize=1024)
def _layout(
    inputs: tuple[int, ...], columns: int | None, repeats: tuple[int, ...], *shapes: Any
) -> tuple[int, Callable[..., bytes]]:
    """The number of items; and what makes a kernel's header, from the span of items and the arrays' addresses."""
    # Machine code checks nothing, so a wrong shape must stop here.
    needed = [width for width in (*inputs, columns) if width is not None]  # Negative for names that end in MORE.
    if [len(shape) for shape in shapes] != [2] * len(needed) or not all(
        shape[1] == width or shape[1] >= -width - 1 >= 0 for shape, width in zip(shapes, needed)
    ):
        raise ValueError(f"The kernel needs widths {inputs} and {columns} columns of rows.")
    pairs = list(zip(repeats or [1] * len(inputs), [shape[0] for shape in shapes[: len(inputs)]], strict=True))
    count = max(repeat * length for repeat, length in pairs) if all(length for _, length in pairs) else 0
    sizes = [each for pair, shape in zip(pairs, shapes) for each in (*pair, shape[1])]
    known, pack = struct.pack(f"{len(sizes)}q", *sizes), struct.Struct(f"2q{8 * len(sizes)}s{len(shapes) + 2}Q").pack
    return count, lambda first, stop, *addresses: pack(first, stop, known, *addresses)

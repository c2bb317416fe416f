"""Terms compiled to machine code for this processor, with no C compiler."""

import ctypes
import functools
import struct
from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from workbench.arrays import Array
from workbench.symbolic.assembly import Loop, assembly
from workbench.symbolic.term import Term, total, variable


@functools.cache
def processor() -> tuple[str, str, str]:
    """The target triple, name and features that machine code is tied to."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Not every platform can list them; the processor's name then implies them.
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine(level: int) -> Any:
    triple, name, features = processor()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=name, features=features, opt=level, jit=True)


def summing(columns: Sequence[Term], summands: Sequence[Term]) -> tuple[Loop, list[Term]]:
    """A loop that adds up each summand over the rows, and the terms that stand for the sums."""
    sums = {term: variable(f"sum:{slot}") for slot, term in enumerate(dict.fromkeys(filter(None, summands)))}
    zero = total([])
    loop = Loop(columns, list(sums.values()), [zero] * len(sums), [each + term for term, each in sums.items()])
    return loop, [sums.get(term, zero) for term in summands]


class Kernel:
    """Computes `outputs` for many items at once. Each list of `inputs` names the columns of one array."""

    def __init__(self, inputs: Sequence[Sequence[Term]], outputs: Sequence[Term], loop: Loop | None = None) -> None:
        self._widths = [len(terms) for terms in inputs]
        self._outputs = len(outputs)
        self._columns = len(loop.columns) if loop else None
        self._emitted = len(loop.emitted) if loop else 0
        # LLVM's optimisers take far longer than they save here: the graph has no redundancy left to remove.
        self._code = _machine(0).emit_object(llvm.parse_assembly(assembly(inputs, outputs, loop)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    @functools.cached_property
    def _function(self) -> Any:
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(0))
        engine.add_object_file(llvm.ObjectFileRef.from_data(self._code))
        engine.finalize_object()
        function: Any = ctypes.CFUNCTYPE(None, ctypes.c_char_p)(engine.get_function_address("kernel"))
        function.engine = engine  # The engine owns the code.
        return function

    def __call__(self, *arrays: Array, repeats: Sequence[int] = (), rows: Array | None = None) -> Array:
        """The outputs, shape (items, outputs).

        Item i reads row `i // repeat % len(array)` of each array; repeats are 1 unless given, and there are as
        many items as the largest `repeat * len(array)`. A kernel with a loop takes one more array, the spans
        (int64, two columns): the first of an item's `rows`, and the one after its last.
        """
        return self._run(arrays, repeats, rows, 0)

    def emit(self, *arrays: Array, repeats: Sequence[int] = (), rows: Array) -> tuple[Array, Array]:
        """The outputs, and what the loop emits, shape (rows, emitted). No two items may share a row."""
        emitted = np.full((len(rows) + 1, self._emitted), np.nan)[1:]
        return self._run(arrays, repeats, rows, emitted.ctypes.data), emitted

    def _run(self, arrays: Sequence[Array], repeats: Sequence[int], rows: Array | None, emitted: int) -> Array:
        held = [np.ascontiguousarray(array, np.float64) for array in arrays[: len(self._widths)]]
        widths = self._widths
        if rows is not None:
            held.append(np.ascontiguousarray(arrays[-1], np.int64))
            rows, widths = np.ascontiguousarray(rows, np.float64), [*widths, 2]
        columns = None if rows is None else rows.shape[1]
        # Machine code checks nothing, so a wrong shape must stop here.
        if [array.shape[1] for array in held] != widths or columns != self._columns or (self._emitted and not emitted):
            raise ValueError(f"The kernel needs widths {widths} and {self._columns} columns of rows.")
        header = [0, 0, 0 if rows is None else _address(rows), emitted]
        count = 0
        for array, repeat in zip(held, repeats or [1] * len(held), strict=True):
            header += (_address(array), repeat, len(array))
            count = max(count, repeat * len(array))
        if 0 in header[6::3]:
            return np.empty((0, self._outputs))
        result = np.empty((count, self._outputs))
        header[:2] = count, _address(result)
        self._function(struct.pack(f"{len(header)}q", *header))
        return result


def _address(array: Any) -> int:
    try:  # Three times as quick as `array.ctypes`, but only for arrays that are writable and not empty.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        return int(array.ctypes.data)

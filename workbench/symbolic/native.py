"""Classes whose methods run as machine code: loops around kernels, on arrays too small to repay NumPy's calls."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, cast

import llvmlite.binding as llvm
import numpy as np

from workbench.symbolic.cache import cached
from workbench.symbolic.kernel import Call, loaded
from workbench.symbolic.processor import machine

_FIELDS = {"double": ctypes.c_double, "i64": ctypes.c_int64, "ptr": ctypes.c_void_p}


class Native:
    """A subclass is written as `translation` allows. Python sets and reads its fields, and `run`s its methods."""

    _block: Any

    def __init__(self, **fields: Any) -> None:
        block, self._method = _compiled(cast(Any, type(self)))
        self._block = block()
        self._address = ctypes.addressof(self._block)
        self.hold(**fields)

    def hold(self, **fields: Any) -> None:
        """Set fields of any type. An array is then an attribute, to be filled and read in place."""
        block, held = self._block, vars(self)  # It keeps alive what the block has the addresses of.
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                held[name] = value = np.ascontiguousarray(value, float)
                value = id(value)
            elif isinstance(value, Call):
                held[name], value = value, value.address
            setattr(block, name, value)

    def set(self, **numbers: float) -> None:
        for name, number in numbers.items():
            setattr(self._block, name, number)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._block, name)

    def run(self, method: str) -> int:
        """One that takes no arguments, and returns an `int`."""
        return self._method(method)(self._address)


@functools.cache
def _compiled(cls: type) -> tuple[type[ctypes.Structure], Callable[[str], Callable[[Any], int]]]:
    def build() -> tuple[bytes, dict[str, str]]:
        from workbench.symbolic.translation import translated

        text, fields = translated(cls)
        module, passes = llvm.parse_assembly(text), llvm.create_new_module_pass_manager()
        module.verify()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, llvm.create_pass_builder(machine(1), llvm.create_pipeline_tuning_options()))
        return machine(1).emit_object(module), fields

    code, fields = cached(("native", cls.__module__, cls.__qualname__), build)
    engine, layout = loaded(code), [(name, _FIELDS[kind]) for name, kind in fields.items()]
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
    block = type("Block", (ctypes.Structure,), {"_fields_": layout, "__slots__": ()})
    return block, functools.cache(lambda method: signature(engine.get_function_address(method)))

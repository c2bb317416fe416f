"""LLVM assembly for functions of one argument, on all lanes at once.

The common ones are computed in the vector registers, to about one unit in the last place (Muller 2016, Elementary
Functions, chapter 11). The others call the C library for each lane.
"""

import ctypes.util
import functools
import math
import struct
import sys
from collections.abc import Collection, Sequence

import llvmlite.binding as llvm

from workbench.symbolic.processor import LANES
from workbench.symbolic.term import FUNCTIONS, NEARLY_WHOLE

REAL, INDEX, MASK = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i1"))
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "rint": "rint"}
_OWN = ("exp", "expm1", "expm1mx", "log", "log1p", "expit", "floor")
# The first part has so few digits that its product with any exponent is exact.
_LOG_2 = (float.fromhex("0x1.62e42fee00000p-1"), float.fromhex("0x1.a39ef35793c76p-33"))
_IN_C = {each: each.replace("arc", "a") for each in FUNCTIONS if each not in (*_OWN, *_INTRINSICS)} | {
    "gamma": "tgamma"
}
_EXP_SERIES = [1 / math.factorial(power) for power in range(2, 14)]  # (e^x - 1 - x) / x^2, within log(2) / 2 of zero.
_ROUNDER = 1.5 * 2.0**52  # A small number added to it is rounded to a whole one, which then stands in the last bits.


def splat(number: float) -> str:
    element = f"double 0x{struct.pack('>d', number).hex()}"
    return f"<{', '.join([element] * LANES)}>"


def whole(number: int) -> str:
    return f"<{', '.join([f'i64 {number}'] * LANES)}>"


@functools.cache
def register_c_functions() -> None:
    """Give LLVM the address of each function that a kernel may call.

    By itself it looks among the process's symbols, which under Windows need not hold them (llvmlite's issue 495).
    """
    library = ctypes.CDLL({"win32": "ucrtbase", "darwin": "libSystem.B.dylib"}.get(sys.platform) or _math_library())
    # Where the processor lacks an instruction, LLVM calls `rint`, `fma` or `sqrt`; and for long copies the last three.
    for name in (*_IN_C.values(), "exp", "log", "rint", "fma", "sqrt", "memcpy", "memmove", "memset"):
        llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)


def _math_library() -> str | None:
    """None stands for the process itself, which has the library loaded and spares a slow search."""
    return None if hasattr(ctypes.CDLL(None), "lgamma") else ctypes.util.find_library("m")


def name_of(function: str) -> str:
    return f"llvm.{_INTRINSICS[function]}.v{LANES}f64" if function in _INTRINSICS else f"lanes.{function}"


def definitions(functions: Collection[str]) -> list[str]:
    """The text that a module needs to call these of FUNCTIONS."""
    lines = [f"declare {REAL} @{name_of(each)}({REAL})" for each in _INTRINSICS]
    lines.append(f"declare {REAL} @llvm.fmuladd.v{LANES}f64({REAL}, {REAL}, {REAL})")
    for function in (each for each in FUNCTIONS if each in functions and each not in _INTRINSICS):
        body = _Body()
        result = getattr(body, function)("%x") if function in _OWN else body.by_lane(function, "%x")
        lines += [*body.declared, f"define internal {REAL} @{name_of(function)}({REAL} %x) nounwind {{"]
        lines += [*body.lines, f"ret {REAL} {result}", "}"]
    return lines


class _Body:
    """The instructions of one function. Operands are names or numbers."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declared: list[str] = []

    def put(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def real(self, operation: str, *operands: str | float) -> str:
        return self.put(f"{operation} {REAL} {', '.join(map(_operand, operands))}")

    def call(self, name: str, *operands: str | float) -> str:
        return self.put(f"call {REAL} @{name}({', '.join(f'{REAL} {_operand(each)}' for each in operands)})")

    def fused(self, a: str | float, b: str | float, c: str | float) -> str:
        """a b + c."""
        return self.call(f"llvm.fmuladd.v{LANES}f64", a, b, c)

    def choose(self, test: str, yes: str | float, no: str | float) -> str:
        return self.put(f"select {MASK} {test}, {REAL} {_operand(yes)}, {REAL} {_operand(no)}")

    def polynomial(self, x: str, coefficients: Sequence[float]) -> str:
        """By Estrin's scheme, whose products need not wait for each other."""
        parts: list[str | float] = list(coefficients)
        while len(parts) > 1:
            pairs = [self.fused(high, x, low) for low, high in zip(parts[::2], parts[1::2])]
            parts, x = [*pairs, *parts[2 * len(pairs) :]], self.real("fmul", x, x)
        return _operand(parts[0])

    def bits(self, x: str, *steps: tuple[str, int]) -> str:
        """x, with these operations done on its bits."""
        value = self.put(f"bitcast {REAL} {x} to {INDEX}")
        for operation, number in steps:
            value = self.put(f"{operation} {INDEX} {value}, {whole(number)}")
        return self.put(f"bitcast {INDEX} {value} to {REAL}")

    def _reduced(self, x: str) -> tuple[str, list[str]]:
        """exp(r) - 1 for r = x - k log 2; and 2^k in two factors, either of which is a normal number."""
        x = self.choose(self.real("fcmp ogt", x, 710), 710, self.choose(self.real("fcmp olt", x, -746), -746, x))
        k = self.real("fsub", self.fused(x, 1 / math.log(2), _ROUNDER), _ROUNDER)
        r = self.fused(k, -_LOG_2[1], self.fused(k, -_LOG_2[0], x))
        series = self.polynomial(r, _EXP_SERIES)
        half = self.fused(k, 0.5, _ROUNDER)
        parts = (half, self.real("fadd", self.real("fsub", k, self.real("fsub", half, _ROUNDER)), _ROUNDER))
        factors = [self.bits(part, ("add", 1023), ("shl", 52)) for part in parts]
        return self.fused(self.real("fmul", r, r), series, r), factors

    def exp(self, x: str) -> str:
        rest, (first, second) = self._reduced(x)
        return self.real("fmul", self.real("fmul", self.real("fadd", rest, 1), first), second)

    def expm1(self, x: str) -> str:
        """2^k (exp(r) - 1) + (2^k - 1), unless 2^k alone might overflow."""
        rest, (first, second) = self._reduced(x)
        power = self.real("fmul", first, second)
        large = self.real("fmul", self.real("fmul", self.real("fadd", rest, 1), first), second)
        return self.choose(self.real("fcmp ogt", x, 700), large, self.fused(power, rest, self.real("fsub", power, 1)))

    def expm1mx(self, x: str) -> str:
        near = self.real("fmul", self.real("fmul", x, x), self.polynomial(x, _EXP_SERIES))
        is_near = self.real("fcmp olt", self.call(name_of("abs"), x), math.log(2) / 2)
        return self.choose(is_near, near, self.real("fsub", self.expm1(x), x))

    def log1p(self, x: str) -> str:
        """The log of the rounded sum, and to first order what rounding took from it."""
        total = self.real("fadd", x, 1)
        lost = self.real("fdiv", self.real("fsub", x, self.real("fsub", total, 1)), total)
        return self.real("fadd", self.log(total), self.choose(self.real("fcmp ord", lost, 0), lost, 0))

    def log(self, x: str) -> str:
        """k log 2 + log(1 + f), with 1 + f within a factor of root two of one; the last is 2 atanh(f / (2 + f))."""
        is_tiny, root, one = self.real("fcmp olt", x, 2.0**-1022), _bits(math.sqrt(0.5)), _bits(1)
        shifted = self.bits(self.choose(is_tiny, self.real("fmul", x, 2.0**54), x), ("add", one - root))
        k = self.bits(shifted, ("lshr", 52), ("or", _bits(2.0**52)))
        k = self.real("fsub", k, self.choose(is_tiny, 2.0**52 + 1023 + 54, 2.0**52 + 1023))
        f = self.real("fsub", self.bits(shifted, ("and", 2**52 - 1), ("add", root)), 1)
        s = self.real("fdiv", f, self.real("fadd", f, 2))
        square, half = self.real("fmul", s, s), self.real("fmul", self.real("fmul", f, f), 0.5)
        tail = self.fused(square, self.polynomial(square, [2 / power for power in range(3, 23, 2)]), half)
        small = self.real("fsub", self.fused(s, tail, self.real("fmul", k, _LOG_2[1])), half)
        value = self.fused(k, _LOG_2[0], self.real("fadd", small, f))
        outside = self.choose(self.real("fcmp oeq", x, 0), -math.inf, math.nan)
        return self.choose(
            self.real("fcmp ogt", x, 0), self.choose(self.real("fcmp olt", x, math.inf), value, x), outside
        )

    def expit(self, x: str) -> str:
        return self.real("fdiv", 1, self.real("fadd", self.exp(self.real("fneg", x)), 1))

    def floor(self, x: str) -> str:
        """As `term.numerically` computes it."""
        nearest, slack = self.call(name_of("rint"), x), self.real("fmul", self.call(name_of("abs"), x), NEARLY_WHOLE)
        is_above = self.real("fcmp ogt", self.real("fsub", nearest, x), slack)
        return self.real("fsub", nearest, self.choose(is_above, 1, 0))

    def by_lane(self, function: str, x: str) -> str:
        scalar, vector = _IN_C[function], "undef"
        self.declared.append(f"declare double @{scalar}(double)")
        for lane in range(LANES):
            value = self.put(f"call double @{scalar}(double {self.put(f'extractelement {REAL} {x}, i32 {lane}')})")
            vector = self.put(f"insertelement {REAL} {vector}, double {value}, i32 {lane}")
        return vector


def _operand(operand: str | float) -> str:
    return operand if isinstance(operand, str) else splat(operand)


def _bits(number: float) -> int:
    return int.from_bytes(struct.pack(">d", number))

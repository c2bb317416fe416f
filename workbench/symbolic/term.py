"""Terms: the nodes of an expression graph in which equal sub-expressions are one object.

Unlike a computer algebra system, the graph never reorders or expands what it is given. A formula that was
written to avoid cancellation stays so, and a derivative is a small multiple of its expression in size.
"""

from __future__ import annotations

import functools
import importlib
import math
import weakref
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import ModuleType, NoneType
from typing import Any, TypeAlias

import numpy as np

# Functions of one argument. `numerically` says what each is.
FUNCTIONS = (
    *("exp", "expm1", "log", "log1p", "sqrt", "abs", "erfc"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("log10", "log2", "erf", "expit", "gamma", "lgamma", "floor", "expm1mx"),
)
_IN_SCIPY = {"erfc": "erfc", "erf": "erf", "expit": "expit", "gamma": "gamma", "lgamma": "gammaln"}
# `floor` takes a number within this share of a whole one for that one. A quotient is computed as a product with a
# reciprocal, and 49 * (1 / 49) is below 1.
NEARLY_WHOLE = 2.0**-50
_CODES = {op: code for code, op in enumerate(("add", "sub", "mul", "inv", "where", "call", *FUNCTIONS, "element"))}


class Term:
    """A number-valued expression. Combine terms and floats with `+ - * / **`."""

    __slots__ = ("__weakref__", "args", "op", "rank", "value")
    __array_ufunc__ = None

    op: str
    args: tuple[Term, ...]
    value: Any  # A constant's number, a variable's name, or a call's function.
    rank: int  # Orders the operands of + and * by their structure, so that no result depends on history.

    def __add__(self, other: Operand) -> Term:
        return add(self, other if type(other) is Term else constant(other))  # type: ignore[arg-type]

    def __sub__(self, other: Operand) -> Term:
        return subtract(self, as_term(other))

    def __rsub__(self, other: Operand) -> Term:
        return subtract(as_term(other), self)

    def __mul__(self, other: Operand) -> Term:
        return multiply(self, other if type(other) is Term else constant(other))  # type: ignore[arg-type]

    def __truediv__(self, other: Operand) -> Term:
        return multiply(self, invert(as_term(other)))

    def __rtruediv__(self, other: Operand) -> Term:
        return multiply(as_term(other), invert(self))

    def __neg__(self) -> Term:
        return multiply(MINUS_ONE, self)

    def __pow__(self, other: Operand) -> Term:
        return power(self, as_term(other))

    __radd__ = __add__
    __rmul__ = __mul__

    def __bool__(self) -> bool:
        """False only for the constant zero."""
        return self is not ZERO

    def __repr__(self) -> str:
        return f"Term({self.op if self.args else self.value})"


Operand: TypeAlias = Term | float


class _Known(weakref.ref[Term]):
    __slots__ = ("key",)
    key: tuple[Any, ...]


# A WeakValueDictionary's methods are Python, and every operation of a derivative would call them. Called, NoneType
# gives None, as a dead reference does.
_KNOWN: dict[tuple[Any, ...], _Known] = {}


def _forget(known: _Known, table: dict[tuple[Any, ...], _Known] = _KNOWN) -> None:
    if table.get(known.key) is known:
        del table[known.key]


def _make(key: tuple[Any, ...], op: str, args: tuple[Term, ...], value: Any, rank: int) -> Term:
    term = Term()
    term.op, term.args, term.value, term.rank = op, args, value, rank
    known = _KNOWN[key] = _Known(term, _forget)
    known.key = key
    return term


def node(op: str, args: tuple[Term, ...], value: Any = None) -> Term:
    """The one term with this operation and these arguments, without any simplification."""
    key = (op, value, *map(id, args))
    if (term := _KNOWN.get(key, NoneType)()) is None:
        return _make(key, op, args, value, hash((_CODES[op], *[each.rank for each in args])))
    return term


def _binary(op: str, a: Term, b: Term) -> Term:
    """As `node`, only quicker."""
    if (term := _KNOWN.get(key := (op, None, id(a), id(b)), NoneType)()) is None:
        return _make(key, op, (a, b), None, hash((_CODES[op], a.rank, b.rank)))
    return term


def constant(number: float) -> Term:
    number = float(number) + 0.0
    key = ("constant", number if number == number else "nan")
    term = _KNOWN.get(key, NoneType)()
    return _make(key, "constant", (), number, zlib.crc32(number.hex().encode())) if term is None else term


def variable(name: str) -> Term:
    """An input. Names of the model file stand for themselves; the workbench's own contain a colon."""
    term = _KNOWN.get(("variable", name), NoneType)()
    return _make(("variable", name), "variable", (), name, zlib.crc32(name.encode())) if term is None else term


ZERO, ONE, MINUS_ONE = constant(0), constant(1), constant(-1)
MORE = variable(":more")  # As the last name of a kernel's input: any number of further columns.


def as_term(operand: Operand) -> Term:
    return operand if isinstance(operand, Term) else constant(operand)


def factored(term: Term) -> tuple[float, Term]:
    """The term as a number times a term that has no numeric factor."""
    if term.op == "mul" and term.args[0].op == "constant":
        return term.args[0].value, term.args[1]
    return (term.value, ONE) if term.op == "constant" else (1.0, term)


def add(a: Term, b: Term) -> Term:
    if a is ZERO:
        return b
    if b is ZERO:
        return a
    (scale_a, core_a), (scale_b, core_b) = factored(a), factored(b)
    if core_a is core_b:
        return multiply(constant(scale_a + scale_b), core_a)
    if scale_a == scale_b != 1 and core_a is not ONE and core_b is not ONE:
        return multiply(constant(scale_a), add(core_a, core_b))
    if scale_b == -1:
        return _binary("sub", a, core_b)
    if scale_a == -1:
        return _binary("sub", b, core_a)
    return _binary("add", a, b) if a.rank <= b.rank else _binary("add", b, a)


def subtract(a: Term, b: Term) -> Term:
    return add(a, multiply(MINUS_ONE, b))


def multiply(a: Term, b: Term) -> Term:
    if a is ZERO or b is ZERO:
        return ZERO
    (scale_a, a), (scale_b, b) = factored(a), factored(b)
    scale = scale_a * scale_b
    if a.rank > b.rank:
        a, b = b, a
    core = b if a is ONE else a if b is ONE else _binary("mul", a, b)
    if core is ONE or scale == 0:
        return constant(scale)
    return core if scale == 1 else _binary("mul", constant(scale), core)


def invert(a: Term) -> Term:
    scale, core = factored(a)
    inverse = ONE if core is ONE else core.args[0] if core.op == "inv" else node("inv", (core,))
    return multiply(constant(1 / scale if scale else math.inf), inverse)


def numerically(function: str, x: Any, numpy: ModuleType = np, special: Any = None) -> Any:
    """One of FUNCTIONS at numbers, by NumPy and `scipy.special` or by libraries that stand in for them."""
    if function in _IN_SCIPY:
        return getattr(special or importlib.import_module("scipy.special"), _IN_SCIPY[function])(x)
    if function == "floor":
        nearest = numpy.rint(x)
        return nearest - (nearest - x > NEARLY_WHOLE * numpy.abs(x))
    if function == "expm1mx":  # e^x - 1 - x
        near = numpy.where(is_near := numpy.abs(x) < 0.35, x, 0.0)
        series = functools.reduce(lambda rest, power: (1 + rest) * near / power, range(14, 1, -1), 0.0) * near
        return numpy.where(is_near, series, numpy.expm1(x) - x)
    return getattr(numpy, function)(x)


def apply(function: str, operand: Operand) -> Term:
    """One of FUNCTIONS."""
    a = as_term(operand)
    if a.op == "constant":
        with np.errstate(all="ignore"):
            return constant(numerically(function, a.value))
    if function == "log" and a.op == "exp":
        return a.args[0]
    return node(function, (a,))


def where(test: Operand, above: Operand, otherwise: Operand) -> Term:
    """`above` where `test` is above zero, else `otherwise`. Keep both branches finite: derivatives visit both."""
    test, above, otherwise = as_term(test), as_term(above), as_term(otherwise)
    if test.op == "constant":
        return above if test.value > 0 else otherwise
    return above if above is otherwise else node("where", (test, above, otherwise))


def call(function: Callable[..., Any], args: Sequence[Term]) -> Term:
    """A Python function of arrays. It can be evaluated, but neither compiled nor differentiated symbolically."""
    return node("call", tuple(args), function)


def element(index: Term, offset: int, stride: int) -> Term:
    """Column offset + stride * index of a kernel's input that ends in `MORE`. It can be compiled, and nothing else."""
    return node("element", (index,), (offset, stride))


def power(base: Term, exponent: Term) -> Term:
    if exponent.op == "constant" and abs(exponent.value) <= 1024 and (2 * exponent.value).is_integer():
        count, half = divmod(int(abs(2 * exponent.value)), 2)
        if exponent.value < 0:
            root = invert(apply("sqrt", base)) if half else ONE
            return root * power(invert(base), constant(count))
        result = apply("sqrt", base) if half else ONE
        while count:
            count, odd = divmod(count, 2)
            result, base = result * base if odd else result, base * base
        return result
    # A base of exactly zero is ordinary (a Hill function before the first dose), and log would make NaN of it.
    size = apply("abs", base)
    return where(size, apply("exp", exponent * apply("log", where(size, base, 1))), where(exponent, 0, math.inf))


def total(terms: Iterable[Operand]) -> Term:
    result = ZERO
    for term in terms:
        result = result + term
    return result


def ordered(roots: Iterable[Term]) -> list[Term]:
    """Every term that the roots need, each after its arguments."""
    order: list[Term] = []
    seen: set[Term] = set()
    for root in roots:
        stack = [root] * (root not in seen)
        while stack:
            for argument in stack[-1].args:
                if argument not in seen:
                    stack.append(argument)
                    break
            else:
                seen.add(term := stack.pop())
                order.append(term)
    return order


def variables(roots: Iterable[Term]) -> set[Term]:
    return {term for term in ordered(roots) if term.op == "variable"}


def dependents(order: Sequence[Term], sources: Iterable[Term]) -> set[Term]:
    """The sources, and the terms of `order` that depend on any of them."""
    reached = set(sources)
    for term in order:
        if not reached.isdisjoint(term.args):
            reached.add(term)
    return reached


_BUILDERS: dict[str, Callable[..., Term]] = {
    "add": add,
    "sub": subtract,
    "mul": multiply,
    "inv": invert,
    "where": where,
}


def substitute(roots: Sequence[Term], replacements: Mapping[Term, Operand]) -> list[Term]:
    """The roots with all replacements made at once."""
    new = {old: as_term(replacement) for old, replacement in replacements.items()}
    for term in ordered(roots):
        if term not in new and not new.keys().isdisjoint(term.args):
            args = [new.get(each, each) for each in term.args]
            if term.op in ("call", "element"):
                new[term] = node(term.op, tuple(args), term.value)
            else:
                new[term] = _BUILDERS[term.op](*args) if term.op in _BUILDERS else apply(term.op, *args)
    return [new.get(root, root) for root in roots]

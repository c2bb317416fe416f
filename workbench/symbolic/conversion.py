"""SymPy expressions in our symbols, to terms and back."""

import functools
import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import sympy

from workbench.base.errors import InputError
from workbench.symbolic.calculus import derivative
from workbench.symbolic.sympy_functions import IN_FLOATS, Rounding, Step
from workbench.symbolic.term import FUNCTIONS, Term, apply, constant, ordered, substitute, total, variable, where

_SYMPY_NAMES = {name: name.replace("arc", "a") for name in FUNCTIONS} | {"abs": "Abs"}
_RULES: dict[str, Callable[..., Term]] = {
    **{theirs: functools.partial(apply, ours) for ours, theirs in _SYMPY_NAMES.items()},
    "Add": lambda *args: total(args),
    "Mul": lambda *args: math.prod(args, start=constant(1)),
    "Pow": lambda base, exponent: base**exponent,
    "Max": lambda *args: functools.reduce(lambda a, b: where(a - b, a, b), args),
    "Min": lambda *args: functools.reduce(lambda a, b: where(a - b, b, a), args),
    "Step": lambda x: where(x, 1, 0),
    "Heaviside": lambda x, *_: where(x, 1, 0),
    "sign": lambda x: where(x, 1, where(-x, -1, 0)),
    "ceil": lambda x: -apply("floor", -x),
    "polygamma": lambda order, x: _polygamma(int(order.value), x),
    **{name: lambda x, of=of: 1 / apply(of, x) for name, of in (("cot", "tan"), ("sec", "cos"), ("csc", "sin"))},
    **{name: lambda x, of=of: 1 / apply(of, x) for name, of in (("coth", "tanh"), ("sech", "cosh"), ("csch", "sinh"))},
    **{f"a{name}": lambda x, of=of: apply(f"arc{of}", 1 / x) for name, of in (("cot", "tan"), ("coth", "tanh"))},
}
_BACK: dict[str, Callable[..., sympy.Expr]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "inv": lambda x: 1 / x,
    "where": lambda test, above, otherwise: Step(test) * above + (1 - Step(test)) * otherwise,
    "expm1": lambda x: sympy.exp(x) - 1,
    "expm1mx": lambda x: sympy.exp(x) - 1 - x,
    "log1p": lambda x: sympy.log(1 + x),
}


def symbol(name: str) -> sympy.Symbol:
    """The symbol that stands for a name of the model file."""
    return sympy.Symbol(name, real=True)


def to_term(expression: Any) -> Term:
    """A SymPy expression or a number as a term; each symbol becomes the variable of its name."""
    if isinstance(expression, Term):
        return expression
    return _convert(expression) if isinstance(expression, sympy.Basic) else constant(expression)


@functools.lru_cache(maxsize=4096)
def _convert(expression: sympy.Expr) -> Term:
    if expression.is_Symbol:
        return variable(expression.name)
    if expression.is_Atom:
        return constant(float(expression) if expression.is_extended_real else math.nan)
    rule = _RULES.get(type(expression).__name__)
    if rule is None:
        raise InputError(
            f"The function {type(expression).__name__} cannot be computed; write it with exp, log or powers."
        )
    if isinstance(expression, Rounding):
        # SymPy has made t / 7 - 100 / 7 of (t - 100) / 7, which need not be zero at 100.
        factor, rest = expression.args[0].primitive()
        return rule(_convert(factor) * _convert(rest))
    return rule(*[_convert(each) for each in expression.args])


def _polygamma(order: int, x: Term) -> Term:
    """For expressions that SymPy has differentiated."""
    argument = variable("polygamma:argument")
    term = apply("lgamma", argument)
    for _ in range(order + 1):
        term = derivative(term, argument)
    return substitute([term], {argument: x})[0]


def to_sympy(term: Term, expand: bool = False) -> sympy.Expr:
    """A term as a SymPy expression. Numbers that are ratios of small integers up to rounding become such ratios."""
    built: dict[Term, sympy.Expr] = {}
    for each in ordered([term]):
        args = [built[argument] for argument in each.args]
        if each.op == "constant":
            built[each] = _exact(each.value)
        elif each.op == "variable":
            built[each] = sympy.Symbol(each.value)  # Without assumptions, which SymPy would ask about at each step.
        elif each.op == "mul" and expand:
            built[each] = _multiplied_out(*args)
        elif each.op in _BACK:
            built[each] = _BACK[each.op](*args)
        else:
            built[each] = (IN_FLOATS.get(each.op) or getattr(sympy, _SYMPY_NAMES[each.op]))(args[0])
    return built[term].xreplace({each: symbol(each.name) for each in built[term].free_symbols})


def _multiplied_out(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    return sympy.Add(*(x * y for x in sympy.Add.make_args(a) for y in sympy.Add.make_args(b)))


def _exact(number: float) -> sympy.Expr:
    if not math.isfinite(number):
        return sympy.Float(number)
    for limit in (10**3, 10**6, 10**9):
        ratio = Fraction(number).limit_denominator(limit)
        if abs(ratio - number) <= 1e-15 * abs(number) * (10 if limit < 10**9 else 1):
            return sympy.Rational(ratio.numerator, ratio.denominator)
    return sympy.Float(number)

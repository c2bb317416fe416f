"""Derivatives of terms, by forward and reverse sweeps over the graph (Griewank and Walther 2008)."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

from workbench.symbolic.functions import digamma
from workbench.symbolic.term import (
    ONE,
    ZERO,
    Term,
    add,
    apply,
    dependents,
    multiply,
    ordered,
    substitute,
    subtract,
    total,
    variable,
    where,
)

_X = variable(":x")
# The derivative of y = f(x), from x and y.
_SLOPES: dict[str, Callable[[Term, Term], Term]] = {
    "inv": lambda x, y: -(y * y),
    "exp": lambda x, y: y,
    "expm1": lambda x, y: apply("exp", x),
    "expm1mx": lambda x, y: apply("expm1", x),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sqrt": lambda x, y: 0.5 / y,
    "abs": lambda x, y: where(-x, -1, 1),
    "erfc": lambda x, y: -2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "arcsin": lambda x, y: (1 - x * x) ** -0.5,
    "arccos": lambda x, y: -((1 - x * x) ** -0.5),
    "arctan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "arcsinh": lambda x, y: (x * x + 1) ** -0.5,
    "arccosh": lambda x, y: (x * x - 1) ** -0.5,
    "arctanh": lambda x, y: 1 / (1 - x * x),
    "log10": lambda x, y: 1 / math.log(10) / x,
    "log2": lambda x, y: 1 / math.log(2) / x,
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
    "expit": lambda x, y: y * apply("expit", -x),  # 1 - y would have no digits left in the upper tail.
    "gamma": lambda x, y: y * digamma(x),
    "lgamma": lambda x, y: digamma(x),
    "floor": lambda x, y: ZERO,
}


def tangents(roots: Sequence[Term], direction: Mapping[Term, Term], order: Sequence[Term] | None = None) -> list[Term]:
    """The derivative of each root as the variables move along `direction`. `order` is `ordered(roots)`."""
    moving = _speeds(ordered(roots) if order is None else order, direction)
    return [moving.get(root, ZERO) for root in roots]


def _speeds(
    order: Sequence[Term], direction: Mapping[Term, Term], more: Callable[[Term], Term] | None = None
) -> dict[Term, Term]:
    """The derivative of each term that moves, plus `more` of it."""
    moving = {term: speed for term, speed in direction.items() if speed is not ZERO}
    speed_of = moving.get
    for term in order:
        args = term.args
        op = term.op
        if moving.keys().isdisjoint(args):
            speed = ZERO
        elif op == "mul":
            a, b = args
            speed = add(multiply(speed_of(a, ZERO), b), multiply(a, speed_of(b, ZERO)))
        elif op == "add":
            speed = add(speed_of(args[0], ZERO), speed_of(args[1], ZERO))
        elif op == "sub":
            speed = subtract(speed_of(args[0], ZERO), speed_of(args[1], ZERO))
        elif op == "where":
            speed = where(args[0], speed_of(args[1], ZERO), speed_of(args[2], ZERO))
        else:
            speed = multiply(_SLOPES[op](args[0], term), moving[args[0]])
        if more is not None:
            speed = add(speed, more(term))
        if speed is not ZERO:
            moving[term] = speed
    return moving


def traces(
    roots: Sequence[Term],
    axes: Sequence[Mapping[Term, Term]],
    weight: Sequence[Sequence[Term]],
    given: Mapping[Term, Term],
) -> list[Term]:
    """The sum of weight * Hessian, entry by entry, of each root. `given` holds those of the variables.

    One sweep carries it beside the first derivatives along the `axes` (Li and others 2024, the forward Laplacian).
    """
    order = ordered(roots)
    slopes = [_speeds(order, axis) for axis in axes]

    def product(a: Term, b: Term) -> Term:
        few, many = sorted(
            ([(i, each[term]) for i, each in enumerate(slopes) if term in each] for term in (a, b)), key=len
        )
        return total(right * total(weight[i][j] * left for i, left in few) for j, right in many) if few else ZERO

    def bend(term: Term) -> Term:
        if term.op == "mul":
            return 2 * product(*term.args)
        if term.op not in _SLOPES or not (square := product(term.args[0], term.args[0])):
            return ZERO
        return substitute([_second_derivative(term.op)], {_X: term.args[0]})[0] * square

    moving = _speeds(order, given, bend)
    return [moving.get(root, ZERO) for root in roots]


@functools.cache
def _second_derivative(op: str) -> Term:
    return derivative(_SLOPES[op](_X, 1 / _X if op == "inv" else apply(op, _X)), _X)


def derivative(root: Term, wrt: Term) -> Term:
    """The partial derivative of a term in one variable."""
    return tangents([root], {wrt: ONE})[0]


def jacobian(roots: Sequence[Term], wrt: Sequence[Term]) -> list[list[Term]]:
    """Entry [j][i] is the derivative of root i in variable j."""
    order = ordered(roots)
    return [tangents(roots, {each: ONE}, order) for each in wrt]


def gradient(root: Term, wrt: Sequence[Term]) -> list[Term]:
    """All partial derivatives of one term, for about three times its own cost."""
    order = ordered([root])
    active = dependents(order, wrt)
    weights = {root: ONE}
    for term in reversed(order):
        weight = weights.get(term, ZERO)
        if weight is ZERO or not term.args or term not in active:
            continue
        for position, argument in enumerate(term.args):
            if argument in active:
                weights[argument] = add(weights.get(argument, ZERO), _share(term, position, weight))
    return [weights.get(each, ZERO) for each in wrt]


def _share(term: Term, position: int, weight: Term) -> Term:
    """The weight of a term, times its derivative in one argument."""
    op, args = term.op, term.args
    if op == "mul":
        return multiply(weight, args[1 - position])
    if op == "add":
        return weight
    if op == "sub":
        return -weight if position else weight
    if op == "where":
        return (ZERO, where(args[0], weight, 0), where(args[0], 0, weight))[position]
    return multiply(weight, _SLOPES[op](args[0], term))

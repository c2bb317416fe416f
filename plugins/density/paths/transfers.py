"""Noise that moves matter from one state to another, as a fluctuating rate of absorption does.

Normal steps in a curved coordinate would create or destroy some of it. So the receiving state gives way to the total,
which has no noise of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy

from workbench.plugin import Law, Model, Term, Transition, terms


class Transfer(NamedTuple):
    """The receiver's noise is `factor` times the giver's."""

    receiver: int
    giver: int
    factor: Term


def conserving(model: Model) -> tuple[Model, list[Transfer]]:
    """The equations in which each receiver stands for itself less the factor times its giver."""
    symbols, states, transfers = list(Transition(model).start), list(model.states), list[Transfer]()
    constant = {*model.values, *(each.name for each in model.unit_effects)}
    plain = [i for i, each in enumerate(states) if model.observations and not isinstance(each.initial, Law)]
    for j in plain:
        own, others = states[j], [each for each in symbols if each != symbols[j]]
        if any(map(math.isfinite, own.domain)) or j in (each.giver for each in transfers):
            continue
        for i in (i for i in plain if i != j and any(each.has(*others) for each in own.diffusion)):
            factor = _ratio(own.diffusion, states[i].diffusion)
            if factor is not None and {each.name for each in factor.free_symbols} <= constant:
                drift, initial = own.drift - factor * states[i].drift, own.initial - factor * states[i].initial
                states[j] = replace(own, drift=drift, diffusion=(sympy.S.Zero,) * len(own.diffusion), initial=initial)
                given = {symbols[j]: symbols[j] + factor * symbols[i]}
                states = [
                    replace(
                        each, drift=_put(each.drift, given), diffusion=tuple(_put(s, given) for s in each.diffusion)
                    )
                    for each in states
                ]
                transfers.append(Transfer(j, i, terms.to_term(factor)))
                break
    return replace(model, states=tuple(states)) if transfers else model, transfers


def _ratio(row: Sequence[sympy.Expr], other: Sequence[sympy.Expr]) -> sympy.Expr | None:
    ratios = {sympy.factor_terms(a) / sympy.factor_terms(b) for a, b in zip(row, other) if a != 0 or b != 0}
    return ratios.pop() if len(ratios) == 1 and not any(each.has(sympy.zoo) or each == 0 for each in ratios) else None


def _put(expression: sympy.Expr, given: dict[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """Expanded if that lets a state cancel, for noise then no longer seems to reach the total through it."""
    plain = expression.xreplace(given)
    expanded = sympy.expand_mul(plain)
    return expanded if expanded.free_symbols < plain.free_symbols else plain


def totals(states: Sequence[Term], transfers: Sequence[Transfer], sign: int = 1) -> list[Term]:
    """From the model's states, or their doses, to those of `conserving`; or back, with a sign of -1."""
    states = list(states)
    for each in transfers:
        states[each.receiver] -= sign * each.factor * states[each.giver]
    return states

"""Rewrite a term as a sum of products g(parameters) * h(data), so that each h can be summed over rows once.

The term is expanded as a polynomial in the atoms of one side, with terms of the other side as coefficients.
Polynomial models have few data atoms; quadratures have few parameter atoms. Both ways are tried.
"""

import math
from collections.abc import Mapping, Sequence

from workbench.symbolic.term import ONE, ZERO, Term, apply, dependents, factored, invert, ordered, total

Monomial = frozenset[tuple[Term, int]]
Polynomial = dict[Monomial, Term]
_UNIT: Monomial = frozenset()
FEW_PRODUCTS = 40
MOST_PRODUCTS = 1500
MOST_WORK = 150_000


class _Entangled(Exception):
    """The term does not separate, or only into too many products."""


def separate(root: Term, data: Sequence[Term], centres: Mapping[Term, Term]) -> list[tuple[Term, Term]] | None:
    """Pairs (g, h) with root = sum of g * h, where only h depends on `data`, and on nothing else; or None.

    Powers of a data variable in `centres` are taken about that centre, which both g and h may then use:
    sums of levels near 1e6 would cancel every digit.
    """
    order = ordered([root])
    on_data = dependents(order, data)
    on_parameters = dependents(order, {term for term in order if term.op == "variable"} - set(data))
    best = None
    for by_data in (True, False):
        sides = (on_data, on_parameters) if by_data else (on_parameters, on_data)
        try:
            pairs = _Expansion(*sides, centres if by_data else {}).pairs(order)
        except _Entangled:
            continue
        if best is None or 2 * len(pairs) < len(best):
            best = pairs if by_data else [(g, h) for h, g in pairs]
        if len(best) <= FEW_PRODUCTS or (by_data and len(best) <= 4 * len(data) ** 2):
            break
    return best


class _Expansion:
    def __init__(self, keyed: set[Term], other: set[Term], centres: Mapping[Term, Term]) -> None:
        self.keyed, self.other, self.centres = keyed, other, centres
        self.known: dict[Term, Polynomial] = {}
        self.work = 0

    def pairs(self, order: Sequence[Term]) -> list[tuple[Term, Term]]:
        """(coefficient, polynomial), with one pair for coefficients that differ only by a number."""
        for term in order:
            if term in self.keyed and term in self.other:
                self.known[term] = self.mixed(term)
        merged: dict[Term, Term] = {}
        for monomial, coefficient in self.of(order[-1]).items():
            scale, core = factored(coefficient)
            merged[core] = merged.get(core, ZERO) + scale * _product(monomial)
        return list(merged.items())

    def of(self, term: Term) -> Polynomial:
        if term not in self.known:
            self.known[term] = self.pure(term) if term in self.keyed else {_UNIT: term}
        return self.known[term]

    def pure(self, term: Term) -> Polynomial:
        """A term of the keyed side alone: products are taken apart, and anything else is an atom."""
        if term in self.centres:
            return {_UNIT: self.centres[term], frozenset({(term - self.centres[term], 1)}): ONE}
        if term.op == "mul":
            return self.multiply(self.of(term.args[0]), self.of(term.args[1]))
        if term.op == "inv":
            return self.invert(self.single(term.args[0]))
        return {frozenset({(term, 1)}): ONE}

    def single(self, term: Term) -> tuple[Monomial, Term]:
        """A term as one monomial and its coefficient. Centres do not apply: they would make sums of factors."""
        if term not in self.keyed:
            return _UNIT, term
        if term.op == "mul":
            (a, first), (b, second) = self.single(term.args[0]), self.single(term.args[1])
            return _times(a, b), first * second
        if term.op == "inv":
            return next(iter(self.invert(self.single(term.args[0])).items()))
        if term not in self.other:
            return frozenset({(term, 1)}), ONE
        expanded = self.of(term)
        if len(expanded) == 1:
            return next(iter(expanded.items()))
        scales, cores = zip(*map(factored, expanded.values()))
        if len(set(cores)) > 1:
            raise _Entangled
        return frozenset({(total(scale * _product(each) for scale, each in zip(scales, expanded)), 1)}), cores[0]

    def mixed(self, term: Term) -> Polynomial:
        op, args = term.op, term.args
        if op in ("add", "sub"):
            result = dict(self.of(args[0]))
            for monomial, coefficient in self.of(args[1]).items():
                result[monomial] = result.get(monomial, ZERO) + (coefficient if op == "add" else -coefficient)
            return self.spend(result, len(result) // 8)
        if op == "mul":
            return self.multiply(self.of(args[0]), self.of(args[1]))
        if op == "inv":
            return self.invert(self.single(args[0]))
        if op in ("log", "sqrt", "abs"):
            monomial, coefficient = self.single(args[0])
            scale, core = factored(coefficient)
            factors = (_product(monomial), core)
            # Two negative factors have a product with a logarithm, but none of their own.
            if op != "abs" and not (scale > 0 and any(map(_never_negative, factors))):
                raise _Entangled
            atom = frozenset({(apply(op, factors[0]), 1)})
            if op == "log":
                return {atom: ONE, _UNIT: apply(op, coefficient)}
            return {atom: apply(op, coefficient)}
        raise _Entangled

    def invert(self, single: tuple[Monomial, Term]) -> Polynomial:
        return {frozenset((atom, -power) for atom, power in single[0]): invert(single[1])}

    def multiply(self, first: Polynomial, second: Polynomial) -> Polynomial:
        result: Polynomial = {}
        self.spend(result, len(first) * len(second))
        for a, left in first.items():
            for b, right in second.items():
                monomial = _times(a, b)
                result[monomial] = result.get(monomial, ZERO) + left * right
        return self.spend(result, 0)

    def spend(self, result: Polynomial, work: int) -> Polynomial:
        self.work += work
        if self.work > MOST_WORK or len(result) > MOST_PRODUCTS:
            raise _Entangled
        return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}


def _times(a: Monomial, b: Monomial) -> Monomial:
    if not a or not b:
        return a or b
    powers = dict(a)
    for atom, power in b:
        powers[atom] = powers.get(atom, 0) + power
    return frozenset(item for item in powers.items() if item[1])


def _product(monomial: Monomial) -> Term:
    return math.prod((atom**power for atom, power in sorted(monomial, key=lambda item: item[0].rank)), start=ONE)


def _never_negative(term: Term) -> bool:
    if term.op == "constant":
        return bool(term.value >= 0)
    if term.op == "mul" and term.args[0] is term.args[1]:
        return True
    if term.op in ("mul", "add", "inv"):
        return all(map(_never_negative, term.args))
    return term.op in ("exp", "sqrt", "abs", "cosh")

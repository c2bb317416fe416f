"""The recursion for a drift that is a polynomial in w: the integral divides each monomial by its degree plus k."""

import math
from collections.abc import Mapping, Sequence

from workbench.plugin import Term, terms

from .series import Budget, Powers, Series, summed, taylor


class Polynomials:
    def solve(self, k: int, right: Series) -> Series:
        return right.like({powers: each / (k + sum(powers)) for powers, each in right.coefficients.items()})

    def work(self, k: int, force: Sequence[Series]) -> Series:
        raised = (
            each.like({(*p[:i], p[i] + 1, *p[i + 1 :]): value for p, value in each.coefficients.items()})
            for i, each in enumerate(force)
        )
        return self.solve(k, summed(raised))

    def cut(self, function: Series, derivatives: int) -> Series:
        return function


def polynomial(monomials: Mapping[Powers, Term], variables: Sequence[Term]) -> Term:
    return Series(dict(monomials), math.inf, Budget()).at(variables)


def about(
    found: Sequence[Term], variables: Sequence[Term], point: Sequence[Term], degree: int, budget: Budget
) -> list[Series]:
    """Polynomials of at most this degree in the variables, as series in the increment from a point."""

    def slope(each: Sequence[Term], position: int) -> list[Term]:
        return terms.tangents(each, {variables[position]: terms.ONE})

    def moved(series: Series) -> Series:
        values = terms.substitute(list(series.coefficients.values()), dict(zip(variables, point)))
        return series.like(dict(zip(series.coefficients, values)), math.inf)

    return [moved(each) for each in taylor(found, slope, len(variables), degree, budget)]

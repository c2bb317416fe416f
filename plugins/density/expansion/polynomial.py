"""The recursion for a drift that is a polynomial in w: the integral divides each monomial by its degree plus k."""

from collections.abc import Sequence

from .series import Series, summed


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

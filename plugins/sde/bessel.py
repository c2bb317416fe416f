"""The modified Bessel function I (DLMF 10.25, 10.41), as arithmetic that can be differentiated in its order too."""

import functools
from fractions import Fraction

from workbench.plugin import Term, terms

# Where one expansion takes over from the other, in sqrt(order^2 + z^2), and the terms that each needs there: to be good
# to about 1e-12, and to about 1e-7.
FINE, ROUGH = (18.0, 34, 14), (11.0, 18, 7)


def log_scaled_bessel(order: Term, z: Term, is_rough: bool = False) -> Term:
    """log(I_order(z) exp(-z)), for order > -1 and z > 0: by the power series, or by Debye's uniform expansion."""
    switch, series, debye = ROUGH if is_rough else FINE
    large = order * order + z * z - switch**2
    return terms.where(
        large,
        _debye(order, terms.where(large, z, switch), debye, is_rough),
        # The order's guard does not look at z, so that a loop over z computes what follows from the order once.
        _series(terms.where(order - switch, 1, order), terms.where(large, 1, z), series),
    )


def _series(order: Term, z: Term, count: int) -> Term:
    # Horner's rule on a ratio of two sums, which needs one division where the plain series needs one for each term.
    quarter, above, below = z * z / 4, terms.ONE, terms.ONE
    for k in range(count, 0, -1):
        below = below * (order + k) * k
        above = below + quarter * above
    return terms.log(above) - terms.log(below) + order * terms.log(z / 2) - terms.lgamma(order + 1) - z


def _debye(order: Term, z: Term, count: int, is_rough: bool) -> Term:
    radius = terms.sqrt(order * order + z * z)
    excess, square = order * order / (radius + z), (order / radius) ** 2
    series = terms.polynomial(1 / radius, [terms.polynomial(square, each) for each in _debye_polynomials(count)])
    growth = terms.log((order + radius) / z) if is_rough else terms.log1p((order + excess) / z)
    return excess - order * growth + (terms.log(series * series / radius) - terms.LOG_2PI) / 2


@functools.cache
def _debye_polynomials(count: int) -> list[list[float]]:
    """The coefficients of u_k(p) / p^k in p^2, from u_(k+1) = p^2 (1 - p^2) u_k' / 2 + int (1 - 5 p^2) u_k / 8."""
    polynomials = [[Fraction(1)]]
    for k in range(count - 1):
        following = [Fraction(0)] * (k + 2)
        for j, coefficient in enumerate(polynomials[-1]):
            power = k + 2 * j
            following[j] += coefficient * (Fraction(power, 2) + Fraction(1, 8 * (power + 1)))
            following[j + 1] -= coefficient * (Fraction(power, 2) + Fraction(5, 8 * (power + 3)))
        polynomials.append(following)
    return [[float(each) for each in polynomial] for polynomial in polynomials]

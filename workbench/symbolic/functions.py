"""Functions of terms. The composite ones keep their digits, and those of their derivatives, where formulas cancel."""

import functools
import math
from collections.abc import Callable, Sequence

from workbench.symbolic.term import ZERO, Operand, Term, apply, as_term, total, where

LOG_2PI = math.log(2 * math.pi)
# Stirling's series for log Gamma(x): the coefficients of 1 / x, 1 / x^3, ...
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156, -3617 / 122400)

exp = functools.partial(apply, "exp")
expm1 = functools.partial(apply, "expm1")
expm1mx = functools.partial(apply, "expm1mx")
log = functools.partial(apply, "log")
log1p = functools.partial(apply, "log1p")
sqrt = functools.partial(apply, "sqrt")
cos = functools.partial(apply, "cos")
arccos = functools.partial(apply, "arccos")
arcsinh = functools.partial(apply, "arcsinh")
floor = functools.partial(apply, "floor")
absolute = functools.partial(apply, "abs")


def polynomial(x: Term, coefficients: Sequence[Operand]) -> Term:
    """The sum of coefficients[k] x^k."""
    result = ZERO
    for coefficient in reversed(coefficients):
        result = result * x + coefficient
    return result


def maximum(operands: Sequence[Operand]) -> Term:
    return functools.reduce(lambda a, b: where(b - a, b, a), map(as_term, operands))


def exprel(operand: Operand, order: int = 1) -> Term:
    """(e^x - 1) / x for order 1, (e^x - 1 - x) / x^2 for order 2; finite at zero."""
    x = as_term(operand)
    far = absolute(x) - 0.05
    wide, near = where(far, x, 1), where(far, 0, x)
    direct = expm1(wide) / wide if order == 1 else (expm1(wide) - wide) / wide**2
    return where(far, direct, polynomial(near, [1 / math.factorial(k + order) for k in range(9)]))


def logrel(operand: Operand) -> Term:
    """log(1 + x) / x; finite at zero."""
    x = as_term(operand)
    far = absolute(x) - 0.02
    wide, near = where(far, x, 1), where(far, 0, x)
    return where(far, log1p(wide) / wide, polynomial(near, [(-1) ** k / (k + 1) for k in range(11)]))


def softplus(x: Term) -> Term:
    """log(1 + e^x), without overflow."""
    return where(-x, 0, x) + log1p(exp(-absolute(x)))


def stirling_error(operand: Operand) -> Term:
    """log Gamma(x) less Stirling's (x - 1/2) log x - x + 1/2 log 2 pi, for x > 0."""
    x = as_term(operand)
    large = x - 8
    small = where(large, 1, x)
    raised = where(large, x, small + 8)
    series = polynomial(raised**-2, _STIRLING) / raised
    rising = math.prod((small + k for k in range(1, 8)), start=small)
    shift = (small + 7.5) * log(small + 8) - 8 - log(rising) - (small - 0.5) * log(small)
    return series + where(large, 0, shift)


def lgamma(operand: Operand) -> Term:
    """log Gamma(x), for x > 0."""
    x = as_term(operand)
    return (x - 0.5) * log(x) - x + LOG_2PI / 2 + stirling_error(x)


def digamma(x: Term) -> Term:
    """The slope of log |Gamma(x)|: Stirling's series ten steps up, and Euler's reflection at and below zero."""
    positive = where(x, x, 1 - x)
    raised = positive + 10
    series = polynomial(raised**-2, [0, *((2 * k + 1) * each for k, each in enumerate(_STIRLING))])
    value = log(raised) - 0.5 / raised - series - total(1 / (positive + k) for k in range(10))
    angle = math.pi * where(x, 0.5, x - apply("floor", x + 0.5))
    return value - where(x, 0, math.pi * apply("cos", angle) / apply("sin", angle))


def normal_cdf(x: Operand) -> Term:
    return apply("erfc", as_term(x) * -math.sqrt(0.5)) / 2


def normal_quantile(log_probability: Term) -> Term:
    """The z with log Phi(z) given, for probabilities from 1e-300 to about 0.9."""
    root = sqrt(-2 * log_probability)
    z = (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root)) - root  # Abramowitz and Stegun, 26.2.22
    for _ in range(3):  # Newton's steps also make the derivatives converge.
        below = log(normal_cdf(z))
        z = z - (below - log_probability) * exp(below + (z * z + LOG_2PI) / 2)
    return z


def cholesky(matrix: Sequence[Sequence[Term]]) -> list[list[Term]]:
    """The lower factor; NaN where the matrix is not positive definite."""
    factor = [[ZERO] * len(matrix) for _ in matrix]
    for i, row in enumerate(factor):
        for j in range(i + 1):
            rest = matrix[i][j] - total(row[k] * factor[j][k] for k in range(j))
            row[j] = sqrt(rest) if i == j else rest / factor[j][j]
    return factor


def inverse_and_log_det(
    matrix: Sequence[Sequence[Term]], mend: Callable[[Term], Term] = as_term
) -> tuple[list[list[Term]], Term]:
    """Of a symmetric matrix, by L D L' and so with no square root. The log is NaN unless it is positive definite.

    `mend` may put another number in the place of each entry of D.
    """
    size = len(matrix)
    lower = [[ZERO] * size for _ in matrix]
    pivots: list[Term] = []
    undone = [[as_term(float(i == j)) for j in range(size)] for i in range(size)]
    for i in range(size):
        scaled: list[Term] = []
        for j in range(i):
            scaled.append(matrix[i][j] - total(scaled[k] * lower[j][k] for k in range(j)))
            lower[i][j] = scaled[j] / pivots[j]
        pivots.append(mend(matrix[i][i] - total(scaled[k] * lower[i][k] for k in range(i))))
        for j in range(i):
            undone[i][j] = -total(lower[i][k] * undone[k][j] for k in range(j, i))
    divided = [[each / pivot for each in row] for row, pivot in zip(undone, pivots)]
    half = [[total(undone[k][i] * divided[k][j] for k in range(i, size)) for j in range(i + 1)] for i in range(size)]
    inverse = [[half[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]
    return inverse, total(log(pivot) for pivot in pivots)


def quadratic_form(matrix: Sequence[Sequence[Term]], vector: Sequence[Term]) -> Term:
    """v' A v for a symmetric A."""
    pairs = ((i, j) for i in range(len(vector)) for j in range(i + 1))
    return total((1 if i == j else 2) * matrix[i][j] * (vector[i] * vector[j]) for i, j in pairs)


def factorised(matrix: Sequence[Sequence[Term]]) -> Callable[[Sequence[Term]], list[Term]]:
    """The solver of A x = b. It does not pivot, so the diagonal should dominate."""
    size, factors = len(matrix), [list(row) for row in matrix]
    for k in range(size):
        for row in factors[k + 1 :]:
            row[k] = row[k] / factors[k][k]
            row[k + 1 :] = [a - row[k] * b for a, b in zip(row[k + 1 :], factors[k][k + 1 :])]

    def solve(right: Sequence[Term]) -> list[Term]:
        x = list(right)
        for i in range(size):
            x[i] = x[i] - total(factors[i][j] * x[j] for j in range(i))
        for i in reversed(range(size)):
            x[i] = (x[i] - total(factors[i][j] * x[j] for j in range(i + 1, size))) / factors[i][i]
        return x

    return solve

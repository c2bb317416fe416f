"""The flow of coupled linear states in a fifth of the operations, for rates that are neither extreme nor far apart.

A function of the rates A is a polynomial of degree below their size (Cayley and Hamilton), so its series and squarings
act on a few coefficients. The covariance is S - F S F', where A S + S A' + V = 0.
"""

import math
from collections.abc import Sequence

from workbench.plugin import Term, terms

from .linear import Flow
from .matrices import Matrix, combined, dot, identity, product, symmetric, transposed, upper

SQUARINGS, DEGREE, RADIUS = (
    8,
    11,
    0.125,
)  # The series is exact to rounding while the scaled rates are within the radius.
LEAST_PIVOT = 0.02  # As a share of a typical rate. With less, third derivatives would lose too many digits.
MOST_STATES = 5


def by_lyapunov(rates: Matrix, noise: Matrix, step: Term) -> Flow | None:
    """NaN where it would not be exact to rounding; None if that is so for all values, or nothing is gained."""
    size, places = len(rates), range(len(rates))
    is_coupled = any(rates[i][j] for i in places for j in places if i != j)
    if not is_coupled or size > MOST_STATES or not all(rates[i][i] for i in places):
        return None
    stationary, pivots = _stationary(rates, noise)
    powers = [identity(size), rates]
    while len(powers) < size:
        powers.append(product(powers[-1], rates))
    polynomial, short = _characteristic(powers), step * 2.0**-SQUARINGS
    speed = terms.total(terms.absolute(rates[i][j] * rates[j][i]) for i in places for j in places) / size
    excesses = [LEAST_PIVOT**2 * speed - each * each for each in pivots]
    excesses += [terms.absolute(each) * short**k - RADIUS**k for k, each in enumerate(polynomial, 1)]
    short *= terms.where(terms.maximum(excesses), math.nan, 1)
    change = _change([each * short**k for k, each in enumerate(polynomial, 1)])
    change = [each * short**k for k, each in enumerate(change)]
    # Over A, whose inverse is a polynomial too.
    inverse = [-each / polynomial[-1] for each in [*polynomial[-2::-1], terms.ONE]]
    integral = [change[0] * a + b for a, b in zip(inverse, [*change[1:], terms.ZERO])]
    moved = combined(*zip(change, powers))
    half = product(moved, stationary)
    spread = combined((-1, half), (-1, transposed(half)), (-1, product(half, transposed(moved))))
    return Flow(moved, combined(*zip(integral, powers)), symmetric(upper(spread), size))


def _characteristic(powers: Sequence[Matrix]) -> list[Term]:
    """The polynomial's coefficients after the first, by Newton's identities from the powers below the size."""
    traces = [terms.total(row[i] for i, row in enumerate(each)) for each in powers[1:]]
    traces.append(terms.total(map(dot, powers[-1], transposed(powers[1]))))
    coefficients = [terms.ONE]
    for k in range(1, len(powers) + 1):
        coefficients.append(-dot(reversed(coefficients), traces) / k)
    return coefficients[1:]


def _change(polynomial: Sequence[Term]) -> list[Term]:
    """exp(2^SQUARINGS Z) - 1 as a polynomial in Z, where Z^n + polynomial[0] Z^(n - 1) + ... = 0."""
    size = len(polynomial)

    def reduced(coefficients: list[Term]) -> list[Term]:
        while len(coefficients) > size:
            top = coefficients.pop()
            for k, each in enumerate(polynomial, 1):
                coefficients[-k] -= top * each
        return coefficients

    change = reduced([terms.ZERO, *(terms.ONE / math.factorial(k) for k in range(1, DEGREE + 1))])
    for _ in range(SQUARINGS):
        square = [2 * each for each in change] + [terms.ZERO] * (size - 1)
        for i in range(size):
            for j in range(i + 1):
                square[i + j] += (1 if i == j else 2) * (change[i] * change[j])
        change = reduced(square)
    return change


def _stationary(rates: Matrix, noise: Matrix) -> tuple[Matrix, list[Term]]:
    """S, by Gauss's elimination without exchanges; and the pivots."""
    size = len(rates)
    pairs = [(i, j) for i in range(size) for j in range(i, size)]
    rows = [[terms.ZERO] * len(pairs) + [-noise[i][j]] for i, j in pairs]
    for row, (i, j) in zip(rows, pairs):
        for k in range(size):
            row[pairs.index((min(k, j), max(k, j)))] += rates[i][k]
            row[pairs.index((min(k, i), max(k, i)))] += rates[j][k]
    for k, pivot in enumerate(rows):
        for row in rows[k + 1 :]:
            share = row[k] / pivot[k]
            row[k + 1 :] = [a - share * b for a, b in zip(row[k + 1 :], pivot[k + 1 :])]
    entries = [terms.ZERO] * len(pairs)
    for k, row in reversed(list(enumerate(rows))):
        entries[k] = (row[-1] - terms.total(a * b for a, b in zip(row[k + 1 : -1], entries[k + 1 :]))) / row[k]
    return symmetric(entries, size), [row[k] for k, row in enumerate(rows)]


def either(quick: Flow | None, general: Flow) -> Flow:
    """The general flow, with the other as its shortcut."""
    if quick is None:
        return general
    return Flow(*([list(map(terms.shortcut, *rows)) for rows in zip(*pair)] for pair in zip(quick, general)))

"""How the mean and the covariance move over one step: exactly for a linear SDE, else by a method of order four."""

from collections.abc import Sequence
from typing import NamedTuple

from workbench.plugin import Term, terms

from ...sde.linear import flow
from ...sde.lyapunov import by_lyapunov, either
from ...sde.matrices import Matrix, block, combined, dot, identity, outer, product, transposed
from ...sde.rosenbrock import rosenbrock
from ...sde.system import System
from .covariance import Covariance


class Moved(NamedTuple):
    """After the step. The matrices are those of the uncertain states."""

    mean: list[Term]
    covariance: Covariance
    transition: Matrix  # The slope of the new mean in the old.


def exactly(system: System, mean: list[Term], covariance: Covariance, inflow: Sequence[Term]) -> Moved:
    """For dX = (A X + c + inflow) dt + G dW."""
    step, hidden = system.step, system.uncertain
    rates, noise = transposed(terms.jacobian(system.drift, system.states)), outer(system.diffusion)
    level = terms.substitute(system.drift, dict.fromkeys(system.states, 0.0))
    level = [a + b for a, b in zip(level, inflow)]
    # A further state that stays at one carries c, which spares the matrix of integrals.
    zeros = [terms.ZERO] * (len(mean) + 1)
    whole = flow(
        [*([*row, c] for row, c in zip(rates, level)), zeros], [*([*row, terms.ZERO] for row in noise), zeros], step
    )
    if quick := by_lyapunov(rates, noise, step):
        quick = quick._replace(change=[[*row, dot(own, level)] for row, own in zip(quick.change, quick.integral)])
        whole = either(quick, whole)
    moved = [x + dot(row, [*mean, terms.ONE]) for x, row in zip(mean, whole.change)]
    alone = [not any(each for j, each in enumerate(row) if j != i) for i, row in enumerate(rates)]
    for i in (i for i in range(len(mean)) if alone[i]):
        # This form keeps the digits of an amount that has all but decayed.
        moved[i] = mean[i] * terms.exp(rates[i][i] * step) + level[i] * step * terms.exprel(rates[i][i] * step)
    if any(rates[i][j] for i in hidden for j in hidden if i != j):
        change, added = block(whole.change, hidden), block(whole.covariance, hidden)
    else:
        change, _, added = flow(block(rates, hidden), block(noise, hidden), step)
    transition = combined((1, identity(len(hidden))), (1, change))
    for at, i in ((at, i) for at, i in enumerate(hidden) if alone[i]):
        transition[at][at] = terms.exp(rates[i][i] * step)
    return Moved(moved, covariance.mapped(transition).plus(added), transition)


def numerically(
    system: System, mean: list[Term], covariance: Covariance, inflow: Sequence[Term], needed: Term
) -> Moved:
    """For m' = drift(m) + inflow and P' = J P + P J' + G G', with the drift's Jacobian J and the diffusion G at m.

    P takes two half steps with constant blends of J (Blanes and Moan 2006). Each maps P to F P F' plus
    squares, so P stays non-negative whatever the step.
    """
    step, hidden, moving = system.step, system.uncertain, [*system.states, system.time]
    drift = [a + b for a, b in zip(_over_step(system, system.drift, needed), inflow)]
    middle, end, _ = rosenbrock(drift, system.states, system.time, mean, step)
    slopes = block(transposed(terms.jacobian(drift, system.states)), hidden)
    noise = [_over_step(system, system.diffusion[i], needed) for i in hidden]
    points = [dict(zip(moving, [*x, system.time + step * at])) for x, at in ((mean, 0), (middle, 0.5), (end, 1))]
    (j0, j1, j2), (g0, g1, g2) = (
        [[terms.substitute(row, at) for row in each] for at in points] for each in (slopes, noise)
    )
    transition = identity(len(hidden))
    for (near, far), (outside, opposite), rise in (
        ((j0, j2), (g0, g2), combined((1, g1), (-1, g0))),
        ((j2, j0), (g2, g0), combined((1, g2), (-1, g1))),
    ):
        exponent = combined((step / 12, combined((3, near), (1, combined((4, j1), (-1, far))))))
        level = combined(
            (1, g1), (5 / 12, combined((1, outside), (-1, g1))), (1 / 12, combined((1, g1), (-1, opposite)))
        )
        factor, added = _half_step(exponent, level, rise)
        covariance = covariance.mapped(factor).plus(combined((step / 2, added)))
        transition = product(factor, transition)
    # The switches' own clock, which the stages did not move.
    noise, loadings, transition = (
        [_clocked(system, row) for row in each] for each in (covariance.noise, covariance.loadings, transition)
    )
    return Moved(_clocked(system, end), Covariance(noise, loadings, covariance.variances), transition)


def _half_step(exponent: Matrix, level: Matrix, rise: Matrix) -> tuple[Matrix, Matrix]:
    """Pade's (2, 2) approximant of exp Z, and the covariance from noise G = level + rise (s - 1/2) over a unit time.

    With D = I - Z / 2 + Z^2 / 12, the noise's first two Legendre components arrive as D^-1 (level - Z rise / 12) and
    D^-1 (rise - Z level) / sqrt 12. That gives a fast state its stationary variance exactly, however long the step.
    """
    unit = identity(len(exponent))
    solve = terms.factorised(combined((1, unit), (-1 / 2, exponent), (1 / 12, product(exponent, exponent))))
    first = combined((1, level), (-1 / 12, product(exponent, rise)))
    second = combined((1, rise), (-1, product(exponent, level)))
    change, first, second = (
        transposed([solve(column) for column in transposed(each)]) for each in (exponent, first, second)
    )
    return combined((1, unit), (1, change)), combined((1, outer(first)), (1 / 12, outer(second)))


_START = terms.variable("step:start")


def _over_step(system: System, roots: Sequence[Term], needed: Term) -> list[Term]:
    """Terms that are finite in a step of no length, and in which a switch in time is on for its share of the step.

    Read at the stages only, a switch would make the likelihood a staircase in the time at which it falls.
    """

    def rule(term: Term) -> Term:
        if term.op != "where" or any(each.op != "constant" for each in term.args[1:]):
            return term
        used = terms.variables(term.args[:1])
        if system.time not in used or not used.isdisjoint(system.states):
            return term
        before, after = (terms.substitute(term.args[:1], {system.time: at})[0] for at in (_START, _START + system.step))
        crosses = -before * after
        part = terms.where(after, after, before) / terms.where(crosses, terms.absolute(after - before), 1)
        share = terms.where(crosses, part, terms.where(before + after, 1, 0))
        return term.args[2] + share * (term.args[1] - term.args[2])

    return terms.guarded(terms.rewritten(roots, rule), needed, [*system.states, system.time])


def _clocked(system: System, roots: Sequence[Term]) -> list[Term]:
    return terms.substitute(roots, {_START: system.time})

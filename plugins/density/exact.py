"""Exact densities: Gaussian for what is linear after the Lamperti transform, and the square-root process's."""

import math
from dataclasses import dataclass

from workbench.plugin import Density, Formula, InputError, Model, Term, terms

from ..sde.bessel import log_scaled_bessel
from ..sde.equations import Equations, gaussian
from ..sde.linear import flow
from ..sde.lyapunov import by_lyapunov, either
from ..sde.matrices import combined, dot, identity, sandwich
from ..sde.solvable import Linear, SquareRoot, shifted_square_roots, solve
from ..sde.switches import frozen, stretches

FORGOTTEN = 500.0  # After this many time constants the start has no effect, and its weight would soon underflow.


@dataclass(frozen=True)
class Exact(Density):
    """For linear SDEs, those that a transform makes linear, and the square-root process."""

    name = "exact"

    def derive(self, model: Model) -> Formula:
        solution = exact_formula(model)
        if solution is None:
            other = "euler" if Equations(frozen(model)[0]).kinks() else "cfe"
            raise InputError(
                f"{model.source}: density=exact knows no density for these equations. It has those of linear SDEs, of "
                "models that the Lamperti transform makes linear, and of the square-root process, all with "
                "coefficients that do not depend on time; only the first two may switch at a time.\n"
                f"Use density={other}."
            )
        return solution

    def is_exact(self, model: Model) -> bool:
        return True


def exact_formula(model: Model) -> Formula | None:
    def build() -> Formula | None:
        held, tests = frozen(model)
        sde, solution = solve(held)
        distances = sde.start
        if tests and (not isinstance(solution, Linear) or sde.depends(solution.chart.forward, *tests)):
            return None
        if solution is None:
            if (shifted := shifted_square_roots(sde)) is None:
                return None
            distances, solution = shifted
        sde.refuse_singular(Exact.name)
        if isinstance(solution, Linear):
            plain = solution.chart.forward == sde.start
            return Formula(
                _gaussian(sde, solution, tests), "exact, linear" + ("" if plain else " after the Lamperti transform")
            )
        moves = zip(solution, distances, sde.at_end(distances))
        parts = (_noncentral(each, start, end, sde.step) for each, start, end in moves)
        return Formula(terms.total(parts), "exact, square-root process")

    return terms.cached((Exact.name, model.structure), build)


def _gaussian(sde: Equations, solution: Linear, tests: dict[Term, Term]) -> Term:
    """Switches in time cut the step into parts, each with a flow of its own."""
    moves, covariance = [terms.ZERO] * sde.size, [[terms.ZERO] * sde.size] * sde.size
    for length, on in stretches(tests, sde.time, sde.step):
        rates, noise, (drift,) = (
            [terms.substitute(row, on) for row in each]
            for each in (solution.rates, solution.transform.covariance, [solution.drift()])
        )
        change, integral, added = either(by_lyapunov(rates, noise, length), flow(rates, noise, length))
        drift = [each + dot(row, moves) for each, row in zip(drift, rates)]
        moves = [move + dot(row, drift) for move, row in zip(moves, integral)]
        covariance = combined((1, added), (1, sandwich(combined((1, change), (1, identity(sde.size))), covariance)))
    *end, jacobian = sde.at_end([*solution.chart.forward, solution.transform.log_jacobian])
    return gaussian([b - a - move for a, b, move in zip(solution.chart.forward, end, moves)], covariance) - jacobian


def _noncentral(process: SquareRoot, start: Term, end: Term, step: Term) -> Term:
    """c exp(-u - v) (v / u)^(q / 2) I_q(2 sqrt(u v)), u = c x0 exp(-rate step), v = c x (Cox and others 1985)."""
    decay = process.rate * step
    scale = 2 / (process.variance * step * terms.exprel(-decay))
    decay = terms.where(decay - FORGOTTEN, FORGOTTEN, decay)
    order = 2 * process.inflow / process.variance - 1
    before, after = terms.sqrt(start) * terms.exp(-decay / 2), terms.sqrt(end)
    density = terms.log(scale) - scale * (after - before) ** 2 + order / 2 * (terms.log(end / start) + decay)
    # With an inflow below zero, the process has no density at all.
    return density + log_scaled_bessel(order, 2 * scale * before * after) + terms.where(-process.inflow, math.nan, 0)

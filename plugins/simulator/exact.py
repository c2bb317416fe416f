"""Draws from the exact transition: Gaussian after the Lamperti transform, or the square-root process's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from workbench.plugin import Array, InputError, Model, Sampler, Scheme, Simulator, Term, terms

from ..sde.equations import Equations
from ..sde.linear import flow
from ..sde.matrices import Matrix, combined, dot, product, sandwich
from ..sde.solvable import Linear, SquareRoot, solve
from .euler import diffusion_of, standard_normals

DOUBLINGS = 4
SINGULAR = 1e-13  # A pivot below this share of its variance is rounding.
MOST_EVENTS = 1e12  # NumPy's Poisson draws lose accuracy for larger means.


@dataclass(frozen=True)
class Exact(Simulator):
    """No error from steps: for linear SDEs, those that a transform makes linear, and the square-root process."""

    name = "exact"

    def derive(self, model: Model) -> Scheme | Sampler:
        solution, _ = exact_scheme(model)
        if solution is None:
            raise InputError(
                f"{model.source}: simulator=exact knows no transition for these equations. It has those of linear "
                "SDEs, of the square-root process and, without infusions, of models that the Lamperti transform "
                "makes linear, all with coefficients that do not depend on time.\nUse simulator=auto."
            )
        return solution


def exact_scheme(model: Model) -> tuple[Scheme | Sampler | None, bool]:
    """The exact step if there is one, and whether it holds throughout the states' domains."""

    def build() -> tuple[Scheme | Sampler | None, bool]:
        sde, solution = solve(model)
        if isinstance(solution, list):
            return Sampler(_SquareRoots(sde, solution), "exact, square-root process", exact=True), True
        if solution is None or solution.chart.backward is None:
            return None, False
        return _gaussian(sde, solution), _covers_domain(sde, solution)

    return terms.cached(("exact step", model.structure), build)


def _gaussian(sde: Equations, solution: Linear) -> Scheme:
    normals, chart = standard_normals(sde.size), solution.chart
    assert chart.backward is not None
    if plain := chart.forward == sde.start:
        growth, integral, covariance = _doubled_flow(solution, sde.step)
        kept = [dot(row, sde.start) for row in growth]
        drift = terms.substitute(solution.drift(), dict.fromkeys(sde.start, 0.0))
    else:
        _, integral, covariance = flow(solution.rates, solution.transform.covariance, sde.step)
        kept, drift = chart.forward, solution.drift()
    moved = [w + (dot(row, drift) + dot(noise, normals)) for w, row, noise in zip(kept, integral, _root(covariance))]
    description = "exact, linear" + ("" if plain else " after the Lamperti transform")
    return Scheme(terms.substitute(chart.backward, dict(zip(sde.start, moved))), normals, description, exact=True)


def _doubled_flow(solution: Linear, step: Term) -> tuple[Matrix, Matrix, Matrix]:
    """exp(A step) itself, its integral and the covariance.

    X + (exp(A step) - I) X would leave a state that decays by 16 orders as rounding, of either sign.
    """
    change, integral, covariance = flow(solution.rates, solution.transform.covariance, step / 2**DOUBLINGS)
    growth = [[each + float(i == j) for j, each in enumerate(row)] for i, row in enumerate(change)]
    for _ in range(DOUBLINGS):
        integral = combined((1, integral), (1, product(growth, integral)))
        covariance = combined((1, covariance), (1, sandwich(growth, covariance)))
        growth = product(growth, growth)
    return growth, integral, covariance


def _root(covariance: Matrix) -> Matrix:
    """Cholesky's factor, with a column of zeros for each direction that has no noise."""
    factor = [[terms.ZERO] * len(covariance) for _ in covariance]
    for j, row in enumerate(factor):
        pivot = covariance[j][j] - dot(row[:j], row)
        scale = terms.where(pivot - SINGULAR * covariance[j][j], 1 / terms.sqrt(pivot), 0)
        for i in range(j, len(factor)):
            factor[i][j] = scale * (covariance[i][j] - dot(factor[i][:j], row))
    return factor


def _covers_domain(sde: Equations, solution: Linear) -> bool:
    """False where the equations allow negative states and the transform, a log or a power, does not."""
    assert solution.chart.backward is not None
    there_and_back = terms.substitute(solution.chart.backward, dict(zip(sde.start, solution.chart.forward)))
    equations = [*sde.drift, *(each for row in diffusion_of(sde) for each in row)]
    for x, state in zip(sde.start, sde.model.states):
        lower, upper = state.domain
        if lower < 0:
            point = max(lower / 2, -0.7) if upper >= 0 else upper - min((upper - lower) / 2, 1)
            misses = [a - b for a, b in zip(there_and_back, sde.start)]
            values = sde.sample(terms.substitute([*misses, *equations], {x: point}))
            defined = np.isfinite(values[sde.size :]).all(axis=0)
            if not (np.abs(values[: sde.size, defined]) < 1e-8).all():
                return False
    return True


class _SquareRoots:
    """X after a step is `scale` times a noncentral chi-square, whose two parts have the means `kept` and `gained`."""

    def __init__(self, sde: Equations, processes: list[SquareRoot]) -> None:
        parts, step = [], sde.step
        for x, process in zip(sde.start, processes):
            decay = -process.rate * step
            span = step * terms.exprel(decay)
            parts += [x * terms.exp(decay), process.inflow * span, process.variance * span / 4]
        inputs = sorted(terms.variables(parts), key=lambda each: each.value)
        self._names, self._parts = [each.value for each in inputs], terms.Kernel([inputs], parts)

    def __call__(self, values: Mapping[str, Array], random: np.random.Generator) -> list[Array]:
        parts = self._parts(np.array([values[name] for name in self._names]).T).T
        return [_noncentral(random, *parts[first : first + 3]) for first in range(0, len(parts), 3)]


def _noncentral(random: np.random.Generator, kept: Array, gained: Array, scale: Array) -> Array:
    freedom, centre = gained / scale, kept / scale
    if np.count_nonzero((scale > 0) & (freedom >= 1) & (centre >= 0) & np.isfinite(freedom + centre)) == len(scale):
        # The usual case, with the same draws as below and a third of the work.
        square = (random.standard_normal(len(centre)) + np.sqrt(centre)) ** 2
        return np.asarray(scale * (square + 2 * random.standard_gamma((freedom - 1) / 2)))
    valid = (kept >= 0) & (gained >= 0) & (scale >= 0) & np.isfinite(kept + gained + scale)
    noisy = valid & (scale > 0)
    freedom, centre = np.where(noisy, freedom, 2), np.where(noisy, centre, 2)
    # With one degree of freedom or more, one normal takes the whole noncentrality. Otherwise it is a Poisson mixture.
    mixed = (freedom < 1) & (centre < MOST_EVENTS)
    shape = np.where(
        mixed, freedom / 2 + random.poisson(np.where(mixed, centre / 2, 0)), np.maximum(freedom - 1, 0) / 2
    )
    square = np.where(mixed, 0, (random.standard_normal(len(centre)) + np.sqrt(centre)) ** 2)
    drawn = scale * (square + 2 * random.standard_gamma(shape))
    return np.where(noisy, drawn, np.where(valid, kept + gained, math.nan))

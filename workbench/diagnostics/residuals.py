"""One-step residuals that are independent and standard normal under the true model, however long the steps.

A state's residual is the normal score of its value under the fit's own density, given the row before and the
other states; a filter gives its own, the standardised innovations.

The effects are one seeded draw from their conditional law: at their modes, which were fitted to the same
rows, residuals would be too small and negatively correlated.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from workbench.arrays import Array
from workbench.backends.density import STEP, Formula, end_of
from workbench.backends.distribution import Link
from workbench.backends.method import Method
from workbench.diagnostics.scores import normal_scores
from workbench.estimation.problem import Problem
from workbench.likelihood.marginal import Point
from workbench.likelihood.tracks import track
from workbench.model.schema import State
from workbench.symbolic.conversion import to_term
from workbench.symbolic.functions import exp, sqrt
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.program import Program
from workbench.symbolic.term import Term, substitute, total, variable, variables

if TYPE_CHECKING:
    from workbench.results.fit import Fit

CHUNK = 8192  # Rows at a time.
CANDIDATES = 12
MOST_OPERATIONS = 5e9  # Of the density, over all rows and states; a residual takes ten to fifty evaluations.
STREAM = 0x4E51D


def costly(problem: Problem) -> bool:
    return len(problem.tables.rows) * len(problem.model.states) * problem.derivation.joint.size > MOST_OPERATIONS


def residuals_of(fit: "Fit") -> Array:
    """A fit's residuals, shape (rows, measured): those that it stores, or else computed now."""
    if "residual" in fit._variables:
        return fit._value("residual")
    with np.errstate(all="ignore"):
        method = Method({key: fit.config[key] for key in ("density", "integrator", "derivatives", "seed")})
        problem = Problem(fit.model, fit._panel, method)
        point = problem.marginal.evaluate(fit._value("estimate")[: len(fit.model.parameters)])
        return residuals(problem, point) if point.failed is None else np.full(fit._panel.values.shape, np.nan)


def residuals(problem: Problem, point: Point) -> Array:
    """Shape (rows, measured); NaN where there is none, as in a unit's first row without `observations`."""
    members, z = _drawn_effects(problem, point)
    found = np.full(problem.panel.values.shape, np.nan)
    if not isinstance(problem.derivation.form, Formula):
        classes = members % problem.marginal.classes
        filtered = track(problem.derivation, problem.panel, point.theta, z, classes, tables=problem.tables)
        return found if filtered is None else filtered.residual
    offsets, by_unit = problem.panel.offsets, np.hstack([z, problem.tables.members[members]])
    for first in range(1, len(found), CHUNK):
        ends = np.arange(first, min(first + CHUNK, len(found)))
        units = np.searchsorted(offsets, ends, side="right") - 1
        ends, units = (each[offsets[units] != ends] for each in (ends, units))
        known = np.hstack([by_unit[units], problem.tables.rows[ends - 1]])
        for position, state in enumerate(problem.model.states):
            found[ends, position] = _state_scores(problem, state, point.mode.theta, known)
    return found


def _drawn_effects(problem: Problem, point: Point) -> tuple[Array, Array]:
    """A member for each unit, and its z: one of a few draws from Laplace's Gaussian, chosen by importance."""
    marginal, mode, units = problem.marginal, point.mode, len(problem.panel.units)
    random = np.random.default_rng([problem.method.seed, STREAM])
    # Draws go to the units in the order of their labels, so the order of the table's rows does not matter.
    ranks = np.argsort(np.argsort(problem.panel.units))[:, None] * marginal.classes + np.arange(marginal.classes)
    ranks, z, best = ranks.ravel(), mode.z, np.full(len(mode.z), -np.inf)
    factor = np.linalg.cholesky(mode.covariance)
    for _ in range(CANDIDATES if z.shape[1] else 0):
        normal = np.asarray(random.standard_normal(z.shape))[ranks]
        trial = mode.z + (factor @ normal[:, :, None])[:, :, 0]
        rise = marginal.integrand.value(mode.theta, trial) - mode.value
        key = rise + (normal**2).sum(axis=1) / 2 + random.gumbel(size=len(z))[ranks]
        taken = (key > best) & (rise < 1)  # Far above the mode lies only a series that has diverged.
        if marginal.conditions.inner:
            taken &= (marginal.conditions.inner.values(mode.theta, trial, marginal.members) >= 0).all(axis=1)
        z, best = np.where(taken[:, None], trial, z), np.where(taken, key, best)
    chosen = (point.integrals + random.gumbel(size=len(z))[ranks]).reshape(units, -1).argmax(axis=1)
    members = np.arange(units) * marginal.classes + chosen
    return members, z[members]


def _state_scores(problem: Problem, state: State, theta: Array, known: Array) -> Array:
    """`known` holds z, the member and the transition's columns, for each row."""
    joint = problem.derivation.joint
    start, density = joint.compiled(
        ("residual", state.name, problem.model.structure), functools.partial(_compile, problem, state)
    )

    def log_density(rows: Array, points: Array) -> Array:
        held = known if len(rows) == len(known) else known[rows]
        return density(theta, held, points.reshape(-1, 1), repeats=(1, points.shape[1], 1)).reshape(points.shape)

    observed, width = start(theta, known).T
    width = np.where(np.isfinite(width) & (width > 0), width, 1)
    return normal_scores(log_density, observed, width if np.isinf(state.domain).all() else np.minimum(width, 1))


def _compile(problem: Problem, state: State) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """On the state's unconstrained scale: the observed value with Euler's width for it, and the log density."""
    joint, link = problem.derivation.joint, Link(*state.domain)
    known = [*joint.z, *joint.member, *joint.loop.columns]
    end, u = variable(end_of(state.name)), variable("row:unconstrained")
    observed = link.inverse(end)
    width = sqrt(total(to_term(each) ** 2 for each in state.diffusion) * variable(STEP)) / exp(link.log_slope(observed))
    # A density from a plugin may do without a column that the diffusion uses. Any positive guess will serve.
    width = substitute([width], joint.replacements)[0]
    absent = variables([width]) - {*joint.theta, *known}
    width = substitute([width], dict.fromkeys(absent, 1))[0]
    log_density = substitute([joint.summand], {end: link.value(u)})[0] + link.log_slope(u)
    inputs = [joint.theta, known, [u]]
    density = Kernel(inputs, [log_density]) if joint.symbolic else _on_arrays(inputs, log_density)
    return Kernel([joint.theta, known], [observed, width]), density


def _on_arrays(inputs: list[list[Term]], output: Term) -> Callable[..., Array]:
    """A stand-in for the kernel of a density that is a function of arrays."""
    program = Program([output])

    def run(*arrays: Array, repeats: tuple[int, ...]) -> Array:
        columns = (array.repeat(repeat, axis=0).T for array, repeat in zip(arrays, repeats))
        return program({term.value: each for terms, table in zip(inputs, columns) for term, each in zip(terms, table)})[
            0
        ]

    return run

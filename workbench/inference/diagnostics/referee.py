"""The check of a density against an exact one, at the estimate and on a sample of the data.

The next order of a series shares its faults, so it may flag a fit, but never pass one.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import offsets_of, ranges
from workbench.base.errors import InputError, counted
from workbench.data.panel import Panel
from workbench.inference.diagnostics.checks import (
    MOST_CHANGE,
    MOST_RUN,
    MOST_SHIFT,
    TOO_LONG,
    Check,
    compare,
    overrides_of,
    unit_shifts,
)
from workbench.inference.intervals.estimate import SearchEstimate
from workbench.inference.search.refinement import difference, finer_than
from workbench.interfaces.density import Density
from workbench.interfaces.registry import make
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.problem import Problem
from workbench.likelihood.unit_likelihood import Near
from workbench.model.schema import Model, per_structure

MOST_SHIFT_BY_DEFAULT = 0.2  # In standard errors: a quarter, less what one Newton step may fall short by.
FIRST_ROWS, GROWTH, MOST_SAMPLES = 1500, 4, 3  # Rows times gradients for each curvature; and how a sample grows.
FEWEST_UNITS = 8
AGREE = 0.02  # In the log-likelihood, for each unit: two methods that are so close need no third.
SETTLED = 0.2  # The referee's own error, as a share of the difference that it reports, or of a change that matters.
MOST_REFINEMENTS = 5
MOST_WORK = 100 * MOST_RUN  # Of all the referee's evaluations at one accuracy.
MOST_COMPILED = 60_000  # Operations of a closed form, times the square of one more than the number of effects.
PROBED = 0.5  # The fall in log-likelihood at which a parameter has left its limit by about a standard error.
STREAM = 0x2EF


class Ruling(NamedTuple):
    check: Check
    density: Density | None = None  # The referee, as accurate as it had to be.

    @property
    def is_doubtful(self) -> bool:
        """True if `auto` should move on."""
        return self.check.verdict in ("flagged", "failed") or self.check.largest > MOST_SHIFT_BY_DEFAULT


@per_structure
def is_exact(model: Model, density: Density) -> bool:
    return density.is_exact(model)


@per_structure
def referee_of(model: Model, density: Density) -> Density | None:
    """None if the density is exact, or the model has none that is."""
    return None if is_exact(model, density) else make("density", "auto").referee(model)


def check_density(estimate: SearchEstimate, forced: bool) -> Ruling:
    problem, model = estimate.problem, estimate.model
    if (referee := referee_of(model, problem.density)) is None:
        ruling = Ruling(
            Check("none")
            if is_exact(model, problem.density)
            else Check("skipped", remark="no exact density applies to this model")
        )
    else:
        try:
            ruling = _refereed(estimate, referee, forced)
        except InputError as error:
            ruling = Ruling(Check("skipped", remark=str(error).splitlines()[0].rstrip(".")))
    if ruling.check.verdict == "skipped" and (flag := _flag_by_refined(estimate)) is not None:
        return Ruling(flag, referee)
    return ruling


def _samples(problem: Problem, forced: bool) -> Iterator[Panel]:
    """Ever larger parts of the panel: some units, and a stretch of each that is long."""
    panel, random = problem.panel, np.random.default_rng([problem.method.seed, STREAM])
    order, lengths = np.argsort(panel.units)[random.permutation(len(panel.units))], np.diff(panel.offsets)
    places = random.random(len(order)) * (not problem.model.observations)
    for size in range(20 if forced else MOST_SAMPLES):
        rows = FIRST_ROWS * GROWTH**size // (1 + 2 * problem.unit_likelihood.size)
        longest = max(rows // min(len(order), FEWEST_UNITS), 10)
        count = max(np.minimum(lengths[order], longest).cumsum().searchsorted(rows), min(len(order), FEWEST_UNITS))
        if count >= len(order) and lengths.max() <= longest:
            yield panel
            return
        units = order[:count]
        kept = np.minimum(lengths[units], longest)
        firsts = panel.offsets[units] + (places[:count] * (lengths[units] - kept + 1)).astype(np.int64)
        yield replace(
            panel.rows(ranges(firsts, kept), offsets_of(kept)), units=tuple(panel.units[each] for each in units)
        )


def _refereed(estimate: SearchEstimate, referee: Density, forced: bool) -> Ruling:
    problem, point, model, ruling = estimate.problem, estimate.maximum.point, estimate.model, Ruling(TOO_LONG)
    name, method = (
        f"density={referee.name}",
        problem.method.replace(density=problem.density, integrator=None, derivatives=None),
    )
    is_closed = referee.allowed_error() is None
    for panel in (
        [problem.panel] if is_closed and len(problem.panel.time) < 1000 * FIRST_ROWS else _samples(problem, forced)
    ):
        own, at = problem, point
        if panel is not problem.panel or not problem.method.integrator.is_laplace:
            own = Problem(model, panel, method, Near(point.mode.theta))
            at = own.marginal.evaluate(point.theta)
        scale = float(problem.panel.counts(model).sum() / max(panel.counts(model).sum(), 1))
        other = own.using(at, density=ruling.density or referee.rough(), derivatives=None)
        if at.failed is not None or not (forced or _is_affordable(other)):
            break
        check, other, others = _settled(estimate, own, at, other, scale, forced)
        if check is None or others is None:
            return Ruling(Check("failed", name), other.density)
        part = f"on {counted(len(panel.units), 'unit')} and {1 / scale:.0%} of the data" if scale > 1 else ""
        ruling = Ruling(
            _probed(estimate, check, own, at, other, others, scale)._replace(method=name, remark=part), other.density
        )
        parts = unit_shifts(estimate, own, at, other, others)
        if parts is None or check.shifts is None or len(parts) < 2:
            break
        # A sample will do if its own error cannot change what follows.
        errors = 2 * np.sqrt(len(parts) * scale * (scale - 1) * parts.var(axis=0, ddof=1))
        low, high = (np.fmax.reduce(np.abs(check.shifts) + sign * errors, initial=0) for sign in (-1, 1))
        if high < MOST_SHIFT_BY_DEFAULT or low > MOST_SHIFT:
            break
    return ruling


def _is_affordable(problem: Problem) -> bool:
    joint, size = problem.marginal.integrand.joint, problem.unit_likelihood.size
    is_large = problem.density.allowed_error() is None and joint.size * (1 + size) ** 2 > MOST_COMPILED
    return not is_large and problem.marginal.work * 10 * (1 + size) < MOST_WORK


def _settled(
    estimate: SearchEstimate, own: Problem, at: Point, other: Problem, scale: float, forced: bool
) -> tuple[Check | None, Problem, Point | None]:
    """The comparison with a referee that is refined until it agrees, or its own error is small beside the rest."""
    last: tuple[Problem, Point] | None = None
    check = None
    for _ in range(MOST_REFINEMENTS + 1):
        others = other.marginal.evaluate(at.theta, last[1] if last else at)
        if others.failed is None and (check := compare(estimate, own, at, other, others, scale)) is not None:
            apart = difference(own, at, other, others)
            agrees = apart < AGREE * len(own.panel.units) and not Ruling(check).is_doubtful
            is_settled = last is not None and difference(*last, other, others) < SETTLED * max(
                apart, SETTLED * MOST_CHANGE / scale
            )
            if agrees or is_settled or other.density.allowed_error() is None:
                return check, other, others
            last = other, others
        finer = finer_than(other, last[1] if last else at)
        if finer is None or not (forced or _is_affordable(finer)):
            break
        other = finer
    # A referee that has not settled cannot clear a fit.
    return (check._replace(verdict="flagged"), *last) if check and last else (None, other, None)


def _probed(
    estimate: SearchEstimate, check: Check, own: Problem, at: Point, other: Problem, others: Point, scale: float
) -> Check:
    """With a shift for each parameter at a limit, where gradients vanish: from both likelihoods a little way inside."""
    maximum, coordinates = estimate.maximum, estimate.problem.coordinates
    if check.shifts is None or check.verdict == "flagged":
        return check
    shifts = check.shifts.copy()
    for position in np.flatnonzero(maximum.information.limit * coordinates.bounded):
        near, move = at, -maximum.information.limit * (np.arange(len(maximum.x)) == position)
        for distance in np.arange(0.5, 40, 0.5):
            inside = own.marginal.evaluate(coordinates.theta(maximum.x + distance * move), near)
            if inside.failed is not None:
                break
            if (fall := scale * (at.loglik - inside.loglik)) > PROBED / 2:
                gain = fall - scale * (others.loglik - other.marginal.evaluate(inside.theta, inside).loglik)
                shifts[coordinates.free[position]] = move[position] * max(gain, 0) * PROBED / fall
                break
            near = inside
    check = check._replace(shifts=shifts)
    return check._replace(verdict="flagged") if check.largest > MOST_SHIFT else check


def _flag_by_refined(estimate: SearchEstimate) -> Check | None:
    """The check by the density's own `refined`, if one is cheap and finds a fault."""
    problem, point = estimate.problem, estimate.maximum.point
    size = problem.unit_likelihood.size
    if (
        problem.density.allowed_error() is not None
        or problem.unit_likelihood.joint.size * (1 + size) ** 2 > MOST_COMPILED / 10
    ):
        return None
    for density in (make("density", each) for each in problem.density.refined(problem.model)):
        try:
            other = problem.using(density=density, derivatives=None)
        except InputError:
            continue
        if _is_affordable(other) and (others := other.marginal.evaluate(point.theta, point)).failed is None:
            check = None if other.diverged(others) is not None else compare(estimate, problem, point, other, others)
            return check._replace(method=overrides_of(density)) if check and check.verdict == "flagged" else None
    return None

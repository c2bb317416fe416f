"""Why a fit ended as it did, in words, with what to try."""

import math
from itertools import compress

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, listed
from workbench.inference.search import tolerances
from workbench.inference.search.maximum import Maximum, Stop
from workbench.interfaces.registry import make
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.problem import Problem
from workbench.likelihood.restricted.marginal import RestrictedPoint
from workbench.model.correlations import correlation_matrix
from workbench.model.spreads import multipliers


def stop_message(problem: Problem, maximum: Maximum) -> str:
    """The sentences that follow the status."""
    units = "" if maximum.culprits is None else problem.units(maximum.culprits)
    match maximum.stop:
        case Stop.MAXIMUM:
            return "The likelihood is at a maximum."
        case Stop.LIMIT:
            return " ".join([*_limits(problem, maximum), *_singular(problem, maximum), *_conditions(maximum)])
        case Stop.EVALUATED:
            return "Evaluated at the model's values, without a search."
        case Stop.STALLED:
            gain = maximum.information.gain
            where = f"about {gain:.2g} below a maximum" if np.isfinite(gain) else "where the likelihood has no maximum"
            return (
                f"The search stopped {where}, so these values are no estimates. Try other starting values "
                "(--set NAME=VALUE), optimizer.starts=10, fewer effects, or another density."
            )
        case Stop.INEXACT_MAXIMUM | Stop.INEXACT_VALUE:
            return (
                f"The integration error of the log-likelihood {maximum.cause}, even with the shortest steps, and "
                f"density.tolerance is {problem.density.allowed_error():g}. Does the drift jump, or oscillate many "
                "times between records? Smooth it, or accept the error with a larger density.tolerance."
            )
        case Stop.COLLAPSE:
            return f"The log-likelihood is not to be trusted. {maximum.cause}"
        case Stop.UNSTABLE_STEPS:
            return (
                f"These values are no estimates, for with shorter steps {maximum.cause} Try other starting values, "
                "bounds on the parameters, or a larger density.substeps."
            )
        case Stop.SERIES_DIVERGES:
            return (
                f"The expansion diverges for {units}: it gives the data a higher density than any diffusion could, so "
                "this is no estimate. The steps are too long for the series, or the values too near a boundary of the "
                "state. Try density=exact if the model has one, density=euler, or another density.order."
            )
        case Stop.MODE_VANISHES:
            return (
                f"The integrand of {units} loses its peak here, so its curvature vanishes and the approximation of its "
                "integral has a spike; this is no estimate. An expansion does so where it begins to diverge: try "
                "another density or density.order. Else try other starting values, fewer effects, or another "
                "distribution for them."
            )


def _limits(problem: Problem, maximum: Maximum) -> list[str]:
    coordinates, sentences, positions = problem.coordinates, [], maximum.information.limit.nonzero()[0]
    for position, vanishing in zip(positions.tolist(), _vanishing(problem, maximum, positions)):
        name, upwards = coordinates.names[position], maximum.information.limit[position] > 0
        end = float((coordinates.upper if upwards else coordinates.lower)[position])
        text = (
            f"{name} is at its limit, {end:g}"
            if math.isfinite(end)
            else f"{name} runs to {'' if upwards else 'minus '}infinity"
        )
        constant = vanishing or multipliers(problem.model).get(name, []) * (end == 0)
        sentences.append(
            text + (f": the data show no variation in {listed(constant)} between units." if constant else ".")
        )
    if sentences:
        sentences.append("The likelihood has stopped rising; the other estimates hold with these at their limits.")
    return sentences


def _singular(problem: Problem, maximum: Maximum) -> list[str]:
    """The effects whose correlations are at their limit, which for three or more need not be -1 or 1."""
    model = problem.model
    if not model.correlations:
        return []
    variances, vectors = np.linalg.eigh(correlation_matrix(model, maximum.point.theta))
    shares = np.linalg.norm(vectors[:, variances < tolerances.DEPENDENT], axis=1)
    names = [effect.name for effect, share in zip(model.effects, shares) if share**2 > tolerances.DEPENDENT]
    if len(names) == 2:
        return [f"The correlation of {names[0]} and {names[1]} is at its limit, so one effect would do for both."]
    return [f"The correlation matrix of {listed(names, 12)} is at its limit, so fewer effects would do."] * bool(names)


def _vanishing(problem: Problem, maximum: Maximum, positions: Array) -> list[list[str]]:
    """For each of these parameters, the effects whose spread shrinks as it goes to its limit."""
    coordinates, layout, marginal = problem.coordinates, problem.layout, problem.marginal
    moves = np.zeros((1 + len(positions), len(maximum.x)))
    moves[np.arange(1, len(moves)), positions] = (maximum.information.limit * coordinates.bounded)[positions]
    given = coordinates.natural(maximum.x + moves)[0], marginal.origin.repeat(len(moves), axis=0), marginal.members
    slopes = layout.values(*given)[1]
    if layout.stride:
        slopes = np.hstack([slopes, abs(layout.occasion_values(*given)[1]).sum(axis=1)])
    spreads = abs(slopes).reshape(len(moves), len(marginal.members), slopes.shape[1]).sum(axis=1)
    names = [effect.name for effect in problem.model.continuous_effects]
    return [list(compress(names, shrinks)) for shrinks in (spreads[1:] < 0.7 * spreads[0]).tolist()]


def _conditions(maximum: Maximum) -> list[str]:
    return [f'The estimates lie on the condition "{text}".' for text in maximum.binding]


def search_warnings(problem: Problem, maximum: Maximum) -> list[str]:
    """What a user must know before quoting the estimates."""
    warnings = []
    if problem.model.unit_effects and len(problem.panel.units) == 1:
        warnings.append("The data have a single unit, so the variances of the effects cannot be estimated.")
    if maximum.information.is_confounded:
        names = [name for name, flag in zip(problem.coordinates.names, maximum.information.confounded) if flag]
        what = f"cannot tell {listed(names, 12)} apart" if len(names) > 1 else f"say nothing about {names[0]}"
        warnings.append(
            f"The data {what}: other values fit as well, so there is no standard error. "
            "Fix a parameter (--fix NAME), simplify the model, or check that the starting values suit the data's units."
        )
    return warnings


def search_notes(problem: Problem, maximum: Maximum) -> list[str]:
    """What the fit did on its own account."""
    moved = problem.coordinates.moved_inside if maximum.objective is not None else []
    return [f"The start of {listed(moved)} lay on a bound, and was moved just inside."] * bool(moved) + list(
        maximum.notes
    )


def refuse_broken_conditions(problem: Problem, theta: Array) -> None:
    conditions = problem.layout.on_parameters
    if conditions and (broken := ~(problem.objective().margins(theta) >= 0)).any():
        position = int(broken.any(axis=0).argmax())
        whom = "" if broken[:, position].all() else f" for {problem.units(broken[:, position])}"
        raise InputError(
            f'{problem.model.source}: the starting values break the condition "{conditions.texts[position]}"{whom}.\n'
            "Change them in the model file, or with --set NAME=VALUE."
        )


def _no_region(problem: Problem, members: Array) -> InputError:
    texts = listed(f'"{each}"' for each in dict.fromkeys(problem.layout.region.texts))
    whom = "" if members.all() else f" for {problem.units(members)}"
    return InputError(
        f"{problem.model.place('require')}: no probability can be found that the effects fulfil {texts}{whom} at the "
        "starting values.\nCheck that the conditions can hold together, and start the effects' distributions nearer "
        "to them, with --set NAME=VALUE."
    )


def no_likelihood(problem: Problem, point: Point) -> InputError:
    """The error for a start at which some units have no likelihood."""
    assert point.failed is not None
    if isinstance(point, RestrictedPoint) and (empty := ~np.isfinite(point.normaliser.value)).any():
        return _no_region(problem, empty)
    if (cause := problem.diagnose(point, int(point.failed.argmax()))) is None:
        centre = problem.layout.region.entered(point.mode.theta, problem.marginal.origin, problem.marginal.members)
        at_centre = problem.marginal.integrand.value(point.mode.theta, centre)[point.failed]
        if not np.isfinite(at_centre).all():
            cause = "the density is not finite there. Is a diffusion zero, or a log or root taken of a negative number?"
        elif np.isfinite(point.mode.log_det[point.failed]).all() and not np.isfinite(point.integrals).all():
            cause = "the integrand rises again far from its mode, as a diverging series does. Try integrator=laplace."
        else:
            inside = " inside the conditions of `require`" if problem.layout.region else ""
            cause = f"the density has no maximum in the effects{inside}."
    safer = problem.density.safer()
    other = f", or try density={make('density', safer).name}" if safer else ""
    if problem.method.integrator.scale == "natural":
        other += ", or integrator.scale=unconstrained"
    return InputError(
        f"{problem.panel.source}: there is no finite likelihood for {problem.units(point.failed)} at the values of "
        f"{problem.model.source}: {cause}\nGive values nearer to the data, with --set NAME=VALUE{other}."
    )

"""Why a fit ended as it did, in words, with what to try."""

import numpy as np
import sympy

from workbench.errors import listed
from workbench.estimation.problem import Problem
from workbench.estimation.search import Maximum
from workbench.model.schema import Law, symbol


def message(problem: Problem, maximum: Maximum) -> str:
    if maximum.doubt:
        return maximum.doubt
    if maximum.status == "evaluated":
        return " ".join(["Evaluated at the model's values, without a search.", *_conditions(problem, maximum)])
    if maximum.broken is not None:
        return (
            f"The expansion diverges for {problem.units(maximum.broken)}: it gives the data a higher density than any "
            "diffusion could, so this is no estimate. The steps are too long for the series, or the values too near "
            "a boundary of the state. Try density=exact if the model has one, density=euler, or another density.order."
        )
    if maximum.folded is not None:
        return (
            f"The integrand of {problem.units(maximum.folded)} loses its peak here, so its curvature vanishes and "
            "the approximation of its integral has a spike; this is no estimate. An expansion does so where it begins "
            "to diverge: try another density or density.order. Else try other starting values, fewer effects, or "
            "another distribution for them."
        )
    if maximum.status == "converged":
        return "The likelihood is at a maximum."
    if maximum.status == "boundary":
        return " ".join([*_limits(problem, maximum), *_conditions(problem, maximum)])
    assert maximum.shape is not None
    gain = maximum.shape.gain
    where = f"about {gain:.2g} below a maximum" if np.isfinite(gain) else "where the likelihood has no maximum"
    return (
        f"The search stopped {where}, so these values are no estimates. Try other starting values (--set NAME=VALUE), "
        "optimizer.starts=10, fewer effects, or another density."
    )


def _limits(problem: Problem, maximum: Maximum) -> list[str]:
    assert maximum.shape is not None
    coordinates, sentences = problem.coordinates, []
    for position in np.flatnonzero(maximum.shape.limit).tolist():
        name, upwards = coordinates.names[position], maximum.shape.limit[position] > 0
        end = (coordinates.upper if upwards else coordinates.lower)[position]
        text = (
            f"{name} is at its limit, {end:g}"
            if np.isfinite(end)
            else f"{name} runs to {'' if upwards else 'minus '}infinity"
        )
        constant = _vanishing(problem, maximum, position) or _multiplied(problem, name, end)
        sentences.append(
            text + (f": the data show no variation in {listed(constant)} between units." if constant else ".")
        )
    if sentences:
        sentences.append("The likelihood has stopped rising; the other estimates hold with these at their limits.")
    return sentences


def _vanishing(problem: Problem, maximum: Maximum, position: int) -> list[str]:
    """The effects whose spread shrinks as this parameter goes to its limit."""
    assert maximum.x is not None and maximum.shape is not None
    spreads = []
    for step in (0, maximum.shape.limit[position]):
        theta = problem.coordinates.natural(maximum.x + step * (np.arange(len(maximum.x)) == position))[0]
        slopes = problem.derivation.effect_values(problem.tables, theta[None], problem.marginal.origin)[1]
        spreads.append(np.abs(slopes).sum(axis=0))
    names = [effect.name for effect in problem.model.continuous_effects]
    bounded = problem.coordinates.bounded[position]
    return [name for name, before, after in zip(names, *spreads) if bounded and after < 0.7 * before]


def _multiplied(problem: Problem, name: str, end: float) -> list[str]:
    """The effects that leave the equations when this parameter is zero, as eta leaves `mean + sd * eta`."""
    if end != 0:
        return []
    model = problem.model
    equations = [each for state in model.states for each in (state.drift, *state.diffusion)]
    equations += [each for observation in model.observations for each in observation.law.arguments]
    if model.observations:
        initials = [state.initial for state in model.states if state.initial is not None]
        equations += [each for one in initials for each in (one.arguments if isinstance(one, Law) else [one])]
    before = {each for equation in equations for each in equation.free_symbols}
    after = [equation.xreplace({symbol(name): sympy.S.Zero}) for equation in equations]
    if any(each.has(sympy.nan, sympy.zoo) for each in after):
        return []
    gone = before.difference(*(each.free_symbols for each in after))
    return [effect.name for effect in model.effects if symbol(effect.name) in gone]


def _conditions(problem: Problem, maximum: Maximum) -> list[str]:
    sentences = [f'The estimates lie on the condition "{text}".' for text in maximum.binding]
    if maximum.point.active is not None:
        for text, held in zip(problem.derivation.conditions.inner.texts, maximum.point.active.T):
            if held.any():
                sentences.append(f'The effects of {problem.units(held)} lie on the condition "{text}".')
    return sentences


def warnings(problem: Problem, maximum: Maximum) -> list[str]:
    """What a user must know before quoting the estimates."""
    found = []
    if problem.model.effects and len(problem.panel.units) == 1:
        found.append("The data have a single unit, so the variances of the effects cannot be estimated.")
    if maximum.shape is not None and maximum.shape.confounded.any():
        names = [name for name, flag in zip(problem.coordinates.names, maximum.shape.confounded) if flag]
        what = f"cannot tell {listed(names, 12)} apart" if len(names) > 1 else f"say nothing about {names[0]}"
        found.append(
            f"The data {what}: other values fit as well, so there is no standard error. "
            "Fix a parameter (--fix NAME), or simplify the model."
        )
    return found


def notes(problem: Problem, maximum: Maximum) -> list[str]:
    """What the fit did on its own account."""
    moved = problem.coordinates.moved_inside if maximum.x is not None else []
    return [
        *([f"The start of {listed(moved)} lay on a bound, and was moved just inside."] if moved else []),
        *maximum.notes,
    ]

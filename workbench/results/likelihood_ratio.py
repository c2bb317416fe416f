"""The likelihood-ratio test of nested fits.

With d constraints, twice the gain in log-likelihood follows chi-square(d). If one constraint puts a variance at
zero, it follows the equal mixture of chi-square(d - 1) and chi-square(d). If several do, the weights depend on the
information matrix, and that same mixture bounds the p-value from above (Self and Liang 1987).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import sympy

from workbench.base.errors import InputError, listed
from workbench.base.frames import pd
from workbench.effects.layout import class_count
from workbench.interfaces.backend import as_overrides
from workbench.model.coordinates import parameter_bounds
from workbench.model.distribution import Law
from workbench.model.schema import Model
from workbench.results.ranking import approximations, degrees_of_freedom, free_names, incomparable, is_miscounted
from workbench.results.result import FitResult
from workbench.symbolic.conversion import symbol

# Two searches that both end within this of the same maximum have found the same likelihood.
SAME_LOGLIK = 5e-3


def likelihood_ratios(fits: Mapping[str, FitResult]) -> tuple[pd.DataFrame, list[str]]:
    """Each fit against the next larger one, and what a reader must know about the tests."""
    _refuse_unfit(fits)
    rows, notes = [], []
    for (null, small), (alternative, large) in itertools.pairwise(
        sorted(fits.items(), key=lambda item: degrees_of_freedom(item[1]))
    ):
        pair, degrees = f"{null} and {alternative}", degrees_of_freedom(large) - degrees_of_freedom(small)
        if degrees == 0:
            raise InputError(f"{pair} estimate equally many parameters, so neither is nested in the other. Use AIC.")
        if small.model.structure == large.model.structure:
            bounded = _fixed_at_bounds(pair, small, large)
        else:
            bounded = _dropped_at_bounds(pair, small, large)
            notes.append(
                f"{pair} have different equations. The test assumes that {null} is a special case of {alternative}."
            )
        if large.loglik < small.loglik - SAME_LOGLIK:
            raise InputError(
                f"{alternative} has more parameters than {null}, but a lower log-likelihood ({large.loglik:.4f} "
                f"against {small.loglik:.4f}). Either they are not nested, or it ended at a local maximum.\n"
                f"Fit it again from the estimates of {null}, or with optimizer.starts=10."
            )
        statistic = max(0.0, 2 * (large.loglik - small.loglik))
        # A variance that ends at zero gains exactly nothing, which the mixture's point mass must see.
        gained = 0.0 if bounded and statistic < SAME_LOGLIK and large.status == "boundary" else statistic
        p_value = (_tail(gained, degrees - 1) + _tail(gained, degrees)) / 2 if bounded else _tail(gained, degrees)
        reference = f"chi2({degrees - 1})/2 + chi2({degrees})/2" if bounded else f"chi2({degrees})"
        rows.append((null, alternative, statistic, degrees, p_value, reference, ", ".join(bounded)))
        if len(bounded) > 1:
            notes.append(f"{null} puts {listed(bounded)} on a boundary at once, so its p-value is an upper bound.")
        if idle := _idle(small, large):
            notes.append(
                f"Under {null}, {listed(idle)} of {alternative} would have no effect. The ratio then follows no "
                "chi-square (Davies 1987), and the p-value is only a guide; `sdmem run` can simulate its distribution."
            )
        if small.status == "boundary":
            notes.append(f"{null} itself ended on a boundary, which the p-value does not allow for.")
    columns = ["null", "alternative", "statistic", "df", "p_value", "reference", "on_boundary"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2]), notes


def _tail(statistic: float, degrees: int) -> float:
    from scipy.special import chdtrc

    return 1.0 if statistic == 0 else 0.0 if degrees == 0 else float(chdtrc(degrees, statistic))


def _refuse_unfit(fits: Mapping[str, FitResult]) -> None:
    if len(fits) < 2:
        raise InputError("A likelihood-ratio test needs two or more fits of the same data. Give them, or ask for none.")
    if reason := incomparable(fits):
        raise InputError(
            f"There is no likelihood-ratio test here: {reason}.\nFit both models to the same measurements."
        )
    for name, fit in fits.items():
        if not fit._is_maximum:
            by = f" by estimator={fit._value('judged_by')}" if "judged_by" in fit._variables else ""
            raise InputError(f"{name} ended {fit.status}{by}, and a likelihood-ratio test needs maxima. Fit it again.")
        if is_miscounted(fit):
            raise InputError(f"{name} has confounded parameters, and is too old to say how many count. Fit it again.")
    for kind in approximations(fits):
        taken = listed(f"{name}: {' '.join(as_overrides(kind, fit.config[kind]))}" for name, fit in fits.items())
        raise InputError(
            f"The fits differ in their {kind} ({taken}), so the test would measure the approximations too.\n"
            f"Fit all with the same {kind}=... and options."
        )


def _fixed_at_bounds(pair: str, small: FitResult, large: FitResult) -> list[str]:
    """With the same equations, nesting can be checked in full."""
    bounds, bounded = parameter_bounds(large.model), []
    for name, (lower, upper) in bounds.items():
        value, is_free = small.estimates[name], name in free_names(small)
        if name not in free_names(large):
            if is_free or value != large.estimates[name]:
                raise InputError(
                    f"{pair} are not nested: the larger fixes {name}, and the smaller not at that value. Use AIC."
                )
        elif not lower <= value <= upper:
            raise InputError(f"{pair} are not nested: {name} = {value:g} lies outside the larger's bounds. Use AIC.")
        # Not every law lets its spread be fixed at zero itself, so users fix it at next to nothing.
        elif not is_free and any(_is_at(value, bound, large.estimates[name]) for bound in (lower, upper)):
            bounded.append(name)
    return bounded


def _idle(small: FitResult, large: FitResult) -> list[str]:
    """The larger model's parameters that vanish from it when another is at its value in the smaller, or at zero."""
    held = {name: small.estimates.get(name, 0) for name in free_names(large) if name not in free_names(small)}
    laws = (effect.law for effect in large.model.effects if isinstance(effect.law, Law))
    whole = sympy.Tuple(*large.model.equations, *(each for law in laws for each in law.arguments))
    lost = set[sympy.Symbol]()
    for name, value in held.items():
        reduced = whole.xreplace({symbol(name): sympy.Integer(0) if value == 0 else sympy.Float(value)})
        if not reduced.has(sympy.zoo, sympy.nan):
            lost |= whole.free_symbols - reduced.free_symbols - {symbol(name)}
    return [name for name in free_names(large) if symbol(name) in lost]


def _is_at(value: float, bound: float, estimate: float) -> bool:
    return math.isfinite(bound) and abs(value - bound) <= max(
        1e-4 * abs(estimate - bound), 1e-8 * (abs(estimate - bound) < 1e-3)
    )


def _dropped_at_bounds(pair: str, small: FitResult, large: FitResult) -> list[str]:
    """The effects that the smaller model does without, and the parameters that it has at zero, their bound."""
    if class_count(small.model) != class_count(large.model):
        raise InputError(
            f"{pair} differ in their discrete effects. The ratio then follows no chi-square, since the shares of a "
            "mixture vanish with its differences.\nUse AIC or BIC, or simulate its distribution with `sdmem run`."
        )
    dropped = {symbol(name) for name in free_names(large)} - {symbol(name) for name in free_names(small)}
    kept = {effect.name for effect in small.model.effects}
    lacking = len(large.model.continuous_effects) - len(small.model.continuous_effects)
    if lacking < 0:
        raise InputError(f"{pair} are not nested: the one with fewer parameters has more random effects. Use AIC.")
    effects = [
        effect.name
        for effect in large.model.effects
        if effect.name not in kept and isinstance(effect.law, Law) and sympy.Tuple(*effect.law.arguments).has(*dropped)
    ]
    # With renamed effects only their number is known.
    bounded = effects if len(effects) <= lacking else [f"one of {listed(effects)}"] * lacking
    ours, theirs = _equations(small.model), _equations(large.model)
    absent = {
        each for each in dropped if each.name not in parameter_bounds(small.model) or small.estimates[each.name] == 0
    }
    for name in (
        name for name, bounds in parameter_bounds(large.model).items() if 0 in bounds and symbol(name) in absent
    ):
        uses = [key for key, each in theirs.items() if each.has(symbol(name))]
        if uses and all(key in ours and _agree(theirs[key], ours[key], absent) for key in uses):
            bounded.append(name)
    return bounded


def _equations(model: Model) -> dict[tuple[str, ...], sympy.Expr]:
    """The model's expressions by role. Noise enters by its variance, so that `a * C` and `sqrt(a^2 * C^2)` agree."""
    equations: dict[tuple[str, ...], sympy.Expr] = {}
    for state in model.states:
        equations["drift", state.name] = state.drift
        equations["diffusion", state.name] = sympy.Add(*(each**2 for each in state.diffusion))
        spreads = state.initial.arguments[-1:] if isinstance(state.initial, Law) else ()
        equations["initial", state.name] = sympy.Add(*(each**2 for each in spreads))
    for observation in model.observations:
        for name, argument in observation.law.named.items():
            equations[name, observation.name] = argument**2 if name in observation.law.positive else argument
    return equations


def _agree(larger: sympy.Expr, smaller: sympy.Expr, zeros: set[sympy.Symbol]) -> bool:
    at_zero = dict.fromkeys(zeros, sympy.Integer(0))
    return bool(sympy.expand(larger.xreplace(at_zero) - smaller.xreplace(at_zero)) == 0)

"""Fits side by side: their criteria and their estimates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from workbench.base.errors import listed
from workbench.base.frames import pd
from workbench.interfaces.registry import installed, make
from workbench.results.result import FitResult


def free_names(fit: FitResult) -> list[str]:
    return [name for name, role in zip(fit.model.quantities, fit._value("role")) if role == "free"]


def degrees_of_freedom(fit: FitResult) -> int:
    """The free parameters, less the combinations of them that the design cannot determine."""
    stored = fit._value("degrees_of_freedom") if "degrees_of_freedom" in fit._variables else len(free_names(fit))
    return int(stored)


def is_miscounted(fit: FitResult) -> bool:
    """True for a fit of an earlier sdmem that counted parameters which the data cannot tell apart."""
    known = fit._variables
    return "degrees_of_freedom" not in known and "confounded" in known and bool((fit._value("confounded") == 1).any())


def incomparable(fits: Mapping[str, FitResult]) -> str | None:
    """Why these likelihoods are not on one scale, if they are not."""
    for name, fit in fits.items():
        if _lacks_normaliser(fit):
            return (
                f"{name} is from an earlier sdmem, which did not renormalise the effects' law on the region of "
                "`require`, so it must be fitted again"
            )
    (first, one), *others = fits.items()
    for name, other in others:
        if other._panel.digest != one._panel.digest:
            return f"{first} and {name} are fits of different data"
        if bool(other.model.observations) != bool(one.model.observations):
            return (
                f"of {first} and {name}, the model with `observations` counts every measurement, while the other "
                "conditions on each unit's first"
            )
        if len({sum(each.law.distribution.discrete for each in fit.model.observations) for fit in (one, other)}) > 1:
            return f"of {first} and {name}, one gives probabilities to whole numbers, and the other a density"
    return None


def _lacks_normaliser(fit: FitResult) -> bool:
    effects = {each.name for each in fit.model.effects}
    restricts = any(symbol.name in effects for each in fit.model.conditions for symbol in each.margin.free_symbols)
    return restricts and fit.status != "failed" and "region_probability" not in fit._variables


def approximations(fits: Mapping[str, FitResult]) -> list[str]:
    """The kinds of back end in which these fits' likelihoods differ."""
    integrated = [fit for fit in fits.values() if fit.model.continuous_effects]
    used = {"density": list(fits.values()), "integrator": integrated}
    return [kind for kind, some in used.items() if any(_taken(fit, kind) != _taken(some[0], kind) for fit in some)]


def _taken(fit: FitResult, kind: str) -> object:
    """A density that bounds its own error is one approximation, whatever options it took to keep to the bound."""
    config = fit.config[kind]
    if kind == "density" and config["name"] in installed()[kind]:
        density = make(kind, config)
        allowed = density.allowed_error()
        return config if allowed is None else (density.special_case_of or density.name, allowed)
    return config


def criteria(fits: Mapping[str, FitResult]) -> tuple[pd.DataFrame, list[str]]:
    """The table, in the order given, and what a reader must know about it."""
    rows = [
        {"fit": name, "model": fit.model.name, "status": fit.status, "parameters": degrees_of_freedom(fit)}
        | {each: float(fit._value(each)) for each in ("loglik", "aic", "bic", "seconds")}
        for name, fit in fits.items()
    ]
    frame = pd.DataFrame(rows).set_index("fit")
    notes = [
        f"{name} {'is a posterior, shown at its mean. It ' * (fit.kind == 'posterior')}ended {fit.status}: "
        f"{fit._value('message')}"
        for name, fit in fits.items()
        if not fit._is_maximum
    ]
    counts = list(_counting_notes(fits))
    if reason := incomparable(fits):
        return frame, [f"The fits are not ranked, and their likelihoods cannot be compared: {reason}.", *notes, *counts]
    ranked = {name: fit for name, fit in fits.items() if fit._is_maximum}
    if len(ranked) < 2:
        return frame, notes + counts
    if notes:
        notes.append(f"Only maxima are ranked, which leaves out {listed(name for name in fits if name not in ranked)}.")
    notes += counts
    if kinds := approximations(ranked):
        notes.append(
            f"The fits differ in their {' and '.join(kinds)}. A difference in likelihood may then come from the "
            "approximation, and a higher value does not make one more accurate."
        )
        if len({(fit.model.structure, *free_names(fit)) for fit in ranked.values()}) == 1:
            return frame, notes
    mixed = len({bool(fit.model.effects) for fit in ranked.values()}) > 1
    if mixed:
        notes.append("BIC is not ranked: it counts units in a model with effects, and observations in one without.")
    for criterion in ("aic", "bic")[: 1 if mixed else 2]:
        values = frame[criterion].where(frame.index.isin(list(ranked)))
        frame.insert(len(frame.columns) - 1, f"delta_{criterion}", values - values.min())
    return frame, notes


def _counting_notes(fits: Mapping[str, FitResult]) -> Iterator[str]:
    for name, fit in fits.items():
        if is_miscounted(fit):
            yield f"{name} is from an earlier sdmem, whose criteria count confounded parameters in full. Fit it again."
        elif (count := degrees_of_freedom(fit)) < (free := len(free_names(fit))):
            yield f"The data determine only {count} combinations of the {free} free parameters of {name}; those count."


def estimates(fits: Mapping[str, FitResult]) -> pd.DataFrame:
    """The table of estimates, by parameter and then by fit."""
    rows: dict[str, list[tuple[Any, ...]]] = {}
    columns = ("estimate", "std_error", "ci_lower", "ci_upper")
    for name, fit in fits.items():
        numbers = np.column_stack([fit._value(each) for each in columns]).tolist()
        for parameter, values, remark in zip(fit.model.quantities, numbers, fit._remarks):
            rows.setdefault(parameter, []).append((parameter, name, *values, remark))
    frame = pd.DataFrame(
        [row for each in rows.values() for row in each], columns=["parameter", "fit", *columns, "remark"]
    )
    return frame.set_index(["parameter", "fit"])

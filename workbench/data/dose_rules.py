"""What a model's `doses` make of each dose record: its lag, and its bolus or the rate and duration of its infusion.

Each of the four is a sum of parts: a number from the table times a factor from the model, such as fraction / rate.
A likelihood keeps the factors as terms, and a simulation evaluates them.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.data.panel import MODELLED_DURATION, MODELLED_RATE, Panel
from workbench.model.schema import MAY_BE_ZERO, DoseRule, Model
from workbench.symbolic.conversion import to_term
from workbench.symbolic.program import Program
from workbench.symbolic.term import ONE, ZERO, Term


class Part(NamedTuple):
    quantity: str  # A field of `Dosing`.
    state: int
    numerator: Term = ONE  # It must not be negative,
    denominator: Term = ONE  # and this must be above zero.

    @property
    def is_known(self) -> bool:
        return self.numerator is ONE and self.denominator is ONE


class Dosing(NamedTuple):
    """Each record's dose, shape (rows,). Zero where a record has none; NaN where a rule gives an impossible value."""

    lag: Array
    duration: Array
    bolus: Array
    rate: Array


def dose_parts(model: Model, panel: Panel) -> dict[Part, Array]:
    """The parts that some record needs, each with its number on every row, shape (rows,)."""
    doses, rules = panel.records, {rule.state: rule for rule in model.doses}
    parts: dict[Part, Array] = {}
    nominal = doses.amount / np.where(doses.rate > 0, doses.rate, np.inf)
    for state in np.bincount(doses.state[(doses.amount > 0) | doses.endless]).nonzero()[0].tolist():
        rule = rules.get(model.states[state].name, DoseRule(""))
        lag, fraction = to_term(rule.lag), to_term(rule.fraction)
        rate, duration = (ONE if each is None else to_term(each) for each in (rule.rate, rule.duration))
        given = (doses.state == state) & (doses.amount > 0)
        flowing = given | ((doses.state == state) & doses.endless)
        for quantity, rows, number, *factor in (
            ("lag", given, 1.0, lag),
            ("bolus", given & (doses.rate == 0), doses.amount, fraction),
            ("rate", flowing & (doses.rate > 0) & ~doses.timed, doses.rate),
            ("duration", given & ~doses.timed, nominal, fraction),
            ("rate", given & doses.timed, doses.rate, fraction),
            ("duration", given & doses.timed, nominal),
            ("rate", flowing & (doses.rate == MODELLED_RATE), 1.0, rate),
            ("duration", given & (doses.rate == MODELLED_RATE), doses.amount, fraction, rate),
            ("rate", given & (doses.rate == MODELLED_DURATION), doses.amount, fraction, duration),
            ("duration", given & (doses.rate == MODELLED_DURATION), 1.0, duration),
        ):
            part, numbers = Part(quantity, state, *factor), np.where(rows, number, 0.0)
            if part.numerator is not ZERO and numbers.any():
                parts[part] = parts.get(part, 0) + numbers
    return parts


def dosing(model: Model, panel: Panel, parts: Mapping[Part, Array], values: Mapping[str, Array]) -> Dosing:
    """The doses in numbers. `values` are the parameters and effects by name, each of shape (units,).

    An effect per occasion is in the panel; or its shape is (units, occasions), and the panel has their ranks.
    """
    sums = {quantity: np.zeros(len(panel.time)) for quantity in Dosing._fields}
    factors = iter(_evaluated(model, panel, values, tuple(each for part in parts for each in part[2:])))
    with np.errstate(all="ignore"):
        for (part, numbers), numerator, denominator in zip(parts.items(), factors, factors):
            factor = np.where((numerator >= 0) & (denominator > 0), numerator / denominator, np.nan)
            sums[part.quantity] += np.where(numbers > 0, numbers * np.where(factor < np.inf, factor, np.nan), 0)
    return Dosing(**sums)


def dose_fault(model: Model, panel: Panel, values: Mapping[str, Array]) -> str | None:
    """A sentence on the first dose to which a rule gives an impossible value; None if there is none."""
    doses, names = panel.records, [state.name for state in model.states]
    asking = {"rate": doses.rate == MODELLED_RATE, "duration": doses.rate == MODELLED_DURATION}
    for rule in model.doses:
        own = doses.state == names.index(rule.state)
        terms = tuple(map(to_term, rule.expressions.values()))
        for key, value in zip(rule.expressions, _evaluated(model, panel, values, terms)):
            allowed = np.isfinite(value) & (value >= 0 if key in MAY_BE_ZERO else value > 0)
            for row in np.flatnonzero(own & asking.get(key, doses.amount > 0) & ~allowed)[:1].tolist():
                return (
                    f"doses.{rule.state}.{key} is {np.broadcast_to(value, own.shape)[row]:.4g} for the dose at "
                    f"{panel.place(row)}, but must be {'zero or more' if key in MAY_BE_ZERO else 'above zero'}."
                )
    return None


def _evaluated(model: Model, panel: Panel, values: Mapping[str, Array], terms: tuple[Term, ...]) -> list[Array]:
    program = _program(terms)
    used = {name for op, name, _ in program.steps if op == "variable"}
    by_row = {each.name: column for each, column in zip(model.covariates, panel.covariates.T)}
    for name in used.intersection(values):
        by_row[name] = values[name][panel.unit_of_row, *([by_row[name].astype(int)] if name in by_row else [])]
    return program(by_row)


@functools.lru_cache(maxsize=256)
def _program(terms: tuple[Term, ...]) -> Program:
    return Program(terms)

"""Checks of a model at its parameters' values."""

import math
import random
from collections.abc import Iterable, Mapping

import numpy as np
import sympy

from workbench.base.errors import InputError, listed
from workbench.model.arithmetic import evaluate
from workbench.model.distribution import DiscreteLaw, Law
from workbench.model.schema import MAY_BE_ZERO, Model
from workbench.symbolic.term import as_term, variable, variables

_ROUNDING = 1e-9


def check_start(model: Model) -> None:
    """Refuse values at which a distribution, a condition or the copula is invalid whatever the data."""
    start = _Start(model)
    for effect in model.effects:
        if isinstance(effect.law, Law):
            start.check_law(f"effects.{effect.name}", effect.law)
        else:
            start.check_discrete(f"effects.{effect.name}", effect.law)
    for state in model.states:
        key, (lower, upper) = f"states.{state.name}.initial", state.domain
        if isinstance(state.initial, Law):
            start.check_law(key, state.initial)
        elif state.initial is not None and (value := start.value(state.initial)) is not None:  # noqa: SIM102
            if not lower <= value <= upper:
                raise start.error(key, f"{value:g} is outside the domain [{lower:g}, {upper:g}]", state.initial)
    for observation in model.observations:
        start.check_measurement(f"observations.{observation.name}", observation.law)
    for rule in model.doses:
        for name, expression in rule.expressions.items():
            if (value := start.value(expression)) is not None and not (
                value > 0 or (value == 0 and name in MAY_BE_ZERO)
            ):
                wanted = "cannot be negative" if name in MAY_BE_ZERO else "must be positive"
                raise start.error(f"doses.{rule.state}.{name}", f"the {name} is {value:g}, but {wanted},", expression)
    for condition in model.conditions:
        if (value := start.value(condition.margin)) is not None and not value >= -_ROUNDING:
            raise start.error(condition.key, f'"{condition.text}" does not hold', condition.margin)
    start.check_correlations()


def adjusted(
    model: Model, values: Mapping[str, float] | None, fixed: Iterable[str] | Mapping[str, bool] | None = None
) -> Model:
    """The model with other values, checked as the file's were."""
    if values is not None or fixed is not None:
        model = model.with_values(values, fixed=fixed)
        check_start(model)
    return model


def is_valid(model: Model, values: Mapping[str, float]) -> bool:
    try:
        adjusted(model, values)
    except InputError:
        return False
    return True


def as_truth(model: Model, values: Mapping[str, float] | None) -> Model:
    """The model at other true values. An effect's spread of zero is held fixed, since no fit can start there."""
    laws = (effect.law for effect in model.continuous_effects)
    spreads = {each.name for law in laws for argument in law.arguments[1:] for each in argument.free_symbols}
    changed = model.with_values(values).values if values else {}
    return adjusted(model, values, [name for name, value in changed.items() if name in spreads and value == 0])


class _Start:
    def __init__(self, model: Model) -> None:
        self.model, self.values = model, model.values

    def value(self, expression: sympy.Expr) -> float | None:
        """None where it depends on more than parameters."""
        known = all(each.name in self.values for each in expression.free_symbols)
        return evaluate(expression, self.values) if known else None

    def error(self, key: str, fault: str, *expressions: sympy.Expr) -> InputError:
        names = sorted({each.name for expression in expressions for each in expression.free_symbols} & set(self.values))
        at = listed(f"{name} = {self.values[name]:g}" for name in names)
        advice = f" at {at}. Change the values under `parameters`." if names else ". Change the numbers."
        return InputError(f"{self.model.place(key)}: {fault if names else fault.rstrip(',')}{advice}")

    def check_law(self, key: str, law: Law) -> None:
        distribution = law.distribution
        values = [value for argument in law.arguments if (value := self.value(argument)) is not None]
        if len(values) < len(law.arguments):
            return
        values = [1.0 if self._switches_off(law, position) else value for position, value in enumerate(values)]
        fault = "an argument has no finite value" if any(map(math.isnan, values)) else distribution.fault(*values)
        if fault:
            raise self.error(key, f"{law.name} is invalid ({fault.rstrip('.')})", *law.arguments)

    def check_measurement(self, key: str, law: Law) -> None:
        for name, argument in law.positive.items():
            if (value := self.value(argument)) is not None and not value >= 0:
                raise self.error(key, f"{name} is {value:g}, but cannot be negative", argument)
        if law.distribution.discrete:
            ends = variables(map(as_term, law.distribution.support(*law.terms)))
            held = {each.name for each in self.model.covariates} | {
                each.name for each in self.model.parameters if not each.is_free
            }
            if moving := sorted({each.value for each in ends} - held):
                raise InputError(
                    f"{self.model.place(key)}: the range of {law.name} depends on {listed(moving)}, but must be known "
                    "beforehand. Give it by a number, a covariate or a fixed parameter."
                )
            known = {each: value for each in law.arguments if (value := self.value(each)) is not None}
            if fault := law.distribution.fault(*(known.get(each, math.nan) for each in law.arguments)):
                raise self.error(key, f"{law.name} is invalid ({fault.rstrip('.')})", *known)

    def _switches_off(self, law: Law, position: int) -> bool:
        """Whether this argument is a spread that is fixed at zero, in a law whose shape does not depend on it."""
        distribution, argument = law.distribution, law.arguments[position]
        names = {each.name for each in argument.free_symbols}
        if not names or not names <= {each.name for each in self.model.parameters if each.fixed}:
            return False
        if distribution.arguments[position] not in distribution.positive or self.value(argument) != 0:
            return False
        arguments = [variable(name) for name in distribution.arguments]
        return arguments[position] not in variables([distribution.standard_log_density(variable(":z"), *arguments)])

    def check_discrete(self, key: str, law: DiscreteLaw) -> None:
        for expression in law.values:
            if (value := self.value(expression)) is not None and not math.isfinite(value):
                raise self.error(key, "a value is not finite", expression)
        for expression in law.probabilities:
            if (value := self.value(expression)) is not None and not 0 <= value <= 1:
                raise self.error(key, f"a probability is {value:g}, outside [0, 1],", expression)
        # Trial points decide an identity that `simplify` can take minutes over.
        total, generator = sympy.Add(*law.probabilities), random.Random(0)
        if any(abs(evaluate(total, self._trial_point(generator)) - 1) > _ROUNDING for _ in range(20)):
            raise InputError(
                f"{self.model.place(key)}: the probabilities add up to {str(total)[:80]}, but must add up to 1 at "
                "every value of the parameters. Write the last as 1 minus the others."
            )

    def _trial_point(self, generator: random.Random) -> Mapping[str, float]:
        point = {each.name: generator.uniform(0, 2) for each in self.model.covariates}
        point |= {each.name: generator.randrange(2) for each in self.model.covariates if each.level is not None}
        for each in self.model.parameters:
            reach = abs(each.value) / 2 or 0.5
            point[each.name] = generator.uniform(
                max(each.lower, each.value - reach), min(each.upper, each.value + reach)
            )
        return point

    def check_correlations(self) -> None:
        if not self.model.correlations:
            return
        index = {effect.name: position for position, effect in enumerate(self.model.effects)}
        matrix = np.eye(len(index))
        for position, each in enumerate(self.model.correlations):
            value = evaluate(each.value, self.values)
            if not -1 < value < 1:
                fault = f"the correlation of {each.first} and {each.second} is {value:g}, outside (-1, 1),"
                raise self.error(f"correlations.{position}", fault, each.value)
            matrix[index[each.first], index[each.second]] = matrix[index[each.second], index[each.first]] = value
        if np.linalg.eigvalsh(matrix)[0] <= 1e-12:
            fault = "these correlations cannot hold together (their matrix is not positive definite)"
            raise self.error("correlations", fault, *(each.value for each in self.model.correlations))

"""A model as the rest of the workbench sees it: checked, with every `define` substituted.

Expressions are SymPy expressions in `symbol(name)` of the user's own names, and in `TIME`.
"""

import copy
import functools
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import sympy

from workbench.base.errors import InputError, nearest
from workbench.model.distribution import DiscreteLaw, Law
from workbench.model.observation import Observation
from workbench.symbolic.conversion import symbol

TIME = symbol("t")
MAY_BE_ZERO = ("lag", "fraction")  # Of a dose; its rate and duration are positive.
MOST_KEPT = 64
T = TypeVar("T")


@dataclass(frozen=True)
class State:
    """One equation. `diffusion` is the state's row of the matrix; all rows have the same length."""

    name: str
    drift: sympy.Expr
    diffusion: tuple[sympy.Expr, ...]
    domain: tuple[float, float] = (-math.inf, math.inf)
    initial: sympy.Expr | Law | None = None

    @property
    def initial_expressions(self) -> tuple[sympy.Expr, ...]:
        """The initial value, or the arguments of its law."""
        return self.initial.arguments if isinstance(self.initial, Law) else (self.initial,) * (self.initial is not None)


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float
    lower: float = -math.inf
    upper: float = math.inf
    fixed: bool = False
    prior: Law | None = None  # Its arguments depend on other parameters only.

    @property
    def is_free(self) -> bool:
        return not self.fixed and self.lower < self.upper

    def fault(self) -> str | None:
        """What is wrong with the value, if anything."""
        if not math.isfinite(self.value):
            return f"the value of {self.name} is {self.value}. Give a finite number."
        if not self.lower <= self.value <= self.upper:
            return (
                f"the value {self.value:.15g} of {self.name} is outside its bounds "
                f"[{self.lower:.15g}, {self.upper:.15g}]. Choose a value between them, or change the bounds."
            )
        return None


@dataclass(frozen=True)
class Effect:
    """A random effect. Its law's arguments depend on parameters and covariates only."""

    name: str
    law: Law | DiscreteLaw
    per: str | None = None  # The column for each of whose values within a unit it is drawn anew.


@dataclass(frozen=True)
class Covariate:
    """A number that the model takes from each row: a column, or 0 or 1 for `column == level`.

    `name` is the name of its symbol: the column's, or the comparison as text, such as `(sex == "F")`.
    An effect per occasion is a covariate too, whose values are unknown. A panel holds a code of the occasion for it.
    """

    name: str
    column: str
    level: str | float | None = None
    is_effect: bool = False


@dataclass(frozen=True)
class Condition:
    """An entry of `require`, which holds where `margin` is at least zero."""

    text: str
    margin: sympy.Expr
    key: str = field(default="require", compare=False)  # For `Model.place`.


@dataclass(frozen=True)
class Correlation:
    """An entry of the Gaussian copula; `value` depends on parameters only."""

    first: str
    second: str
    value: sympy.Expr


@dataclass(frozen=True)
class DoseRule:
    """An entry of `doses`: what becomes of a dose into this state. The expressions hold no state and no time."""

    state: str
    lag: sympy.Expr = sympy.S.Zero
    fraction: sympy.Expr = sympy.S.One
    rate: sympy.Expr | None = None  # For records that ask for it.
    duration: sympy.Expr | None = None

    @property
    def expressions(self) -> dict[str, sympy.Expr]:
        """Those that it has, by their keys."""
        return {key: each for key, each in vars(self).items() if isinstance(each, sympy.Expr)}


@dataclass(frozen=True, eq=False)
class Model:
    """A stochastic differential mixed-effects model. Make one with `load_model`."""

    name: str
    source: str  # What messages call it: the path as given, the shipped name, or "model".
    document: Mapping[str, Any]  # The file's content as JSON types; `load_model(document)` gives the model back.
    states: tuple[State, ...]
    parameters: tuple[Parameter, ...]
    effects: tuple[Effect, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    conditions: tuple[Condition, ...] = ()
    correlations: tuple[Correlation, ...] = ()
    observations: tuple[Observation, ...] = ()
    report: Mapping[str, sympy.Expr] = field(default_factory=dict)
    initial_time: float | None = None
    lines: Mapping[str, int] = field(default_factory=dict)  # Line of each dotted key, such as "states.X.drift".
    doses: tuple[DoseRule, ...] = ()

    @cached_property
    def unit_effects(self) -> tuple[Effect, ...]:
        """Those that are drawn once for each unit. They come first in `effects`."""
        return tuple(effect for effect in self.effects if effect.per is None)

    @cached_property
    def occasion_effects(self) -> tuple[Effect, ...]:
        return tuple(effect for effect in self.effects if effect.per is not None)

    @cached_property
    def continuous_effects(self) -> tuple[Effect, ...]:
        return tuple(effect for effect in self.effects if isinstance(effect.law, Law))

    @cached_property
    def discrete_effects(self) -> tuple[Effect, ...]:
        return tuple(effect for effect in self.effects if isinstance(effect.law, DiscreteLaw))

    @cached_property
    def measured(self) -> tuple[str, ...]:
        """Names of the data's value columns: the observations, or without them the states."""
        return tuple(each.name for each in self.observations or self.states)

    @property
    def values(self) -> dict[str, float]:
        """Each parameter's value, by name."""
        return {parameter.name: parameter.value for parameter in self.parameters}

    @property
    def quantities(self) -> list[str]:
        """Names of what a fit reports: every parameter, then each `report` entry."""
        return [*self.values, *self.report]

    @property
    def equations(self) -> list[sympy.Expr]:
        """The expressions that give the data their law, given the effects. Measured states need no initial value."""
        dynamics = [each for state in self.states for each in (state.drift, *state.diffusion)]
        initials = [each for state in self.states for each in state.initial_expressions if self.observations]
        doses = [each for rule in self.doses for each in rule.expressions.values()]
        return [*dynamics, *initials, *doses, *(each for entry in self.observations for each in entry.law.arguments)]

    @property
    def constant_in_units(self) -> dict[str, str]:
        """For each name that must have one value per unit, the part of the model that needs it so."""
        uses = [(f"the distribution of effect {each.name}", each.law.arguments) for each in self.effects]
        uses += [(f"the condition {each.text}", (each.margin,)) for each in self.conditions]
        uses += [(f"the correlation of {each.first} and {each.second}", (each.value,)) for each in self.correlations]
        return {each.name: use for use, parts in uses for part in parts for each in part.free_symbols}

    @cached_property
    def structure(self) -> str:
        """Text that is equal for models with the same equations, whatever their values and bounds."""
        parts = (self.states, list(self.values), self.effects, self.covariates, self.conditions, self.correlations)
        return _spelled((*parts, self.observations, list(self.report.items()), self.initial_time, self.doses))

    def with_values(
        self, values: Mapping[str, float] | None = None, *, fixed: Mapping[str, bool] | Iterable[str] | None = None
    ) -> "Model":
        """A copy with other parameter values. `fixed` names parameters to hold, or maps names to True or False."""
        try:
            values = {} if values is None else dict(values)
            if not isinstance(fixed, Mapping):
                fixed = dict.fromkeys([fixed] if isinstance(fixed, str) else () if fixed is None else fixed, True)
        except (TypeError, ValueError):
            raise InputError('Name the parameters, as in values={"sigma": 0.1}, fixed=["sigma"].') from None
        for name, flag in fixed.items():
            if str(flag) not in ("True", "False"):  # NumPy's pass too, but 0 and 1 may be meant as values.
                raise InputError(
                    f"fixed gives {flag!r} for {name}, but takes True or False. To hold it at a value, write "
                    f'values={{"{name}": {flag!r}}}, fixed=["{name}"].'
                )
        parameters = {parameter.name: parameter for parameter in self.parameters}
        written = dict(self.document["parameters"])
        for name in {**values, **fixed}:
            if name not in parameters and name in self.report:
                needed = sorted(each.name for each in self.report[name].free_symbols)
                if name in values and name not in fixed and set(needed) <= set(values):
                    continue  # As in a fit's `estimates`.
                raise InputError(
                    f"{self.source}: {name} is an entry of `report`, which follows from the parameters. "
                    f"Set or fix {', '.join(needed) or 'those'} instead."
                )
            if name not in parameters:
                raise InputError(
                    f'{self.source} has no parameter "{name}". {nearest(str(name), parameters, "parameters")}'
                )
            old = parameters[name]
            try:
                new = replace(old, value=float(values.get(name, old.value)), fixed=bool(fixed.get(name, old.fixed)))
            except (TypeError, ValueError, OverflowError):
                raise InputError(f'{self.source}: "{values[name]}" is no value for {name}. Give a number.') from None
            if fault := new.fault():
                raise InputError(f"{self.place(f'parameters.{name}')}: {fault}")
            parameters[name] = new
            entry = written[name] if isinstance(written[name], Mapping) else {}
            written[name] = {**entry, "value": new.value, **({"fixed": new.fixed} if name in fixed else {})}
        model = copy.copy(self)
        document = {**self.document, "parameters": written}
        vars(model).update(parameters=tuple(parameters.values()), document=document, structure=self.structure)
        return model

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        """In a notebook, as its file."""
        import yaml

        printer.text(
            f"# {self.name}\n"
            + yaml.safe_dump(
                json.loads(json.dumps(self.document)), sort_keys=False, allow_unicode=True, default_flow_style=None
            )
        )

    def written_law(self, effect: Effect) -> str:
        """An effect's distribution as the file has it."""
        entry = self.document["effects"][effect.name]
        return str(entry["law"] if isinstance(entry, Mapping) else entry)

    def place(self, key: str) -> str:
        """Where a dotted key stands, for messages: `growth.yaml, line 5, states.X.drift`."""
        line = f", line {self.lines[key]}" if key in self.lines else ""
        return f"{self.source}{line}, {key}"


def per_structure(function: Callable[..., T]) -> Callable[..., T]:
    """Keeps `function(model, *keys)` in memory, for every model with the same equations, whatever its values."""
    kept: dict[tuple[object, ...], T] = {}

    @functools.wraps(function)
    def remembered(model: Model, *keys: object) -> T:
        key = (model.structure, *keys)
        if key not in kept:
            if len(kept) >= MOST_KEPT:
                del kept[next(iter(kept))]
            kept[key] = function(model, *keys)
        return kept[key]

    return remembered


def _spelled(part: Any) -> str:
    """Unambiguous text. SymPy's own prints the user's `E` and the number e alike."""
    if isinstance(part, sympy.Symbol):
        return repr(part.name)
    if isinstance(part, sympy.Basic) and part.args:
        return type(part).__name__ + _spelled(part.args)
    if is_dataclass(part):
        return type(part).__name__ + _spelled([getattr(part, each.name) for each in fields(part) if each.repr])
    if isinstance(part, tuple | list):
        return f"({','.join(map(_spelled, part))})"
    return repr(part)

"""A model as the rest of the workbench sees it: checked, with every `define` substituted.

Expressions are SymPy expressions in `symbol(name)` of the user's own names, and in `TIME`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy


def symbol(name: str) -> sympy.Symbol:
    """The symbol that stands for a name of the model file."""
    return sympy.Symbol(name, real=True)


TIME = symbol("t")


class Step(sympy.Function):
    """1 where the argument is above zero, else 0. Comparisons inside expressions are written with it."""

    is_real = True

    @classmethod
    def eval(cls, argument: sympy.Expr) -> sympy.Expr | None:
        return sympy.Integer(int(bool(argument > 0))) if argument.is_number and argument.is_comparable else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.Integer(0)


@dataclass(frozen=True)
class Law:
    """A continuous distribution as written: a registered name, and every argument with defaults filled in."""

    name: str
    arguments: tuple[sympy.Expr, ...]


@dataclass(frozen=True)
class DiscreteLaw:
    """`Discrete([values], [probabilities])`."""

    values: tuple[sympy.Expr, ...]
    probabilities: tuple[sympy.Expr, ...]


@dataclass(frozen=True)
class State:
    """One equation. `diffusion` is the state's row of the matrix; all rows have the same length."""

    name: str
    drift: sympy.Expr
    diffusion: tuple[sympy.Expr, ...]
    domain: tuple[float, float] = (-math.inf, math.inf)
    initial: sympy.Expr | Law | None = None


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float
    lower: float = -math.inf
    upper: float = math.inf
    fixed: bool = False


@dataclass(frozen=True)
class Effect:
    """A random effect. Its law's arguments depend on parameters and covariates only."""

    name: str
    law: Law | DiscreteLaw


@dataclass(frozen=True)
class Covariate:
    """A number that the model takes from each row: a column, or 0 or 1 for `column == level`.

    `name` is the name of its symbol: the column's, or the comparison as text, such as `(sex == "F")`.
    """

    name: str
    column: str
    level: str | float | None = None


@dataclass(frozen=True)
class Condition:
    """An entry of `require`, which holds where `margin` is at least zero."""

    text: str
    margin: sympy.Expr


@dataclass(frozen=True)
class Correlation:
    """An entry of the Gaussian copula; `value` depends on parameters only."""

    first: str
    second: str
    value: sympy.Expr


@dataclass(frozen=True)
class Observation:
    """A measured column; its law is Normal or LogNormal."""

    name: str
    law: Law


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

    @property
    def continuous_effects(self) -> tuple[Effect, ...]:
        return tuple(effect for effect in self.effects if isinstance(effect.law, Law))

    @property
    def discrete_effects(self) -> tuple[Effect, ...]:
        return tuple(effect for effect in self.effects if isinstance(effect.law, DiscreteLaw))

    @property
    def measured(self) -> tuple[str, ...]:
        """Names of the data's value columns: the observations, or without them the states."""
        return tuple(each.name for each in self.observations or self.states)

    @cached_property
    def structure(self) -> str:
        """Text that is equal for models with the same equations, whatever their values and bounds."""
        names = [parameter.name for parameter in self.parameters]
        parts = (self.states, names, self.effects, self.covariates, self.conditions, self.correlations)
        return repr((*parts, self.observations, dict(self.report)))

    def place(self, key: str) -> str:
        """Where a dotted key stands, for messages: `growth.yaml, line 5, states.X.drift`."""
        line = f", line {self.lines[key]}" if key in self.lines else ""
        return f"{self.source}{line}, {key}"

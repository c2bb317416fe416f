"""The contract of a density: the log density of a unit's data, given its parameters and effects."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.data.panel import Panel
from workbench.interfaces.backend import Backend
from workbench.interfaces.state_space import StateSpace
from workbench.model.schema import TIME, Model
from workbench.symbolic.assembly import Loop
from workbench.symbolic.conversion import symbol, to_term
from workbench.symbolic.term import Term, call, variable

STEP = "row:step"


def end_of(state: str) -> str:
    """The name of the variable that holds a state at the end of a transition."""
    return f"end:{state}"


class Transition:
    """A step from one row to the next, in SymPy. The drift and the diffusion are those at its start."""

    def __init__(self, model: Model) -> None:
        self.start = sympy.Matrix([symbol(state.name) for state in model.states])
        self.end = sympy.Matrix([symbol(end_of(state.name)) for state in model.states])
        self.time = TIME
        self.step = sympy.Symbol(STEP, positive=True)
        self.drift = sympy.Matrix([state.drift for state in model.states])
        self.diffusion = sympy.Matrix([state.diffusion for state in model.states])


@dataclass(frozen=True)
class Formula:
    """The log density of one transition: a SymPy expression or a term, in the symbols of `Transition` and the model.

    A series may give `overshoot`, a term whose sum over a unit's transitions is above zero only where the
    series has broken down. No fit is accepted there.
    """

    log_density: Any
    description: str = ""  # How the result names the method.
    overshoot: Term | None = None

    @classmethod
    def from_function(
        cls, model: Model, function: Callable[[Mapping[str, Any]], Any], description: str = ""
    ) -> "Formula":
        """A density that is a function of arrays, written with `autograd.numpy`.

        The function takes a mapping from names to arrays that broadcast, one entry for each transition: the
        model's parameters, effects and covariates, `t`, each state at the start, and the names of
        `Transition.end` and `Transition.step`.
        """
        named: tuple[Any, ...] = (*model.parameters, *model.effects, *model.covariates, *model.states)
        names = [*(each.name for each in named), *(end_of(state.name) for state in model.states), TIME.name, STEP]
        return cls(call(lambda *arrays: function(dict(zip(names, arrays))), list(map(variable, names))), description)

    @property
    def term(self) -> Term:
        return to_term(self.log_density)


@dataclass(frozen=True)
class Track:
    """What a filter knows at each of a panel's rows, given the effects. States are those after the row's dose."""

    residual: Array  # (rows, measured): each measurement less its one-step prediction, over their sd; NaN if missing
    filtered_mean: Array  # (rows, states), given the unit's rows up to and including this one
    filtered_covariance: Array  # (rows, states, states)
    smoothed_mean: Array  # (rows, states), given all the unit's rows
    smoothed_variance: Array  # (rows, states)


class Recursion(ABC):
    """A density that carries a state along each unit's rows, as a filter does. The workbench differentiates it.

    The terms may use parameters and effects by name. A covariate that is not among `loop.columns`, and any
    covariate in `loop.initial`, has the value of the unit's first row.
    """

    loop: Loop
    log_density: Term  # What a row adds, from the row's columns and the state before it.
    description: str

    @abstractmethod
    def rows(self, panel: Panel) -> tuple[Array, Array]:
        """Each unit's offset, shape (units + 1,), and the rows, shape (rows, loop.columns)."""

    def diagnose(self, emitted: Array) -> str | None:
        """Why a unit has no likelihood, from what the loop emits for it, shape (its rows, loop.emitted)."""
        return None

    def track(self, panel: Panel, emitted: Array) -> Track | None:
        """Residuals and states, from what the loop emits for all of `rows(panel)`; None if it keeps none."""
        return None


class UnitFunction(ABC):
    """A density that is any function of a unit's data, perhaps a random one. Differences give its derivatives.

    Both methods are asked about many items at once. Item i is unit `units[i]` of the panel, under the parameters and
    effects `values[name][i]`. A random function must draw the same numbers for a unit whenever `seed` is the same.
    """

    description: str = ""

    @abstractmethod
    def log_density(self, panel: Panel, units: Array, values: Mapping[str, Array], seed: int) -> Array:
        """The log density of each item's data, with every constant, shape (items,). NaN where there is none."""

    def error(self, panel: Panel, units: Array, values: Mapping[str, Array], seed: int) -> Array | None:
        """The Monte Carlo standard error of `log_density`, shape (items,); None for a function that is not random."""
        return None


@dataclass(frozen=True)
class Density(Backend, ABC):
    kind: ClassVar[str] = "density"
    observations: ClassVar[bool | None] = False  # Whether it is for models with `observations`, or without; None: both.
    any_law: ClassVar[bool] = False  # Whether it takes measurements that are neither Normal nor LogNormal,
    censoring: ClassVar[bool] = False  # and whether censored values. If not, they are refused.
    special_case_of: ClassVar[str] = ""  # A density that gives the same numbers where both apply, so fits compare.

    @abstractmethod
    def derive(self, model: Model) -> Formula | StateSpace | Recursion | UnitFunction:
        """The density of this model; InputError, with a method that works, where there is none.

        It may depend on the model's equations, but not on the parameters' values or bounds.
        """

    def resolve(self, model: Model) -> "Density":
        """The density that stands in for this one, as for `auto`."""
        return self

    def refined(self, model: Model) -> Sequence["Density | str"]:
        """More accurate densities, or their names, the best first. They can show a fault where no referee can run."""
        return ()

    def is_exact(self, model: Model) -> bool:
        """True if it has no error for this model beyond what `allowed_error` bounds, and so needs no referee."""
        return False

    def referee(self, model: Model) -> "Density | None":
        """For `auto`: the exact density that checks the others, and that takes over where its own choice fails."""
        return None

    def allowed_error(self) -> float | None:
        """For a density with numerical steps: a fit moves on to `refined` until the log-likelihood changes by less."""
        return None

    def rough(self) -> "Density":
        """The cheapest form of a density with numerical steps, from which a referee starts."""
        return self

    def for_sampling(self, model: Model) -> "Density":
        """What `auto` takes in its place for a posterior, which needs only estimates without bias."""
        return self

    def safer(self) -> "Density | str | None":
        """A rougher density that cannot mislead far from the maximum; its estimates then serve as a start."""
        return None

    def own_derivatives(self) -> Any:
        """A `Derivatives` that this density brings along, for `derivatives=auto` to take; or None."""
        return None

    def way_out(self, model: Model) -> str:
        """What a user can do about measurements that this density cannot take."""
        return "Use density=auto, which takes any law and censored values."

    def refuse_mismatch(self, model: Model) -> None:
        if model.observations and self.observations is False:
            raise InputError(
                f"{model.place('observations')}: density={self.name} needs states that are measured without error.\n"
                "Use density=kalman, or density=ode if no state has noise."
            )
        if self.observations and not model.observations:
            raise InputError(
                f"{model.source}: density={self.name} needs a model with `observations`.\n"
                "Describe the measurements there, or use density=auto."
            )
        for each in model.observations:
            if not self.any_law and each.law.distribution.normal_in is None:
                raise InputError(
                    f"{model.place(f'observations.{each.name}')}: density={self.name} needs measurements that are "
                    f"Normal or LogNormal, not {each.law.name}.\n{self.way_out(model)}"
                )

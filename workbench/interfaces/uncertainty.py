"""The contract of a method for standard errors and intervals."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from workbench.base.arrays import Array
from workbench.data.panel import Panel
from workbench.interfaces.backend import Backend
from workbench.model.schema import Model


class Profile(NamedTuple):
    values: Array  # (points,), ascending, on the quantity's own scale
    logliks: Array  # (points,)
    lower: float  # The bound itself where the likelihood never falls far enough; NaN where the profile was lost.
    upper: float
    higher: tuple[float, Array] | None = None  # The gain and the parameters, if it passed a point above the maximum.


class Refits(NamedTuple):
    values: Array  # (replicates, quantities): NaN if it failed or is confounded there; at a limit, the limit's value.
    failures: dict[str, int]  # How many replicates failed, by cause.


class Estimate(ABC):
    """The end of a search. Quantities are the parameters, then the `report` entries.

    Coordinates are the free parameters on the real line. Whatever follows `is_maximum` needs it to be true.
    """

    model: Model
    panel: Panel
    names: list[str]  # Of the quantities.
    values: Array  # (quantities,)
    is_maximum: bool  # Whether the search ended `converged` or `boundary`.
    covariance: Array  # Of the coordinates: the inverse of minus the Hessian, over the directions that are not flat.
    gradients: Array  # (quantities, coordinates)
    undetermined: Array  # (quantities,): true for those with no standard error: fixed, at a limit, or confounded
    scores: Array  # (units, coordinates): the gradient of each unit's log-likelihood
    informing_units: Array  # (quantities,): in effect, how many units hold the information on each

    @abstractmethod
    def wald(self, covariance: Array) -> tuple[Array, Array, Array]:
        """From a covariance of the coordinates: that of the quantities, and the ends of their 95% intervals."""

    @abstractmethod
    def wald_cautions(self) -> list[str]:
        """Warnings for a fit whose Wald intervals mislead: few units, a variance near zero, a binding condition."""

    @abstractmethod
    def profile(self, name: str) -> Profile | None:
        """A quantity's profile likelihood and 95% interval; None for one that is fixed or confounded."""

    @abstractmethod
    def refits(self, count: int, *, resample: bool = False) -> Refits:
        """The quantities from `count` fits to data simulated at the estimate, or to units drawn with replacement.

        They run on the method's executor, and depend on its seed but not on the number of workers.
        """


@dataclass(frozen=True)
class Intervals:
    """For every parameter and `report` entry, on its own scale; NaN where there is no honest number."""

    covariance: Array  # (quantities, quantities)
    lower: Array  # (quantities,): the 95% interval
    upper: Array
    warnings: Sequence[str] = ()
    variables: Mapping[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)  # More for the result file.


@dataclass(frozen=True)
class Uncertainty(Backend, ABC):
    kind: ClassVar[str] = "uncertainty"
    assesses: ClassVar[bool] = True  # False for one that gives nothing, which spares a precise Hessian.

    def check(self, model: Model, panel: Panel) -> None:
        """Raise InputError, with a method that works, if this one cannot serve. It is asked before the search."""
        return None

    @abstractmethod
    def assess(self, estimate: Estimate) -> Intervals | None:
        """Asked only of a fit that ended `converged` or `boundary`."""

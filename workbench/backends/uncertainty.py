"""The contract of a method for standard errors and intervals."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from workbench.arrays import Array
from workbench.backends.backend import Backend
from workbench.data.panel import Panel
from workbench.estimation.estimate import Estimate
from workbench.model.schema import Model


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

"""The contract of an estimator: how a likelihood becomes a result."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

from workbench.base.arrays import Array
from workbench.data.panel import Panel
from workbench.interfaces.backend import Backend
from workbench.interfaces.derivatives import Integrand
from workbench.interfaces.optimizer import Objective
from workbench.interfaces.uncertainty import Estimate, Intervals, Uncertainty
from workbench.model.schema import Model

MAXIMA = ("converged", "boundary")
UNFINISHED = ("not_converged", "failed")
STATUSES = (*MAXIMA, *UNFINISHED, "evaluated")

# A result's numbers by name: the dimensions and the data, as `xarray.Dataset` takes them.
Variables: TypeAlias = dict[str, tuple[Any, ...]]


@dataclass(frozen=True)
class Likelihood:
    """A model with its data, under the density, integrator and derivatives that the user chose.

    A point x holds the free parameters on the real line: as they are, by log on a half line, by logit on an interval.
    """

    model: Model
    panel: Panel
    seed: int
    uncertainty: Uncertainty  # The user's choice.
    start: Array  # (free,): the model's values as a point
    parameters: Callable[[Array], Array]  # All the model's parameters at a point.
    integrand: Integrand  # The joint density of the data and the effects, for a method that integrates by itself.
    objective: Callable[[], Objective]  # The marginal log-likelihood in x, with its derivatives.
    maximize: Callable[..., Estimate]  # Where the user's optimiser ends, from a point or from `start`, as we judge it.
    evaluate: Callable[[Array], Estimate]  # A point as an estimate, without a search.
    sample: Callable[[], "Solution"] | None = None  # Draws by the user's sampler, for an estimator that has `priors`.


@dataclass(frozen=True)
class Solution:
    """An estimator's answer. The workbench adds the log-likelihood, the effects and the residuals at the estimate.

    An estimator that judges its own convergence gives `converged`. Such a fit is not taken for a maximum of the
    likelihood, so it is neither ranked by AIC nor tested by a likelihood ratio.
    """

    estimate: Estimate
    intervals: Intervals | None = None
    converged: bool | None = None
    message: str = ""  # Why it has converged, or has not.
    warnings: Sequence[str] = ()
    variables: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # More for the result file.
    groups: Mapping[str, Variables] = field(default_factory=dict)  # A posterior's draws, by ArviZ's groups.


@dataclass(frozen=True)
class Estimator(Backend, ABC):
    kind: ClassVar[str] = "estimator"
    # True if it needs the model's priors. `objective` and `maximize` are then of the posterior's log density in x.
    priors: ClassVar[bool] = False

    @abstractmethod
    def estimate(self, likelihood: Likelihood) -> Solution:
        """The estimates, which must be the same for the same seed."""

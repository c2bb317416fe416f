"""The Kalman filter, for states that are hidden or measured with error.

It is exact for linear models, and the continuous-discrete extended filter for the rest. docs/measurement-error.md
tells what each assumes (Jazwinski 1970, Stochastic Processes and Filtering Theory).
"""

from dataclasses import dataclass

from workbench.plugin import Model, StateSpace

from ..sde.system import System
from .ode import obstacle
from .stepped import Substepped


@dataclass(frozen=True)
class Kalman(Substepped):
    """The Kalman filter, for a model with observations: exact if it is linear, else extended."""

    name = "kalman"
    most_substeps = 1024
    observations = True
    substeps: int = 1  # For each gap between records, to begin with.
    tolerance: float = 0.01  # The substeps are doubled until that changes the log-likelihood by less.

    def derive(self, model: Model) -> StateSpace:
        from .filtering.filter import Filter

        return Filter(model, self.substeps)

    def is_exact(self, model: Model) -> bool:
        return not System(model).approximations()

    def way_out(self, model: Model) -> str:
        if System(model).uncertain:
            return "Use density=grid or density=particle, or leave the choice to density=auto."
        if (reason := obstacle(model)) is None:
            return "Use density=ode, or leave the choice to density=auto."
        return f"density=ode takes any law and censored values, but needs {reason.need}. {reason.remedy}"

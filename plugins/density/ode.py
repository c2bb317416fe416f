"""The likelihood of a model without noise, whose states are known once the effects are."""

from dataclasses import dataclass
from typing import NamedTuple

from workbench.plugin import InputError, Model, StateSpace

from ..sde.switches import MOST_SWITCHES, switches
from ..sde.system import System
from .stepped import Substepped


@dataclass(frozen=True)
class Ode(Substepped):
    """For observed states without noise: closed forms where the equations are linear, else adaptive steps."""

    name = "ode"
    most_substeps = 64
    observations = any_law = censoring = True
    special_case_of = "kalman"
    accuracy: float = 1e-4  # Each step's relative error, to begin with.
    substeps: int = 1  # The steps are this many times shorter than the accuracy asks.
    tolerance: float = 0.01  # They are halved until that changes the log-likelihood by less.

    def __post_init__(self) -> None:
        self.require_range("accuracy", 1e-13, 1e-2)
        super().__post_init__()

    def derive(self, model: Model) -> StateSpace:
        from .solving.solution import Solution

        if reason := obstacle(model):
            raise InputError(f"{model.source}: density=ode needs {reason.need}.\nUse density=auto.")
        return Solution(model, self.accuracy, self.substeps)


class Obstacle(NamedTuple):
    need: str  # What a model lacks for this density,
    remedy: str  # and how it may come to have it.


def obstacle(model: Model) -> Obstacle | None:
    system = System(model)
    for name in (name for name, row in zip(system.names, system.diffusion) if any(row)):
        remedy = "Set it to 0, if variation between units and in the measurements will do."
        return Obstacle(f"states without noise, and {name} has a diffusion", remedy)
    for name in (name for name, (_, variance) in zip(system.names, system.initial) if variance):
        remedy = "Declare that distribution under `effects`, and give the effect's name as `initial`."
        return Obstacle(f"states without noise, and {name} has a random start", remedy)
    if switches(system) is None:
        remedy = "Write the switches so, or give them in the data, as a covariate that changes."
        return Obstacle(f"drifts with at most {MOST_SWITCHES} switches in time, each as plain as `t > onset`", remedy)
    return None

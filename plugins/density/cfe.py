"""Ait-Sahalia's (2008) closed-form expansion of the log density in powers of the time step, from the model.

Its error for one transition falls as step^(order + 1). docs/method.md tells which route a model takes.
"""

from dataclasses import dataclass

from workbench.plugin import Density, Formula, Model, terms

from ..sde.switches import frozen
from .euler import Euler
from .expansion.display import Expansion, display
from .expansion.routes import expand

MOST_ORDER = 10


@dataclass(frozen=True)
class ClosedFormExpansion(Density):
    """The closed-form expansion up to step^order; for any smooth model."""

    name = "cfe"
    order: int = 2

    def __post_init__(self) -> None:
        self.require_range("order", 0, MOST_ORDER)

    def derive(self, model: Model) -> Formula:
        return terms.cached((self, model.structure), lambda: expand(model, self.order).formula(frozen(model)[1]))

    def expansion(self, model: Model) -> Expansion:
        """The coefficients, to read."""
        return display(model, self.order)

    def refined(self, model: Model) -> list[Density]:
        return [ClosedFormExpansion(self.order + 1)] if self.order < MOST_ORDER else []

    def safer(self) -> Density:
        return Euler()

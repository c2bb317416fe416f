"""Optimisers over the population parameters."""

from dataclasses import dataclass

from workbench.plugin import Array, Objective, Optimizer, hookimpl

from .nelder_mead import NelderMead
from .newton import Newton


@dataclass(frozen=True)
class Evaluate(Optimizer):
    """No search: evaluates the likelihood at the model's values, without standard errors."""

    name = "none"
    searches = False

    def maximize(self, objective: Objective, start: Array) -> Array:
        return start


@hookimpl
def register_optimizer() -> list[type[Optimizer]]:
    return [Newton, NelderMead, Evaluate]

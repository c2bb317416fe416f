"""Methods for standard errors and intervals."""

from workbench.plugin import Uncertainty, hookimpl

from .wald import Skip, Wald


@hookimpl
def register_uncertainty() -> list[type[Uncertainty]]:
    return [Wald, Skip]

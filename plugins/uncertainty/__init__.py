"""Methods for standard errors and intervals."""

from workbench.plugin import Uncertainty, hookimpl

from .bootstrap import Bootstrap
from .profile import ProfileLikelihood
from .sandwich import Sandwich
from .wald import Skip, Wald


@hookimpl
def register_uncertainty() -> list[type[Uncertainty]]:
    return [Wald, Skip, ProfileLikelihood, Sandwich, Bootstrap]

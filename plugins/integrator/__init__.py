"""Integrators over the effects."""

from workbench.plugin import Integrator, hookimpl

from .gauss_hermite import GaussHermite
from .importance import Importance
from .laplace import Laplace


@hookimpl
def register_integrator() -> list[type[Integrator]]:
    return [Laplace, GaussHermite, Importance]

"""Densities of a unit's data, given its effects."""

from workbench.plugin import Density, hookimpl

from .auto import Auto
from .cfe import ClosedFormExpansion
from .euler import Euler
from .exact import Exact
from .kalman import Kalman


@hookimpl
def register_density() -> list[type[Density]]:
    return [Auto, ClosedFormExpansion, Euler, Exact, Kalman]

"""Simulators of the states' paths."""

from workbench.plugin import Simulator, hookimpl

from .auto import Auto
from .euler import Euler
from .exact import Exact
from .milstein import Milstein


@hookimpl
def register_simulator() -> list[type[Simulator]]:
    return [Auto, Exact, Milstein, Euler]

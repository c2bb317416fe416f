"""Derivative providers."""

from dataclasses import dataclass

from workbench.plugin import Derivatives, Integrand, Joint, Tables, hookimpl

from .automatic import Autograd
from .differences import FiniteDifference
from .symbolic import Symbolic


@dataclass(frozen=True)
class Auto(Derivatives):
    """The density's own derivatives if it brings them, sympy for a symbolic density, else autograd."""

    name = "auto"

    def resolve(self, joint: Joint) -> Derivatives:
        return Symbolic() if joint.symbolic else Autograd()

    def integrand(self, joint: Joint, tables: Tables) -> Integrand:
        return self.resolve(joint).integrand(joint, tables)


@hookimpl
def register_derivatives() -> list[type[Derivatives]]:
    return [Auto, Symbolic, Autograd, FiniteDifference]

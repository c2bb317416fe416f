"""A model, its data and a method, put together into a likelihood."""

import numpy as np

from workbench.arrays import Array
from workbench.backends.density import Density
from workbench.backends.method import Method
from workbench.data.panel import Panel
from workbench.errors import InputError, listed
from workbench.estimation.coordinates import Coordinates
from workbench.estimation.objective import LogLikelihood
from workbench.likelihood.derivation import Derivation, derive
from workbench.likelihood.marginal import Marginal, Point
from workbench.model.schema import Model


def prepare(model: Model, method: Method) -> Derivation:
    """Derive the density, and refuse any pairing that cannot work. It needs no data."""
    method.integrator.check(model)
    derivation = derive(model, method.density, method.integrator.scale)
    if not derivation.joint.symbolic and not method.derivatives.functions:
        raise InputError(
            f"derivatives={method.derivatives.name} needs a symbolic density, and density={derivation.density.name} "
            "is a function of arrays.\nUse derivatives=autograd or derivatives=finite_difference."
        )
    return derivation


class Problem:
    def __init__(self, model: Model, panel: Panel, method: Method) -> None:
        self.model, self.panel, self.method = model, panel, method
        self.derivation = derivation = prepare(model, method)
        self.tables = derivation.tables(panel)
        joint, tables = derivation.summed(self.tables)
        self.derivatives = method.derivatives.resolve(joint)
        if self.derivatives is not method.derivatives:
            self.derivatives = derivation.density.own_derivatives() or self.derivatives
        integrand, classes = self.derivatives.integrand(joint, tables), len(derivation.effects.classes)
        self.marginal = Marginal(integrand, method.integrator, derivation.conditions, classes, method.seed)
        self.coordinates = Coordinates(model)

    @property
    def work(self) -> float:
        """Roughly, the operations in one Hessian of the log-likelihood."""
        effects = self.marginal.origin.shape[1]
        return self.marginal.work * len(self.coordinates.free) * (1 + effects + self.method.integrator.points(effects))

    def rough(self, density: Density | str) -> "Problem":
        """The same model and data under a rougher density, with the quickest integrator and derivatives."""
        return Problem(self.model, self.panel, self.method.replace(density=density, integrator=None, derivatives=None))

    def objective(self, near: Point | None = None) -> LogLikelihood:
        return LogLikelihood(self.marginal, self.coordinates, near)

    def units(self, members: Array) -> str:
        """The units of a mask of members, for a message: `Tree "3", Tree "5"`."""
        noun = self.panel.labels.get("unit") or "unit"
        positions = np.unique(np.flatnonzero(members) // self.marginal.classes)
        return listed(f'{noun} "{self.panel.units[position]}"' for position in positions)

    def broken_down(self, point: Point) -> Array | None:
        """A mask of the members at whose modes the density's series has diverged, or None."""
        broken = ~(self.derivation.overshoot(self.tables, point.mode.theta, point.mode.z) <= 0)
        return broken if broken.any() else None

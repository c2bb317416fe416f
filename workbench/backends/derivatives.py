"""The seam between derivative providers and integrators: the integrand f = log p(data | z) + log p(z).

Everything is batched. `theta` holds sets of all the model's parameters, shape (sets, parameters). `z` holds
standardised effects, shape (items, effects): for each set, for each member, any fixed number of points.
A member is a unit; with discrete effects it is a unit with one choice of their values.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from workbench.arrays import Array
from workbench.backends.backend import Backend
from workbench.likelihood.joint import Joint, Tables


class Sensitivity(NamedTuple):
    """What an exact outer gradient needs, with T = sum of weight * Hessian of f, entry by entry."""

    value_theta: Array  # (items, parameters)
    gradient_theta: Array  # (items, effects, parameters)
    trace_theta: Array  # (items, parameters): the gradient of T
    trace_z: Array  # (items, effects)


class Integrand(ABC):
    """Give `value` and `curvature`. The other two methods fall back on central differences of them."""

    noise: float = 1e-14  # The size of the rounding errors in `curvature`, relative to the curvature.
    exact_sensitivity: bool = False  # Whether `sensitivity` is overridden with exact derivatives.

    def __init__(self, joint: Joint, tables: Tables) -> None:
        self.joint, self.tables = joint, tables
        self.members = len(tables.members)

    @abstractmethod
    def value(self, theta: Array, z: Array) -> Array:
        """f, shape (items,). NaN where it does not exist."""

    @abstractmethod
    def curvature(self, theta: Array, z: Array) -> Array:
        """f, its gradient in z and its Hessian in z, side by side: shape (items, 1 + effects + effects^2)."""

    def slope(self, theta: Array, z: Array) -> Array:
        """f, its gradient in z and its gradient in theta, side by side: shape (items, 1 + effects + parameters)."""
        from workbench.likelihood.differences import slope_by_differences

        return slope_by_differences(self, theta, z)

    def sensitivity(self, theta: Array, z: Array, weight: Array) -> Sensitivity:
        """`weight` is symmetric, shape (items, effects, effects)."""
        from workbench.likelihood.differences import sensitivity_by_differences

        return sensitivity_by_differences(self, theta, z, weight)

    def repeats(self, theta: Array, z: Array) -> tuple[int, int]:
        """How many items in a row share a set of parameters, and how many share a member."""
        per_set = len(z) // len(theta)
        return per_set, per_set // self.members

    def unpack(self, curvature: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient and the Hessian."""
        size = len(self.joint.z)
        hessian = np.reshape(curvature[:, 1 + size :], (len(curvature), size, size))
        return curvature[:, 0], curvature[:, 1 : 1 + size], hessian


@dataclass(frozen=True)
class Derivatives(Backend, ABC):
    kind: ClassVar[str] = "derivatives"
    functions: ClassVar[bool] = True  # Whether it can work with a density that is a function of arrays.

    @abstractmethod
    def integrand(self, joint: Joint, tables: Tables) -> Integrand:
        """The integrand of this model and density, on these data."""

    def resolve(self, joint: Joint) -> "Derivatives":
        """The provider that stands in for this one, as for `auto`."""
        return self

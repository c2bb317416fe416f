"""The contract of an optimiser. It only searches: whether it has found a maximum, the workbench judges."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

from workbench.base.arrays import Array
from workbench.interfaces.backend import Backend


class Curvature(NamedTuple):
    gradient: Array  # (size,)
    hessian: Array  # (size, size), of the log-likelihood: negative definite at a maximum
    unit: Array  # (size,): a long step in each coordinate, which makes the coordinates comparable


class Objective(Protocol):
    """The log-likelihood in coordinates that range over the real line, so that no search can leave the bounds."""

    @property
    def bounded(self) -> Array:
        """True for the coordinates that are the log or the logit of a parameter, shape (size,)."""

    @property
    def noise(self) -> float:
        """Gains in the log-likelihood below this are rounding."""

    def value(self, x: Array) -> float:
        """Minus infinity where there is no likelihood."""

    def gradient(self, x: Array) -> Array:
        """At a point with a finite value."""

    def curvature(self, x: Array) -> Curvature:
        """At a point with a finite value."""


@dataclass(frozen=True)
class Optimizer(Backend, ABC):
    kind: ClassVar[str] = "optimizer"
    # True for the built-in Newton's method, which the workbench may run as machine code, for its `iterations`.
    is_newton: ClassVar[bool] = False
    searches: ClassVar[bool] = True  # False for one that only evaluates the model's values.
    starts: int = field(default=1, kw_only=True)  # More than one adds seeded starts around the model's values.

    def __post_init__(self) -> None:
        self.require_range("starts", 1, 10_000)

    @abstractmethod
    def maximize(self, objective: Objective, start: Array) -> Array:
        """The best point found. The start has a finite value."""

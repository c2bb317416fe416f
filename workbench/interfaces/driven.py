"""A density that integrates over the states' paths with arrays of its own, such as a grid or particles.

Its `StateSpace` carries only what is known given the effects: the states that no noise reaches, and the doses. What it
has `told` may use the `hidden` variables too. The workbench computes, for every row, the parts of those terms that do
not: the drivers. The density answers with the log-likelihood and its slopes in the drivers, from which the workbench
gets all derivatives.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.interfaces.state_space import StateSpace
from workbench.symbolic.term import Term

# What becomes of the choices that are made in plain numbers, such as where a grid lies, if they no longer serve: they
# stay, since differences are being taken; they are made anew for this call alone; or anew for later calls too.
Planning = Literal["keep", "once", "adopt"]


class Course(NamedTuple):
    """The rows of all members. A row is a dose, then measurements, then a step. Arrays have shape (rows,)."""

    offsets: Array  # (members + 1,)
    time: Array
    reset: Array  # True where the states start afresh,
    moves: Array  # where the step has a length,
    measured: Array  # and where something is measured.
    seeds: Sequence[Sequence[int]]  # For each member.


class Told(NamedTuple):
    """What `measure` and `step` have told, in the `hidden` variables and the drivers."""

    measured: Sequence[Term]
    stepped: Sequence[Term]
    drivers: Sequence[Term]
    active: int  # So many of the drivers, the first, depend on the parameters or effects.


class Items(NamedTuple):
    members: Array  # (items,)
    drivers: Array  # (the rows of each item in turn, drivers)


class Paths(ABC):
    """The integral over the paths of one course."""

    work: float  # Roughly, the operations in one evaluation of all members.
    revision: int = 0  # Counts the choices that, once adopted, have changed its values by more than rounding.

    @abstractmethod
    def evaluate(self, items: Items, planning: Planning, slopes: bool) -> tuple[Array, Array | None]:
        """The log-likelihoods, NaN where there is none; and if asked, their slopes, shape (rows, active drivers)."""

    def estimate(self, items: Items, paths: int, seeds: Array) -> Array:
        """The logs of estimates without bias, from so many paths and each item's seed. It adopts no choice."""
        return self.evaluate(items, "once", False)[0]

    @abstractmethod
    def smoothed(self, items: Items) -> tuple[Array, Array]:
        """The means and variances of the states after each row's dose, given all the data; shape (rows, states)."""

    @abstractmethod
    def draws(self, items: Items, rows: Array, random: np.random.Generator) -> Array:
        """A draw from that law at one of each item's rows, counted from its first; shape (items, states)."""

    @abstractmethod
    def residuals(self, items: Items, random: np.random.Generator) -> Array:
        """The normal score of each value, given the earlier rows; shape (rows, measured)."""

    def errors(self, items: Items) -> Array | None:
        """The Monte Carlo standard error of each item's log-likelihood; None if it is not random."""
        return None

    def fault(self, items: Items) -> tuple[int, str] | None:
        """The first item whose log-likelihood is missing or not to be trusted, and why."""
        return None


class Driven(StateSpace):
    is_random: bool = False
    # The log-likelihood is a sum over these substeps, with these weights, as in Richardson's extrapolation.
    levels: Sequence[tuple[int, float]]

    @abstractmethod
    def paths(self, course: Course, told: Told) -> Paths:
        """InputError if it would be too large."""

    def for_steady_states(self) -> "Driven":
        """The same, with a state whose changes tell whether repeated doses have reached a steady state."""
        return self

    def revised(self, paths: Sequence[Paths]) -> "Driven | None":
        """A dearer form, if each level's first evaluation has shown that it is needed."""
        return None

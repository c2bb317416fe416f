"""The contract of a sampler: Markov chains for the posterior of the population parameters.

A point x holds the free parameters on the real line. The effects are integrated out at random, without bias, and the
random numbers are part of a chain's state (Andrieu and Roberts 2009). So a chain keeps the `log_density` that its point
came with, proposes `given` its last draw, and has its draws `refreshed` at least once in every `patience` of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.interfaces.backend import Backend
from workbench.interfaces.optimizer import Objective

MOST_DRAWS = 10_000_000


class Draws(NamedTuple):
    x: Array  # (points, free)
    log_density: Array  # (points,); minus infinity where there is none
    hidden: Array  # (points, any): the random numbers and the effects, which must stay with their point

    def take(self, indices: Array | Sequence[int] | slice) -> "Draws":
        return Draws(*(each[indices] for each in self))

    @staticmethod
    def joined(parts: Sequence["Draws"]) -> "Draws":
        return Draws(*map(np.concatenate, zip(*parts)))


class Target(ABC):
    """The posterior's density in x, up to a constant. It can be pickled."""

    centre: Array  # (free,): the mode of Laplace's approximation to it
    covariance: Array  # (free, free): the inverse of its curvature there
    bounded: Array  # (free,): true for the coordinates that are a log or a logit
    work: float  # Roughly, the operations for one point.
    patience: int  # In independent draws.

    @abstractmethod
    def evaluate(self, x: Array, given: Draws | None, random: np.random.Generator) -> Draws:
        """At points of shape (points, free), to compare with one draw, or with one each. Many at once are quicker."""

    @abstractmethod
    def refreshed(self, draws: Draws, random: np.random.Generator) -> Draws:
        """The same points, each after a step of its own in the random numbers."""

    @abstractmethod
    def adapted(self, x: Array, random: np.random.Generator) -> "Target":
        """The same density, with less noise or less work where a hundred or more such points lie."""

    @abstractmethod
    def approximation(self) -> Objective:
        """Laplace's approximation to the log density, with its derivatives. It may guide proposals."""


class Transitions(ABC):
    """What moves a chain, once it is tuned. It can be pickled, and never changes."""

    target: Target
    evaluations: float  # Of the target, for each kept draw.
    description: str = ""

    @abstractmethod
    def advance(self, last: Draws | None, count: int, random: np.random.Generator) -> Draws:
        """A chain's next kept draws, after its last one. With None it begins, and discards what is not yet typical."""


@dataclass(frozen=True)
class PosteriorSampler(Backend, ABC):
    kind: ClassVar[str] = "sampler"
    chains: int = field(default=4, kw_only=True)
    draws: int = field(default=1000, kw_only=True)  # That each chain keeps.

    def __post_init__(self) -> None:
        self.require_range("chains", 1, 1000)
        self.require_range("draws", 4, MOST_DRAWS // self.chains)

    @abstractmethod
    def warm_up(self, target: Target, random: np.random.Generator) -> Transitions:
        """It runs once, for all the chains."""

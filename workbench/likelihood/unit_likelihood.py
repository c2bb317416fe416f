"""The log density of each unit's data, given its effects, whatever form a density gives it.

Integrators, estimators and checks ask this class, and never whether the states are hidden.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from workbench.base.arrays import Array, ranges
from workbench.base.errors import InputError
from workbench.data.panel import Panel
from workbench.effects.layout import EffectLayout
from workbench.interfaces.density import Density, Track
from workbench.interfaces.derivatives import Derivatives, Integrand, Joint, Tables
from workbench.likelihood.occasions.chain import Chain
from workbench.likelihood.shortcuts import integrand_of
from workbench.model.schema import Model
from workbench.symbolic.assembly import Loop
from workbench.symbolic.term import Term

STREAM = 0x4A2C  # Keeps the ranks of residuals apart from other draws with the same seed.


@dataclass(frozen=True, eq=False)
class Derivation:
    """What a likelihood has before it meets data. It is derived once for each model and density."""

    model: Model
    density: Density
    form: Any  # What the density derived.
    layout: EffectLayout
    joint: Joint


class Near(NamedTuple):
    """Where a likelihood will be evaluated, so that a solver can choose its steps there."""

    theta: Array  # (1, parameters)
    z: Array | None = None  # (members, effects); zero if it is not known


def uniform_ranks(panel: Panel, seed: int) -> Array:
    """A uniform number for each of the panel's values. They go to the units in the order of their labels."""
    order, counts = np.argsort(panel.units, kind="stable"), np.diff(panel.offsets)
    ranks = np.empty(panel.values.shape)
    ranks[ranges(panel.offsets[order], counts[order])] = np.random.default_rng([seed, STREAM]).random(ranks.shape)
    return ranks


class UnitLikelihood(ABC):
    """`theta` has shape (1, parameters). `members` are indices, one for each row of `z`, shape (items, effects)."""

    derivatives: str | None = None  # What `derivatives=auto` stands for, if the form decides that.
    check_budget = 1  # A fit that is slow in any case may spend so many times more on its checks.
    exact = False  # True if it is known to need no finer density.
    adaptive = False  # True if it chooses its own steps, which are best near `near`.
    is_random = False  # True if it is a Monte Carlo estimate, made anew near `near`.
    is_unbiased = True  # False if it is random, and extrapolates the logs of its estimates.
    is_costly = False  # True if it integrates over paths. Its integrand then has dense derivatives, by differences.

    def __init__(self, derivation: Derivation, model: Model, panel: Panel, seed: int, near: Near | None) -> None:
        self.derivation, self.model, self.seed = derivation, model, seed
        self.panel, self.size = derivation.layout.ranked(panel)  # The size is that of a row of z.
        self.density, self.form, self.near = derivation.density, derivation.form, near
        self.layout, self.joint = derivation.layout, derivation.joint
        self.description: str = self.form.description or self.density.name
        if panel.intervals is not None and not self.density.censoring:
            self._refuse_censored()
        self.tables = self.prepare()

    @staticmethod
    @abstractmethod
    def terms(model: Model, form: Any) -> tuple[Loop, Term]:
        """The loop over a unit's rows, and what each row adds to the log density, in the model's own names."""

    @abstractmethod
    def prepare(self) -> Tables:
        """The data as `joint` needs them."""

    def by_member(self, spans: Array, rows: Array) -> Tables:
        """From each unit's span, shape (units, 2), and the loop's rows."""
        return Tables(self.layout.members(self.panel), self.layout.for_members(spans), rows)

    def refuse_events(self) -> None:
        """For a density that reads the panel by itself, and may know nothing of these."""
        panel, doses = self.panel, self.panel.records
        asked = {
            "the model's `doses`": bool(self.model.doses) and doses.acts.any(),
            "effects per occasion": bool(self.layout.levels),
            "steady states": doses.steady.any(),
            "--series": panel.series is not None,
            "--carry backward": panel.carry != "forward",
        }
        for what in (what for what, is_asked in asked.items() if is_asked):
            raise InputError(f"{panel.source}: density={self.density.name} cannot follow {what}.\nUse density=auto.")

    def _refuse_censored(self) -> None:
        rows, positions = np.nonzero(self.panel.censored)
        if len(rows):
            first = 0 if self.panel.lines is None else self.panel.lines[rows].argmin()
            raise InputError(
                f"{self.panel.place(rows[first])}: {self.panel.label(self.model.measured[positions[first]])} is "
                f"censored, and density={self.density.name} cannot take censored values.\n"
                + self.density.way_out(self.model)
            )

    def reduced(self) -> tuple[Joint, Tables]:
        """The same likelihood in the form that is quickest to evaluate, which is what derivative providers get."""
        return self.joint, self.tables

    def integrand(self, provider: Derivatives, joint: Joint, tables: Tables) -> Integrand:
        """Of what `reduced` gave."""
        if self.layout.levels:
            return Chain(self.layout, provider, joint, tables)
        return integrand_of(provider, joint, tables)

    def estimate(self, integrand: Integrand, theta: Array, z: Array, paths: int, seeds: Array) -> Array:
        """Its integrand's values or, if those are random, the logs of estimates without bias under each item's seed."""
        return integrand.value(theta, z)

    def diverged(self, theta: Array, z: Array) -> Array:
        """True for the items at which a series has broken down. `z` is laid out as for an `Integrand`."""
        return np.zeros(len(z), bool)

    def diagnose(self, theta: Array, z: Array, member: int) -> str | None:
        """Why a member has no likelihood at these effects, shape (1, effects); None if the density cannot tell."""
        return None

    def doubt(self, theta: Array, z: Array, members: Array) -> tuple[int, str] | None:
        """The first of these members whose likelihood is not to be trusted, and why."""
        return None

    def errors(self, theta: Array, z: Array) -> Array | None:
        """Each member's Monte Carlo standard error; None if the density is not random."""
        return None

    def residuals(self, theta: Array, z: Array, members: Array) -> Array:
        """Standard normal residuals, shape (rows, measured), given one member of each unit. NaN where there is none."""
        track = self.track(theta, z, members)
        return np.full(self.panel.values.shape, np.nan) if track is None else track.residual

    @property
    def scored(self) -> int:
        """How many values the likelihood gives a density, and so how many residuals there should be."""
        return int(self.panel.counts(self.model).sum()) * (1 if self.model.observations else len(self.model.states))

    def track(self, theta: Array, z: Array, members: Array) -> Track | None:
        """The hidden states at each row, given one member of each unit; None if the density keeps none."""
        return None

    def last_states(self, theta: Array, z: Array, members: Array, random: np.random.Generator) -> Array:
        """For members of one unit: a draw of the states at its last measurement, shape (items, states)."""
        if self.model.observations:
            raise InputError(
                f"density={self.density.name} keeps no filtered states, which an observed unit's future starts from.\n"
                "Fit with density=kalman."
            )
        return self.panel.values[self.panel.offsets[self.layout.unit_of(members) + 1] - 1]

"""Which coordinates a unit has, and how they become its effects.

A continuous effect is a coordinate of z, and is integrated over. After the unit's own come those of its first occasion,
then of its second, and so on; the coordinates of occasions that a unit lacks are standard normal.

A class is one choice of all the discrete effects' values, and is summed over. A member is a unit in one class; a unit's
members follow each other.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.data.occasions import occasions_of, with_effects
from workbench.data.panel import Panel
from workbench.effects.conditions import Conditions, unkept
from workbench.effects.region import Region
from workbench.effects.requirements import requirement
from workbench.effects.standardised import standardise
from workbench.interfaces.derivatives import Joint
from workbench.model.distribution import DiscreteLaw, Law
from workbench.model.schema import Model
from workbench.symbolic.assembly import Loop
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import derivative
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.rewriting import GENERAL
from workbench.symbolic.term import MORE, ONE, ZERO, Term, element, ordered, substitute, variable, variables

MOST_CLASSES = 4096


class Level(NamedTuple):
    """The effects that are drawn together, for each value of a column."""

    column: str
    offset: int  # In z, of the first occasion's first coordinate.
    z: list[Term]
    log_density: Term


class EffectLayout:
    """It depends on a model's equations alone. Arrays named `members` have shape (members, `member`)."""

    def __init__(self, model: Model, scale: str) -> None:
        if (classes := class_count(model)) > MOST_CLASSES:
            raise InputError(
                f"{model.place('effects')}: the discrete effects have {classes} combinations of values, and the "
                f"limit is {MOST_CLASSES}.\nUse fewer values, or a continuous distribution."
            )
        effects, self._model, self._classes = standardise(model, model.unit_effects, scale), model, classes
        self._choices = np.array(list(itertools.product(*map(range, _sizes(model)))), float)
        self._first = {variable(each.name): variable(f"first:{each.name}") for each in model.covariates}
        self._prior, *values = substitute([effects.log_density, *effects.values.values()], self._first)
        self.replacements = dict(zip(effects.values, values))  # Each effect, in theta, z and the member.
        self.theta, self.z = list(map(variable, model.values)), effects.z
        self.member = [*self._first.values(), *effects.choices]
        self.continuous = np.array([isinstance(each.law, Law) for each in model.unit_effects], bool)
        self._inputs = [self.theta, self.z, self.member]

        self.levels: list[Level] = []
        self._by_occasion: dict[Term, tuple[Term, Term]] = {}  # Each such effect's coordinate, and its value in that.
        limits = dict(effects.limits)
        for per in dict.fromkeys(each.per for each in model.occasion_effects):
            level = standardise(model, [each for each in model.effects if each.per == per], scale)
            limits |= level.limits
            prior, *values = substitute([level.log_density, *level.values.values()], self._first)
            self.levels.append(Level(str(per), len(self.z) + len(self._by_occasion), level.z, prior))
            self._by_occasion |= dict(zip(level.values, zip(level.z, values)))
        self.stride = len(self._by_occasion)  # The coordinates of one occasion.

        # A condition on effects restricts their law. Any other must hold for every unit, and restricts the search.
        required = [requirement(model, each) for each in model.conditions]
        on_effects = [each for each in required if not variables([each.margin]).isdisjoint(self.replacements)]
        others = [*((each.text, each.margin) for each in required if each not in on_effects), *unkept(limits).items()]
        margins = self._per_member([margin for _, margin in others])
        self.on_parameters = Conditions(self._inputs, [text for text, _ in others], margins)
        self.region = Region(model, self._inputs, on_effects, self._per_member)

    def _per_member(self, terms: Sequence[Term]) -> list[Term]:
        return substitute(terms, self._replacements([]))

    def _replacements(self, columns: Sequence[Term]) -> dict[Term, Term]:
        """For the effects, and for the covariates that are not among a loop's columns.

        The column of an effect per occasion has its name, or `row:ANY:` before that, and holds the occasion's rank.
        """
        replacements = self.replacements | {term: first for term, first in self._first.items() if term not in columns}
        for offset, (effect, (z, value)) in enumerate(self._by_occasion.items(), len(self.z)):
            copies = [each for each in columns if each.value.split(":")[::2] == ["row", effect.value]]
            for term in (effect, *copies):
                looked_up = element(replacements.get(term, term), offset, self.stride)
                replacements[term] = substitute([value], {z: looked_up})[0]
        return replacements

    def joint(self, loop: Loop, summand: Term) -> Joint:
        """The joint density of data and effects, from a loop and a summand in the model's own names."""
        roots = [summand, loop.again or ZERO, *loop.update, *loop.emitted]

        def by(way: Term, quick: Joint | None) -> Joint:
            summand, again, *rest = substitute(roots, self._replacements(loop.columns) | {GENERAL: way})
            update, emitted = rest[: len(loop.update)], rest[len(loop.update) :]
            own = Loop(
                loop.columns,
                loop.state,
                self._per_member(loop.initial),
                update,
                emitted,
                again or None,
                is_brief=loop.is_brief,
            )
            z = [*self.z, *[MORE] * bool(self.levels)]
            return Joint(self.theta, z, self.member, own, summand, self._prior, quick=quick)

        return by(ONE, by(ZERO, None) if GENERAL in ordered(roots) else None)

    def ranked(self, panel: Panel) -> tuple[Panel, int]:
        """The panel as a joint's columns need it, with each occasion's rank; and the number of coordinates."""
        occasions = occasions_of(self._model, panel)
        most = max((int(each.rank.max()) + 1 for each in occasions.values()), default=0)
        ranks = {name: each.rank[each.of_row] for name, each in occasions.items()}
        return with_effects(self._model, panel, ranks), len(self.z) + most * self.stride

    def members(self, panel: Panel) -> Array:
        """Each member's first covariates, and the indices of its discrete effects' values."""
        first = panel.covariates[panel.offsets[:-1]]
        if not self._choices.size:
            return first
        return np.concatenate([self.for_members(first), np.tile(self._choices, (len(first), 1))], axis=1)

    def for_members(self, by_unit: Array) -> Array:
        """An array along the units as one along their members."""
        return by_unit.repeat(self._classes, axis=0)

    def by_unit(self, by_member: Array) -> Array:
        """An array along the members as one of shape (units, classes, ...)."""
        return by_member.reshape(len(by_member) // self._classes, self._classes, *by_member.shape[1:])

    def unit_of(self, members: Array) -> Array:
        """The unit's index for each member's index."""
        return members // self._classes

    def member_order(self, unit_order: Array) -> Array:
        """The indices of these units' members, unit by unit."""
        return (unit_order[:, None] * self._classes + np.arange(self._classes)).ravel()

    def best_members(self, keys: Array) -> Array:
        """For each unit, the index of its member with the highest key."""
        return np.arange(0, len(keys), self._classes) + self.by_unit(keys).argmax(axis=1)

    def unit_logliks(self, integrals: Array) -> Array:
        """Each unit's log-likelihood, from its members' log integrals."""
        return integrals if self._classes == 1 else np.logaddexp.reduce(self.by_unit(integrals), axis=1)

    def weights(self, integrals: Array) -> Array:
        """The probability of each member's class, given its unit's data, shape (members,)."""
        return np.exp(integrals - self.for_members(self.unit_logliks(integrals)))

    def unit_scores(self, scores: Array, integrals: Callable[[], Array]) -> Array:
        """Each unit's gradient, from its members'. Only a mixture asks for their integrals."""
        if self._classes == 1:
            return scores
        return np.einsum("uc,ucp->up", self.by_unit(self.weights(integrals())), self.by_unit(scores))

    def value_probabilities(self, integrals: Array) -> Array:
        """Each unit's probability of each value of each discrete effect, shape (units, values)."""
        weights, columns = self.by_unit(self.weights(integrals)), zip(self._choices.T, _sizes(self._model))
        return np.column_stack([weights[:, each == at].sum(axis=1) for each, size in columns for at in range(size)])

    def values(self, theta: Array, z: Array, members: Array) -> tuple[Array, Array]:
        """The unit's effects on their own scales, shape (members, effects); and the continuous ones' slopes in z."""
        outputs = self._values(theta, z[:, : len(self.z)], members, repeats=(len(z) // len(theta), 1, 1))
        return outputs[:, : len(self.continuous)], outputs[:, len(self.continuous) :]

    def by_occasion(self, z: Array) -> Array:
        """The occasions' part of an array of shape (members, coordinates), as (members, occasions, effects)."""
        return z[:, len(self.z) :].reshape(len(z), -1, self.stride) if self.stride else np.empty((len(z), 0, 0))

    def occasion_values(self, theta: Array, z: Array, members: Array) -> tuple[Array, Array]:
        """The effects per occasion, and their slopes in z; each of shape (members, occasions, effects)."""
        z = self.by_occasion(z)
        if not z.size:
            return z, z
        repeats = (z.shape[1] * len(z) // len(theta), 1, z.shape[1])
        outputs = self._occasion_values(theta, z.reshape(-1, self.stride), members, repeats=repeats)
        return outputs[:, : self.stride].reshape(z.shape), outputs[:, self.stride :].reshape(z.shape)

    def named(self, theta: Array, z: Array, members: Array) -> dict[str, Array]:
        """The parameters and effects by name, each of shape (members,), or (members, occasions)."""
        columns = np.hstack([theta.repeat(len(z) // len(theta), axis=0), self.values(theta, z, members)[0]])
        names = [*self._model.values, *(effect.name for effect in self._model.effects)]
        return dict(zip(names, [*columns.T, *self.occasion_values(theta, z, members)[0].transpose(2, 0, 1)]))

    @cached_property
    def _values(self) -> Kernel:
        values = list(self.replacements.values())
        slopes = list(map(derivative, itertools.compress(values, self.continuous), self.z))
        return cached(("effects", self._inputs, values), lambda: Kernel(self._inputs, [*values, *slopes]))

    @cached_property
    def _occasion_values(self) -> Kernel:
        z, values = zip(*self._by_occasion.values())
        inputs, slopes = [self.theta, z, self.member], map(derivative, values, z)
        return cached(("effects", inputs, values), lambda: Kernel(inputs, [*values, *slopes]))

    def spreads(self, thetas: Array, members: Array) -> Array:
        """The width of each continuous effect's law on its unconstrained scale, shape (sets, members, effects)."""
        return self._spreads(thetas, members, repeats=(len(members), 1)).reshape(len(thetas), len(members), -1)

    @cached_property
    def _spreads(self) -> Kernel:
        laws = [effect.law for effect in self._model.effects if isinstance(effect.law, Law)]
        spreads = self._per_member([law.distribution.centre_and_spread(*law.terms)[1] for law in laws])
        return cached(("spreads", self._inputs, spreads), lambda: Kernel([self.theta, self.member], spreads))


def class_count(model: Model) -> int:
    """How many combinations of values the discrete effects have."""
    return math.prod(_sizes(model))


def _sizes(model: Model) -> list[int]:
    return [len(each.law.values) for each in model.effects if isinstance(each.law, DiscreteLaw)]

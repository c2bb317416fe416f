"""The region of the effects in which the conditions of `require` hold."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.conditions import Conditions, repeats
from workbench.effects.crossings import ALONG, NORMAL_REACH, Walk, edges, stretches
from workbench.effects.mass import Mass, linked
from workbench.effects.nearness import Gaussian
from workbench.effects.requirements import Requirement
from workbench.effects.standardised import standardise
from workbench.model.schema import Model
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import gradient
from workbench.symbolic.functions import exp
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import ONE, Term, substitute, total, variable, variables, where

PROBES = 256  # Lines on which to look for a point inside.
DEPTH = 0.1  # How far inside that point lies, in the effects' standard deviations.


class Group(NamedTuple):
    """Some conditions, and the continuous effects by which to fulfil them."""

    axes: list[int]  # In z.
    conditions: list[int]
    is_simple: bool  # True for one condition that is monotone in all its effects, whose boundary has no corner or fold.
    walk: Walk  # From theta, a point, a direction and the member.


class Excluded(NamedTuple):
    """The mass of a Gaussian that lies outside the region, and its derivatives in what defines the two."""

    mass: Array  # (items,)
    theta: Array  # (items, parameters)
    centre: Array  # (items, effects)
    covariance: Array  # (items, effects, effects), symmetric


class Region(Conditions):
    """`z` is laid out as for an `Integrand`. Its further coordinates, those of occasions, enter no condition."""

    def __init__(
        self,
        model: Model,
        inputs: list[list[Term]],
        required: Sequence[Requirement],
        per_member: Callable[[Sequence[Term]], list[Term]],
    ) -> None:
        super().__init__(inputs, [each.text for each in required], per_member([each.margin for each in required]))
        self._model, self._required, self._per_member = model, required, per_member
        self._effects = [each for each in model.unit_effects if each in model.continuous_effects]
        self._axes = [{k for k, effect in enumerate(self._effects) if effect.name in each.effects} for each in required]
        self.shapes = [(each.is_partial, each.monotone_in == each.effects) for each in required]

    @property
    def is_simple(self) -> bool:
        """True for one condition, on continuous effects, whose boundary has no corner or fold."""
        return len(self.texts) == len(self.stages) == 1 and self.stages[0].is_simple

    def contains(self, theta: Array, z: Array, members: Array) -> Array:
        """True for the items that fulfil every condition."""
        return np.asarray((self.values(theta, z, members) >= 0).all(axis=1)) if self else np.ones(len(z), bool)

    @cached_property
    def stages(self) -> list[Group]:
        """Groups in an order in which each one's conditions use its own axes and earlier ones.

        They are as small as can be, so that few lines pass a corner of the region.
        """
        stages: list[tuple[set[int], list[int]]] = []
        for condition in sorted(range(len(self._axes)), key=lambda each: len(self._axes[each])):
            if fresh := (axes := self._axes[condition]).difference(*(own for own, _ in stages)):
                stages.append((fresh, [condition]))
            elif axes:
                next(conditions for own, conditions in reversed(stages) if own & axes).append(condition)
        return [self._group(sorted(axes), conditions) for axes, conditions in stages]

    @cached_property
    def _separate(self) -> list[Group]:
        """Groups that share no effect."""
        return [self._group(*each) for each in self._linked(self._axes)]

    def _group(self, axes: list[int], conditions: list[int]) -> Group:
        theta, z, member = self._inputs
        direction = [variable(f"direction:{each.value}") for each in z]
        line = {each: each + ALONG * step for each, step in zip(z, direction)}
        margins = substitute([self.margins[each] for each in conditions], line)
        first, *others = (self._required[each] for each in conditions)
        walk = Walk([theta, z, direction, member], margins, NORMAL_REACH, edges, "edges")
        return Group(axes, conditions, not others and first.monotone_in == first.effects, walk)

    def _linked(self, ties: Iterable[set[int]]) -> list[tuple[list[int], list[int]]]:
        """The sets of axes that these ties link, each with its conditions."""
        return [(sorted(axes), [k for k, own in enumerate(self._axes) if own & axes]) for axes in linked(ties)]

    def stretches(self, group: Group, theta: Array, z: Array, direction: Array, members: Array) -> tuple[Array, Array]:
        """The ends of the stretches of t on which z + t * direction fulfils a group, each of shape (lines, stretches).

        `theta`, `direction` and `members` have a row for each item, and z the same number of points for each.
        """
        each, own = len(z) // len(direction), slice(self._size)
        return stretches(group.walk(theta, z[:, own], direction[:, own], members, repeats=(each, 1, each, each)))

    def entered(self, theta: Array, z: Array, members: Array) -> Array:
        """Points strictly inside, near z, for one set of parameters. Where none is found, z stays outside."""
        z = z.copy()
        for group in self._separate:
            margins = self.values(theta, z, members)[:, group.conditions]
            if not len(outside := np.flatnonzero(~(margins > 0).all(axis=1))):
                continue
            random, count = np.random.default_rng(0), PROBES if len(group.axes) > 1 else 1
            offsets, directions = np.zeros((2, count, z.shape[1]))
            offsets[:, group.axes], directions[:, group.axes] = random.standard_normal((2, count, len(group.axes)))
            offsets *= np.linspace(0, 2, count)[:, None] ** 2
            directions = np.tile(directions / np.linalg.norm(directions, axis=1, keepdims=True), (len(outside), 1))
            origins = z[outside].repeat(count, axis=0)
            bases = origins + np.tile(offsets, (len(outside), 1))
            lower, upper = self.stretches(group, theta, bases, directions, members[outside].repeat(count, axis=0))
            depth = np.minimum((upper - lower) / 2, DEPTH)
            points = bases[:, None] + np.clip(0, lower + depth, upper - depth)[:, :, None] * directions[:, None]
            distances = np.nan_to_num(np.linalg.norm(points - origins[:, None], axis=2), nan=np.inf, posinf=np.inf)
            distances, points = distances.reshape(len(outside), -1), points.reshape(len(outside), -1, z.shape[1])
            nearest = points[np.arange(len(outside)), distances.argmin(axis=1)]
            z[outside] = np.where(np.isfinite(nearest), nearest, z[outside])
        return z

    def excluded(self, theta: Array, centre: Array, covariance: Array, members: Array) -> Excluded:
        """To first order in the boundaries' curvature, and in the mass. The effects are the unit's own."""
        size, count = self._size, theta.shape[1]
        flat, (per_set, *_) = covariance[:, :size, :size].reshape(len(centre), -1), repeats(theta, centre, members)
        outputs = self._excluded(theta, centre[:, :size], flat, members, repeats=(per_set, 1, 1, 1))
        by_covariance = outputs[:, 1 + count + size :].reshape(len(centre), size, size)
        return Excluded(
            outputs[:, 0], outputs[:, 1 : 1 + count], outputs[:, 1 + count : 1 + count + size], by_covariance
        )

    @cached_property
    def _excluded(self) -> Kernel:
        theta, z, member = self._inputs
        entries = [[variable(f"covariance:{i}:{j}") for j in range(len(z))] for i in range(len(z))]
        flat = [each for row in entries for each in row]

        def build() -> Kernel:
            mass = self.mass_outside(entries)
            return Kernel([theta, z, flat, member], [mass, *gradient(mass, [*theta, *z, *flat])])

        return cached(("excluded", self._inputs, self.margins, self.shapes), build)

    def mass_outside(self, entries: Sequence[Sequence[Term]]) -> Term:
        """That of a Gaussian around z, with this covariance."""
        z = self._inputs[1]
        covariance = [[(a + b) / 2 for a, b in zip(row, column)] for row, column in zip(entries, zip(*entries))]
        parts = zip(self.margins, self.shapes, self._axes)
        return total(Gaussian(z, z, covariance).excluded(margin, *shape) for margin, shape, axes in parts if axes)

    @cached_property
    def masses(self) -> list[Mass]:
        """Independent parts of the region's probability, given the class."""
        used = set[int]().union(*self._axes)
        axis = {each.name: position for position, each in enumerate(self._effects) if position in used}
        pairs = [(each.first, each.second) for each in self._model.correlations]
        ties = [*self._axes, *({axis[a], axis[b]} for a, b in pairs if a in axis and b in axis)]
        return [
            Mass(
                self._model,
                [self._effects[each] for each in axes],
                [self._required[each] for each in conditions],
                self._inputs,
                self._per_member,
            )
            for axes, conditions in self._linked(ties)
        ]

    @cached_property
    def class_probability(self) -> Kernel | None:
        """From theta and the member: its class's probability, or zero if that is excluded, and the gradient.

        None if no condition uses a discrete effect.
        """
        (theta, _, member), discrete = self._inputs, self._model.discrete_effects
        if variables(each.margin for each in self._required).isdisjoint(variable(each.name) for each in discrete):
            return None
        probability = exp(self._per_member([standardise(self._model, discrete).log_density])[0])
        for margin, axes in zip(self.margins, self._axes):
            probability *= ONE if axes else where(margin + 1e-300, 1, 0)
        inputs = [theta, member]
        return cached(
            ("class", inputs, probability), lambda: Kernel(inputs, [probability, *gradient(probability, theta)])
        )

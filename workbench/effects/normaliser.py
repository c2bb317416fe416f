"""P(region | parameters, a unit's covariates), by which the restricted law of the effects is divided."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.cubature import SMALLEST
from workbench.effects.layout import EffectLayout
from workbench.effects.mass import Rule

# How far two grids may differ, as a share of a unit's probability, and summed over the units. The finer, which is
# taken, is some twenty times nearer the truth than that, so a change of grid moves the log-likelihood by about 1e-5.
MOST_FOR_UNIT, MOST_IN_ALL, LEAST_FOR_UNIT = 1e-5, 2e-4, 1e-9


class LogProbability(NamedTuple):
    """Each member has its unit's numbers. Items are the members under each set of parameters."""

    value: Array  # (items,); not finite if the region has no probability
    gradient: Array  # (items, parameters)
    error: Array  # (items,): an estimate of the error in `value`, on the safe side
    excluded: Array  # (items,): true if no effects of the member's own class fulfil the conditions
    rules: Sequence[Sequence[Rule]]

    @property
    def shortest_step(self) -> float:
        """In standard errors: over what the gradient must be differenced, so that its roughness does not show."""
        return max((rule.shortest_step for rules in self.rules for rule in rules), default=0.0)


class Normaliser:
    """The log probability of the region, for some members. It is computed once for all that agree in what it reads."""

    def __init__(self, layout: EffectLayout, members: Array) -> None:
        self._layout, self._members = layout, members
        self._tolerance = min(max(MOST_IN_ALL / len(layout.by_unit(members)), LEAST_FOR_UNIT), MOST_FOR_UNIT)
        self.parts = []  # Each mass, the members that differ in what it reads, and which of those each one is.
        for mass in layout.region.masses:
            first, index = np.zeros(1, int), np.zeros(len(members), int)
            if mass.columns:
                _, first, index = np.unique(members[:, mass.columns], axis=0, return_index=True, return_inverse=True)
            self.parts.append((mass, members[first], index.ravel()))

    def __call__(self, theta: Array) -> LogProbability:
        """At all the model's parameters, shape (parameters,)."""
        parts = [mass(theta[None], distinct, self._tolerance) for mass, distinct, _ in self.parts]
        return self._joined(theta[None], [each for each, _ in parts], [rules for _, rules in parts])

    def nearby_gradients(self, theta: Array, known: LogProbability, thetas: Array) -> Array:
        """The gradients at sets of parameters very near one that is `known`, shape (sets * members, parameters).

        Their change is measured on the coarser of the grids that agreed there.
        """
        sets = np.concatenate([theta[None], thetas])
        parts = [mass.by_rules(sets, distinct, rules) for (mass, distinct, _), rules in zip(self.parts, known.rules)]
        gradients = self._joined(sets, parts, known.rules).gradient.reshape(len(sets), -1, len(theta))
        return np.asarray(known.gradient + (gradients[1:] - gradients[0])).reshape(-1, len(theta))

    def _joined(self, thetas: Array, parts: Sequence[Array], rules: Sequence[Sequence[Rule]]) -> LogProbability:
        """From independent parts: their product, summed over a unit's classes."""
        layout, members = self._layout, self._members
        factors = [part[:, index].reshape(-1, part.shape[2]) for part, (_, _, index) in zip(parts, self.parts)]
        if (classes := layout.region.class_probability) is not None:
            factors.append(np.pad(classes(thetas, members, repeats=(len(members), 1)), ((0, 0), (0, 1))))
        product = factors[0] if factors else np.eye(1, 2 + thetas.shape[1]).repeat(len(thetas) * len(members), axis=0)
        for factor in factors[1:]:
            product = product * factor[:, :1] + factor * product[:, :1]
            product[:, 0] /= 2
        excluded = product[:, 0] < SMALLEST
        product[excluded] = 0
        if classes is not None:
            product = layout.for_members(layout.by_unit(product).sum(axis=1))
        shares = product[:, 1:] / product[:, :1]
        return LogProbability(np.log(product[:, 0]), shares[:, :-1], shares[:, -1], excluded, rules)

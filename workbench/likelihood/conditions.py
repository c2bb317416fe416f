"""A model's `require` entries, and the limits of its effects' laws, as margins that must not be negative.

Those that involve a continuous effect bind each member's mode. The others bind the population parameters.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.arrays import Array
from workbench.likelihood.effects import Effects
from workbench.likelihood.joint import Joint
from workbench.model.schema import Model
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import gradient, jacobian
from workbench.symbolic.conversion import to_term
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import Term, ordered, variables


class Margins(NamedTuple):
    """Shape (items, conditions, ...). Derivatives are in z, then in theta, along the last axis."""

    value: Array
    gradient: Array
    hessian: Array  # (items, conditions, effects, effects + parameters)


class MarginSet:
    def __init__(self, joint: Joint, margins: dict[str, Term]) -> None:
        self.texts = list(margins)
        self._terms = list(margins.values())
        self._inputs = [joint.theta, joint.z, joint.member]

    def __bool__(self) -> bool:
        return bool(self.texts)

    @cached_property
    def _values(self) -> Kernel:
        return cached(("margins", self._inputs, self._terms), lambda: Kernel(self._inputs, self._terms))

    @cached_property
    def _derivatives(self) -> Kernel:
        theta, z, _ = self._inputs

        def build() -> Kernel:
            outputs = []
            for term in self._terms:
                first = gradient(term, [*z, *theta])
                outputs += [term, *first, *(each for row in jacobian(first, z) for each in row)]
            return Kernel(self._inputs, outputs)

        return cached(("margin derivatives", self._inputs, self._terms), build)

    def values(self, theta: Array, z: Array, members: Array) -> Array:
        """Shape (items, conditions)."""
        return self._values(theta, z, members, repeats=(len(members), 1, 1))

    def derivatives(self, theta: Array, z: Array, members: Array) -> Margins:
        found = self._derivatives(theta, z, members, repeats=(len(members), 1, 1)).reshape(len(z), len(self.texts), -1)
        size = z.shape[1] + theta.shape[1]
        hessian = np.reshape(found[:, :, 1 + size :], (*found.shape[:2], z.shape[1], size))
        return Margins(found[:, :, 0], found[:, :, 1 : 1 + size], hessian)


class Conditions:
    def __init__(self, model: Model, effects: Effects, joint: Joint) -> None:
        # A limit that is one parameter is kept by that parameter's bounds, and so is a product of such limits.
        kept = {term for term in effects.limits.values() if not term.args}
        for term in ordered(effects.limits.values()):
            if term.op in ("mul", "inv") and kept.issuperset(term.args):
                kept.add(term)
        limits = {text: term for text, term in effects.limits.items() if term not in kept}
        margins = {condition.text: to_term(condition.margin) for condition in model.conditions} | limits
        margins = dict(zip(margins, joint.per_member(list(margins.values()))))
        inner = {text: term for text, term in margins.items() if not variables([term]).isdisjoint(joint.z)}
        self.inner = MarginSet(joint, inner)
        self.outer = MarginSet(joint, {text: term for text, term in margins.items() if text not in inner})

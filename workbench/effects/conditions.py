"""A model's `require` entries, and the limits of its effects' laws, as margins that must not be negative."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import gradient, jacobian
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import Term, ordered


class Margins(NamedTuple):
    """Shape (items, conditions, ...). Derivatives are in z, then in theta, along the last axis."""

    value: Array
    gradient: Array
    hessian: Array  # (items, conditions, effects, effects + parameters)


class Conditions:
    """Margins in the `inputs` theta, z and member, each under the text by which messages name it."""

    def __init__(self, inputs: list[list[Term]], texts: Sequence[str], margins: Sequence[Term]) -> None:
        self.texts, self.margins = list(texts), list(margins)
        self._inputs, self._size = inputs, len(inputs[1])

    def __bool__(self) -> bool:
        return bool(self.texts)

    @cached_property
    def _values(self) -> Kernel:
        return cached(("margins", self._inputs, self.margins), lambda: Kernel(self._inputs, self.margins))

    @cached_property
    def _derivatives(self) -> Kernel:
        theta, z, _ = self._inputs

        def build() -> Kernel:
            outputs = []
            for term in self.margins:
                first = gradient(term, [*z, *theta])
                outputs += [term, *first, *(each for row in jacobian(first, z) for each in row)]
            return Kernel(self._inputs, outputs)

        return cached(("margin derivatives", self._inputs, self.margins), build)

    def values(self, theta: Array, z: Array, members: Array) -> Array:
        """The margins, shape (items, conditions). Items are laid out as for an `Integrand`."""
        return self._values(theta, z[:, : self._size], members, repeats=repeats(theta, z, members))

    def derivatives(self, theta: Array, z: Array, members: Array) -> Margins:
        own, more = self._size, z.shape[1] - self._size  # The further coordinates, of occasions, enter no margin.
        outputs = self._derivatives(theta, z[:, :own], members, repeats=repeats(theta, z, members))
        outputs, size = outputs.reshape(len(z), len(self.texts), -1), own + theta.shape[1]
        slopes, hessian = outputs[:, :, 1 : 1 + size], outputs[:, :, 1 + size :].reshape(*outputs.shape[:2], own, size)
        if more:
            slopes, hessian = (np.insert(each, [own] * more, 0, axis=-1) for each in (slopes, hessian))
            hessian = np.insert(hessian, [own] * more, 0, axis=2)
        return Margins(outputs[:, :, 0], slopes, hessian)


def repeats(theta: Array, z: Array, members: Array) -> tuple[int, int, int]:
    """How many items in a row share a set of parameters, a row of z and a member."""
    return len(z) // len(theta), 1, len(z) // len(theta) // len(members)


def unkept(limits: Mapping[str, Term]) -> dict[str, Term]:
    """The limits that bounds do not keep. A parameter's own bounds keep it positive, and so a product of such."""
    kept = {term for term in limits.values() if not term.args}
    for term in ordered(limits.values()):
        if term.op in ("mul", "inv") and kept.issuperset(term.args):
            kept.add(term)
    return {text: term for text, term in limits.items() if term not in kept}

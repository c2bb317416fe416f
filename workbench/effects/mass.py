"""The probability that some linked effects fulfil their conditions, and its gradient."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, listed
from workbench.effects.nearness import Gaussian
from workbench.effects.ordered import Grid, Lines, Ordered
from workbench.effects.requirements import Requirement
from workbench.effects.standardised import standardise
from workbench.model.schema import Effect, Model
from workbench.symbolic.cache import cached
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import ONE, ZERO, Term, substitute, variables, where

MOST_EFFECTS = 9  # The two coarsest grids then still keep to their limit of lines.


class Rule(NamedTuple):
    """How a probability was found."""

    members: Array | slice  # For which.
    order: tuple[int, ...]
    grid: Grid | None  # The coarser of the two that agreed; None if it went axis by axis.

    @property
    def shortest_step(self) -> float:
        return 0.0 if self.grid is not None or len(self.order) == 1 else 0.05 if len(self.order) == 2 else 0.2


def linked(ties: Iterable[set[int]]) -> list[set[int]]:
    """The sets that remain when all that overlap are joined."""
    parts: list[set[int]] = []
    for tie in filter(None, ties):
        parts = [*(each for each in parts if not each & tie), tie.union(*(each for each in parts if each & tie))]
    return sorted(parts, key=min)


class Mass:
    """Results have shape (sets, members, 2 + parameters): the probability, its gradient, and a bound on its error."""

    def __init__(
        self,
        model: Model,
        effects: Sequence[Effect],
        required: Sequence[Requirement],
        inputs: list[list[Term]],
        per_member: Callable[[Sequence[Term]], list[Term]],
    ) -> None:
        self.model, self.effects, self.required, self.per_member = model, effects, required, per_member
        self.margins, texts = [each.margin for each in required], dict.fromkeys(f'"{each.text}"' for each in required)
        self.theta, _, self.member = inputs
        if len(effects) > MOST_EFFECTS:
            raise InputError(
                f"{model.place('require')}: {listed(texts)} ties {len(effects)} effects together, which are too many "
                f"to find the probability that it holds.\nUse at most {MOST_EFFECTS}, or give them laws that fulfil "
                "it, such as LogNormal or TruncatedNormal."
            )
        used = variables(per_member([*self.margins, standardise(model, effects).log_density]))
        self.columns = [position for position, each in enumerate(self.member) if each in used]  # All that it reads.
        self._orders: dict[tuple[int, ...], Ordered] = {}

    def __call__(self, theta: Array, members: Array, tolerance: float) -> tuple[Array, list[Rule]]:
        """At one set of parameters. Grids serve if two in a row agree to within a share `tolerance`."""
        result, rules = np.empty((1, len(members), 2 + theta.shape[1])), []
        for some, order in self._chosen_orders(theta, members):
            own, grid = self._ordered(order), None
            if len(order) > 1 and own.crosses_once:
                result[:, some], grid = own.on_finer_grids(theta, members[some], tolerance)
            if grid is None:
                result[:, some] = own.by_axes(theta, members[some])
            rules.append(Rule(some, order, grid))
        return result, rules

    def by_rules(self, thetas: Array, members: Array, rules: Sequence[Rule]) -> Array:
        """At several sets of parameters near the one for which the rules were chosen. The error is no bound."""
        result = np.empty((len(thetas), len(members), 2 + thetas.shape[1]))
        for some, order, grid in rules:
            own, given = self._ordered(order), (thetas, members[some])
            result[:, some] = (
                own.by_axes(*given) if grid is None else own.on_grids(*given, (grid.nodes,), grid.centres)[0]
            )
        return result

    def lines(self, rule: Rule, is_fine: bool) -> Lines | None:
        return self._ordered(rule.order).lines(rule.grid, is_fine)

    def _ordered(self, order: tuple[int, ...]) -> Ordered:
        if order not in self._orders:
            effects, inputs = [self.effects[each] for each in order], [self.theta, self.member]
            self._orders[order] = Ordered(self.model, effects, self.required, inputs, self.per_member)
        return self._orders[order]

    def _chosen_orders(self, theta: Array, members: Array) -> list[tuple[Array | slice, tuple[int, ...]]]:
        """Members and their order. Last comes the effect that moves the margins most, so the others do so gently."""
        if len(self.effects) == 1:
            return [(slice(None), (0,))]
        chosen: dict[tuple[int, ...], list[int]] = {}
        for member, row in enumerate(self._strengths(theta, members, repeats=(len(members), 1)).tolist()):
            *others, last = sorted(range(len(row)), key=row.__getitem__)
            chosen.setdefault((*(sorted(others) if len(self.margins) == 1 else others), last), []).append(member)
        return [(np.array(some) if len(chosen) > 1 else slice(None), order) for order, some in chosen.items()]

    @functools.cached_property
    def _strengths(self) -> Kernel:
        """Each effect's share of the normals to the boundaries, of which the nearest count most."""
        standard, inputs = standardise(self.model, self.effects), [self.theta, self.member]
        margins = self.per_member(substitute(self.margins, standard.values))
        partial = [each.is_partial for each in self.required]

        def build() -> Kernel:
            z, shares = standard.z, [ZERO] * len(standard.z)
            gaussian = Gaussian(z, [ZERO + 0.01] * len(z), [[ONE if a is b else ZERO for b in z] for a in z])
            for margin, is_partial in zip(margins, partial):
                if len(variables([margin]).intersection(z)) > 1:
                    distance, normal, _ = gaussian.nearest(margin, is_partial)
                    own = (each * each / (1 + distance * distance) for each in normal)
                    shares = [share + where(each, each, 0) for share, each in zip(shares, own)]
            return Kernel(inputs, shares)

        return cached(("strengths", inputs, standard.z, margins, partial), build)

"""Higher maxima, at which other effects explain the variation between units.

With few units, an effect on a rate and one on a level may explain the same differences about as well. The likelihood
then has a maximum for each, with the other's variance at or near zero, and a dip where they share. Short searches
look across such dips, and only one that comes out higher is followed to its end.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import compress

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search import tolerances
from workbench.inference.search.climbing import partial_climb
from workbench.inference.search.maximum import Maximum
from workbench.interfaces.registry import make
from workbench.likelihood.objective import History, LogLikelihood
from workbench.likelihood.problem import Problem
from workbench.model.spreads import multipliers

STEP = 1e-3


def swaps(problem: Problem, maximum: Maximum) -> Iterator[Array]:
    """Points above the maximum, in the parameters' own coordinates; none is sought if all spreads are well known."""
    end = maximum.charted or maximum
    pairs = zip(end.information.covariance.diagonal().tolist(), end.information.unsettled.tolist())
    errors = [np.inf if is_unsettled else abs(variance) ** 0.5 for variance, is_unsettled in pairs]
    if not any(each > tolerances.DOUBTFUL_SPREAD for each in compress(errors, end.searched.bounded.tolist())):
        return
    for x in _Rivals(problem, end, errors):
        yield end.searched.coordinates.uncharted(x)[0]


@cache
def _nudges(size: int) -> Array:
    """No step, and then a short one in each coordinate."""
    return STEP * np.eye(size + 1, size, -1)


class _Rivals:
    def __init__(self, problem: Problem, end: Maximum, errors: list[float]) -> None:
        self.problem, self.end, self.objective, self.level = problem, end, end.searched, end.point.loglik
        self.slopes = self._spread_slopes()
        # Of the logs of the spreads.
        self.errors = [error * abs(slope) if slope else 0 for error, slope in zip(errors, self.slopes)]
        self.weak = [position for position, error in enumerate(self.errors) if error > tolerances.WEAK_SPREAD]

    def __iter__(self) -> Iterator[Array]:
        if not any(each > tolerances.DOUBTFUL_SPREAD for each in self.errors):
            return
        start = self._switched_on(self.objective, self.end.x, tolerances.SWITCHED_ON)
        for x, value in self._ends(start):
            if value > self.level + tolerances.SAME_MAXIMUM / 2:
                yield x

    def _ends(self, start: Array) -> Iterator[tuple[Array, float]]:
        """With each effect in turn held off; then with none, from the maximum or from both sides of its valley."""
        x, positions = self.end.x, np.arange(len(start))
        loose = [position for position, error in enumerate(self.errors) if error > tolerances.FIRM_SPREAD]
        for position in loose if len(loose) > 1 else ():
            if self.errors[position] < np.inf:
                swapped = start.copy()
                swapped[position] = x[position] - tolerances.SWITCHED_OFF / self.slopes[position]
                yield self._search(self.objective.afresh(x), swapped, positions != position)
        if len(self.weak) < 2 or self._valley is None:
            yield self._search(self.objective.afresh(x), start)
            return
        position, move = self._valley
        for sign in (-1, 1):
            objective = self.objective.afresh(x)
            far, value = self._search(objective, start + sign * move, positions != position, np.inf)
            if value > self.level - tolerances.DIP:
                near, height = self._search(objective, self._switched_on(objective, far, tolerances.STIRRING))
                yield (near, height) if height > value else (far, value)

    def _search(
        self, objective: LogLikelihood, start: Array, moving: Array | None = None, handicap: float = tolerances.HANDICAP
    ) -> tuple[Array, float]:
        """Where a search ends or loses hope, and the value there. One that starts too far below is not begun."""
        moving, newton = np.ones(len(start), bool) if moving is None else moving, make("optimizer", "newton")
        rough = [(each.afresh(self.end.x), level) for each, level in self._rough]
        for stage, level in [*rough, (objective, self.level)]:
            start, value = partial_climb(self.problem, newton, stage, start, moving, level, level - handicap)
            if value < level - tolerances.DIP:
                return start, -np.inf
        return start, value

    @cached_property
    def _rough(self) -> list[tuple[LogLikelihood, float]]:
        """The likelihood without `require`, which is far quicker, and its level; unless `require` matters here."""
        if (marginal := self.objective.marginal.rough) is None:
            return []
        rough = LogLikelihood(marginal, self.objective.coordinates, History(self.end.point))
        level = rough.value(self.end.x)
        return [(rough, level)] if abs(level - self.level) < tolerances.SLIGHT else []

    def _spread_slopes(self) -> list[float]:
        """For each coordinate, the slope in it of the log of the spread that it most governs; else 0."""
        coordinates, x = self.objective.coordinates, self.end.x
        thetas = coordinates.theta(x + _nudges(len(x)))
        logs = np.log(np.abs(self.problem.layout.spreads(thetas, self.problem.marginal.members[:1])[:, 0]))
        by_effect = (logs[1:] - logs[0]) / STEP
        by_effect[~np.isfinite(by_effect)] = 0
        pairs = zip((max(each, key=abs) for each in by_effect.tolist()), coordinates.bounded.tolist())
        slopes = [each if is_bounded and abs(each) > tolerances.ON_RIDGE else 0.0 for each, is_bounded in pairs]
        # A factor is the spread of an effect whose law has none to estimate.
        if factors := multipliers(self.problem.model):
            is_fixed = ~by_effect.any(axis=0) & np.isfinite(logs[0])
            fixed = {each.name for each in compress(self.problem.model.continuous_effects, is_fixed)}
            for position, name in enumerate(coordinates.names):
                if name in factors and fixed.issuperset(factors[name]) and coordinates.lower[position] == 0:
                    slopes[position] = 1.0
        return slopes

    def _switched_on(self, objective: LogLikelihood, x: Array, information: float) -> Array:
        """x with each weak spread raised until a unit holds this much information on its log.

        For a small spread that grows with the fourth power, so the units' scores tell how far it is, in any units.
        """
        shortfalls = np.log(information * len(self.problem.panel.units) / objective.scatter(x)).tolist()
        moved = x.copy()
        for position in self.weak:
            rise = shortfalls[position] / 4 + math.log(abs(slope := self.slopes[position])) / 2
            moved[position] += min(max(rise, 0), tolerances.PROBES[-1]) / slope
        return moved

    @cached_property
    def _valley(self) -> tuple[int, Array] | None:
        """The other coordinate that the rest best make up for, and a long move with them; None if they do so for none.

        Which effect matters most may change along it, as an equilibrium decides how much a rate's effect can do.
        """
        information, x, bounded = self.end.information, self.end.x, self.objective.bounded
        others = ~np.logical_or(self.slopes, information.unsettled)
        inflation = others * information.inflation
        if inflation[position := int(inflation.argmax())] < tolerances.INFLATED:
            return None
        variance = information.covariance[position, position]
        length = min(
            tolerances.AFAR * np.sqrt(variance), tolerances.FURTHEST * (1 + abs(x[position]) * ~bounded[position])
        )
        follows = (others & ~bounded) | (np.arange(len(x)) == position)  # Logs do not follow in a straight line.
        return position, follows * information.covariance[position] / variance * length

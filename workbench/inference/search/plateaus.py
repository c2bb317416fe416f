"""Where a flat stretch of the likelihood ends.

A rate far too fast for the data's times, or a switch that is never thrown, leaves neither slope nor curvature, whether
or not the maximum lies there. Only values far away can tell.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search import tolerances
from workbench.interfaces.optimizer import Objective


@dataclass
class Edge:
    """What lies on one side of a point, along a flat direction."""

    highest: Array
    rise: float = 0.0  # Of the highest point.
    lower: Array | None = None  # The nearest point that was found to be lower, with a likelihood,
    distance: float = np.inf  # and how far off it is.


@dataclass(frozen=True, eq=False)
class Walk:
    """From x to both sides, by steps in the coordinate at `position`."""

    objective: Objective
    x: Array
    position: int
    tangent: Array | None = None  # On a ridge, how all coordinates move for a unit step,
    refit: Callable[[Array], Array] | None = None  # and what leads the others back to its crest.

    def edges(self) -> list[Edge]:
        """The edges below and above x."""
        here = self.objective.value(self.x)
        return [self._edge(sign, here) for sign in (-1, 1)]

    def _edge(self, sign: int, here: float) -> Edge:
        """Steps outwards until the likelihood changes. One that ends lower is halved, as it may have passed a peak."""
        is_log, edge = self.objective.bounded[self.position], Edge(self.x)
        size = 1 + abs(self.x[self.position])
        outwards = iter(tolerances.PROBES if is_log else (size * each for each in tolerances.PLAIN_PROBES))
        inside, outside, last, distance = 0.0, np.inf, self.x, next(outwards)
        for _ in range(tolerances.MOST_PROBES):
            x, value = self._crest(last, sign * (distance - inside), here)
            fall = here + edge.rise - value
            if fall < 0:
                edge.highest, edge.rise = x, value - here
            if tolerances.SAME_MAXIMUM < fall < np.inf:
                edge.lower, edge.distance = x, distance
            # A gentle fall is the edge itself, unless a long step has come upon it.
            is_edge = tolerances.SAME_MAXIMUM < fall < tolerances.FELT and (not inside or outside < np.inf)
            # A ridge that sinks at all has had its top, however little it goes on to lose.
            is_edge |= self.refit is not None and tolerances.ON_FLOOR < fall <= tolerances.SAME_MAXIMUM
            if fall > tolerances.SAME_MAXIMUM:
                outside = distance
            else:
                inside, last = distance, x
            distance = (inside + outside) / 2 if outside < np.inf else next(outwards, np.inf)
            # Where the likelihood ends matters little, and points without one are the dearest.
            is_edge |= is_log and fall == np.inf and outside - inside < tolerances.END_FOUND
            if is_edge or edge.rise > tolerances.FELT or not inside < distance < outside:
                break
        return edge

    def _crest(self, last: Array, step: float, here: float) -> tuple[Array, float]:
        """The best point that is found a step from the last, and its value."""
        own = np.arange(len(last)) == self.position
        trials = [last + step * own]
        if self.tangent is not None:
            # Most ridges are power laws, which are straight in the logs of plain coordinates.
            is_scaled = ~self.objective.bounded & ~own & (self.x != 0)
            scaled = last * np.exp(step * self.tangent / np.where(is_scaled, self.x, np.inf))
            trials = [last + step * self.tangent, np.where(is_scaled, scaled, last + step * self.tangent), *trials]
        value, x = max(((self.objective.value(each), each) for each in trials), key=lambda pair: pair[0])
        if self.refit is not None and -np.inf < value < here - tolerances.ON_FLOOR:
            value = self.objective.value(x := self.refit(x))
        return x, value


def on_tail(objective: Objective, x: Array, position: int, error: float) -> bool:
    """True if the likelihood fails to fall on one side, as this standard error says it must.

    Where it levels off exponentially, slope and curvature vanish together, and Newton's method sees a wide maximum.
    """
    here, axis = objective.value(x), np.arange(len(x)) == position
    longest = min(error / 2, 1) if objective.bounded[position] else error / 2
    for sign in (-1, 1):
        # The likelihood may end on the level side, as it does where a correlation rounds to one.
        for step in (longest * share for share in tolerances.TAIL_STEPS):
            if (fall := here - objective.value(x + sign * step * axis)) < np.inf:
                break
        if fall < max(tolerances.LEAST_FALL * (step / error) ** 2 / 2, 10 * objective.noise):
            return True
    return False

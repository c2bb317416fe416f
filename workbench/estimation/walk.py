"""One side of a profile likelihood, followed from the maximum to the end of the 95% interval.

Steps are sized in the root, sqrt(2 (maximum - loglik)), which is nearly linear in a parameter's coordinate.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from workbench.arrays import Array
from workbench.estimation.problem import Problem
from workbench.estimation.quantities import quantities
from workbench.estimation.tether import Tether

if TYPE_CHECKING:
    from workbench.estimation.profiles import Profiler

NORMAL_975 = 1.959963984540054
STRIDE = 0.66  # In the root: three steps to an end, and one more to draw the curve past it.
NEAR = 0.03  # From a root this near the end's, the slope gives the rest.
HIGHER = 0.01  # A gain that rounding and the search's own tolerance cannot explain.
WEAK = 0.4  # A standard error in the log or logit.
TIGHT = 1 / 12  # The tether's slack, as a share of a step.
MOST_TRIALS = 60


class _Stop(NamedTuple):
    x: Array
    place: float  # A parameter's coordinate, or a `report` entry's value.
    loglik: float
    root: float
    rate: float  # Of the root in the place, outwards.


def limiting(problem: Problem, x: Array, direction: Array) -> Array:
    """What each quantity tends to as the coordinates run on in a direction, shape (quantities,)."""
    direction = direction / np.abs(direction).max()
    direction = np.where(np.abs(direction) < 0.2, 0, direction)
    reach = np.where(problem.coordinates.bounded, [[0], [30], [60]], (1 + np.abs(x)) * [[0], [1e6], [1e12]])
    here, far, further = quantities(problem.model, problem.coordinates.natural(x + reach * direction)[0])[0]
    endless = np.isinf(further) | (np.abs(further - here) > 1.5 * np.abs(far - here))
    return np.where(endless, np.copysign(np.inf, further - here), further * (np.abs(further) >= 1e-2 * np.abs(far)))


class Walk:
    """`position` is among the quantities, and `coordinate` is None for a `report` entry."""

    def __init__(self, profiler: "Profiler", position: int, coordinate: int | None, sign: int) -> None:
        self.profiler, self.position, self.coordinate, self.sign = profiler, position, coordinate, sign
        self.top, objective = profiler.maximum.point.loglik, profiler.problem.objective(profiler.maximum.point)
        self.tether = Tether(objective, profiler.quantity(position, coordinate), profiler.curvature)
        self.stops = [_Stop(profiler.x, self.tether.at(profiler.x)[0], self.top, 0.0, 0.0)]
        self.end, self.last = math.nan, self.stops[0]  # The interval's end, and the stop nearest to it.

    def review(self, outposts: Sequence[Array]) -> None:
        """Look for a higher branch at the end, from each outpost; and if there is one, follow that."""
        tether, centre, weak = self.tether, self.profiler.x, self.profiler.weak
        for outpost in outposts:
            last = self.last
            if not math.isfinite(self.end) or last.root < NORMAL_975 - NEAR or not last.rate > 0:
                return
            start = last.x + outpost - centre
            start[weak] = outpost[weak]
            if self.coordinate is not None:
                start[self.coordinate] = last.place
            if np.abs(start - last.x)[weak].max() < WEAK:
                continue
            tether.target, tether.slack = last.place, TIGHT * STRIDE / last.rate
            x = tether.rival(start, last.loglik + 2 * HIGHER)
            found = None if x is None else self._stop(tether.settle(x))
            if found is not None and found.root < last.root:
                # The curve is the higher of the two branches, so the lower one's last stretch goes.
                self.stops = [*(each for each in self.stops if each.root < found.root), found]
                higher = found.loglik > self.top + HIGHER
                step = max(min(NORMAL_975 - found.root, STRIDE), NEAR) / max(found.rate, last.rate / 3)
                self.end = math.nan if higher else self._follow(found, step)

    def run(self, undetermined: bool) -> float:
        """The interval's end on this side; NaN if the profile cannot be followed there."""
        profiler, origin = self.profiler, self.stops[0]
        limit, normal = profiler.shape.limit, self.tether.at(origin.x)[1]
        step = STRIDE * math.sqrt(abs(normal @ profiler.shape.covariance @ normal))
        last = origin
        if undetermined:
            if self.sign * (normal @ (limit * self.tether.unit)) > 0:
                if self.coordinate is not None:
                    return self._bound()
                return self._limiting(origin.x, limit * (normal != 0))
            x = origin.x.copy()
            for position, shoulder in profiler.shoulders.items():
                x[position] = shoulder if normal[position] else x[position]
            if self.tether.objective.value(x) > -np.inf:
                last = origin._replace(x=x, place=self.tether.at(x)[0])
            step = float(np.abs(self.tether.at(last.x)[1] * self.tether.unit).max())
        return self._follow(last, step)

    def _follow(self, last: _Stop, step: float) -> float:
        origin, failures = self.stops[0], 0
        for _ in range(MOST_TRIALS):
            found = self._advance(last, step)
            # A leap may have landed on another branch, and would leave the curve without points.
            if found is None or found.root > last.root + 2 * STRIDE:
                step, failures = step / 3, failures + (found is None)
                if failures > 6:
                    break
                continue
            self.stops.append(found)
            self.last = found
            if found.loglik > self.top + HIGHER:
                break
            if found.root > NORMAL_975 - NEAR:
                return self._crossing(last, found)
            advance, moved = self.sign * (found.place - last.place), self._span(found.x - last.x)
            if advance < step / 2 and advance < 1e-3 * abs(found.place - origin.place) + 1e-3 * step:
                return self._stalled(found)
            # A flat stretch next to the maximum may yet end, so it is followed much further.
            travelled = self._span(found.x - origin.x) > (4 if found.root > 0.1 else 25)
            if travelled and moved > 0.7 and abs(found.loglik - last.loglik) < 2e-3:
                if self.coordinate is not None:
                    return self._bound()
                return self._limiting(found.x, self._heading(found.x - last.x))
            wanted = min(STRIDE, NORMAL_975 - found.root)
            step = min(wanted / found.rate if found.rate > 0 else math.inf, 3 * step)
            if self.coordinate is not None and self.tether.bounded[self.coordinate]:
                step = min(step, 3)
            last = found
        return math.nan

    def _limiting(self, x: Array, direction: Array) -> float:
        return float(limiting(self.profiler.problem, x, direction)[self.position])

    def _heading(self, move: Array) -> Array:
        return move / np.where(self.tether.bounded, 1, self.profiler.curvature.unit)

    def _span(self, move: Array) -> float:
        """The length of a move in factors of e."""
        lengths = np.abs(self._heading(move))
        return float(np.where(self.tether.bounded, lengths, np.log1p(lengths)).max())

    def _bound(self) -> float:
        coordinates = self.profiler.problem.coordinates
        return float((coordinates.upper if self.sign > 0 else coordinates.lower)[self.coordinate])

    def _own_scale(self, place: float) -> float:
        if self.coordinate is None:
            return place
        x = self.profiler.x.copy()
        x[self.coordinate] = place
        return float(self.profiler.values(self.position, x[None])[0])

    def _stalled(self, found: _Stop) -> float:
        """The quantity can go no further: a condition holds it, or it has reached an end of its own range."""
        origin = self.stops[0]
        beyond = self.tether.objective.point(found.x + 0.01 * (found.x - origin.x))
        if beyond is not None and beyond.failed is not None:  # The likelihood ends here, which is no evidence.
            return math.nan
        if self.coordinate is not None:
            return self._own_scale(found.place)
        end = self._limiting(found.x, self._heading(found.x - origin.x))
        return end if 0 <= self.sign * (end - found.place) < 0.01 * abs(found.place - origin.place) else found.place

    def _crossing(self, inside: _Stop, found: _Stop) -> float:
        outside, first = found, abs(found.place - inside.place)
        for _ in range(30):
            gap = NORMAL_975 - found.root
            width = self.sign * (outside.place - inside.place)
            if abs(gap) < NEAR and found.rate > 0 and abs(gap) < found.rate * width:
                if (beyond := self._advance(found, min(0.5 / found.rate, width))) is not None:
                    self.stops.append(beyond)
                return self._own_scale(found.place + self.sign * gap / found.rate)
            if outside.root < NORMAL_975 or width < 1e-5 * first:  # The likelihood jumps.
                return self._own_scale(outside.place)
            share = (NORMAL_975 - inside.root) / (outside.root - inside.root)
            between = self._advance(inside, width * min(max(share, 0.1), 0.9))
            if between is None:
                break
            self.last = found = between
            self.stops.append(found)
            inside, outside = (found, outside) if found.root < NORMAL_975 else (inside, found)
        return math.nan

    def _advance(self, last: _Stop, step: float) -> _Stop | None:
        tether = self.tether
        if not 0 < step < math.inf:
            return None
        tether.target, tether.slack = last.place + self.sign * step, TIGHT * step
        move = self.sign * step * tether.tangent(last.x)
        move = move / np.maximum(1, np.abs(move) * tether.bounded / 3)
        start = next((x for x in (last.x + move, last.x) if tether.value(x) > -np.inf), None)
        x = None if start is None else tether.settle(start)
        for trial in self._returns(x):
            if x is not None and tether.value(trial) > tether.value(x) + 1e-4:
                x = tether.settle(trial)
        return self._stop(x)

    def _stop(self, x: Array | None) -> _Stop | None:
        tether = self.tether
        point = None if x is None else tether.objective.point(x)
        if x is None or point is None or self.profiler.problem.broken_down(point) is not None:
            return None
        root = math.sqrt(2 * max(self.top - point.loglik, 0))
        slope = float(tether.objective.gradient(x) @ tether.tangent(x))
        return _Stop(x, tether.at(x)[0], point.loglik, root, -self.sign * slope / max(root, 0.05))

    def _returns(self, x: Array | None) -> Sequence[Array]:
        """The point with each other coordinate that rests at its limit brought back to where it matters."""
        if x is None:
            return []
        return [
            np.where(np.arange(len(x)) == position, shoulder, x)
            for position, shoulder in self.profiler.shoulders.items()
            if position != self.coordinate and (x[position] - shoulder) * self.profiler.shape.limit[position] > 0
        ]

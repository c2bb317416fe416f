"""Where a line enters and leaves the region in which some margins are not negative.

A compiled walk goes along the line in steps that Newton's method shortens wherever a margin heads for zero, so it finds
even a very short stretch. Once it has passed a crossing, it closes in by Newton's steps and bisection.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.symbolic.assembly import Loop
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import derivative, gradient
from workbench.symbolic.functions import absolute
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import ZERO, Term, as_term, substitute, variable, where

ALONG = variable("walk:along")  # The position on the line.
NORMAL_REACH = 38.0  # No normal probability beyond is a floating-point number.
ROOMS = (1, 2, 6, 32)  # For so many crossings. A walk is compiled with more room when a line first needs it.
MOST_STEPS = 2000
CONVERGED = 1e-8  # After so short a Newton step, the error is rounding.
_HUGE, _TINY = 1e300, 1e-300
ONE_ROW = np.array([[0, 1]]), np.empty((1, 0))


class Crossings(NamedTuple):
    """What a walk has found, as terms."""

    starts_inside: Term  # 1 or 0
    places: list[Term]  # In rising order. Those that are not used are zero.
    turns: list[Term]  # For each place: 1 if the line leaves the region there, -1 if it enters, 0 if it is not used.


class Walk:
    """A kernel that walks `ALONG` from -`reach` to `reach`, and gives what `outputs` makes of the crossings.

    `key` holds all else that the outputs depend on. A line that `crosses_once` at most takes half as many steps.
    """

    def __init__(
        self,
        inputs: Sequence[Sequence[Term]],
        margins: Sequence[Term],
        reach: float,
        outputs: Callable[[Crossings], list[Term]],
        key: object,
        crosses_once: bool = False,
    ) -> None:
        self._inputs, self._margins, self._reach, self._outputs, self._key = inputs, margins, reach, outputs, key
        self._crosses_once = crosses_once
        self._kernels: dict[int, Kernel] = {}

    def kernel(self, room: int) -> Kernel:
        """Its first output is the number of crossings, and its last input the span of `ONE_ROW`."""

        def build() -> Kernel:
            loop, crossings, count = _loop(self._margins, self._reach, room, self._crosses_once)
            return Kernel(self._inputs, [count, *self._outputs(crossings)], loop)

        if room not in self._kernels:
            key = ("walk", self._inputs, self._margins, self._reach, room, self._crosses_once, self._key)
            self._kernels[room] = cached(key, build)
        return self._kernels[room]

    def __call__(self, *arrays: Array, repeats: Sequence[int] = ()) -> Array:
        """The outputs for each line, as `Kernel` lays them out; NaN for a line that crosses too often."""
        room, repeats = max(self._kernels, default=ROOMS[0]), (*(repeats or [1] * len(arrays)), 1)
        outputs = self.kernel(room)(*arrays, ONE_ROW[0], repeats=repeats, rows=ONE_ROW[1])
        if outputs[:, 0].max(initial=0) > room:
            most = outputs[:, 0].max(initial=0, where=outputs[:, 0] <= ROOMS[-1])
            if most > room:
                room = next(each for each in ROOMS if each >= most)
                outputs = self.kernel(room)(*arrays, ONE_ROW[0], repeats=repeats, rows=ONE_ROW[1])
            outputs[outputs[:, 0] > room] = np.nan
        return outputs[:, 1:]


def _loop(margins: Sequence[Term], reach: float, room: int, crosses_once: bool) -> tuple[Loop, Crossings, Term]:
    """The walk, its crossings, and their number. A crossing lies between `behind` and `ahead`, once that is finite."""
    names = ("behind", "ahead", "side", "first", "count", "steps", "newton", "stride")
    behind, ahead, side, first, count, steps, last_newton, last_stride = (variable(f"walk:{each}") for each in names)
    places, t = [variable(f"walk:place:{slot}") for slot in range(room)], ALONG
    value, slope = _least([(each, derivative(each, t)) for each in margins])
    inside = where(value + _TINY, 1, 0)
    now = where(steps, side, inside)
    differs = absolute(inside - now)
    low, high = where(differs, behind, t), where(differs, t, ahead)
    is_open, size, step = high - _HUGE / 2, 1 + absolute(t), -value / slope
    step = where(_HUGE - absolute(step), where(_HUGE - absolute(slope), step, _HUGE), _HUGE)
    is_near = where(CONVERGED * size - absolute(step), where(is_open, where(step + _TINY, 1, 0), 1), 0)
    is_crossing = where(is_near + where(1e-14 * size - (high - low), 1, 0), 1, 0)
    place = where(is_near, t + step, where(now, low, high))

    # Newton's steps creep along an exponential, so when they stop shrinking the walk doubles its own, or bisects.
    is_slow, longest = absolute(step) - 0.8 * last_newton, 2 + size if crosses_once else 1 + size / 2
    stride = where(step, where(is_slow, where(step - 2 * last_stride, step, 2 * last_stride), step), longest)
    stride = where(stride - longest, longest, stride)
    if crosses_once:
        stride = where(steps, stride, reach)
    is_within = where(is_slow, 0, (t + step - low) * (high - t - step))
    trial = where(is_open, t + stride, where(is_within, t + step, (low + high) / 2))
    is_lost = where(steps - MOST_STEPS, 1, 0)
    update = [
        where(is_crossing, place + 10 * CONVERGED * size, trial),
        where(is_crossing, place, low),
        where(is_crossing, _HUGE, high),
        where(is_crossing, 1 - now, now),
        where(steps, first, inside),
        count + is_crossing + is_lost * _HUGE,
        steps + 1,
        where(is_crossing, _HUGE, where(is_open, where(step, step, _HUGE), absolute(step))),
        where(steps, stride, 0),
        *(where(is_crossing * (0.5 - absolute(count - slot)), place, each) for slot, each in enumerate(places)),
    ]
    state = [t, behind, ahead, side, first, count, steps, last_newton, last_stride, *places]
    initial = [*map(as_term, (-reach, -reach, _HUGE, 0, 0, 0, 0, _HUGE, 0)), *[ZERO] * room]
    again = where(is_lost, 0, where(is_crossing, float(not crosses_once), where(is_open, reach - t, 1)))
    turns = [where(count - slot, (2 * first - 1) * (-1) ** slot, 0) for slot in range(room)]
    return Loop([], state, initial, update, again=again), Crossings(first, places, turns), count


def _least(candidates: Sequence[Sequence[Term]]) -> list[Term]:
    """The candidate whose first entry, a margin, is least. A margin that does not exist is broken."""
    finite = [
        [where(math.inf - absolute(value), value, where(value, _HUGE, -_HUGE)), *rest] for value, *rest in candidates
    ]
    return functools.reduce(lambda a, b: [where(a[0] - b[0], y, x) for x, y in zip(a, b)], finite)


def velocities(margins: Sequence[Term], place: Term, wrt: Sequence[Term]) -> list[Term]:
    """How a crossing moves with each of some variables, by the implicit function theorem."""
    candidates = []
    for margin in margins:
        slope, *others = gradient(margin, [ALONG, *wrt])
        candidates.append([margin * margin / (slope * slope), *(-each / slope for each in others)])
    distances = [[where(_HUGE - distance, distance, _HUGE), *rest] for distance, *rest in candidates]
    return substitute(_least(distances)[1:], {ALONG: place})


def edges(crossings: Crossings) -> list[Term]:
    """Outputs for `stretches`."""
    places = [where(absolute(turn), place, math.inf) for place, turn in zip(crossings.places, crossings.turns)]
    return [crossings.starts_inside, *places]


def stretches(outputs: Array) -> tuple[Array, Array]:
    """The lower and the upper ends of each line's stretches inside, shape (lines, stretches). Spare ones are at inf."""
    lines, room = len(outputs), outputs.shape[1] - 1
    ends = np.column_stack([np.full(lines, -np.inf), outputs[:, 1:], np.full((lines, 2), np.inf)])
    ends = np.where(outputs[:, :1] > 0, ends[:, : room + 2], ends[:, 1:])
    lower, upper = ends[:, :-1:2], ends[:, 1::2]
    needed = max(int((lower != np.inf).any(axis=0).sum()), 1)
    return lower[:, :needed], upper[:, :needed]

"""Limits of quantification, at which simulated values are censored: those that are asked for, or a table's own."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, counted, listed, nearest, number_text
from workbench.data.panel import Panel
from workbench.model.schema import Model

BELOW, ABOVE = -1, 1
KEYWORDS = {BELOW: "lloq", ABOVE: "uloq"}
WORDS = {BELOW: "below", ABOVE: "above"}

Asked = Mapping[tuple[int, int], float]  # A limit by the position of its observation, and its side.


class Reported(NamedTuple):
    """Values as a laboratory reports them. The arrays have one shape, whose last axis is `model.measured`."""

    values: Array  # The limit, where a value lies strictly beyond it.
    sides: Array  # BELOW or ABOVE there, else 0.


def reported(model: Model, panel: Panel) -> Reported:
    """A table's values and their sides. A count of at most 2 is one below 3."""
    lower, upper = np.moveaxis(panel.ends, 2, 0)
    is_below = np.abs(panel.values - upper) < np.abs(panel.values - lower)
    values = np.where(panel.censored, np.where(is_below, upper + _steps(model), lower), panel.values)
    return Reported(values, panel.censored * np.where(is_below, BELOW, ABOVE))


@dataclass(frozen=True)
class Limits:
    """The limits on each row of a design, by side. They are infinite where there is none."""

    near: Mapping[int, Array]  # (rows, measured)
    far: Mapping[int, Array]  # (measured,): the other end of a censored value's interval, which LIMIT gives.
    steps: Array  # (measured,): 1 for whole numbers, else 0.
    guesses: tuple[str, ...] = ()  # Warnings of limits that the table leaves in doubt,
    faults: tuple[str, ...] = ()  # and of censoring that is at no limit, and so is not repeated.

    @classmethod
    def of(cls, model: Model, design: Panel, asked: Asked | None = None) -> "Limits":
        """Those that are asked for and, for the other observations and sides, those of the design's censored values."""
        near = {side: np.full(design.values.shape, side * math.inf) for side in WORDS}
        far = {side: np.full(len(model.measured), side * math.inf) for side in WORDS}
        guesses, faults, steps, asked = [], [], _steps(model), asked or {}
        for (position, side), limit in asked.items():
            near[side][:, position] = limit
        values, sides = reported(model, design)
        for position, side in ((at, side) for at in range(len(steps)) for side in WORDS if (at, side) not in asked):
            if not (is_own := sides[:, position] == side).any():
                continue
            name, ends = design.label(model.measured[position]), design.ends[:, position]
            others = ends[is_own, int(side == ABOVE)]
            far[side][position] = side * np.max(side * others)
            if _lies_beyond(others, side, design.values[:, position], ends):
                faults.append(
                    f"Some values of {name} are known only to lie in an interval, beyond which there are others. That "
                    "is no limit of quantification, so simulated values cannot be censored as these were."
                )
                continue
            # Of a count below 3, all that is sure is that it passed an upper limit of 2.
            passed = values[:, position] + steps[position] * sides[:, position] * ~is_own
            near[side][:, position] = side * _inferred(side * passed, is_own, design.unit_of_row)
            guesses += _doubts(name, side, near[side][~np.isnan(passed), position])
        limits = cls(near, far, steps, tuple(guesses), tuple(faults))
        limits._refuse_crossed(model)
        return limits

    def _refuse_crossed(self, model: Model) -> None:
        for row, position in np.argwhere(self.near[BELOW] > self.near[ABOVE] + self.steps)[:1]:
            lower, upper = (number_text(self.near[side][row, position]) for side in (BELOW, ABOVE))
            raise InputError(
                f"the lower limit of {model.measured[position]}, {lower}, lies above its upper limit, {upper}.\n"
                "Give an lloq that is below the uloq."
            )

    def report(self, values: Array) -> Reported:
        """Censor values of shape (..., rows, measured)."""
        sides = np.where(values < self.near[BELOW], BELOW, np.where(values > self.near[ABOVE], ABOVE, 0))
        return Reported(
            np.select([sides == each for each in WORDS], [self.near[each] for each in WORDS], values), sides
        )

    def censor(self, panel: Panel) -> Panel:
        """The design's rows with exact values, as censored at these limits."""
        if not ((panel.values < self.near[BELOW]) | (panel.values > self.near[ABOVE])).any():
            return panel if panel.intervals is None else replace(panel, intervals=None)
        values, sides = self.report(panel.values)
        lower = np.where(sides == BELOW, self.far[BELOW], values)
        upper = np.where(sides == BELOW, values - self.steps, self.far[ABOVE])
        intervals = np.where(sides[:, :, None] != 0, np.stack([lower, upper], axis=2), np.nan)
        return replace(panel, values=values, intervals=intervals)


def _steps(model: Model) -> Array:
    return np.array([each.law.distribution.discrete for each in model.observations] or [False] * len(model.states), int)


def _lies_beyond(others: Array, side: int, values: Array, ends: Array) -> bool:
    """True if a value, or a whole interval, lies past one of these far ends of intervals on a side."""
    if side == BELOW:
        return bool((np.where(np.isnan(ends[:, 1]), values, ends[:, 1]) <= others.max()).any())
    return bool((values[np.isnan(ends[:, 0])] > others.min()).any() or (ends[:, 0] >= others.min()).any())


def _inferred(values: Array, is_own: Array, unit: Array) -> Array:
    """Each row's upper limit; for lower limits, turn the signs. `is_own` marks the values that are censored at one.

    Any other row has the first of these that its value does not exceed: the limit of its unit's censored row before
    it, that of the one after it, and the table's limits from the commonest.
    """
    limits, rows = np.where(is_own, values, np.nan), np.arange(len(values))
    before = np.maximum.accumulate(np.where(is_own, rows, 0))
    after = np.minimum.accumulate(np.where(is_own, rows, rows[-1])[::-1])[::-1]
    neighbours = [np.where(unit[each] == unit, limits[each], np.nan) for each in (before, after)]
    distinct, counts = np.unique(values[is_own], return_counts=True)
    common = distinct[np.argsort(-counts, kind="stable")]
    # A limit serves a row only if no commoner one does, so only if it is higher than all of those.
    rising = np.append(np.maximum.accumulate(common), math.inf)
    for candidate in (*neighbours, rising[rising[:-1].searchsorted(values)]):
        limits = np.where(np.isnan(limits) & ~(values > candidate), candidate, limits)
    return limits


def _doubts(name: str, side: int, limits: Array) -> list[str]:
    """Warnings, from the limits that were inferred for the measured rows."""
    distinct, doubts = np.unique(limits[np.isfinite(limits)]), []
    if len(distinct) > 1:
        doubts.append(
            f"{name} is censored {WORDS[side]} several limits ({listed(map(number_text, distinct))}), and the table "
            "does not say which held on its other rows. In simulations such a row has that of a censored row of its "
            "unit, or else the commonest that its value passed."
        )
    if free := int(np.isinf(limits).sum()):
        doubts.append(
            f"{name} is given {WORDS[side]} its limit of {number_text(distinct[0 if side == BELOW else -1])} on "
            f"{counted(free, 'row')}, without being censored. In simulations such a row has no limit."
        )
    return doubts


def commonest_limits(model: Model, panel: Panel) -> Asked:
    """The limit at which most values are censored, for each observation and side that has one."""
    (values, sides), limits = reported(model, panel), {}
    for position, side in ((at, side) for at in range(len(model.observations)) for side in WORDS):
        distinct, counts = np.unique(values[sides[:, position] == side, position], return_counts=True)
        if len(distinct):
            limits[position, side] = float(distinct[counts.argmax()])
    return limits


def asked_limits(model: Model, lloq: Any = None, uloq: Any = None) -> Asked:
    """From the keywords: each a number, or a mapping from observations to numbers. An infinite one is no limit."""
    names, limits = [each.name for each in model.observations], {}
    for side, given in ((BELOW, lloq), (ABOVE, uloq)):
        if given is None:
            continue
        key = KEYWORDS[side]
        if not names:
            raise InputError(
                f"{key} is a limit of a measurement, but {model.source} has no `observations`.\n"
                "Describe the measurement and its error under `observations`."
            )
        if not isinstance(given, Mapping) and len(names) > 1:
            raise InputError(
                f"{key} does not say whose limit it is: {model.source} has the observations {listed(names)}.\n"
                f"Name one, as in --{key} {names[0]}=1 ({key}: {{{names[0]}: 1}} in Python and experiments)."
            )
        for name, limit in given.items() if isinstance(given, Mapping) else [(names[0], given)]:
            if name not in names:
                advice = nearest(str(name), names, "observations")
                raise InputError(f'{key}: {model.source} has no observation "{name}". {advice}')
            if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not side * float(limit) > -math.inf:
                raise InputError(f'{key} of {name} is "{limit}". Give a number, or {side * math.inf} for no limit.')
            position = names.index(name)
            is_whole = model.observations[position].law.distribution.discrete
            limits[position, side] = float(side * np.floor(side * float(limit)) + 0 if is_whole else limit)
    return limits

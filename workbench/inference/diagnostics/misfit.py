"""What the residuals say against the model, in words.

A warning needs a departure that chance cannot explain and that is large enough to matter: with a million rows
no model is exactly right. Residuals are clipped, so that one wild value does not pass for a wrong diffusion.
"""

import math

import numpy as np

from workbench.base.arrays import Array
from workbench.data.panel import Panel
from workbench.model.schema import Model

MOST_ROWS = 200_000  # More would add nothing, since small departures are not reported.
FEWEST = 20
CHANCE = 3.7  # Standard errors. Each test then cries wolf once in 5,000 fits.
CLIP = 3.0
MEAN_SIZE, SIZE_SD = 0.79712, 0.59974  # Of min(|z|, 3) for a standard normal z.
SPREAD_RATIO = 1.2
CORRELATION = 0.1
MOST_LAG = 24  # A day of hours, or two years of months.
OFFSET = 0.15
GROUPS = 5
_TRENDS = np.array([[-2, -1, 0, 1, 2], [2, -1, -2, -1, 2]])


def misfit_warnings(model: Model, panel: Panel, residuals: Array) -> list[str]:
    warnings = []
    for position, name in enumerate(model.measured):
        column = residuals[:, position]
        rows = np.flatnonzero(~np.isnan(column))
        label = panel.label(name)
        if len(rows) >= FEWEST:
            warnings += _Series(model, panel, position, label, column, rows).warnings()
        if len(rows):
            worst = int(np.nanargmax(column) if np.nanmax(column) > -np.nanmin(column) else np.nanargmin(column))
            if abs(column[worst]) > 5 and len(rows) * _chance(column[worst]) < 1e-4:
                warnings.append(
                    f"{panel.place(worst)}: {label} lies {abs(column[worst]):.3g} standard deviations from its "
                    "prediction, the furthest of all rows. Check the value; the model may also lack jumps or "
                    "measurement error."
                )
    return warnings


class _Series:
    """The residuals of one column, each with what was known before it."""

    def __init__(self, model: Model, panel: Panel, position: int, label: str, column: Array, rows: Array) -> None:
        self.label, self.noisy = label, bool(model.observations)
        self.source = "diffusion or the measurement error" if self.noisy else "diffusion"
        self.is_whole = self.noisy and model.observations[position].law.distribution.discrete
        picked = np.arange(len(rows))
        if len(rows) > MOST_ROWS:  # At random, since a fixed stride may keep time with the design.
            picked = np.sort(np.random.default_rng(0).choice(len(rows), MOST_ROWS, replace=False))
        here, previous = rows[picked], rows[picked - 1]
        self.unit = np.searchsorted(panel.offsets, here, side="right") - 1
        follows = (previous < here) & (previous >= panel.offsets[self.unit])
        self.values = column[here].clip(-CLIP, CLIP)
        self.sizes = np.abs(self.values)
        self.column, self.rows, self.picked = column, rows, picked
        openings = np.flatnonzero(panel.opens)
        self.opening = openings[openings.searchsorted(here, "right") - 1]
        start, known = (previous, follows) if self.noisy else (here - 1, True)
        self.predictors = {
            f"the previous value of {label}": np.where(known, panel.values[start, position], np.nan),
            "time": panel.time[here],
            # In single precision, steps that differ only by the rounding of the times are equal.
            "the length of the step": np.where(known, panel.time[here] - panel.time[start], np.nan).astype(np.float32),
        }

    def warnings(self) -> list[str]:
        groups = {name: grouped for name, each in self.predictors.items() if (grouped := _grouped(each)) is not None}
        trend, by_unit = self._spread_trend(groups), self._spread_by_unit()
        # Noisier units also stray further, which looks like a trend. A true one shows within the units as well.
        if trend and by_unit and _strongest(self._sizes_within_units(), groups) is None:
            trend = None
        spread = trend or by_unit or self._spread()
        course = self._autocorrelation() or self._mean_trend(groups)
        # What accounts for the first lag accounts for weaker ones after it.
        later = self._later_correlation(CORRELATION + abs(self._correlation(1)[0]) * bool(course))
        return [each for each in (spread, course, later) if each]

    def _sizes_within_units(self) -> Array:
        means = np.bincount(self.unit, self.sizes)[self.unit] / np.bincount(self.unit)[self.unit]
        return np.asarray(self.sizes / np.maximum(means, 1e-12))

    def _spread(self) -> str | None:
        ratio = self.sizes.mean() / MEAN_SIZE
        score = (self.sizes.mean() - MEAN_SIZE) / SIZE_SD * math.sqrt(len(self.sizes))
        if abs(score) < CHANCE or abs(math.log(ratio + 1e-300)) < math.log(SPREAD_RATIO) / 2:
            return None
        cause = f"the {self.source} has the wrong size, or the noise is not normal"
        if self.is_whole:
            cause = "the law has the wrong variance" + " (for counts, NegativeBinomial allows more)" * bool(ratio > 1)
        return (
            f"The residuals of {self.label} are typically {ratio:.2g} times as large as the model says: {cause}. "
            "Standard errors may be wrong too."
        )

    def _spread_trend(self, groups: dict[str, tuple[Array, Array]]) -> str | None:
        trend = _strongest(self.sizes / MEAN_SIZE, groups)
        if trend is None or trend[1].max() < SPREAD_RATIO * trend[1].min():
            return None
        return (
            f"The spread of the residuals of {self.label} changes with {trend[0]} ({_by_group(trend[1])}; it should "
            f"be 1 throughout): the {self.source} has the wrong form. Standard errors may be wrong too."
        )

    def _spread_by_unit(self) -> str | None:
        counts = np.bincount(self.unit)
        sums, counts = np.bincount(self.unit, self.sizes)[counts > 0], counts[counts > 0]
        freedom, mean, variance = len(counts) - 1, self.sizes.mean(), self.sizes.var()
        if not freedom or not variance:
            return None
        ratio = ((sums - counts * mean) ** 2 / counts).sum() / variance / freedom
        between = math.sqrt(max(ratio - 1, 0) * variance / counts.mean()) / mean
        if _normal_score(ratio, freedom) < CHANCE + 0.5 or between < math.log(SPREAD_RATIO) / 2:
            return None
        return (
            f"The spread of the residuals of {self.label} differs between units, by about {between:.0%}: the "
            f"{self.source} may need an effect of its own."
        )

    def _correlation(self, lag: int) -> tuple[float, float]:
        """With the residual so many places earlier in the same series; and its score, which allows unequal spreads."""
        earlier = self.picked - lag
        paired = (earlier >= 0) & (self.rows[np.maximum(earlier, 0)] >= self.opening)
        now, before = self.values[paired], self.column[self.rows[earlier[paired]]].clip(-CLIP, CLIP)
        if len(now) < FEWEST or not (size := np.linalg.norm(products := now * before)):
            return 0.0, 0.0
        return products.sum() / np.linalg.norm(now) / np.linalg.norm(before), products.sum() / size

    def _autocorrelation(self) -> str | None:
        correlation, score = self._correlation(1)
        if abs(score) < CHANCE or abs(correlation) < CORRELATION:
            return None
        cause = "The drift may be wrong, or lack an effect or a state."
        if correlation < 0 and not self.noisy:
            cause = "That is the mark of measurement error: describe it under `observations`."
        return f"Successive residuals of {self.label} are correlated ({correlation:+.2f}), and should not be. {cause}"

    def _later_correlation(self, least: float) -> str | None:
        """The further lags at once: by the largest score, and by the sum of their squares (Box and Pierce 1970)."""
        correlations, scores = np.array([self._correlation(lag) for lag in range(2, MOST_LAG + 1)]).T
        tested, worst = int(np.count_nonzero(scores)), int(np.abs(scores).argmax())
        if not tested or abs(correlations[worst]) < least:
            return None
        alone, together = _chance(scores[worst]) * tested, _normal_score(scores @ scores / tested, tested)
        if alone > _chance(CHANCE) and together < CHANCE + 0.5:
            return None
        return (
            f"The residuals of {self.label} are correlated at lag {worst + 2} ({correlations[worst]:+.2f}), and should "
            "not be. The model may lack a rhythm, a delay or a state, or the measurements may have been filtered."
        )

    def _mean_trend(self, groups: dict[str, tuple[Array, Array]]) -> str | None:
        trend = _strongest(self.values, groups)
        if trend is None or np.abs(trend[1]).max() < OFFSET:
            return None
        return (
            f"The mean of the residuals of {self.label} changes with {trend[0]} ({_by_group(trend[1])}; it should be "
            "0 throughout): the drift has the wrong form."
        )


def _chance(score: float) -> float:
    return math.erfc(abs(score) / math.sqrt(2))


def _normal_score(ratio: float, freedom: int) -> float:
    """Of a chi-square over its degrees of freedom (Wilson and Hilferty 1931)."""
    return float((ratio ** (1 / 3) - 1) * math.sqrt(4.5 * freedom) + math.sqrt(2 / 9 / freedom))


def _grouped(predictor: Array) -> tuple[Array, Array] | None:
    """The rows that have the predictor, and the fifth of its range that each lies in. Ties stay together."""
    rows = np.flatnonzero(~np.isnan(predictor))
    ordered = np.sort(predictor[rows])
    if len(rows) < FEWEST or ordered[0] == ordered[-1]:
        return None
    edges = ordered[len(rows) * np.arange(1, GROUPS) // GROUPS]
    return rows, (np.searchsorted(edges, predictor[rows]) + np.searchsorted(edges, predictor[rows], "right")) // 2


def _strongest(values: Array, groups: dict[str, tuple[Array, Array]]) -> tuple[str, Array] | None:
    """The predictor with the clearest straight or U-shaped trend, and the groups' means; None if chance will do."""
    best, trend = CHANCE, None
    for name, (rows, group) in groups.items():
        counts, sums = np.bincount(group, minlength=GROUPS), np.bincount(group, values[rows], GROUPS)
        if np.count_nonzero(counts >= 5) < 2:
            continue
        trends = _TRENDS - (_TRENDS @ counts / len(rows))[:, None]
        scores = np.abs(trends @ sums) / np.sqrt(trends**2 @ counts * values[rows].var() + 1e-12)
        if scores.max() > best:
            best, trend = scores.max(), (name, sums[counts >= 5] / counts[counts >= 5])
    return trend


def _by_group(means: Array) -> str:
    return "from lowest to highest: " + ", ".join(f"{each:.2f}" for each in means)

"""The effort for which an independent draw costs least. Work is counted in operations, so all machines choose alike."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.posterior.gaussians import Regression
from workbench.inference.posterior.importance import Effort, estimate, new_seeds
from workbench.likelihood.problem import Problem

OVERHEAD, CALL = 1e5, 2e6  # Operations for a point, however small its model; and for one call with many points.
ARRAYS = 8  # How much slower an operation is that goes through a density's own arrays.
PILOT_UNITS, FEWEST_GROUPS, MOST_GROUPS, GROUP = 100, 4, 25, 4  # Groups of points that measure the noise.
MOST_STEPS, MOST_POINTS, MOST_PATHS = 8, 2048, 4096
TAILS = (0.0, 0.02, 0.06, 0.15)
WORTHWHILE = 0.04  # The least gain, in the log of the work for an independent draw.
BIASED = 2.0  # Noise counts so many times more where it also brings a bias.
MOST_PATIENCE = 16
DEFENDED = 8  # From so many points on, some are defensive.
RISK = 1.5  # Times a unit's noise: what rare, large weights may cost that a short trial does not meet.


class Noise(NamedTuple):
    """Standard deviations of estimated log-likelihoods."""

    whole: float  # Of all units together,
    shared: float  # and of what in that changes between points which have the same random numbers.
    unit: float  # Of the noisiest tenth of the units, each by itself.


class Tuning(NamedTuple):
    effort: Effort
    noise: Noise
    work: float  # For one point.
    patience: int  # The draws that may share their random numbers; zero if each point has its own.
    loss: float  # The log of the work for an independent draw.

    @property
    def felt(self) -> float:
        """The noise in the ratio by which a chain decides."""
        return self.noise.shared if self.patience else self.noise.whole


def first_effort(problem: Problem) -> Effort:
    """Defensive points are never done without where they cost little. A trial of them that meets a long tail looks
    noisier than one of fewer points that misses it.
    """
    own = problem.unit_likelihood
    least = Effort(steps=int(own.size > 0 and not own.is_costly), paths=4 * own.is_random)
    defended = _with_points(least, DEFENDED)
    return defended if own.size and _work(problem, defended) < 3 * OVERHEAD else least


def measured(problem: Problem, regression: Regression | None, effort: Effort, x: Array, seed: int) -> Tuning:
    """From two estimates at each of some points. The points of a group have the same two sets of random numbers."""
    units, own = len(problem.panel.units), problem.unit_likelihood
    groups = int(np.clip(PILOT_UNITS / units, FEWEST_GROUPS, MOST_GROUPS))
    points, seeds = x[np.arange(groups * GROUP) % len(x)], new_seeds((2 * groups, units), np.random.default_rng(seed))
    logliks = estimate(problem, regression, effort, np.tile(points, (2, 1)), seeds.repeat(GROUP, axis=0)).logliks
    first, second = logliks.reshape(2, groups, GROUP, units)
    # Where only one of two estimates is zero, the noise is great. Where both are, there may be no likelihood.
    gaps = np.where(first == second, 0, np.clip(first - second, -30, 30))
    variances = np.sort((gaps**2).mean(axis=(0, 1)) / 2)
    shared = gaps.var(axis=1, ddof=1).mean(axis=0).sum() / 2
    noise = Noise(*np.sqrt([variances.sum(), shared, variances[-1 - units // 10 :].mean()]).tolist())
    work = _work(problem, effort)
    bias = 0 if own.is_unbiased else _slowing(BIASED * noise.whole)
    risk = RISK * min(noise.unit, 0.3) * (not effort.defensive)
    alone = Tuning(effort, noise, work, 0, math.log(work) + max(_slowing(noise.whole), bias) + risk)
    patience = int(np.clip(x.shape[1] / (3 * shared + 1e-9), 1, MOST_PATIENCE))
    calls = CALL * (ARRAYS if own.is_costly else 1) / patience
    loss = math.log(1.5 * work + calls) + max(_slowing(noise.shared) + _slowing(noise.unit) / 2, bias) + risk
    return alone if alone.loss < loss else Tuning(effort, noise, work, patience, loss)


def tuned(problem: Problem, effort: Effort, measure: Callable[[Effort], Tuning]) -> Tuning:
    """From this effort on, one thing is changed at a time for as long as that gains."""
    known = {effort: (best := measure(effort))}
    while True:
        for each in _neighbours(problem, best.effort):
            if each not in known and math.log(_work(problem, each)) < best.loss - WORTHWHILE:
                known[each] = measure(each)
                if known[each].loss < best.loss - WORTHWHILE:
                    best = known[each]
                    break
        else:
            return best


def _neighbours(problem: Problem, effort: Effort) -> Iterator[Effort]:
    own = problem.unit_likelihood
    if own.size and effort.points > 1 and not effort.defensive:
        yield _with_points(effort, DEFENDED)
    if own.size and effort.points < MOST_POINTS:
        yield _with_points(effort, 2 * effort.points)
    if own.size and not own.is_costly and effort.steps < MOST_STEPS:
        yield replace(effort, steps=2 * effort.steps or 1)
    if own.is_random and effort.paths < MOST_PATHS:
        yield replace(effort, paths=2 * effort.paths)
    if effort.points >= 4 and effort.tails < TAILS[-1]:
        yield replace(effort, tails=TAILS[TAILS.index(effort.tails) + 1])
    if own.size and effort.points < MOST_POINTS / 2:  # A lattice of few points may gain nothing.
        yield _with_points(effort, 4 * effort.points)
    if effort.steps:
        yield replace(effort, steps=effort.steps // 2)


def _with_points(effort: Effort, points: int) -> Effort:
    """A short trial does not meet the rare, large weights of light tails. So more points get heavier ones."""
    tails = max(effort.tails, TAILS[(points >= 4) + (points >= 8)])
    return replace(effort, points=points, tails=tails, defensive=points >= DEFENDED)


def _work(problem: Problem, effort: Effort) -> float:
    own = problem.unit_likelihood
    plain = problem.marginal.work * (ARRAYS if own.is_costly else 1) + 300 * own.size * len(problem.marginal.members)
    if own.is_random:
        plain *= (4 + effort.paths) / getattr(problem.density, "particles", 4 + effort.paths)
    return OVERHEAD + plain * (effort.points + effort.steps * (1 + own.size / 2))


def _slowing(noise: float) -> float:
    """About the log of a chain's autocorrelation time, if its proposals are perfect (Pitt and others 2012)."""
    return max(1.5 * noise, 1.25 * noise**2)

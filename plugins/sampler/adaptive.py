"""Metropolis and Hastings's chain with independent proposals, which can be evaluated thousands at a time.

Their density is learnt by adaptive multiple importance sampling (Cornuet and others 2012). Where it falls short, the
chain also takes local steps.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from workbench.plugin import Array, Draws, PosteriorSampler, Target, Transitions

from .mixture import Mixture, fitted

BUDGET = 2e9  # Operations that may be spent to gain only a little.
FEWEST, GROWTH = 200, 1.4  # Points in the first round, at the least; and how the rounds grow.
FEWEST_ROUNDS, WARMING = 3, 0.2  # The warm-up's share of the chains' evaluations.
FEWEST_DRAWS = 2000  # Shorter chains have the warm-up of so many draws.
EXPLORING, PROPOSING = (0.3, 0.6, 0.1), (0.78, 0.18, 0.04)  # The shares of the core, the flanks and the wide part.
FLANKS = 3.0  # They are wider than the core by about this many of its radius's standard deviations.
MOST_TIME = 1.0  # The autocorrelation time of the kept draws, at the most;
LEAST_TIME = 0.3  # and that of cheap ones: each then stands for three of the chain's own times.
MOST_THINNING = 60
STICKY = 0.07  # The share of the posterior, that with the highest weights, in which local steps are taken;
LEAST_STICKY = 4.0  # but only from so many times the median weight, or up to twice that with more thinning.
LOCAL, SHORTEST = 8, 0.08  # Local steps for a draw, beyond its thinning; and the least of their random lengths.
CALL = 5e6  # The operations that would take as long as a call of the target does by itself.
TYPICAL, REFRESHES = 100, 6
BATCH, BURNT = 4000, 20  # Proposals at a time; and the draws that a chain discards.


@dataclass(frozen=True)
class Adaptive(PosteriorSampler):
    """Independent proposals from a mixture that is fitted to the posterior; it needs no tuning."""

    name = "adaptive"

    def warm_up(self, target: Target, random: np.random.Generator) -> Transitions:
        return _learnt(target, self.chains * self.draws, random)


def _thinning(target: Target, draws: int, time: float) -> int:
    time *= np.clip(time / 2, 1, 1.7)  # A long one is longer than a short trial shows.
    wanted = np.clip(BUDGET / (target.work * draws), time / MOST_TIME, time / LEAST_TIME)
    return min(math.ceil(wanted), MOST_THINNING)


def _learnt(target: Target, draws: int, random: np.random.Generator) -> Transitions:
    """A chain sticks where its proposal falls short. So the flanks are learnt too: the posterior to a power below one,
    which reaches far along any ridge.
    """
    size = len(target.centre)
    count, power = max(FEWEST, 30 * size, min(BUDGET / 20 / target.work, 1000)), 1 / (1 + FLANKS / math.sqrt(size))
    mixture, given, spent = (
        Mixture.around(target.centre, target.covariance, power),
        _settled(target, target.centre, random),
        0,
    )
    rounds: list[tuple[Mixture, Draws]] = []
    for number in itertools.count(1):
        exploring = mixture.sharing(EXPLORING)
        new = target.evaluate(exploring.draw(int(count), random), given, random)
        rounds, spent = [*rounds[-3:], (exploring, new._replace(hidden=new.x))], spent + len(new.x)
        time = _autocorrelation_time(
            new.log_density, exploring.log_density(new.x), mixture.sharing(PROPOSING).log_density(new.x)
        )
        x, logs, _ = Draws.joined([each for _, each in rounds])
        pooled = np.logaddexp.reduce([each.log_density(x) + math.log(len(own.x)) for each, own in rounds])
        weights, flanks = (_tempered(each * logs - pooled, 10 + 4 * size) for each in (1, power))
        typical = x[random.choice(len(x), TYPICAL + 4 * size, p=weights)]
        mixture, count = fitted(x, weights, flanks, target.bounded, mixture, random), GROWTH * count
        thinning = _thinning(target, draws, time)
        is_last = number >= FEWEST_ROUNDS and spent > WARMING * max(draws, FEWEST_DRAWS) * thinning
        height = target.evaluate(target.centre[None], given, random).log_density[0]
        if (is_last or number % 4 == 2) and (adapted := target.adapted(typical, random)) is not target:
            target, rounds, given = adapted, [], _settled(adapted, target.centre, random)
        if is_last:
            break
    proposal = mixture.sharing(PROPOSING)
    median, high = np.quantile(
        logs - proposal.log_density(x), (0.5, 1 - STICKY), weights=weights, method="inverted_cdf"
    )
    return Independent(
        target,
        proposal,
        thinning,
        max(high, median + math.log(np.clip(2.5 * thinning, LEAST_STICKY, 2 * LEAST_STICKY))) - height,
    )


def _settled(target: Target, x: Array, random: np.random.Generator) -> Draws:
    """A point with random numbers that are typical there."""
    draws = target.evaluate(x[None], None, random)
    for _ in range(REFRESHES):
        draws = target.refreshed(draws, random)
    return draws


def _weights(logs: Array) -> Array:
    weights = np.exp(logs - logs.max()) if logs.max() > -np.inf else np.ones(len(logs))
    return np.asarray(weights / weights.sum())


def _effective(logs: Array) -> float:
    return float(1 / (_weights(logs) ** 2).sum()) if logs.max() > -np.inf else 0.0


def _tempered(logs: Array, least: float) -> Array:
    """The weights, to a power that leaves them an effective number of at least so many."""
    for _ in range(100):
        if _effective(logs) >= least:
            break
        logs = 0.8 * logs
    return _weights(logs)


def _autocorrelation_time(logs: Array, drawn: Array, proposing: Array) -> float:
    """From the times for which a chain would stay at each of some points.

    The arguments are the log densities there of the target, of what drew the points, and of the chain's proposal.
    """
    order = np.argsort(logs - proposing)
    target, proposal = (_weights(each - drawn)[order] for each in (logs, proposing))
    leaving = target.cumsum() * proposal / np.maximum(target, 1e-300) + 1 - proposal.cumsum()
    return float(target @ (2 / np.maximum(leaving, 1e-6) - 1))


@dataclass(frozen=True)
class Independent(Transitions):
    """A point's weight is the target's density over the proposal's."""

    target: Target
    proposal: Mixture
    thinning: int  # Independent proposals for each kept draw.
    sticky: (
        float  # The log of the weight from which local steps are taken, less the target's log density at its centre.
    )

    @property
    def evaluations(self) -> float:  # type: ignore[override]
        return self.thinning

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"{self.thinning} independent {'proposal' if self.thinning == 1 else 'proposals'} for each draw"

    def _weighed(self, x: Array, last: Draws, random: np.random.Generator) -> tuple[Draws, Array]:
        draws = self.target.evaluate(x, last, random)
        return draws, draws.log_density - self.proposal.log_density(x)

    def advance(self, last: Draws | None, count: int, random: np.random.Generator) -> Draws:
        if last is None:
            last = self.advance(_settled(self.target, self.proposal.draw(1, random)[0], random), BURNT, random).take(
                [-1]
            )
        parts, size = [], min(max(BATCH // self.thinning, 1), self.target.patience)
        for first in range(0, count, size):
            parts.append(self.target.refreshed(self._batch(last, min(size, count - first), random), random))
            last = parts[-1].take([-1])
        return Draws.joined(parts)

    def _batch(self, last: Draws, count: int, random: np.random.Generator) -> Draws:
        x = np.vstack([self.target.centre, self.proposal.draw(count * self.thinning, random)])
        draws, weights = self._weighed(x, last, random)
        floor, logs, slacks = (
            draws.log_density[0] + self.sticky,
            weights.tolist(),
            random.exponential(size=len(x)).tolist(),
        )
        parts, place, places = [draws, last], len(x), []
        height = float(last.log_density[0] - self.proposal.log_density(last.x)[0])
        for number in range(1, len(x)):
            if logs[number] + slacks[number] >= height:
                place, height = number, logs[number]
            if number % self.thinning == 0:
                if height > floor:
                    walked, height = self._walked(
                        draws.take([place]) if place < len(x) else parts[-1], height, floor, random
                    )
                    parts.append(walked)
                    place = len(x) + len(parts) - 2
                places.append(place)
        return Draws.joined(parts).take(places)

    def _walked(self, last: Draws, height: float, floor: float, random: np.random.Generator) -> tuple[Draws, float]:
        """Local steps that stay above the floor, and so leave the posterior as it is; and the last one's log weight.

        Several from one point are evaluated at once. Those after the first that is accepted are dropped.
        """
        left, ahead = LOCAL + self.thinning, int(np.clip(CALL / self.target.work, 1, LOCAL))
        while left:
            steps = SHORTEST ** random.random(min(ahead, left))
            draws, logs = self._weighed(
                self.proposal.near(last.x.repeat(len(steps), axis=0), steps, random), last, random
            )
            accepted = np.flatnonzero((logs > floor) & (logs + random.exponential(size=len(logs)) >= height))[:1]
            left -= int(accepted[0]) + 1 if len(accepted) else len(logs)
            if len(accepted):
                last, height = draws.take(accepted), logs[accepted[0]]
        return last, height

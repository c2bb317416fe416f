"""The contract of a sampler: the moments of a skewed posterior that a fine grid gives."""

import numpy as np

from workbench.base.arrays import Array
from workbench.contracts import brownian
from workbench.contracts.expectations import expect, expect_close
from workbench.interfaces.sampler import PosteriorSampler

UNITS, STEPS = 6, 4
STANDARD_ERRORS = 4.5


def check_sampler(sampler: PosteriorSampler) -> None:
    """Its chains must mix, have the known means and spreads, and be the same for the same seed."""
    moves = brownian.increments(UNITS, STEPS)
    first, again = (brownian.fitted(moves, sampler=sampler, executor={"workers": 1}) for _ in range(2))
    expect(first.status == "converged", f"The posterior of Brownian motion ends {first.status}.")
    expect(first.estimates == again.estimates, "The same seed gives other draws the second time.")
    (means, spreads), error = _moments(moves), STANDARD_ERRORS / np.sqrt(first._value("ess_bulk"))
    expect_close("A posterior mean", first._value("estimate"), means, error * spreads)
    expect_close("A posterior standard deviation", first._value("std_error"), spreads, 1.5 * error * spreads)


def _moments(moves: Array) -> tuple[Array, Array]:
    """Of the mean, the spread and the noise, under their priors."""
    grid = np.meshgrid(np.linspace(-5, 7, 121), np.arange(0.02, 8, 0.04), np.arange(0.1, 2, 0.02), sparse=True)
    (mean, spread, noise), averages = grid, moves.mean(axis=1)
    between = spread**2 + noise**2 / STEPS
    logs = -UNITS / 2 * (np.log(between) + (averages.var() + (mean - averages.mean()) ** 2) / between)
    logs = logs - UNITS * ((STEPS - 1) * np.log(noise) + STEPS * moves.var(axis=1).mean() / (2 * noise**2))
    weights = np.exp(logs - (mean**2 + spread**2 + noise**2) / 18)
    means, squares = (np.array([(weights * each**power).sum() / weights.sum() for each in grid]) for power in (1, 2))
    return means, np.sqrt(squares - means**2)

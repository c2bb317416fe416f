"""Each unit's likelihood, estimated without bias by importance sampling of its effects; and a draw of those.

The points are a lattice that is shifted at random (Cranley and Patterson 1976), and its mirror image.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array, hashed_uniforms
from workbench.inference.posterior.gaussians import Gaussians, Regression, improved
from workbench.likelihood.problem import Problem
from workbench.symbolic.functions import LOG_2PI

MOST_NUMBERS = 400_000  # Coordinates at a time.


@dataclass(frozen=True)
class Effort:
    steps: int = 0  # Newton's, from the regression's Gaussian.
    points: int = 1  # For each member; one, or an even number.
    tails: float = 0.0  # A standard normal n becomes n + tails * n^3.
    paths: int = 0  # For each point, if the density is random.
    defensive: bool = False  # A quarter of the points are standard normal, as the effects are (Hesterberg 1995).


class Estimates(NamedTuple):
    """Arrays of shape (sets, units, ...). The effects are one of the points, drawn by their weights."""

    logliks: Array
    seeds: Array  # Whole numbers that a float holds. With the parameters, they decide all else.
    members: Array
    z: Array


def new_seeds(shape: tuple[int, int], random: np.random.Generator) -> Array:
    return random.integers(2**53, size=shape).astype(float)


def estimate(problem: Problem, regression: Regression | None, effort: Effort, x: Array, seeds: Array) -> Estimates:
    """At points of shape (sets, free), with seeds of shape (sets, units). Continuous effects need a regression."""
    size = problem.unit_likelihood.size
    sets = max(MOST_NUMBERS // (len(problem.marginal.members) * (effort.points + size) * (1 + size)), 1)
    parts = (slice(first, first + sets) for first in range(0, len(x), sets))
    estimates = [_estimate(problem, regression, effort, x[part], seeds[part]) for part in parts]
    return Estimates(*map(np.concatenate, zip(*estimates)))


def _estimate(problem: Problem, regression: Regression | None, effort: Effort, x: Array, seeds: Array) -> Estimates:
    thetas, marginal, own = problem.coordinates.theta(x), problem.marginal, problem.unit_likelihood
    items, units = len(x) * len(marginal.members), seeds.size
    # For each unit: a rank among its points, the shift of its lattice, and a seed for each point's paths.
    uniforms = hashed_uniforms(seeds.ravel(), np.arange(1 + own.size + effort.points * own.is_random)[:, None])
    ranks, (shifts, spare) = uniforms[0, :, None], np.split(uniforms[1:].repeat(items // units, axis=1), [own.size])
    z, logs = np.empty((items * effort.points, 0)), np.zeros((items, effort.points))
    if regression is not None:
        gaussians = improved(problem, thetas, regression.gaussians(problem, x, thetas), effort.steps)
        z, logs = _points(gaussians, shifts, effort)
    by_point = (spare.T.ravel() * 2**52 if len(spare) else seeds.repeat(len(z) // units)).astype(np.int64)
    values = marginal.restricted(own.estimate(marginal.integrand, thetas, z, effort.paths, by_point), thetas, z)
    values = np.where(np.isfinite(values) & ~own.diverged(thetas, z), values, -np.inf)
    logs = np.fmax(values.reshape(logs.shape) + logs, -np.inf).reshape(units, -1)
    top = logs.max(axis=1)
    sums = np.exp(logs - np.maximum(top, -1e300)[:, None]).cumsum(axis=1)
    chosen = np.arange(units) * logs.shape[1] + (sums[:, :-1] < ranks * sums[:, -1:]).sum(axis=1)
    logliks, members = top + np.log(sums[:, -1] / effort.points), chosen // effort.points % len(marginal.members)
    return Estimates(
        logliks.reshape(seeds.shape), seeds, members.reshape(seeds.shape), z[chosen].reshape(*seeds.shape, own.size)
    )


def _points(gaussians: Gaussians, shifts: Array, effort: Effort) -> tuple[Array, Array]:
    """The points, shape (items * points, effects), and minus their log density, shape (items, points)."""
    tails, spare = effort.tails, effort.defensive * 2 * max(effort.points // 8, 1)
    normals = _normals(shifts, effort.points - spare)
    z = gaussians.centre[:, None] + gaussians.deviations(normals * (1 + tails * normals**2) if tails else normals)
    if spare:
        plain = _normals(shifts, spare)
        whitened = np.einsum("jim,jpm->ipm", gaussians.root, plain - gaussians.centre[:, None])
        root = np.sqrt(3 * tails)  # The cubic's one real solution.
        others = 2 / root * np.sinh(np.arcsinh(1.5 * root * whitened) / 3) if tails else whitened
        z, normals = np.concatenate([z, plain], axis=1), np.concatenate([normals, others], axis=1)
    logs = ((normals**2 + LOG_2PI) / 2).sum(axis=0) - gaussians.log_det
    if tails:
        logs += np.log1p(3 * tails * normals**2).sum(axis=0)
    if spare:
        share = spare / effort.points
        logs = -np.logaddexp(np.log1p(-share) - logs, np.log(share) - ((z**2 + LOG_2PI) / 2).sum(axis=0))
    return z.T.reshape(-1, len(z)), logs.T


def _normals(shifts: Array, points: int) -> Array:
    """From uniform shifts of shape (effects, items): shape (effects, points, items). Each point is standard normal."""
    from scipy.special import ndtri

    half = ndtri(np.maximum((_lattice(len(shifts), max(points // 2, 1))[:, :, None] + shifts[:, None]) % 1, 2.0**-53))
    return np.concatenate([half, -half], axis=1)[:, :points]


@functools.cache
def _lattice(size: int, points: int) -> Array:
    """Evenly spaced in the first coordinate, and Kronecker's sequences in the others."""
    from sympy import prime

    return np.outer([1 / points, *np.sqrt([prime(k + 1) for k in range(size - 1)])], np.arange(points)) % 1

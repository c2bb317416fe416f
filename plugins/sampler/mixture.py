"""A density that can be drawn from and fitted to weighted points: a mixture of Student's t, in skewed coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from workbench.plugin import Array

FREEDOM = 6.0  # Of a part, for each coordinate and two more.
WIDE_FREEDOM, WIDTH = 2.0, 1.2  # Of one wide part, which keeps the weights bounded (Hesterberg 1995).
MOST_PARTS, POINTS_PER_NUMBER = 10, 4.0  # Effective points, for each number that a part has.
MOST_SKEW = 0.75
LEANING = 0.15  # For each coordinate: the points' worth with which a part's covariance leans towards the whole's.
ROUNDS, MOST_POINTS = 20, 2000  # Of a fit.
CORE, FLANKS, WIDE = range(3)


class Normals(NamedTuple):
    shares: Array  # (parts,)
    means: Array  # (parts, size)
    covariances: Array  # (parts, size, size)


@dataclass(frozen=True)
class Mixture:
    """x = centre + root s, and the mixture is of y = s - skew (sqrt(1 + s^2) - 1)."""

    centre: Array  # (size,)
    root: Array  # (size, size)
    skew: Array  # (size,)
    shares: Array  # (parts,)
    means: Array  # (parts, size)
    roots: Array  # (parts, size, size)
    kinds: Array  # (parts,): the parts of the posterior's core, those of its flanks, and the wide one

    @classmethod
    def of(cls, centre: Array, root: Array, skew: Array, core: Normals, flanks: Normals) -> "Mixture":
        gaps = flanks.means - flanks.shares @ flanks.means
        whole = np.einsum("k,kij->ij", flanks.shares, flanks.covariances + gaps[:, None] * gaps[:, :, None])
        kinds = core, flanks, Normals(np.ones(1), (flanks.shares @ flanks.means)[None], WIDTH**2 * whole[None])
        shares, means, covariances = map(np.concatenate, zip(*kinds))
        sizes = [len(each.shares) for each in kinds]
        return cls(centre, root, skew, shares / 3, means, np.linalg.cholesky(covariances), np.arange(3).repeat(sizes))

    @classmethod
    def around(cls, centre: Array, covariance: Array, power: float) -> "Mixture":
        """For a normal posterior, whose flanks are it to this power."""
        core = Normals(np.ones(1), np.zeros((1, len(centre))), np.eye(len(centre))[None])
        flanks = core._replace(covariances=core.covariances / power)
        return cls.of(centre, np.linalg.cholesky(covariance), core.means[0], core, flanks)

    def sharing(self, shares: Sequence[float]) -> "Mixture":
        """With these shares for the three kinds of part."""
        return replace(self, shares=self.shares * (shares / np.bincount(self.kinds, self.shares))[self.kinds])

    @property
    def freedoms(self) -> Array:
        return np.where(self.kinds == WIDE, WIDE_FREEDOM, FREEDOM * (2 + len(self.centre)))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        parts = random.choice(len(self.shares), count, p=self.shares)
        return self._points(parts, np.zeros((count, len(self.centre))), self.freedoms[parts], 0.0, 1.0, random)

    def near(self, x: Array, steps: Array, random: np.random.Generator) -> Array:
        """A move from each point that leaves this density as it is; with a step of one it is a draw from the same part.

        It is Crank and Nicolson's (Cotter and others 2013), given a part and its scale, which are drawn first.
        """
        y = _unskewed(np.linalg.solve(self.root, (x - self.centre).T).T, self.skew)[0]
        logs, gaps = self._parts(y)
        parts = (logs + random.gumbel(size=logs.shape)).argmax(axis=0)
        own = gaps[parts, np.arange(len(x))]
        kept = np.sqrt(1 - steps**2)[:, None] * own
        return self._points(parts, kept, self.freedoms[parts] + x.shape[1], (own * own).sum(axis=1), steps, random)

    def _points(
        self,
        parts: Array,
        kept: Array,
        freedoms: Array,
        squares: Array | float,
        steps: Array | float,
        random: np.random.Generator,
    ) -> Array:
        scales = np.sqrt((self.freedoms[parts] + squares) / random.chisquare(freedoms))
        whitened = kept + (steps * scales)[:, None] * random.standard_normal(kept.shape)
        y = self.means[parts] + (self.roots[parts] @ whitened[:, :, None])[:, :, 0] - self.skew
        s = (y + self.skew * np.sqrt(y * y + 1 - self.skew**2)) / (1 - self.skew**2)
        return np.asarray(self.centre + s @ self.root.T)

    def _parts(self, y: Array) -> tuple[Array, Array]:
        """Each part's log of its share times its density, shape (parts, points); and the points, whitened by each."""
        size, freedoms = y.shape[1], self.freedoms[:, None]
        gaps = (y - self.means[:, None]) @ np.linalg.inv(self.roots).mT
        heights = np.array([math.lgamma((each + size) / 2) - math.lgamma(each / 2) for each in self.freedoms])
        heights += np.log(self.shares) - size / 2 * np.log(self.freedoms) - np.log(self.roots.diagonal(0, 1, 2)).sum(1)
        return heights[:, None] - (freedoms + size) / 2 * np.log1p((gaps * gaps).sum(axis=2) / freedoms), gaps

    def log_density(self, x: Array) -> Array:
        """Less a constant that is the same for all mixtures of this size."""
        y, log_slopes = _unskewed(np.linalg.solve(self.root, (x - self.centre).T).T, self.skew)
        logs = self._parts(y)[0]
        top = logs.max(axis=0)
        return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)) + log_slopes - np.linalg.slogdet(self.root)[1])


def _unskewed(s: Array, skew: Array) -> tuple[Array, Array]:
    """y, and the log of its Jacobian."""
    lengths = np.sqrt(1 + s * s)
    return s - skew * (lengths - 1), np.log1p(-skew * s / lengths).sum(axis=1)


def fitted(
    x: Array, weights: Array, flanks: Array, first: Array, before: Mixture, random: np.random.Generator
) -> Mixture:
    """Each set of weights adds up to one. Coordinates that are `first` get their own skew, the rest given them."""
    effective, size = 1 / (weights @ weights), x.shape[1]
    order, centre = np.argsort(~first, kind="stable"), weights @ x
    # In the earlier mixture's coordinates, which keep the digits of a narrow ridge.
    gaps = np.linalg.solve(before.root, (x - centre).T).T
    covariance = (effective * (gaps.T * weights) @ gaps + np.eye(size)) / (effective + 1)
    root = np.empty((size, size))
    root[order] = np.linalg.qr((before.root @ np.linalg.cholesky(covariance))[order].T)[1].T
    s = np.linalg.solve(root, (x - centre).T).T
    low, median, high = np.quantile(s, (0.04, 0.5, 0.96), axis=0, weights=weights, method="inverted_cdf")
    lean = (high + low - 2 * median) / (np.hypot(1, high - median) + np.hypot(1, low - median) - 2 + 1e-12)
    skew = np.clip(np.sign(lean) * np.maximum(np.abs(lean) - 1 / math.sqrt(effective), 0), -MOST_SKEW, MOST_SKEW)
    y = _unskewed(s - median, skew)[0]
    return Mixture.of(centre + root @ median, root, skew, _normals(y, weights, random), _normals(y, flanks, random))


def _normals(y: Array, weights: Array, random: np.random.Generator) -> Normals:
    """A normal mixture by EM, with as many parts as the points can tell. Each covariance leans towards the whole's."""
    effective = 1 / (weights @ weights)
    parts = int(np.clip(effective / (POINTS_PER_NUMBER * math.comb(y.shape[1] + 2, 2)), 1, MOST_PARTS))
    if parts > 1 and len(y) > MOST_POINTS:
        chosen = weights.cumsum().searchsorted((np.arange(MOST_POINTS) + random.random()) / MOST_POINTS)
        y, weights = y[np.minimum(chosen, len(y) - 1)], np.full(MOST_POINTS, 1 / MOST_POINTS)
    counts = effective * weights
    size, whole = y.shape[1], np.atleast_2d(np.cov(y.T, aweights=counts, bias=True)) + np.eye(y.shape[1]) / counts.sum()
    seeds = y[random.choice(len(y), parts, replace=False, p=counts / counts.sum())]
    logs = -((y - seeds[:, None]) ** 2).sum(axis=2) / 2
    for _ in range(ROUNDS if parts > 1 else 1):
        owned = np.exp(logs - logs.max(axis=0))
        owned *= counts / owned.sum(axis=0)
        totals = owned.sum(axis=1) + 1e-9
        means = owned @ y / totals[:, None]
        gaps = y - means[:, None]
        covariances = ((gaps.mT * owned[:, None]) @ gaps + LEANING * size * whole) / (totals + LEANING * size)[
            :, None, None
        ]
        roots = np.linalg.cholesky(covariances)
        whitened = gaps @ np.linalg.inv(roots).mT
        heights = np.log(totals) - np.log(roots.diagonal(0, 1, 2)).sum(axis=1)
        logs = heights[:, None] - np.einsum("kni,kni->kn", whitened, whitened) / 2
    return Normals(totals / totals.sum(), means, covariances)

"""The shape of the likelihood where a search ended: is it a maximum, and which parameters does it pin down?"""

from dataclasses import dataclass

import numpy as np

from workbench.arrays import Array
from workbench.estimation.objective import LogLikelihood

FLAT = 1e-3  # Curvature over a long step: a standard error above 30 in the log of a parameter.
MOST_GAIN = 2e-4  # What a maximum may leave ungained, by the Newton decrement.
FAR = 3.0  # In the log or logit: a search that has come this far along a flat direction is running to a limit.
RUNAWAY = 10.0  # The same for a plain coordinate, in multiples of its start, or of one.
PROBES = (1.0, 2.0, 4.0, 6.0, 8.0, 10.0, 13.0, 16.0, 20.0, 25.0, 30.0)


@dataclass(frozen=True)
class Shape:
    """All in the free coordinates."""

    gain: float  # What Newton's method still expects; infinite where the likelihood curves upwards.
    covariance: Array  # The inverse of minus the Hessian, over the directions that are not flat.
    flat: Array  # (flat directions, free): a long step along each
    limit: Array  # (free,): -1 or 1 for a parameter that has run to its lower or upper limit, else 0
    confounded: Array  # (free,): true for parameters that a flat direction moves, and that are not at a limit
    better: Array | None = None  # A higher point, if probing a flat direction has found one.
    ridge: bool = False  # Whether several parameters have run to their limits together.

    def undetermined(self, gradients: Array) -> Array:
        """Whether quantities with these gradients, shape (quantities, free), change along a flat direction."""
        error = np.sqrt(np.abs(np.einsum("ij,jk,ik->i", gradients, self.covariance, gradients)))
        return np.abs(gradients @ self.flat.T).max(axis=1, initial=0) > 0.03 * error


def examine(objective: LogLikelihood, x: Array, start: Array, precise: bool) -> Shape:
    size = len(x)
    limit, confounded = np.zeros(size, int), np.zeros(size, bool)
    if not size:
        return Shape(0.0, np.zeros((0, 0)), np.zeros((0, 0)), limit, confounded)
    gradient, hessian, unit = objective.curvature(x, precise)
    if not np.isfinite(hessian).all():
        return Shape(np.inf, np.full((size, size), np.nan), np.zeros((0, size)), limit, confounded)
    scaled = -hessian * unit * unit[:, None]
    bends, vectors, slopes, firm = _directions(scaled, gradient * unit)
    axes = vectors * unit[:, None]
    gain = (slopes[firm] ** 2 / bends[firm]).sum() / 2 + np.abs(slopes[~firm]).sum() / 2
    covariance, flat = (axes[:, firm] / bends[firm]) @ axes[:, firm].T, axes[:, ~firm].T
    if firm.all() or gain > MOST_GAIN or bends[0] < -FLAT:
        return Shape(gain if bends[0] > -FLAT else np.inf, covariance, flat, limit, confounded)

    # A parameter is flat by itself if no other makes up for it: the others then explain none of its curvature.
    own, travel = np.abs(scaled.diagonal()), x - start
    explained = np.einsum("ij,jk,ik->i", scaled / unit, covariance, scaled / unit)
    alone = (own < FLAT) & ((explained < own / 2) | (own < 1e-8)) & (np.linalg.norm(vectors[:, ~firm], axis=1) > 0.5)
    for position in np.flatnonzero(alone).tolist():
        if abs(travel[position]) > FAR and gradient[position] * travel[position] > 0:
            limit[position] = np.sign(travel[position])
        elif objective.bounded[position]:
            limit[position], better = _probe(objective, x, position)
            if better is not None:
                return Shape(np.inf, covariance, flat, limit * 0, confounded, better)
    confounded |= alone & (limit == 0)

    rest = np.flatnonzero(~alone)
    _, vectors, _, firm = _directions(scaled[np.ix_(rest, rest)], (gradient * unit)[rest])
    if not firm.all():
        ridges = vectors[:, ~firm]
        # A plain coordinate that has shrunk to nothing has come countless times its own size, and would drown the rest.
        distance = np.where(objective.bounded, FAR, RUNAWAY * np.maximum(np.abs(start), 1))
        come = np.where(objective.bounded | (np.abs(travel) > distance), travel / unit, np.clip(travel / unit, -1, 1))
        along = unit[rest] * (ridges @ (ridges.T @ come[rest]))
        weight = np.linalg.norm(ridges, axis=1)
        effect = weight * np.sqrt(own[rest])
        moved = (effect > 0.02 * effect.max()) | (weight > 0.1)
        # A ridge leads to a limit if the search has come far along it, and for plain coordinates, if it still rises.
        rising = gradient[rest] @ along > objective.noise
        if np.any((np.abs(along) > distance[rest]) & (objective.bounded[rest] | rising)):
            share = np.abs(along / unit[rest])
            running = moved & ((share > 0.1 * share.max()) | (np.abs(along) > FAR * np.maximum(np.abs(start), 1)[rest]))
            running &= objective.bounded[rest] | (along * x[rest] > 0)
            limit[rest[running]] = np.sign(along[running])
            return Shape(gain, covariance, flat, limit, confounded, ridge=True)
        confounded[rest[moved]] = True
    return Shape(gain, covariance, flat, limit, confounded)


def _directions(scaled: Array, gradient: Array) -> tuple[Array, Array, Array, Array]:
    """The curvature, vector and slope of each eigendirection, and whether the likelihood pins it down.

    A very shallow peak does so, if its curvature is neither rounding nor what is left of two steep ones that cancel.
    """
    bends, vectors = np.linalg.eigh(scaled)
    slopes = gradient @ vectors
    peak = (bends > 1e-5) & (np.abs(slopes) < 0.1 * bends) & (bends > 0.01 * (np.abs(scaled.diagonal()) @ vectors**2))
    return bends, vectors, slopes, peak | (bends > FLAT)


def _probe(objective: LogLikelihood, x: Array, position: int) -> tuple[int, Array | None]:
    """Walk one flat coordinate both ways. Gives the side that stays flat if just one does, and any higher point.

    Far out on a log scale every likelihood is flat, whether or not its maximum lies there.
    """
    here, axis = objective.value(x), np.arange(len(x)) == position
    best, better, falls = here + 10 * objective.noise, None, []
    for sign in (-1, 1):
        for distance in PROBES:
            trial = x + sign * distance * axis
            value = objective.value(trial)
            if value > best and value > here + MOST_GAIN / 10:
                best, better = value, trial
            if value < here - 0.01:
                falls.append((distance, sign))
                break
    return -min(falls)[1] if falls else 0, better

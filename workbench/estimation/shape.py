"""The shape of the likelihood where a search ended: is it a maximum, and which parameters does it pin down?"""

from dataclasses import dataclass

import numpy as np

from workbench.arrays import Array
from workbench.estimation.objective import LogLikelihood

FLAT = 1e-3  # Curvature over a long step: a standard error above 30 in the log of a parameter.
MOST_GAIN = 2e-4  # What a maximum may leave ungained, by the Newton decrement.
FAR = 3.0  # In the log or logit: a search that has come this far along a flat direction is running to a limit.
PROBES = (1.0, 2.0, 4.0, 6.0, 9.0, 13.0, 18.0)


@dataclass(frozen=True)
class Shape:
    """All in the free coordinates."""

    gain: float  # What Newton's method still expects; infinite where the likelihood curves upwards.
    covariance: Array  # The inverse of minus the Hessian, over the directions that are not flat.
    flat: Array  # (flat directions, free): a long step along each
    limit: Array  # (free,): -1 or 1 for a parameter that has run to its lower or upper limit, else 0
    confounded: Array  # (free,): true for parameters that a flat direction moves, and that are not at a limit
    better: Array | None = None  # A higher point, if probing a flat direction has found one.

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
    bends, vectors = np.linalg.eigh(scaled)
    axes = vectors * unit[:, None]
    slopes, firm = gradient @ axes, bends > FLAT
    gain = (slopes[firm] ** 2 / bends[firm]).sum() / 2 + np.abs(slopes[~firm]).sum() / 2 if bends[0] > -FLAT else np.inf
    covariance = (axes[:, firm] / bends[firm]) @ axes[:, firm].T
    if firm.all() or gain > MOST_GAIN:
        return Shape(gain, covariance, axes[:, ~firm].T, limit, confounded)

    # A parameter is flat by itself if no other makes up for it: the others then explain none of its curvature.
    own = np.abs(scaled.diagonal())
    explained = np.einsum("ij,jk,ik->i", scaled / unit, covariance, scaled / unit)
    alone = (own < FLAT) & ((explained < own / 2) | (own < 1e-8))
    travel = x - start
    for position in np.flatnonzero(alone):
        if not objective.bounded[position]:
            outward = abs(travel[position]) > FAR and gradient[position] * travel[position] > 0
            limit[position], confounded[position] = np.sign(travel[position]) * outward, not outward
        elif abs(travel[position]) > FAR and gradient[position] * travel[position] > 0:
            limit[position] = np.sign(travel[position])
        else:
            limit[position], better = _probe(objective, x, position)
            confounded[position] = not limit[position]
            if better is not None:
                return Shape(np.inf, covariance, axes[:, ~firm].T, limit * 0, confounded, better)
    rest = np.flatnonzero(~alone)
    bends, vectors = np.linalg.eigh(scaled[np.ix_(rest, rest)])
    ridges = vectors[:, bends <= FLAT]
    if ridges.size:
        along = unit[rest] * (ridges @ (ridges.T @ (travel / unit)[rest]))
        weight = np.linalg.norm(ridges, axis=1) * np.sqrt(own[rest])
        moved = (weight > 0.02 * weight.max()) | (np.linalg.norm(ridges, axis=1) > 0.1)
        if np.abs(along[objective.bounded[rest]]).max(initial=0) > FAR:
            limit[rest[moved]] = np.sign(along[moved])
        else:
            confounded[rest[moved]] = True
    return Shape(gain, covariance, axes[:, ~firm].T, limit, confounded)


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

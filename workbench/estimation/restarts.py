"""Better starts for searches that the coordinates, and not the likelihood, would lead astray."""

import numpy as np

from workbench.arrays import Array
from workbench.estimation.objective import LogLikelihood

DORMANT = 1e-8  # A sum of squared scores below which no search would move a coordinate.
RUNAWAY = 10.0  # Times a plain coordinate's start, or times one.


def awake(objective: LogLikelihood, start: Array) -> Array:
    """The start, with each parameter that lies all but on a bound moved inwards while the likelihood gains by it."""
    if len(scores := objective.scores(start)) < 2:
        return start
    x = start
    for position in np.flatnonzero(objective.bounded & ((scores * scores).sum(axis=0) < DORMANT)):
        here, axis = objective.value(x), np.arange(len(x)) == position
        for distance in (each * sign for each in range(1, 80) for sign in (1, -1)):
            change = abs(objective.value(x + distance * axis) - here)
            if 0.3 < change < np.inf:
                x, step = x + distance * axis, np.sign(distance) * axis
                # Left at the foot of its slope, it would lose the race to parameters that can stand in for it.
                while objective.value(x + step) > objective.value(x) + 0.3:
                    x = x + step
                break
    return x


def beyond_infinity(objective: LogLikelihood, x: Array, start: Array) -> Array | None:
    """If plain coordinates have run away along a ridge: a point on the same ridge, a little way out on its other side.

    An equilibrium runs off to infinity as its rates become singular, and comes back from the opposite side. The
    likelihood is smooth through that point, so a ridge that still rises there has its maximum beyond it.
    """
    travel = x - start
    running = ~objective.bounded & (np.abs(travel) > RUNAWAY * np.maximum(np.abs(start), 1))
    if not running.any():
        return None
    hessian, plain = objective.curvature(x).hessian, np.flatnonzero(~objective.bounded)
    if not np.isfinite(hessian).all():
        return None
    values, vectors = np.linalg.eigh(hessian[np.ix_(plain, plain)])
    ridge = vectors[:, np.abs(values).argmin()]
    mirrored = np.where(objective.bounded & (np.abs(travel) > RUNAWAY / 2), start, x)
    mirrored[plain] -= 1.03 * ridge * (ridge @ travel[plain])
    return mirrored if objective.value(mirrored) > -np.inf else None

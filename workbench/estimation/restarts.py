"""Better starts for searches that the coordinates, or the order in which parameters move, would lead astray."""

import numpy as np

from workbench.arrays import Array
from workbench.backends.optimizer import Curvature
from workbench.estimation.objective import LogLikelihood
from workbench.estimation.problem import Problem
from workbench.estimation.shape import RUNAWAY
from workbench.model.schema import Law

DORMANT = 1e-8  # A sum of squared scores below which no search would move a coordinate.
RETREAT = 2.5  # In the log or logit.
ROUGH = 1e-2  # A gain in the log-likelihood that a start can do without.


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


def effects_first(problem: Problem, start: Array) -> Array | None:
    """The start, with the effects' distributions fitted while the other parameters are held.

    Where the units differ more than the start allows, a joint search lets a rate or the noise explain the difference.
    """
    laws = [effect.law for effect in problem.model.continuous_effects if isinstance(effect.law, Law)]
    names = {symbol.name for law in laws for each in law.arguments for symbol in each.free_symbols}
    part = _Part(problem.objective(), start, np.array([name in names for name in problem.coordinates.names], bool))
    if part.moving.all() or not part.moving.any() or part.value(start[part.moving]) == -np.inf:
        return None
    found = part.whole(np.asarray(problem.method.optimizer.maximize(part, start[part.moving]), float))
    # A variance that has all but vanished would be slow to come back.
    return np.where(part.objective.bounded, start + np.clip(found - start, -RETREAT, RETREAT), found)


class _Part:
    """The objective in some of its coordinates."""

    def __init__(self, objective: LogLikelihood, held: Array, moving: Array) -> None:
        self.objective, self.held, self.moving = objective, held, moving
        self.bounded, self.noise = objective.bounded[moving], ROUGH

    def whole(self, x: Array) -> Array:
        whole = self.held.copy()
        whole[self.moving] = x
        return whole

    def value(self, x: Array) -> float:
        return self.objective.value(self.whole(x))

    def gradient(self, x: Array) -> Array:
        return self.objective.gradient(self.whole(x))[self.moving]

    def curvature(self, x: Array) -> Curvature:
        gradient, hessian, unit = self.objective.curvature(self.whole(x))
        return Curvature(gradient[self.moving], hessian[np.ix_(self.moving, self.moving)], unit[self.moving])

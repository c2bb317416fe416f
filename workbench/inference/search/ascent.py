"""One local search from one start, and the verdict on where it ended."""

import itertools
from dataclasses import replace

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search import tolerances
from workbench.inference.search.centring import centring
from workbench.inference.search.climbing import compiled_climb
from workbench.inference.search.maximum import Information, Maximum, Stop, observed_information
from workbench.inference.search.surrogate import approach
from workbench.inference.search.wrappers import Barrier, KnownMaximumError, UnlessKnown
from workbench.interfaces.optimizer import Objective
from workbench.likelihood.objective import History, LogLikelihood
from workbench.likelihood.problem import Problem
from workbench.model.coordinates import Coordinates, correlation_charts
from workbench.model.correlations import least_variance


def ascend(
    problem: Problem, objective: LogLikelihood, start: Array, origin: Array, precise: bool, known: Maximum | None = None
) -> Maximum | None:
    """Where the optimiser ends; None if the start has no likelihood. Limits are judged by the way from `origin`.

    A search that is bound for the `known` end of another gives that.
    """
    if (first := objective.value(start)) == -np.inf:
        return None
    start, coordinates = _off_bounds(objective, start), problem.coordinates
    near, known = objective.history.near, known and (known.charted or known)

    def climb(coordinates: Coordinates, x: Array, known: Maximum | None = None) -> Maximum | None:
        charted = LogLikelihood(objective.marginal, coordinates, History(near)) if coordinates.charts else objective
        return _climb(problem, charted, coordinates.charted(x), coordinates.charted(origin), precise, known)

    coordinates = known.searched.coordinates if known else coordinates.under(*correlation_charts(coordinates))
    if (end := climb(coordinates, start, known)) is None or end is known:
        return end and end.uncharted()
    for _ in range(tolerances.MOST_SHEARS):
        if end.is_isolated or (shear := centring(end, coordinates.charted(start))) is None:
            break
        # The search along the valley may have lost its way, and so may one from the start.
        reached, coordinates = coordinates.uncharted(end.x)[0], coordinates.under(shear)
        centred = climb(coordinates, start)
        if (other := climb(coordinates, reached, centred)) and (centred is None or other.beats(centred)):
            centred = other
        # In so narrow a valley, rounding alone may put the first end higher.
        if centred is None or end.beats(centred, tolerances.SAME_MAXIMUM / 2):
            break
        end = centred
    return replace(end, rise=end.point.loglik - first).uncharted()


def _climb(
    problem: Problem, objective: LogLikelihood, start: Array, origin: Array, precise: bool, known: Maximum | None
) -> Maximum | None:
    """As `ascend`, in the objective's coordinates."""
    if objective.value(start) == -np.inf:
        return None

    def optimize(objective: Objective, x: Array) -> Array:
        end = np.asarray(problem.method.optimizer.maximize(objective, x.copy()), float) if len(x) else x
        return end if objective.value(end) > -np.inf else x

    def converge(objective: LogLikelihood, x: Array) -> tuple[Array, Information]:
        judged = objective if objective.precise == precise else replace(objective, precise=precise)
        for _ in range(tolerances.MOST_RESUMPTIONS):
            end, value = compiled_climb(problem.method.optimizer, judged, x)
            if value is None or objective.value(end) == -np.inf:
                end = optimize(objective, end if value is None else x)
            x = _short_of_singular(objective, end)
            information = observed_information(judged, x, origin)
            if information.better is None:
                break
            x = information.better
        return x, information

    x = approach(problem, objective, start, precise)
    if known is not None and known.is_isolated and not known.binding:
        end = compiled_climb(problem.method.optimizer, objective, x)[0]
        try:
            x = optimize(UnlessKnown(objective, known), end if objective.value(end) > -np.inf else x)
        except KnownMaximumError:
            return known
    x, information = converge(objective, x)
    has_run_away = information.gain > tolerances.MOST_GAIN or np.count_nonzero(information.limit * ~objective.bounded)
    if has_run_away and not _is_known_ridge(objective.value(x), information, known):
        # Each side keeps its own history, since modes that start on one may not be found on the other.
        beyond = objective.afresh(x)
        if (mirrored := _mirrored_on_ridge(beyond, x, information, origin)) is not None:
            other = converge(beyond, mirrored)
            if beyond.value(other[0]) > objective.value(x) and problem.is_sound(beyond.point(other[0])):
                objective, (x, information) = beyond, other
    if information.gain > tolerances.MOST_GAIN and objective.history.met_condition:
        inside = x + tolerances.RETREAT * (start - x)
        x = inside if objective.value(inside) > -np.inf else x
        for weight in tolerances.BARRIER_WEIGHTS:
            previous, x = x, optimize(Barrier(objective, weight), x)
        information = observed_information(Barrier(replace(objective, precise=precise), weight), x, origin)
    else:  # Under a chart, a limit may lie on a condition.
        previous = x - tolerances.FAR * information.limit if objective.coordinates.charts else x
    if (point := objective.point(x)) is None:
        return None
    maximum = Maximum(Stop.MAXIMUM, point, x, information, objective, binding=_binding(objective, previous, x))
    return _judged(problem, objective, maximum)


def _is_known_ridge(value: float, information: Information, known: Maximum | None) -> bool:
    """True for an end at the limits and the height of a `known` one, whose search has tried the other side already."""
    if known is None or not known.is_maximum or information.gain > tolerances.MOST_GAIN:
        return False
    return abs(value - known.point.loglik) < tolerances.BETTER and np.array_equal(
        information.limit, known.information.limit
    )


def _short_of_singular(objective: LogLikelihood, x: Array) -> Array:
    """x, or as far back as costs nothing from a singular correlation matrix, where the gradient has no digits."""
    coordinates = objective.coordinates
    if not coordinates.model.correlations or not len(x):
        return x
    level = objective.value(x) - tolerances.MOST_GAIN / 2
    while (least := least_variance(coordinates.model, coordinates.theta(x))) < tolerances.DEPENDENT / 10:
        trials = x + np.vstack([np.eye(len(x)), -np.eye(len(x))]) / 2
        gains = [least_variance(coordinates.model, each) / least for each in coordinates.theta(trials)]
        trial = trials[np.argmax(gains)]
        if max(gains) < 1 + tolerances.FOLLOWS or not objective.value(trial) > level:
            break
        x = trial
    return x


def _binding(objective: LogLikelihood, previous: Array, x: Array) -> tuple[str, ...]:
    """The conditions on the population parameters whose margins have shrunk on the last of the way."""
    conditions = objective.marginal.layout.on_parameters
    if not conditions or previous is x:
        return ()
    before, after = (objective.margins(objective.coordinates.theta(each)).min(axis=0) for each in (previous, x))
    return tuple(itertools.compress(conditions.texts, after < before / tolerances.BINDING))


def _judged(problem: Problem, objective: LogLikelihood, maximum: Maximum) -> Maximum:
    """The same end with its reason to stop."""
    point, information = maximum.point, maximum.information
    if (culprits := problem.diverged(point)) is not None:
        return replace(maximum, stop=Stop.SERIES_DIVERGES, culprits=culprits)
    if (culprits := objective.degenerate(point)) is not None:
        return replace(maximum, stop=Stop.MODE_VANISHES, culprits=culprits)
    if information.gain <= tolerances.MOST_GAIN:
        is_held = maximum.binding or np.count_nonzero(information.limit)
        return replace(maximum, stop=Stop.LIMIT) if is_held else maximum
    culprits = objective.degenerate(point, tolerances.NEAR_DEGENERATE)
    return replace(maximum, stop=Stop.STALLED if culprits is None else Stop.MODE_VANISHES, culprits=culprits)


def _off_bounds(objective: LogLikelihood, start: Array) -> Array:
    """The start, with each parameter that lies all but on a bound moved inwards while the likelihood gains by it."""
    x, scatter = start, objective.scatter(start)
    if min(scatter.tolist(), default=1) >= tolerances.NO_SCORE or len(objective.scores(start)) < 2:
        return start
    for position in (objective.bounded & (scatter < tolerances.NO_SCORE)).nonzero()[0]:
        here, axis = objective.value(x), np.arange(len(x)) == position
        for distance in (each * sign for each in range(1, tolerances.MOST_LOG_STEPS) for sign in (1, -1)):
            change = abs(objective.value(x + distance * axis) - here)
            if tolerances.FELT < change < np.inf:
                x, step = x + distance * axis, np.sign(distance) * axis
                # Left at the foot of its slope, it would lose the race to parameters that can stand in for it.
                while objective.value(x + step) > objective.value(x) + tolerances.FELT:
                    x = x + step
                break
    return x


def _mirrored_on_ridge(objective: LogLikelihood, x: Array, information: Information, start: Array) -> Array | None:
    """A point on the other side of the ridge along which plain coordinates have run away; None if they have not.

    An equilibrium runs off to infinity as its rates become singular, and comes back from the opposite side. The
    likelihood is smooth through that point, so a ridge that still rises there has its maximum beyond it.
    """
    travel = x - start
    running = ~objective.bounded & (np.abs(travel) > tolerances.RUNAWAY * np.maximum(np.abs(start), 1))
    hessian, plain = information.hessian, np.flatnonzero(~objective.bounded)
    if not running.any() or hessian is None:
        return None
    values, vectors = np.linalg.eigh(hessian[np.ix_(plain, plain)])
    ridge = vectors[:, np.abs(values).argmin()]
    mirrored = np.where(objective.bounded & (np.abs(travel) > tolerances.RUNAWAY / 2), start, x)
    furthest = 2 * np.abs(travel[plain])  # A coordinate that has stayed at home is no part of the ridge.
    mirrored[plain] -= tolerances.OVERSHOOT * np.clip(ridge * (ridge @ travel[plain]), -furthest, furthest)
    return mirrored if objective.value(mirrored) > -np.inf else None

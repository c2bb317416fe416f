"""Where a search ended, and why; and the observed information there, which tells whether it is a maximum."""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, partial
from itertools import compress

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search import tolerances
from workbench.inference.search.plateaus import Walk, on_tail
from workbench.interfaces.estimator import MAXIMA
from workbench.interfaces.optimizer import Curvature, Objective
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.objective import LogLikelihood


@dataclass(frozen=True)
class Information:
    """Minus the Hessian of the log-likelihood, taken apart. All is in the free coordinates."""

    gain: float  # What Newton's method still expects; infinite where the likelihood curves upwards.
    covariance: Array  # The inverse of minus the Hessian, over the directions that are not flat.
    flat: Array  # (flat directions, free): a long step along each
    limit: Array  # (free,): -1 or 1 for a parameter that has run to its lower or upper limit, else 0
    confounded: Array  # (free,): true for parameters that a flat direction moves, and that are not at a limit
    alone: Array  # (free,): true for parameters that are flat by themselves, and not only along a ridge
    better: Array | None = None  # A higher point, if probing a flat direction has found one.
    is_on_ridge: bool = False  # True if several parameters have run to their limits together.
    hessian: Array | None = None  # Of the log-likelihood, if it could be measured.

    @classmethod
    def unknown(cls, size: int) -> "Information":
        none = np.zeros(size, bool)
        return cls(np.inf, np.full((size, size), np.nan), np.zeros((0, size)), none.astype(int), none, none)

    @property
    def is_confounded(self) -> bool:
        return any(self.confounded.tolist())

    @cached_property
    def unsettled(self) -> Array:
        """True for the coordinates that are at a limit or confounded, and so have no standard error."""
        return np.logical_or(self.limit, self.confounded)

    @cached_property
    def inflation(self) -> Array:
        """The factor by which not knowing the others widens each coordinate's variance. It needs the Hessian."""
        assert self.hessian is not None
        return self.covariance.diagonal() * -self.hessian.diagonal()

    def undetermined(self, gradients: Array) -> Array:
        """True for the quantities whose gradients, shape (quantities, free), have a part along a flat direction."""
        if not len(self.flat):
            return np.zeros(len(gradients), bool)
        error = np.sqrt(np.abs((gradients @ self.covariance * gradients).sum(axis=1)))
        return np.abs(gradients @ self.flat.T).max(axis=1, initial=0) > tolerances.UNDETERMINED * error


def observed_information(objective: Objective, x: Array, start: Array) -> Information:
    """The information at x. Whether a flat direction leads to a limit is judged by the way from `start`."""
    if not len(x):
        return replace(Information.unknown(0), gain=0.0)
    curvature = objective.curvature(x)
    if not np.isfinite(curvature.hessian).all():
        return Information.unknown(len(x))
    return _examined(objective, x, start, curvature)


def _tails(objective: Objective, x: Array, curvature: Curvature) -> Array:
    """True for the coordinates whose curvature promises a maximum that values do not bear out.

    At a true one the units' scores scatter about as much as the curvature says, and no value need be taken.
    """
    if not isinstance(objective, LogLikelihood):  # A barrier's curvature holds only very near its maximum.
        return np.zeros(len(x), bool)
    gradient, hessian, unit = curvature
    bends = np.abs(hessian.diagonal())
    tails = objective.bounded & (bends < tolerances.FAINT) | (objective.scatter(x) < tolerances.NO_SCATTER * bends)
    for position in tails.nonzero()[0].tolist():
        bend, slope = float(bends[position]), float(gradient[position])
        is_peak = bend * unit[position] ** 2 > tolerances.SHALLOW and slope * slope < 2 * tolerances.MOST_GAIN * bend
        tails[position] = is_peak and on_tail(objective, x, position, bend**-0.5)
    return tails


def _examined(objective: Objective, x: Array, start: Array, curvature: Curvature) -> Information:
    (gradient, hessian, unit), tails = curvature, _tails(objective, x, curvature)
    limit, confounded = np.zeros(len(x), int), np.zeros(len(x), bool)
    information = partial(Information, hessian=hessian)
    if np.count_nonzero(tails):
        hessian, unit = hessian * np.outer(~tails, ~tails), np.where(tails, np.minimum(unit, 1), unit)
        gradient = gradient * ~tails
    scaled = -hessian * unit * unit[:, None]
    bends, vectors, slopes, determined = _directions(scaled, gradient * unit)
    weights = [1 / bend if is_determined else 0 for bend, is_determined in zip(bends, determined)]
    gain = sum(slope * slope * weight if weight else abs(slope) for slope, weight in zip(slopes, weights)) / 2
    axes, undetermined = vectors.T * unit, [position for position, weight in enumerate(weights) if not weight]
    covariance, flat = (axes.T * weights).dot(axes), axes.take(undetermined, 0)
    if not len(flat) or gain > tolerances.MOST_GAIN or bends[0] < -tolerances.FLAT:
        gain = gain if bends[0] > -tolerances.FLAT else np.inf
        return information(gain, covariance, flat, limit, confounded, confounded)

    # A parameter is flat by itself if no other makes up for it: the others then explain none of its curvature.
    own, travel, alone, elsewhere = np.abs(scaled.diagonal()), x - start, np.zeros(len(x), bool), 0.0
    for position, (bend, row) in enumerate(zip(own.tolist(), vectors.tolist())):
        share = sum(row[each] ** 2 for each in undetermined)
        if bend < tolerances.FLAT and share > 0.25:
            ties = scaled[position] / unit
            alone[position] = bend < tolerances.NO_CURVATURE or ties.dot(covariance).dot(ties) < bend / 2
        elsewhere += 0 if alone[position] else share
    for position in alone.nonzero()[0].tolist():
        if abs(way := float(travel[position])) > tolerances.FAR and gradient[position] * way > 0:
            limit[position] = 1 if way > 0 else -1
        else:
            limit[position], better = _probe(objective, x, position)
            if better is not None:
                return information(np.inf, covariance, flat, limit * 0, confounded, alone, better)
    confounded = alone & (limit == 0)
    # No direction among the others can bend by less than this, since so little of the flat ones lies there.
    if (1 - elsewhere) * min(compress(bends, determined), default=0) > 2 * tolerances.FLAT:
        return information(gain, covariance, flat, limit, confounded, alone)

    rest = (~alone).nonzero()[0]
    _, vectors, _, determined = _directions(scaled.take(rest, 0).take(rest, 1), (gradient * unit)[rest])
    if not all(determined):
        ridges = vectors[:, np.logical_not(determined)]
        # A plain coordinate that has shrunk to nothing has come countless times its own size, and would drown the rest.
        distance = np.where(objective.bounded, tolerances.FAR, tolerances.RUNAWAY * np.maximum(np.abs(start), 1))
        travelled = np.where(
            objective.bounded | (np.abs(travel) > distance), travel / unit, np.clip(travel / unit, -1, 1)
        )
        along = unit[rest] * (ridges @ (ridges.T @ travelled[rest]))
        weight = np.linalg.norm(ridges, axis=1)
        effect = weight * np.sqrt(own[rest])
        moved = (effect > tolerances.MOVES_FIT * effect.max()) | (weight > tolerances.ON_RIDGE)
        # A ridge leads to a limit if the search has come far along it, and for plain coordinates, if it still rises.
        rising = gradient[rest] @ along > objective.noise
        if np.any((np.abs(along) > distance[rest]) & (objective.bounded[rest] | rising)):
            share = np.abs(along / unit[rest])
            running = moved & (
                (share > tolerances.ON_RIDGE * share.max())
                | (np.abs(along) > tolerances.FAR * np.maximum(np.abs(start), 1)[rest])
            )
            running &= objective.bounded[rest] | (along * x[rest] > 0)
            limit[rest[running]] = np.sign(along[running])
            return information(gain, covariance, flat, limit, confounded, alone, is_on_ridge=True)
        confounded[rest[moved]] = True
    return information(gain, covariance, flat, limit, confounded, alone)


def _directions(scaled: Array, gradient: Array) -> tuple[list[float], Array, list[float], list[bool]]:
    """The curvature, vector and slope of each eigendirection, and whether the likelihood determines it.

    A very shallow peak does so, if its curvature is neither rounding nor what is left of two steep ones that cancel.
    """
    values, vectors = np.linalg.eigh(scaled)
    bends, slopes = values.tolist(), gradient.dot(vectors).tolist()

    def is_peak(k: int) -> bool:
        is_near = bends[k] > tolerances.SHALLOW and abs(slopes[k]) < tolerances.AT_PEAK * bends[k]
        return is_near and bends[k] > tolerances.CANCELLING * np.abs(scaled.diagonal()).dot(vectors[:, k] ** 2)

    return bends, vectors, slopes, [bend > tolerances.FLAT or is_peak(k) for k, bend in enumerate(bends)]


def _probe(objective: Objective, x: Array, position: int) -> tuple[int, Array | None]:
    """Along one flat coordinate: the side that stays flat if just one does (else 0), and any higher point."""
    below, above = sides = Walk(objective, x, position).edges()
    best = max(sides, key=lambda each: each.rise)
    better = best.highest if best.rise > max(10 * objective.noise, tolerances.MOST_GAIN) else None
    # Far out on a log scale digits run out, so there the further of two falls is none.
    if below.distance == above.distance or (
        max(below.distance, above.distance) < np.inf and not objective.bounded[position]
    ):
        return 0, better
    return 1 if below.distance < above.distance else -1, better


class Stop(Enum):
    """Every reason for which a search ends, with the status that the result then has. `messages` words each."""

    MAXIMUM = "converged", "the likelihood is at a maximum"
    LIMIT = "boundary", "a parameter is at a limit, or a condition binds"
    EVALUATED = "evaluated", "no search was asked for"
    STALLED = "not_converged", "the optimiser stopped short of a maximum"
    INEXACT_MAXIMUM = "not_converged", "the density's integration error is too large"
    INEXACT_VALUE = "failed", "the integration error is too large, and there is no maximum either"
    UNSTABLE_STEPS = "failed", "with shorter steps a unit has no likelihood"
    COLLAPSE = "not_converged", "a particle filter's weights collapse"
    SERIES_DIVERGES = "failed", "the expansion gives a density that no diffusion could"
    MODE_VANISHES = "failed", "Laplace's formula has a spike"

    @cached_property
    def status(self) -> str:
        return self.value[0]


@dataclass(frozen=True, eq=False)
class Maximum:
    stop: Stop
    point: Point
    x: Array  # (free,)
    information: Information
    objective: LogLikelihood | None = None  # The search's own, with its history; None without a search.
    culprits: Array | None = None  # A mask of the members that made it fail.
    cause: str = ""  # What else the message needs to say about the failure.
    binding: tuple[str, ...] = ()  # The conditions on the population parameters that hold it back.
    rise: float = 0.0  # The gain in log-likelihood since the search's start.
    notes: tuple[str, ...] = ()
    charted: "Maximum | None" = None  # The same end in the coordinates of its search, if those had charts.

    @property
    def is_maximum(self) -> bool:
        return self.stop.status in MAXIMA

    @property
    def is_isolated(self) -> bool:
        """True for a maximum that lies on no ridge."""
        return self.is_maximum and not self.information.is_on_ridge and not self.information.is_confounded

    @property
    def searched(self) -> LogLikelihood:
        """The objective of an end that a search has reached. If there is a `charted` end, it has those coordinates."""
        assert self.objective is not None
        return self.objective

    def uncharted(self) -> "Maximum":
        """The same end in the parameters' own coordinates."""
        if not (coordinates := self.searched.coordinates).charts:
            return self
        (x, jacobian), old = coordinates.uncharted(self.x), self.information
        moved = np.isin(range(len(x)), [each for chart in coordinates.charts for each in chart.moved])
        heading = jacobian @ old.limit
        follows = np.sign(heading).astype(int) * (np.abs(heading) > tolerances.FOLLOWS)
        limit = np.where(moved & coordinates.bounded, follows, old.limit)
        is_open = replace(old, flat=old.flat * old.confounded).undetermined(jacobian)
        is_open |= old.confounded & (np.abs(jacobian.diagonal()) > tolerances.FOLLOWS)
        information = replace(
            old,
            covariance=jacobian @ old.covariance @ jacobian.T,
            flat=old.flat @ jacobian.T,
            limit=limit,
            confounded=np.where(moved, is_open & (limit == 0), old.confounded),
            hessian=None,
        )
        return replace(self, x=x, information=information, charted=self)

    def noting(self, *notes: str) -> "Maximum":
        return replace(self, notes=(*self.notes, *notes))

    def beats(self, other: "Maximum", margin: float = tolerances.BETTER) -> bool:
        """True if this is the better end. An unfinished search that has passed a maximum shows it to be only local."""
        mine, theirs = (each.point.loglik + tolerances.SAME_MAXIMUM * each.is_maximum for each in (self, other))
        failed, other_failed = (each.stop.status == "failed" for each in (self, other))
        return mine > theirs + margin if failed == other_failed else other_failed

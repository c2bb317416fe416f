"""The search for the maximum: a list of ways to propose a start, and one loop that keeps the best end."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search import tolerances
from workbench.inference.search.ascent import ascend
from workbench.inference.search.escapes import along_ridges, off_plateau, refitted
from workbench.inference.search.maximum import Information, Maximum, Stop
from workbench.inference.search.messages import no_likelihood, refuse_broken_conditions
from workbench.inference.search.swaps import swaps
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.problem import Problem


class Start(NamedTuple):
    x: Array
    note: str = ""  # What the result says if this start wins.
    near: Point | None = None  # Where the effects' modes start.


@dataclass
class Search:
    """What the ways to propose a start may know. They are generators, and see each start's end when they resume."""

    problem: Problem
    given: Start
    best: Maximum | None = None
    last: Maximum | None = None  # None if the last start had no likelihood.
    opening: Point | None = None  # The likelihood at the given start, if it has one.


def given_start(search: Search) -> Iterator[Start]:
    """The model's values, or the caller's."""
    yield search.given


def off_flat_start(search: Search) -> Iterator[Start]:
    """The start with each parameter that has no effect there moved to where it has one, unless searches are dear.

    From a plateau the first step is blind, so even a regular maximum may be one of many poor ones.
    """
    problem, start, point = search.problem, search.given.x, search.opening
    if point is None or point.scores is None or problem.work > tolerances.DEAR:
        return
    scores = problem.coordinates.chain(point.scores, start).T
    if min(scatter := np.vecdot(scores, scores).tolist(), default=1) >= tolerances.IDLE:
        return
    idle = np.where(problem.coordinates.bounded, 1, 1 + abs(start)) ** 2 * scatter < tolerances.IDLE
    if 0 < np.count_nonzero(idle) < len(start):
        note = "The likelihood is flat at the start, and the best search began where it is not."
        yield from _sound(problem, off_plateau(problem, start, point, idle), note, point)


def off_flat_end(search: Search) -> Iterator[Start]:
    """Points beyond the ridge or the plateau on which the best search has ended, for as long as one leads higher."""
    note = "A search ended where the likelihood is flat, and the best one began at the edge of that plateau."
    problem = search.problem
    for _ in range(tolerances.MOST_RESUMPTIONS):
        if (best := search.best) is None or not best.is_maximum:
            return
        # A parameter that has no effect may be kept from it by another that has run to a limit.
        information, points = best.information, along_ridges(problem, best)
        if information.is_confounded and (information.alone & information.confounded).any():
            idle = information.alone & (problem.work < tolerances.DEAR)
            points = chain(points, off_plateau(problem, best.x, best.point, idle))
        for start in _sound(problem, points, note, best.point):
            yield start
            if search.best is not best:
                break
        else:
            return


def _sound(problem: Problem, points: Iterator[Array], note: str, near: Point) -> Iterator[Start]:
    """The points as starts, but for those that are high only because a series diverges there."""
    for x in points:
        if problem.is_sound(point := problem.objective(near).point(x)):
            yield Start(x, note, point)


def from_safer_density(search: Search) -> Iterator[Start]:
    """The estimates of a rougher density, if the first search failed or came from so far that a series may mislead."""
    best, start, safer = search.best, search.given.x, search.problem.density.safer()
    if safer is None or (best is not None and best.is_maximum and best.rise <= tolerances.FAR_GAIN * len(start)):
        return
    rough = search.problem.rough(safer)
    if (first := ascend(rough, rough.objective(), start, start, False)) is None:
        return
    note = f"The search started from the estimates of density={rough.density.name}."
    # A parameter that the rough fit took to a limit would be slow to come back, so it starts afresh.
    alone = (first.information.limit != 0) & (np.abs(first.information.flat).max(axis=0, initial=0) > tolerances.ALONE)
    yield Start(np.where(alone, start, first.x), note)
    if alone.any() and not (search.last and search.last.is_maximum):
        yield Start(first.x, note)


def effects_first(search: Search) -> Iterator[Start]:
    """The start with the effects' distributions fitted while the other parameters are held.

    Where the units differ more than the start allows, a joint search lets a rate or the noise explain the difference.
    """
    problem, best, start = search.problem, search.best, search.given.x
    if best is None or not _is_worth_repeating(problem, best):
        return
    laws = [effect.law for effect in problem.model.continuous_effects]
    names = {symbol.name for law in laws for each in law.arguments for symbol in each.free_symbols}
    objective = problem.objective(search.given.near)
    moving = np.array([name in names for name in problem.coordinates.names], bool)
    if moving.all() or not moving.any() or objective.value(start) == -np.inf:
        return
    x = refitted(problem, objective, moving, start)
    shift = np.clip(x - start, -tolerances.MOST_START_SHIFT, tolerances.MOST_START_SHIFT)
    note = "The best search was one that fitted the effects' distributions first."
    yield Start(np.where(problem.coordinates.bounded, start + shift, x), note, search.given.near)


def _is_worth_repeating(problem: Problem, best: Maximum) -> bool:
    """True if a cheap search found no isolated maximum, or gained more than the 2p + 5 that chance could explain."""
    if not problem.model.continuous_effects:
        return False
    if not best.is_isolated:
        return problem.work < tolerances.DEAR
    return best.rise > 2 * len(best.x) + 5 and problem.work < tolerances.CHEAP


def swapped_effects(search: Search) -> Iterator[Start]:
    """Starts in which other effects explain the variation between units, from each new best maximum in turn."""
    problem, note = (
        search.problem,
        "The best search was one in which other effects than at first explain the variation.",
    )
    if not problem.model.continuous_effects or problem.work > tolerances.DEAR:
        return
    for _ in range(tolerances.MOST_RESUMPTIONS):
        if (best := search.best) is None or not best.is_maximum:
            return
        # All are tried, even once one has won: it may lie far out on a ridge, from where the others are out of sight.
        yield from _sound(problem, swaps(problem, best), note, best.point)
        if not (search.best and search.best.point.loglik > best.point.loglik + tolerances.SAME_MAXIMUM):
            return


def _is_settled(problem: Problem, best: Maximum) -> bool:
    return best.is_isolated or (best.is_maximum and not _is_worth_repeating(problem, best))


def random_starts(search: Search) -> Iterator[Start]:
    """The further starts that the user asked for, then a few nearer ones for as long as the best end is in doubt."""
    method, start = search.problem.method, search.given.x
    for count in range(2, method.optimizer.starts + tolerances.SPARE_STARTS + 1):
        is_spare = count > method.optimizer.starts
        if is_spare and (search.best is None or _is_settled(search.problem, search.best)):
            return
        width = np.where(search.problem.coordinates.bounded, 1, np.maximum(np.abs(start), 1) / 2)
        shift = width / (1 + is_spare) * np.random.default_rng([method.seed, count]).standard_normal(len(start))
        yield Start(start + shift, f"The best search was the one from start {count}, drawn around the model's values.")


PROPOSALS = (
    given_start,
    from_safer_density,
    effects_first,
    off_flat_start,
    off_flat_end,
    swapped_effects,
    random_starts,
)


def maximize(problem: Problem, precise: bool = True, start: Array | None = None, near: Point | None = None) -> Maximum:
    """The best end of the searches from every proposed start; InputError if none of them has a likelihood."""
    search = Search(problem, Start(problem.coordinates.start if start is None else start, near=near))
    origin, theta = search.given.x, problem.coordinates.theta(search.given.x)
    refuse_broken_conditions(problem, theta)
    for propose in PROPOSALS:
        for each in propose(search):
            objective = problem.objective(each.near)
            search.last = end = ascend(problem, objective, each.x, origin, precise, search.best)
            if each is search.given:
                search.opening = objective.history.first
            if end is not None and (search.best is None or end.beats(search.best)):
                search.best = end.noting(each.note) if each.note else end
    if search.best is None:
        raise no_likelihood(problem, problem.marginal.evaluate(theta))
    return search.best


def evaluate_at(problem: Problem, theta: Array) -> Maximum:
    """The likelihood at these parameters, without a search; InputError if there is none."""
    refuse_broken_conditions(problem, theta)
    point, x = problem.marginal.once(theta), problem.coordinates.unconstrained(theta)
    if point.failed is not None:
        raise no_likelihood(problem, point)
    stop = Stop.EVALUATED if (culprits := problem.diverged(point)) is None else Stop.SERIES_DIVERGES
    return Maximum(stop, point, x, Information.unknown(len(x)), culprits=culprits)

"""Draws given the data: of the parameters, and of observed units' effects and last states.

Effects come from importance resampling (Rubin 1988), so their distribution need not be normal. The candidates are
Student's t around each mode, under each choice of the discrete effects' values.
"""

from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, listed
from workbench.interfaces.integrator import Mode
from workbench.likelihood.problem import Problem
from workbench.model.coordinates import Coordinates
from workbench.model.schema import Model
from workbench.model.start import is_valid

FREEDOM = 5
CANDIDATES_PER_DRAW, FEWEST_CANDIDATES, MOST_BATCHES = 3, 256, 8
MOST_TRIES = 20  # For each set that is needed.
WIDE = 1.0  # A standard error on the log or logit scale beyond which the normal approximation is no guide.


class Conditional(NamedTuple):
    effects: dict[str, Array]  # (units, draws), or (units, draws, occasions)
    states: Array  # (units, draws, states), at each unit's last measurement
    effective_size: Array  # (units,): how many independent draws the candidates amount to


def draw_given_data(problem: Problem, theta: Array, draws: int, random: np.random.Generator) -> Conditional:
    """Draws for each of the problem's units, at one set of parameters."""
    with np.errstate(all="ignore"):
        point = problem.marginal.evaluate(theta)
        if point.failed is not None:
            _refuse(problem, point.failed)
        z, weights, effective_size = _candidates(problem, point.mode, draws, random)
    # Evenly spaced ranks add less noise than independent ones.
    ranks = (np.arange(draws) + random.random((len(z), 1))) / draws
    picks = np.array([each.searchsorted(at * each[-1]) for each, at in zip(weights.cumsum(axis=1), ranks)])
    indices = problem.layout.by_unit(np.arange(len(point.integrals)))
    members = np.take_along_axis(indices, picks // (z.shape[1] // indices.shape[1]), axis=1)
    z = np.take_along_axis(z, picks[:, :, None], axis=1)
    flat, rows = z.reshape(members.size, z.shape[2]), problem.marginal.members[members.ravel()]
    named = problem.layout.named(theta[None], flat, rows)
    effects = {
        name: named[name].reshape(len(z), draws, *named[name].shape[1:]) for name in named.keys() - problem.model.values
    }
    states = np.array([problem.unit_likelihood.last_states(theta[None], *each, random) for each in zip(z, members)])
    return Conditional(effects, states, effective_size)


def _candidates(problem: Problem, mode: Mode, draws: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """z, shape (units, classes * points, effects), its weights, and their effective number for each unit."""
    (members, size), units = mode.z.shape, len(problem.panel.units)
    points = max(CANDIDATES_PER_DRAW * draws, FEWEST_CANDIDATES) if size else 1
    batches = []
    for _ in range(MOST_BATCHES):
        t = random.standard_normal((members, points, size))
        t /= np.sqrt(random.chisquare(FREEDOM, (members, points, 1)) / FREEDOM)
        z = mode.z[:, None] + problem.marginal.deviations(mode, t.mT).mT
        proposal = mode.log_det[:, None] / 2 - (FREEDOM + size) / 2 * np.log1p((t * t).sum(axis=2) / FREEDOM)
        batches.append((z, _log_density(problem, mode.theta, z) - proposal))
        z, logs = (np.concatenate(each, axis=1) for each in zip(*batches))
        logs = logs.reshape(units, -1)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        effective_size = weights.sum(axis=1) ** 2 / (weights * weights).sum(axis=1) if size else np.full(units, np.inf)
        if effective_size.min() >= draws:
            break
    if (lost := np.isnan(weights).any(axis=1)).any():
        _refuse(problem, problem.layout.for_members(lost))
    return z.reshape(*weights.shape, size), weights, effective_size


def _log_density(problem: Problem, theta: Array, z: Array) -> Array:
    """The joint log density, shape (members, points); minus infinity where a condition or the series fails."""
    marginal, (members, points, size) = problem.marginal, z.shape
    flat = z.reshape(members * points, size)
    value = marginal.integrand.value(theta, flat)
    valid = np.isfinite(value) & ~problem.unit_likelihood.diverged(theta, flat)
    valid &= problem.layout.region.contains(theta, flat, marginal.members)
    return np.where(valid, value, -np.inf).reshape(members, points)


def _refuse(problem: Problem, members: Array) -> None:
    raise InputError(
        f"The data of {problem.units(members)} have no likelihood at the parameters, so the effects cannot be drawn.\n"
        "Check the fit's status and warnings; predict without the parameters' uncertainty, or for other units."
    )


def draw_parameters(
    model: Model, estimate: Array, covariance: Array, sets: int, random: np.random.Generator
) -> tuple[Array, list[str]]:
    """The draws, shape (sets, parameters), and warnings. They are normal on the scale on which the fit searched."""
    coordinates, names = Coordinates(model), [each.name for each in model.parameters]
    free, known = coordinates.free, np.isfinite(covariance.diagonal()[coordinates.free])
    if not known.any():
        raise InputError(
            "The fit has no standard errors, so the parameters' uncertainty is unknown.\n"
            "Fit with uncertainty=wald, or predict without the parameters' uncertainty."
        )
    with np.errstate(all="ignore"):  # A parameter at its limit has no finite coordinate, and is not moved.
        centre = np.where(known, coordinates.unconstrained(estimate), 0)
    slopes, moved = coordinates.natural(centre)[1][known], free[known]
    covariance = covariance[np.ix_(moved, moved)] / np.outer(slopes, slopes)
    spread = np.sqrt(covariance.diagonal())
    weights, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    root = spread[:, None] * axes * np.sqrt(np.maximum(weights, 0))
    drawn: list[Array] = []
    for _ in range(MOST_TRIES * sets):
        # Opposite pairs keep so few sets centred on the estimate.
        shift = root @ random.standard_normal(len(moved))
        for signed in (shift, -shift):
            x, theta = centre.copy(), estimate.copy()
            x[known] += signed
            theta[moved] = coordinates.theta(x)[moved]
            drawn += [theta] * is_valid(model, dict(zip(names, theta.tolist())))
        if len(drawn) >= sets:
            break
    else:
        raise InputError(
            "Hardly any draw of the parameters gives a valid model: the estimates lie on its conditions.\n"
            "Predict without the parameters' uncertainty."
        )
    warnings = []
    if held := [names[each] for each in free[~known]]:
        warnings.append(f"The bands leave out the uncertainty of what has no standard error: {listed(held, 20)}.")
    if wide := [names[each] for each in moved[(spread > WIDE) & coordinates.bounded[known]]]:
        warnings.append(
            f"The data say so little about {listed(wide, 20)} that the bands and means may be far too wide."
        )
    return np.array(drawn[:sets]), warnings

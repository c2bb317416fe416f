"""Draws of observed units' effects and last states, given their data.

Effects come from importance resampling, so their distribution need not be normal. The candidates are Student's t
around each mode, under each choice of the discrete effects' values.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Array
from workbench.backends.integrator import Mode
from workbench.errors import InputError
from workbench.estimation.problem import Problem
from workbench.likelihood.joint import Tables
from workbench.likelihood.tracks import track
from workbench.simulation.futures import last_measured

FREEDOM = 5
CANDIDATES_PER_DRAW, FEWEST_CANDIDATES, MOST_BATCHES = 3, 256, 8
MOST_FILTERED_ROWS = 100_000


class Conditional(NamedTuple):
    effects: Array  # (units, draws, effects)
    states: Array  # (units, draws, states), at each unit's last measurement
    worth: Array  # (units,): how many independent draws the candidates amount to


def draw_given_data(problem: Problem, theta: Array, draws: int, random: np.random.Generator) -> Conditional:
    """For each of the problem's units, at one set of parameters."""
    model, panel, classes = problem.model, problem.panel, problem.marginal.classes
    with np.errstate(all="ignore"):
        point = problem.marginal.evaluate(theta)
        if point.failed is not None:
            _refuse(problem, point.failed)
        z, weights, worth = _candidates(problem, point.mode, draws, random)
    # Evenly spaced ranks add less noise than independent ones.
    ranks = (np.arange(draws) + random.random((len(z), 1))) / draws
    picks = np.array([each.searchsorted(at * each[-1]) for each, at in zip(weights.cumsum(axis=1), ranks)])
    z, choices = np.take_along_axis(z, picks[:, :, None], axis=1), picks // (z.shape[1] // classes)
    effects = np.empty((len(z), draws, 0))
    if model.effects:
        tables = problem.tables
        members = tables.members[(np.arange(len(z))[:, None] * classes + choices).ravel()]
        flat = z.reshape(len(members), z.shape[2])
        effects = problem.derivation.effect_values(Tables(members, tables.spans, tables.rows), theta[None], flat)[0]
        effects = effects.reshape(len(z), draws, -1)
    if model.observations:
        states = np.array([_filtered(problem, theta, *each, random) for each in zip(range(len(z)), z, choices)])
    else:
        states = panel.values[panel.offsets[1:] - 1, None].repeat(draws, axis=1)
    return Conditional(effects, states, worth)


def _candidates(problem: Problem, mode: Mode, draws: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """z, shape (units, classes * points, effects), its weights, and their effective number for each unit."""
    (members, size), units = mode.z.shape, len(problem.panel.units)
    points = max(CANDIDATES_PER_DRAW * draws, FEWEST_CANDIDATES) if size else 1
    root, batches = np.linalg.cholesky(mode.covariance), []
    for _ in range(MOST_BATCHES):
        t = random.standard_normal((members, points, size))
        t /= np.sqrt(random.chisquare(FREEDOM, (members, points, 1)) / FREEDOM)
        z = mode.z[:, None] + t @ root.transpose(0, 2, 1)
        proposal = mode.log_det[:, None] / 2 - (FREEDOM + size) / 2 * np.log1p((t * t).sum(axis=2) / FREEDOM)
        batches.append((z, _log_density(problem, mode.theta, z) - proposal))
        z, logs = (np.concatenate(each, axis=1) for each in zip(*batches))
        logs = logs.reshape(units, -1)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        worth = weights.sum(axis=1) ** 2 / (weights * weights).sum(axis=1) if size else np.full(units, np.inf)
        if worth.min() >= draws:
            break
    if (lost := np.isnan(weights).any(axis=1)).any():
        _refuse(problem, lost.repeat(members // units))
    return z.reshape(*weights.shape, size), weights, worth


def _log_density(problem: Problem, theta: Array, z: Array) -> Array:
    """Of data and effects, shape (members, points); minus infinity where `require` or the density's series fails."""
    marginal, (members, points, size) = problem.marginal, z.shape
    flat = z.reshape(members * points, size)
    value = marginal.integrand.value(theta, flat)
    valid = np.isfinite(value) & (problem.derivation.overshoot(problem.tables, theta, flat) <= 0)
    if marginal.conditions.inner:
        margins = marginal.conditions.inner.values(theta, flat, marginal.members.repeat(points, axis=0))
        valid &= (margins >= 0).all(axis=1)
    return np.where(valid, value, -np.inf).reshape(members, points)


def _filtered(
    problem: Problem, theta: Array, unit: int, z: Array, choices: Array, random: np.random.Generator
) -> Array:
    """One draw of the state for each draw of a unit's effects, shape (draws, states)."""
    own, found = problem.panel.take([unit]), []
    rows, last = len(own.time), last_measured(own)[0]
    block = max(MOST_FILTERED_ROWS // rows, 1)
    for first in range(0, len(z), block):
        part = slice(first, first + block)
        known = track(problem.derivation, own.take(np.zeros(len(z[part]), int)), theta, z[part], choices[part])
        if known is None:
            raise InputError(
                f"density={problem.derivation.density.name} keeps no filtered states, which an observed unit's future "
                "starts from.\nFit with density=kalman."
            )
        covariance = known.filtered_covariance[last::rows]
        # On the scale of correlations, so that a small state's variance is not lost in a large one's rounding.
        spread = np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2), 1e-200))
        weights, axes = np.linalg.eigh(np.clip(covariance / spread[:, None] / spread[:, :, None], -1, 1))
        normals = np.sqrt(np.maximum(weights, 0)) * random.standard_normal(weights.shape)
        noise = np.where(spread > 1e-100, spread, 0) * np.einsum("dij,dj->di", axes, normals)
        found.append(known.filtered_mean[last::rows] + noise)
    return np.concatenate(found)


def _refuse(problem: Problem, members: Array) -> None:
    raise InputError(
        f"The data of {problem.units(members)} have no likelihood at the parameters, so the effects cannot be drawn.\n"
        "Check the fit's status and warnings; predict without the parameters' uncertainty, or for other units."
    )

"""The posterior's density as samplers see it."""

import copy
from functools import cached_property
from typing import Any, cast

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.posterior.gaussians import Regression
from workbench.inference.posterior.importance import Effort, Estimates, estimate, new_seeds
from workbench.inference.posterior.tuning import first_effort, measured, tuned
from workbench.inference.search.maximum import Maximum
from workbench.interfaces.method import Method
from workbench.interfaces.optimizer import Objective
from workbench.interfaces.sampler import Draws, Target
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.integration.tolerances import SINGULAR
from workbench.likelihood.penalised import Penalised
from workbench.likelihood.problem import Problem
from workbench.likelihood.unit_likelihood import Near
from workbench.model.correlations import least_variances

UNKNOWN = 0.2  # Where the curvature is not known: a spread, as a share of a coordinate's size or of one.
TYPICAL = 100  # Points from which the effects' modes are learnt, beyond four for each parameter.
WORSE = 0.2  # In the log of the work for an independent draw.
UNSHARED = 1_000_000  # The patience where no random numbers are shared.


class PosteriorDensity(Target):
    """Every process builds its `problem` anew, and no evaluation changes it. So all give the same numbers."""

    def __init__(self, problem: Problem, mode: Maximum, random: np.random.Generator) -> None:
        taken = problem.taken | {"estimator": problem.method.estimator, "seed": problem.method.seed}
        self._recipe = problem.model, problem.panel, taken, Near(mode.point.mode.theta, mode.point.mode.z)
        self._searched, self._mode = problem, mode.point
        self.centre, self.covariance, self.bounded = mode.x, _covariance(mode), problem.coordinates.bounded
        self.evaluated = self.failed = 0  # Points that the priors allow, and those of them without a likelihood.
        self.regression: Regression | None = None
        normals = random.standard_normal((TYPICAL + 4 * len(self.centre), len(self.centre)))
        self._adapt(self.centre + normals @ np.linalg.cholesky(self.covariance).T, first_effort(problem), random)

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name not in ("problem", "_searched", "_mode")}

    @cached_property
    def problem(self) -> Problem:
        model, panel, choices, near = self._recipe
        return Problem(model, panel, Method(choices), near)

    @cached_property
    def _searched(self) -> Problem:
        return self.problem.using()

    @cached_property
    def _mode(self) -> Point:
        return self._searched.marginal.evaluate(self.problem.coordinates.theta(self.centre))

    def approximation(self) -> Objective:
        return self.problem.using().objective(self._mode)

    def _log_prior(self, x: Array) -> Array:
        problem, marginal = self.problem, cast(Penalised, self.problem.marginal)
        thetas = problem.coordinates.theta(x)
        allowed = least_variances(problem.model, thetas) > SINGULAR
        if conditions := problem.layout.on_parameters:
            margins = conditions.values(thetas, np.tile(marginal.origin, (len(x), 1)), marginal.members)
            allowed &= (margins.reshape(len(x), -1) >= 0).all(axis=1)
        return np.where(allowed, marginal.log_prior(thetas), -np.inf)

    def evaluate(self, x: Array, given: Draws | None, random: np.random.Generator) -> Draws:
        logs, shape = self._log_prior(x), (len(x), len(self.problem.panel.units))
        hidden = np.zeros((*shape, 3 + self.problem.unit_likelihood.size))
        hidden[:, :, 1] = self.estimates(given).seeds if given and self.tuning.patience else new_seeds(shape, random)
        if (allowed := logs > -np.inf).any():
            given_ones = (self.problem, self.regression, self.tuning.effort, x[allowed], hidden[allowed, :, 1])
            hidden[allowed] = np.dstack(estimate(*given_ones))
        logs += hidden[:, :, 0].sum(axis=1)
        self.evaluated += int(allowed.sum())
        self.failed += int((allowed & (logs == -np.inf)).sum())
        return Draws(x, logs, hidden.reshape(len(x), -1))

    def refreshed(self, draws: Draws, random: np.random.Generator) -> Draws:
        """Given x the units are independent, so each accepts or refuses its new numbers by itself."""
        if not self.tuning.patience:
            return draws
        shape = len(draws.x), len(self.problem.panel.units), -1
        old, new = draws.hidden.reshape(shape), self.evaluate(draws.x, None, random).hidden.reshape(shape)
        hidden = np.where(new[:, :, :1] + random.exponential(size=(*shape[:2], 1)) > old[:, :, :1], new, old)
        return Draws(draws.x, self._log_prior(draws.x) + hidden[:, :, 0].sum(axis=1), hidden.reshape(shape[0], -1))

    def estimates(self, draws: Draws) -> Estimates:
        """What their `hidden` columns hold."""
        hidden = draws.hidden.reshape(len(draws.x), len(self.problem.panel.units), -1)
        return Estimates(hidden[:, :, 0], hidden[:, :, 1], hidden[:, :, 2].astype(int), hidden[:, :, 3:])

    def adapted(self, x: Array, random: np.random.Generator) -> Target:
        """It stays as it is if it serves about as well there as where it was adapted."""
        x, seed = random.permutation(self._allowed(x)), int(random.integers(2**63))
        if measured(self.problem, self.regression, self.tuning.effort, x, seed).loss < self.tuning.loss + WORSE:
            return self
        other = copy.copy(self)
        vars(other).update(vars(self))
        other._adapt(x, self.tuning.effort, random)
        return other

    def _allowed(self, x: Array) -> Array:
        return np.vstack([x[self._log_prior(x) > -np.inf], self.centre])

    def _adapt(self, x: Array, effort: Effort, random: np.random.Generator) -> None:
        x, seed, own = self._allowed(x), int(random.integers(2**63)), self.problem.unit_likelihood
        if own.size:
            count = 3 * len(self.centre) + 8 if own.is_costly else len(x)
            self.regression = Regression.of(self._searched, self._mode, x[-count:])
        self.tuning = tuned(self.problem, effort, lambda each: measured(self.problem, self.regression, each, x, seed))
        self.work, self.patience = self.tuning.work, self.tuning.patience or UNSHARED


def _covariance(mode: Maximum) -> Array:
    information = mode.information
    covariance = information.covariance + information.flat.T @ information.flat
    try:
        if np.isfinite(np.linalg.cholesky(covariance)).all():
            return np.asarray(covariance)
    except np.linalg.LinAlgError:
        pass
    return np.diag((UNKNOWN * np.maximum(np.abs(mode.x), 1)) ** 2)

"""A finished search, as estimators and methods for uncertainty see it."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import listed
from workbench.inference.intervals.poles import poles_on_bounds
from workbench.inference.intervals.profile import NORMAL_975, Profiles
from workbench.inference.search.maximum import Maximum
from workbench.interfaces.uncertainty import Estimate, Profile, Refits
from workbench.likelihood.problem import Problem
from workbench.model.coordinates import quantities

FEW_UNITS = 10  # With ten, even the interval for a normal mean covers only 90% of the time.
# A standard error of the log of a spread. About here its profile interval begins to include zero (at 0.27 with many
# units, at 0.4 with a dozen), which an interval on the log scale never does.
WIDE = 0.3
STEP = 1e-3
SHORT = 0.3  # In standard errors: the step by which the units' curvatures are measured.
ALONG, ZOOMS = np.linspace(-1, 1, 9), 20
OTHER_SEEDS, SEED_STRIDE = 5, 0x9E3779B9
NOISY = 0.3  # A Monte Carlo error of this many standard errors widens an interval by 4%.


class SearchEstimate(Estimate):
    ruling: Any = None  # That of the density's referee, if the search has asked for it.
    integral: Any = None  # The check of the integrator, if it is known beforehand.

    def __init__(self, problem: Problem, maximum: Maximum, in_process: bool = False) -> None:
        self.problem, self.maximum, self._in_process = problem, maximum, in_process
        self.model, self.panel, self.names = problem.model, problem.panel, problem.model.quantities
        self.is_maximum, self.simulated = maximum.is_maximum, False
        self.refit_warnings: list[str] = []
        values, gradients = quantities(problem.model, maximum.point.mode.theta)
        self.values, self._by_theta, self.covariance = values[0], gradients[0], maximum.information.covariance
        # Where the search needed charts, only their coordinates keep the digits of a combination of parameters.
        self._end = end = maximum.charted or maximum
        self._coordinates = end.searched.coordinates if maximum.charted else problem.coordinates

    @cached_property
    def gradients(self) -> Array:  # type: ignore[override]
        return self.problem.coordinates.chain(self._by_theta, self.maximum.x)

    @cached_property
    def _slopes(self) -> Array:
        return self._coordinates.chain(self._by_theta, self._end.x)

    @cached_property
    def undetermined(self) -> Array:  # type: ignore[override]
        information = self.maximum.information
        undetermined = self._end.information.undetermined(self._slopes) | ~self.gradients.any(axis=1)
        undetermined[self.problem.coordinates.free] |= information.unsettled
        return undetermined

    @cached_property
    def scores(self) -> Array:  # type: ignore[override]
        return self.problem.coordinates.chain(self.problem.marginal.scores(self.maximum.point), self.maximum.x)

    @cached_property
    def monte_carlo_covariance(self) -> Array:
        """That of the estimates between seeds, if the density is random: from its gradient under a few others."""
        problem, point, steps = self.problem, self.maximum.point, []
        for count in range(1, 1 + OTHER_SEEDS * (problem.unit_likelihood.is_random and self.is_maximum)):
            other = problem.using(point, seed=(problem.method.seed + SEED_STRIDE * count) % 2**63).marginal
            if (others := other.evaluate(point.theta, point)).failed is None:
                steps.append(
                    problem.coordinates.chain(other.scores(others).sum(axis=0), self.maximum.x) @ self.covariance
                )
        return (
            np.atleast_2d(np.cov([np.zeros(len(self.covariance)), *steps], rowvar=False))
            if steps
            else np.zeros(self.covariance.shape)
        )

    def wald(self, covariance: Array) -> tuple[Array, Array, Array]:
        """The delta method. An interval is the quantity's range along a diameter of the confidence ellipsoid.

        For a parameter that is the usual interval of its log or logit, mapped back; no interval can leave its bounds.
        """
        slopes, jacobian = self.gradients, np.eye(len(covariance))
        if self.problem.unit_likelihood.is_random:
            covariance = covariance + self.monte_carlo_covariance
        elif self.maximum.charted and covariance is self.covariance:
            slopes, covariance = self._slopes, self._end.information.covariance
            jacobian = self._coordinates.uncharted(self._end.x)[1]
        gradients = np.where(self.undetermined[:, None], np.nan, slopes)
        spread = gradients @ covariance
        covariance = spread @ gradients.T
        covariance[self.undetermined], covariance[:, self.undetermined] = np.nan, np.nan
        moves = NORMAL_975 * spread @ jacobian.T / np.sqrt(covariance.diagonal())[:, None]
        lower, upper = np.where(self.undetermined, np.nan, self._ranges(moves))
        return covariance, lower, upper

    def _ranges(self, moves: Array) -> Array:
        """Each quantity's least and greatest value on its own line, from x - move to x + move; shape (2, quantities).

        A square or an absolute value may turn on the way, so an extreme inside is closed in on.
        """
        own, ranges = np.arange(len(moves)), []
        for sign in (-1, 1):
            centre, width, best = np.zeros(len(moves)), 1.0, sign * self.values
            for _ in range(ZOOMS):
                shares = np.clip(centre + width * (ALONG if self.model.report else ALONG[[0, -1]])[:, None], -1, 1)
                thetas = self.problem.coordinates.theta(self.maximum.x + shares[:, :, None] * moves)
                values = quantities(self.model, thetas.reshape(-1, thetas.shape[2]))[0].reshape(*shares.shape, -1)
                values = sign * values[:, own, own]
                best = np.maximum(best, values.max(axis=0))
                centre, width = shares[values.argmax(axis=0), own], width * (ALONG[1] - ALONG[0])
                if (np.abs(centre) == 1).all():
                    break
            ranges.append(sign * best)
        return np.array(ranges)

    @cached_property
    def informing_units(self) -> Array:  # type: ignore[override]
        coordinates, marginal, x = self.problem.coordinates, self.problem.marginal, self.maximum.x
        counts = np.full(len(self.values), np.nan)
        for position in np.flatnonzero(~self.undetermined):
            move = self.covariance @ self.gradients[position]
            move *= SHORT / np.sqrt(move @ self.gradients[position])
            points = [marginal.evaluate(coordinates.theta(x + each), self.maximum.point) for each in (-move, move)]
            below, above, here = (
                self.problem.layout.unit_logliks(each.integrals) for each in (*points, self.maximum.point)
            )
            shares = np.abs(2 * here - below - above)
            counts[position] = shares.sum() ** 2 / (shares @ shares)
        return counts

    def wald_cautions(self) -> list[str]:
        cautions, added = wald_cautions(self.problem, self.maximum), self.monte_carlo_covariance.diagonal()
        errors = np.sqrt(np.abs(np.einsum("ij,jk,ik->i", self.gradients, self.covariance, self.gradients)))
        errors[self.undetermined] = np.nan
        cautions += dict.fromkeys(poles_on_bounds(self.problem.coordinates, self.maximum.point.theta, errors))
        shares = np.sqrt(added / self.covariance.diagonal())
        if (shares > NOISY).any():
            worst = int(np.nanargmax(shares))
            cautions.append(
                f"Another seed would move {self.problem.coordinates.names[worst]} by about {shares[worst]:.1g} "
                "standard errors, which the intervals allow for. Raise density.particles."
            )
        return cautions

    def profile(self, name: str) -> Profile | None:
        position, information = self.names.index(name), self._end.information
        gradient, undetermined = self._slopes[position], bool(self.undetermined[position])
        if undetermined and (gradient[information.confounded].any() or not gradient[information.limit != 0].any()):
            return None
        return self._profiles.profile(position, undetermined)

    @cached_property
    def _profiles(self) -> Profiles:
        problem = copy.copy(self.problem)
        problem.coordinates = self._coordinates
        return Profiles(problem, self._end)

    def refits(self, count: int, *, resample: bool = False) -> Refits:
        from workbench.inference.intervals.refits import refits

        self.simulated |= not resample
        outcome, self.refit_warnings = refits(self.problem, self.maximum, count, resample, self._in_process)
        return outcome


def wald_cautions(problem: Problem, maximum: Maximum) -> list[str]:
    model, units = problem.model, len(problem.panel.units)
    if maximum.binding:
        return [
            "The estimates lie on a condition, and these intervals take it as an equation, so they may be far too "
            "short. Use uncertainty=profile."
        ]
    if not model.effects or units == 1 or not len(problem.coordinates.free):
        return []
    if units <= FEW_UNITS and model.unit_effects:
        return [
            f"With only {units} units, Wald intervals mislead: they tend to be too short, above all for the "
            "variation between units. Use uncertainty=profile."
        ]
    small = [effect.name for effect, flag in zip(model.continuous_effects, _near_zero(problem, maximum)) if flag]
    if not small:
        return []
    return [
        f"The variance of {listed(small)} is within two standard errors of zero, where Wald "
        "intervals mislead. Use uncertainty=profile to learn how large it may be."
    ]


def _near_zero(problem: Problem, maximum: Maximum) -> Array:
    """True for the continuous effects whose spread is near zero, or on its way there."""
    information, members = maximum.information, problem.marginal.members
    if not problem.model.continuous_effects:
        return np.zeros(0, bool)
    variances, vectors = np.linalg.eigh(information.covariance)
    moves = np.vstack([0 * maximum.x, information.limit, (vectors * np.sqrt(np.abs(variances))).T])
    thetas = problem.coordinates.theta(maximum.x + STEP * moves)
    logs = np.log(problem.layout.spreads(thetas, members[:: 1 + len(members) // 100]).mean(axis=1))
    slopes = (logs[1:] - logs[0]) / STEP
    return (slopes[0] < -0.1) | (np.linalg.norm(slopes[1:], axis=0) > WIDE)

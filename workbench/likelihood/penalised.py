"""A marginal likelihood times the priors, as a density in the parameters' own coordinates."""

from typing import Any

import numpy as np

from workbench.base.arrays import Array
from workbench.likelihood.integration.marginal import Marginal, Point
from workbench.model.coordinates import Coordinates
from workbench.model.priors import Priors


class Penalised:
    """It stands in for a `Marginal`, so that the searches and checks of a fit serve for a posterior's mode."""

    def __init__(self, marginal: Marginal, priors: Priors, coordinates: Coordinates) -> None:
        self._marginal, self._priors, self._coordinates = marginal, priors, coordinates

    def __getattr__(self, name: str) -> Any:
        return getattr(self._marginal, name)

    def log_prior(self, thetas: Array) -> Array:
        """With the Jacobian, shape (sets,)."""
        return np.fmax(self._priors.log_density(thetas) + self._coordinates.log_slopes(thetas)[0], -np.inf)

    def _slopes(self, thetas: Array) -> Array:
        return self._priors.gradient(thetas) + self._coordinates.log_slopes(thetas)[1]

    def evaluate(self, theta: Array, near: Point | None = None) -> Point:
        point = self._marginal.evaluate(theta, near)
        point.loglik += float(self.log_prior(theta[None])[0])
        return point

    once = evaluate

    def scores(self, point: Point) -> Array:
        """Each unit has an equal share of the priors'."""
        scores = self._marginal.scores(point)
        return scores + self._slopes(point.mode.theta) / len(scores)

    def nearby_gradients(self, point: Point, thetas: Array) -> Array:
        return self._marginal.nearby_gradients(point, thetas) + self._slopes(thetas)

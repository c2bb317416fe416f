"""A finished search, as methods for uncertainty see it."""

from functools import cached_property

import numpy as np

from workbench.arrays import Array
from workbench.estimation.problem import Problem
from workbench.estimation.profiles import Profile, Profiler
from workbench.estimation.quantities import quantities, quantity_names
from workbench.estimation.refits import Refits, refits
from workbench.estimation.search import Maximum
from workbench.estimation.spreads import wald_cautions
from workbench.estimation.walk import NORMAL_975


class Estimate:
    """Quantities are the parameters, then the `report` entries. Coordinates are the free parameters, unbounded."""

    def __init__(self, problem: Problem, maximum: Maximum, in_process: bool = False) -> None:
        self._problem, self._maximum, self._in_process = problem, maximum, in_process
        self._simulated = False
        self.model, self.panel = problem.model, problem.panel
        self.names = quantity_names(problem.model)
        values, gradients = quantities(problem.model, maximum.point.mode.theta)
        self.values: Array = values[0]
        self._by_parameter = gradients[0]

    @property
    def covariance(self) -> Array:
        """Of the coordinates, from the Hessian, over the directions in which the likelihood is not flat."""
        assert self._maximum.shape is not None
        return self._maximum.shape.covariance

    @cached_property
    def gradients(self) -> Array:
        """Of the quantities in the coordinates, shape (quantities, coordinates)."""
        coordinates = self._problem.coordinates
        assert self._maximum.x is not None
        return self._by_parameter[:, coordinates.free] * coordinates.natural(self._maximum.x)[1]

    @cached_property
    def undetermined(self) -> Array:
        """True for quantities that have no standard error: fixed, at a limit, or confounded."""
        shape = self._maximum.shape
        assert shape is not None
        found = shape.undetermined(self.gradients) | ~self.gradients.any(axis=1)
        found[self._problem.coordinates.free] |= (shape.limit != 0) | shape.confounded
        return found

    def wald(self, covariance: Array) -> tuple[Array, Array, Array]:
        """From a covariance of the coordinates: that of the quantities, and their 95% intervals.

        An interval's ends are the quantity's values at two points of the coordinates' confidence ellipsoid. For a
        parameter that is the usual interval of its log or logit, mapped back; no interval can leave its bounds.
        """
        assert self._maximum.x is not None
        gradients = np.where(self.undetermined[:, None], np.nan, self.gradients)
        spread = gradients @ covariance
        found = spread @ gradients.T
        found[self.undetermined], found[:, self.undetermined] = np.nan, np.nan
        moves = NORMAL_975 * spread / np.sqrt(found.diagonal())[:, None]
        thetas = self._problem.coordinates.natural(self._maximum.x + np.concatenate([-moves, moves]))[0]
        ends = quantities(self.model, thetas)[0].reshape(2, len(moves), -1).diagonal(axis1=1, axis2=2)
        ends = np.where(self.undetermined, np.nan, np.vstack([ends, self.values]))
        return found, ends.min(axis=0), ends.max(axis=0)

    def wald_cautions(self) -> list[str]:
        """Warnings for a fit whose Wald intervals mislead: few units, a variance near zero, a binding condition."""
        return wald_cautions(self._problem, self._maximum)

    @property
    def scores(self) -> Array:
        """The gradient of each unit's log-likelihood in the coordinates, shape (units, coordinates)."""
        assert self._maximum.x is not None
        coordinates, scores = self._problem.coordinates, self._problem.marginal.scores(self._maximum.point)
        return scores[:, coordinates.free] * coordinates.natural(self._maximum.x)[1]

    def profile(self, name: str) -> Profile | None:
        """A quantity's profile likelihood and 95% interval; None for one that is fixed or confounded."""
        position, shape = self.names.index(name), self._maximum.shape
        assert shape is not None
        gradient, undetermined = self.gradients[position], bool(self.undetermined[position])
        if undetermined and (gradient[shape.confounded].any() or not gradient[shape.limit != 0].any()):
            return None
        return self._profiler.profile(position, undetermined)

    @cached_property
    def _profiler(self) -> Profiler:
        return Profiler(self._problem, self._maximum)

    def refits(self, count: int, *, resample: bool = False) -> Refits:
        """The quantities from `count` fits to data simulated at the estimate, or to units drawn with replacement.

        They run on the method's executor, and depend on its seed but not on the number of workers.
        """
        self._simulated |= not resample
        return refits(self._problem, self._maximum, count, resample, self._in_process)

"""The joint density of a unit's data and its effects under `require`, for methods that integrate by themselves."""

import numpy as np

from workbench.base.arrays import Array
from workbench.effects.normaliser import Normaliser
from workbench.effects.region import Region
from workbench.interfaces.derivatives import Integrand, Sensitivity


class RestrictedJoint(Integrand):
    """f less the log probability of the region. Outside the region its value is minus infinity."""

    def __init__(self, integrand: Integrand, region: Region, normaliser: Normaliser) -> None:
        super().__init__(integrand.joint, integrand.tables)
        self._integrand, self._region, self._normaliser = integrand, region, normaliser
        self.noise, self.exact_sensitivity = integrand.noise, integrand.exact_sensitivity
        self._last: tuple[bytes, Array] = b"", np.empty(0)  # A sampler moves the effects many times for each theta.

    def _log_probability(self, theta: Array, z: Array) -> Array:
        """It and its gradient for each item, shape (items, 1 + parameters)."""
        if self._last[0] != theta.tobytes():
            with np.errstate(all="ignore"):
                parts = [np.column_stack([each.value, each.gradient]) for each in map(self._normaliser, theta)]
            self._last = theta.tobytes(), np.concatenate(parts)
        return self._last[1].repeat(self.repeats(theta, z)[1], axis=0)

    def restricted(self, values: Array, theta: Array, z: Array) -> Array:
        inside = self._region.contains(theta, z, self.tables.members)
        return np.where(inside, values - self._log_probability(theta, z)[:, 0], -np.inf)

    def value(self, theta: Array, z: Array) -> Array:
        return self.restricted(self._integrand.value(theta, z), theta, z)

    def curvature(self, theta: Array, z: Array) -> Array:
        outputs = self._integrand.curvature(theta, z)
        return np.column_stack([self.restricted(outputs[:, 0], theta, z), outputs[:, 1:]])

    def slope(self, theta: Array, z: Array) -> Array:
        value, by_z, by_theta = np.split(self._integrand.slope(theta, z), [1, 1 + z.shape[1]], axis=1)
        by_theta = by_theta - self._log_probability(theta, z)[:, 1:]
        return np.column_stack([self.restricted(value[:, 0], theta, z), by_z, by_theta])

    def sensitivity(self, theta: Array, z: Array, weight: Array) -> Sensitivity:
        parts = self._integrand.sensitivity(theta, z, weight)
        return parts._replace(value_theta=parts.value_theta - self._log_probability(theta, z)[:, 1:])

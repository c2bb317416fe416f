"""An integrand by its shortcuts, and by the general formulas for the items that those do not serve."""

from collections.abc import Callable, Sequence

import numpy as np

from workbench.base.arrays import Array
from workbench.interfaces.derivatives import Derivatives, Integrand, Joint, Sensitivity, Tables


def integrand_of(provider: Derivatives, joint: Joint, tables: Tables) -> Integrand:
    general = provider.integrand(joint, tables)
    return general if joint.quick is None else Shortcuts(provider.integrand(joint.quick, tables), general)


class Shortcuts(Integrand):
    """The general derivatives take long to compile, so they wait until some item has a value that only they reach."""

    def __init__(self, quick: Integrand, general: Integrand) -> None:
        super().__init__(general.joint, general.tables)
        self._quick, self._general = quick, general
        self.noise, self.exact_sensitivity = general.noise, general.exact_sensitivity

    @property
    def work(self) -> float:
        return self._quick.work

    def value(self, theta: Array, z: Array) -> Array:
        values = self._quick.value(theta, z)
        return np.where(np.isnan(values), self._general.value(theta, z), values) if np.isnan(values).any() else values

    def curvature(self, theta: Array, z: Array) -> Array:
        return self._either(lambda own: [own.curvature(theta, z)], theta, z)[0]

    def slope(self, theta: Array, z: Array) -> Array:
        return self._either(lambda own: [own.slope(theta, z)], theta, z)[0]

    def sensitivity(self, theta: Array, z: Array, weight: Array) -> Sensitivity:
        return Sensitivity(*self._either(lambda own: own.sensitivity(theta, z, weight), theta, z))

    def _either(self, method: Callable[[Integrand], Sequence[Array]], theta: Array, z: Array) -> Sequence[Array]:
        outputs = method(self._quick)
        lost = np.isnan(outputs[0].sum(axis=1))
        if not lost.any() or not np.isfinite(self._general.value(theta, z)[lost]).any():
            return outputs
        pairs = zip(method(self._general), outputs)
        return [np.where(lost.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs]

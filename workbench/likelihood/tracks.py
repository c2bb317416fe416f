"""What a filter knows of the states, along a panel's rows, for given parameters and effects."""

from dataclasses import replace

import numpy as np

from workbench.arrays import Array
from workbench.backends.density import Recursion, Track
from workbench.data.panel import Panel
from workbench.likelihood.derivation import Derivation
from workbench.likelihood.joint import Tables
from workbench.symbolic.kernel import Kernel


def track(
    derivation: Derivation,
    panel: Panel,
    theta: Array,
    z: Array,
    classes: Array | int = 0,
    *,
    covariance: Array | None = None,
    tables: Tables | None = None,
) -> Track | None:
    """None for a density that keeps no track. `theta` has shape (parameters,), and `z` (units, effects).

    `classes` is each unit's choice of discrete effects. Given the `covariance` of z, shape (units, effects, effects),
    the smoothed variance includes what that uncertainty adds, to first order.
    """
    form, joint = derivation.form, derivation.joint
    if not isinstance(form, Recursion):
        return None
    members, spans, rows = derivation.tables(panel) if tables is None else tables
    chosen = np.arange(len(panel.units)) * len(derivation.effects.classes) + classes
    kernel = joint.compiled("trace", lambda: Kernel([joint.theta, joint.z, joint.member], [], joint.loop))

    def at(effects: Array) -> Track | None:
        with np.errstate(all="ignore"):
            emitted = kernel.emit(theta[None], effects, members[chosen], spans[chosen], rows=rows)[1]
            return form.track(panel, emitted)

    found = at(z)
    if found is None or covariance is None or not z.shape[1]:
        return found
    values, vectors = np.linalg.eigh(covariance)
    variance, step = found.smoothed_variance, 1e-4
    for axis in (vectors * np.sqrt(np.maximum(values, 0))[:, None]).transpose(2, 0, 1):
        moved = at(z + step * axis)
        assert moved is not None
        variance = variance + ((moved.smoothed_mean - found.smoothed_mean) / step) ** 2
    return replace(found, smoothed_variance=variance)

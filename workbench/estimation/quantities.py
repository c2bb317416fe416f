"""What a fit reports: every parameter, then each `report` entry."""

import numpy as np

from workbench.arrays import Array
from workbench.model.schema import Model
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import gradient
from workbench.symbolic.conversion import to_term
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import variable

_KERNELS: dict[str, Kernel] = {}


def quantity_names(model: Model) -> list[str]:
    return [*(parameter.name for parameter in model.parameters), *model.report]


def quantities(model: Model, thetas: Array) -> tuple[Array, Array]:
    """At sets of parameters: the values, shape (sets, quantities), and gradients, (sets, quantities, parameters)."""
    size = thetas.shape[1]
    identity = np.broadcast_to(np.eye(size), (len(thetas), size, size))
    if not model.report:
        return thetas, identity
    if model.structure not in _KERNELS:
        theta = [variable(parameter.name) for parameter in model.parameters]
        outputs = [each for term in map(to_term, model.report.values()) for each in (term, *gradient(term, theta))]
        _KERNELS[model.structure] = cached(("report", theta, outputs), lambda: Kernel([theta], outputs))
    found = _KERNELS[model.structure](thetas).reshape(len(thetas), len(model.report), 1 + size)
    return np.concatenate([thetas, found[:, :, 0]], axis=1), np.concatenate([identity, found[:, :, 1:]], axis=1)

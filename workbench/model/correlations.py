"""The effects' correlation matrix at given parameters, and how near it is to having no inverse."""

import numpy as np

from workbench.base.arrays import Array
from workbench.model.schema import Model, per_structure
from workbench.symbolic.cache import cached
from workbench.symbolic.conversion import to_term
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import ONE, ZERO, variable


def correlation_matrix(model: Model, theta: Array) -> Array:
    """Of all the effects, in the model's order and of every level, shape (effects, effects)."""
    return _entries(model)(theta[None]).reshape(len(model.effects), -1)


def least_variance(model: Model, theta: Array) -> float:
    """The matrix's smallest eigenvalue: 1 without correlations, and 0 at their limit."""
    return float(least_variances(model, theta[None])[0]) if model.correlations else 1.0


def least_variances(model: Model, thetas: Array) -> Array:
    """The same for sets of parameters, shape (sets,)."""
    if not model.correlations:
        return np.ones(len(thetas))
    matrices = _entries(model)(thetas).reshape(len(thetas), len(model.effects), -1)
    is_finite = np.isfinite(matrices.sum(axis=(1, 2)))
    return np.where(is_finite, np.linalg.eigvalsh(np.where(is_finite[:, None, None], matrices, 0))[:, 0], -np.inf)


@per_structure
def _entries(model: Model) -> Kernel:
    theta, names = list(map(variable, model.values)), [effect.name for effect in model.effects]
    given = {frozenset((each.first, each.second)): to_term(each.value) for each in model.correlations}
    outputs = [ONE if a == b else given.get(frozenset((a, b)), ZERO) for a in names for b in names]
    return cached(("correlations", theta, outputs), lambda: Kernel([theta], outputs))

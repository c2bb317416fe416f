"""What the data leave open: effects that they hardly inform, and parameters that they hardly tell apart."""

import numpy as np

from workbench.arrays import Array
from workbench.errors import listed
from workbench.estimation.problem import Problem
from workbench.estimation.search import ACCEPTED, Maximum
from workbench.results.schema import Variables

ENTANGLED = 0.998  # A multiple correlation at which the others make a standard error 16 times as large.


def information(problem: Problem, maximum: Maximum) -> tuple[Variables, list[str]]:
    """`shrinkage`, `confounded` and `collinearity`; and warnings."""
    model, coordinates = problem.model, problem.coordinates
    size = len(model.parameters) + len(model.report)
    confounded, collinearity, warnings = np.zeros(size, np.int8), np.full(size, np.nan), []
    if maximum.shape is not None and maximum.status in ACCEPTED:
        confounded[coordinates.free] = maximum.shape.confounded
        multiple = _multiple_correlations(maximum)
        if maximum.binding:  # It is the condition that ties them, not the data.
            multiple[:] = np.nan
        collinearity[coordinates.free] = np.where(maximum.shape.confounded, 1, multiple)
        if len(names := [name for name, each in zip(coordinates.names, multiple) if each > ENTANGLED]) > 1:
            warnings.append(
                f"The data can hardly tell {listed(names, 12)} apart: the estimates have a correlation above "
                f"{ENTANGLED}. Quote them only together, or rewrite the model in a combination of them."
            )
    variables: Variables = {
        "shrinkage": (("effect",), _shrinkage(problem, maximum)),
        "confounded": (("parameter",), confounded),
        "collinearity": (("parameter",), collinearity),
    }
    return variables, warnings


def _multiple_correlations(maximum: Maximum) -> Array:
    """Of each coordinate's estimate with all the others; NaN for one at a limit or confounded."""
    shape = maximum.shape
    assert shape is not None
    found = np.full(len(shape.limit), np.nan)
    firm = np.flatnonzero((shape.limit == 0) & ~shape.confounded & (shape.covariance.diagonal() > 0))
    errors = np.sqrt(shape.covariance.diagonal()[firm])
    values, vectors = np.linalg.eigh(shape.covariance[np.ix_(firm, firm)] / errors / errors[:, None])
    found[firm] = np.sqrt(np.maximum(1 - 1 / (vectors**2 @ (1 / np.maximum(values, 1e-16))), 0))
    return found


def _shrinkage(problem: Problem, maximum: Maximum) -> Array:
    """1 - sd(modes) / sd(effect) on the unconstrained scale; var(effect) = var(modes) + mean conditional variance."""
    model, mode = problem.model, maximum.point.mode
    found = np.full(len(model.effects), np.nan)
    if len(problem.panel.units) > 1:
        weights = problem.marginal.posterior(maximum.point.integrals).ravel() / len(problem.panel.units)
        between = weights @ (mode.z - weights @ mode.z) ** 2
        within = weights @ mode.covariance.diagonal(axis1=1, axis2=2)
        continuous = {effect.name for effect in model.continuous_effects}
        found[[effect.name in continuous for effect in model.effects]] = 1 - np.sqrt(between / (between + within))
    return found

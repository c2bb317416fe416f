"""The combinations of parameters that this design cannot determine, whatever the measurements."""

import numpy as np

from workbench.base.arrays import Array
from workbench.inference.search.maximum import Maximum
from workbench.likelihood.problem import Problem
from workbench.model.coordinates import quantities

FELT = 1e-3  # A change in the units' log-likelihoods over a long step.


def flat_directions(problem: Problem, maximum: Maximum) -> Array:
    """How the quantities change along each, shape (directions, quantities).

    A parameter that is idle only because another is at its limit, as a correlation is beside a variance of zero, has
    none: it could have raised the likelihood.
    """
    end = maximum.charted or maximum
    information, coordinates = end.information, end.searched.coordinates if maximum.charted else problem.coordinates
    if not maximum.is_maximum or not information.is_confounded:
        return np.zeros((0, len(problem.model.quantities)))
    flat, at_limit = information.flat, information.limit != 0
    if at_limit.any():
        flat = np.linalg.svd(flat[:, at_limit])[0].T[at_limit.sum() :] @ flat * ~at_limit
        changes = []
        for share in (1.0, 0.8):
            x = np.where(at_limit, end.x + share * (coordinates.start - end.x), end.x)
            if (point := problem.marginal.evaluate(coordinates.theta(x), maximum.point)).failed is None:
                changes.append(flat @ coordinates.chain(problem.marginal.scores(point), x).T)
        if changes and len(flat):
            felt = np.hstack(changes)
            squares, vectors = np.linalg.eigh(felt @ felt.T)
            flat = vectors[:, squares < FELT**2].T @ flat
    return flat @ coordinates.chain(quantities(problem.model, maximum.point.mode.theta)[1][0], end.x).T

"""A head start for large models: steps with the fit's own gradient, and the Hessian of Euler's cheaper density.

A Hessian costs a gradient for each parameter, and only steers. The search that follows uses its own, so the estimate
is a maximum of the fit's own likelihood, and the standard errors owe nothing to the guide.
"""

import numpy as np

from workbench.arrays import Array
from workbench.backends.optimizer import Curvature
from workbench.errors import InputError
from workbench.estimation.objective import LogLikelihood
from workbench.estimation.problem import Problem

MANY = 12  # Parameters
COSTLY = 1e8  # Operations in a Hessian
CHEAPER = 4.0  # How much less the guide must cost.
PATIENCE = 25  # Hessians, after which a guide has shown itself to be a poor one.


def guided(problem: Problem, objective: LogLikelihood, start: Array) -> Array:
    """A point near the maximum if a guide is worth having, else the start."""
    if len(start) < MANY or problem.work < COSTLY or problem.model.observations:
        return start
    try:
        rough = problem.rough("euler")
    except InputError:  # A plugin's density may allow a singular diffusion, which Euler's does not.
        return start
    if CHEAPER * rough.work > problem.work:
        return start
    found = np.asarray(problem.method.optimizer.maximize(_Guided(objective, rough.objective()), start.copy()), float)
    return found if objective.value(found) > objective.value(start) else start


class _Guided:
    def __init__(self, objective: LogLikelihood, guide: LogLikelihood) -> None:
        self.objective, self.guide, self.left = objective, guide, PATIENCE
        self.value, self.gradient = objective.value, objective.gradient
        self.bounded, self.noise = objective.bounded, objective.noise

    def curvature(self, x: Array) -> Curvature:
        self.left -= 1
        if self.left >= 0 and self.guide.value(x) > -np.inf:
            rough = self.guide.curvature(x)
            if np.isfinite(rough.hessian).all():
                # For a variance near zero the curvature in its log is twice the slope, which is not the guide's.
                gradient, bounded = self.gradient(x), self.bounded
                sliding = bounded & (np.abs(rough.hessian.diagonal() - 2 * rough.gradient) < np.abs(rough.gradient))
                hessian = rough.hessian + np.diag(2 * (gradient - rough.gradient) * sliding)
                return Curvature(gradient, hessian, rough.unit)
        return self.objective.curvature(x)

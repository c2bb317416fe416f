"""Building or loading a method's machine code ahead of its fits, so that none of them is charged for it."""

import contextlib
import math
from typing import Any

import numpy as np

from workbench.backends.method import Method
from workbench.data import Panel
from workbench.estimation.fitting import fit_panel
from workbench.estimation.problem import Problem
from workbench.model import Model


def compile_fits(model: Model, panel: Panel, method: Method) -> dict[str, Any]:
    """Gives the back ends that `auto` stands for."""
    taken = {}
    # Any fault here will recur in the fit itself, where it is reported.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        problem = Problem(model, panel, method)
        taken = {"density": problem.derivation.density.config(), "derivatives": problem.derivatives.config()}
        _exercise(problem)
        if method.optimizer.searches and (safer := problem.derivation.density.safer()) is not None:
            _exercise(Problem(model, panel, method.replace(density=safer, integrator=None, derivatives=None)))
    return taken


def _exercise(problem: Problem) -> None:
    method, objective, start = problem.method, problem.objective(), problem.coordinates.start
    if method.optimizer.searches and objective.value(start) > -math.inf:
        objective.curvature(start)
    fit_panel(problem.model, problem.panel, method.replace(optimizer="none", uncertainty="none"), diagnose=False)

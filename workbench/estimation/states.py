"""The smoothed states of a fit whose density is a filter."""

import numpy as np

from workbench.estimation.problem import Problem
from workbench.likelihood.marginal import Point
from workbench.likelihood.tracks import track
from workbench.results.schema import Variables

SLACK = 1e-3  # Of a state's largest size: how far integration error may take it past a bound.


def state_variables(problem: Problem, point: Point) -> Variables:
    """The states at each row, given all the unit's measurements and the parameters.

    The mean is that at the unit's most likely effects. The sd includes the uncertainty of its continuous effects.
    """
    marginal, mode = problem.marginal, point.mode
    classes = marginal.posterior(point.integrals).argmax(axis=1)
    members = np.arange(len(classes)) * marginal.classes + classes
    z, covariance = mode.z[members], mode.covariance[members]
    found = track(
        problem.derivation, problem.panel, point.theta, z, classes, covariance=covariance, tables=problem.tables
    )
    if found is None:
        return {}
    return {
        "state_mean": (("row", "state"), found.smoothed_mean),
        "state_sd": (("row", "state"), np.sqrt(found.smoothed_variance)),
        "state": (("state",), np.array([state.name for state in problem.model.states], str)),
    }


def state_warnings(problem: Problem, variables: Variables) -> list[str]:
    """A filter does not know a state's domain, and misleads where its mean has left it."""
    found = []
    for state, mean in zip(problem.model.states, variables["state_mean"][1].T if "state_mean" in variables else ()):
        (lower, upper), slack = state.domain, SLACK * np.abs(mean).max()
        if (outside := np.flatnonzero((mean < lower - slack) | (mean > upper + slack))).size:
            found.append(
                f"The smoothed mean of {state.name} leaves its domain on {outside.size} of {len(mean)} rows, first at "
                f"{problem.panel.place(outside[0])}. The filter's normal law is poor there; write the model for a "
                "state without bounds, such as the log."
            )
    return found

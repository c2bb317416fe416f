"""The checks and residuals of one fit, as far as the setting `checks` and their cost allow."""

from typing import NamedTuple

import numpy as np

from workbench.diagnostics.checks import run_checks
from workbench.diagnostics.misfit import misfit_warnings
from workbench.diagnostics.residuals import costly, residuals
from workbench.estimation.estimate import Estimate
from workbench.estimation.problem import Problem
from workbench.estimation.search import ACCEPTED, Maximum
from workbench.results.schema import Variables


class Assessment(NamedTuple):
    variables: Variables
    warnings: list[str]
    notes: list[str]


def assess(problem: Problem, maximum: Maximum, estimate: Estimate) -> Assessment:
    method, model = problem.method, problem.model
    forced = method.checks == "always"
    wanted = forced or (method.checks == "auto" and method.uncertainty.assesses and method.optimizer.searches)
    if not wanted or maximum.status not in (*ACCEPTED, "evaluated"):
        return Assessment({}, [], [])
    variables, warnings = run_checks(problem, maximum, estimate, forced)
    if not forced and costly(problem):
        return Assessment(variables, warnings, ["Residuals would take long, and were left out. Add checks=always."])
    found = residuals(problem, maximum.point)
    variables |= {"residual": (("row", "measured"), found), "measured": (("measured",), np.array(model.measured, str))}
    missing = np.count_nonzero(np.isnan(found)) - np.count_nonzero(np.isnan(problem.panel.values))
    missing -= 0 if model.observations else len(problem.panel.units) * len(model.states)
    notes = [f"The density gives no residual for {missing} of the values."] if missing else []
    return Assessment(variables, warnings + misfit_warnings(model, problem.panel, found), notes)

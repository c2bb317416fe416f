"""What a fit says of `require`: how much of the effects' law it keeps, and which units' data pull against it."""

from typing import cast

import numpy as np

from workbench.inference.diagnostics.assessment import Findings
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.problem import Problem
from workbench.likelihood.restricted.marginal import RestrictedMarginal, RestrictedPoint

MOST_ERROR = 0.05  # In the log-likelihood. It varies slowly with the parameters, so less moves no estimate.
RARE = 1e-3  # Of a law that keeps so little, only the slope at the boundary is left. Simulation also finds it hard.


def restriction(problem: Problem, point: Point) -> Findings:
    """The variables `region_probability` and `region_error`, if `require` restricts the effects."""
    if not isinstance(point, RestrictedPoint):
        return Findings()
    marginal, layout, warnings, notes = cast(RestrictedMarginal, problem.marginal), problem.layout, [], []
    probability = np.exp(layout.by_unit(point.normaliser.value)[:, 0])
    if (error := float(layout.by_unit(point.normaliser.error)[:, 0].sum())) > MOST_ERROR:
        warnings.append(
            "The probability that `require` holds could be found only roughly, so the log-likelihood may be off by "
            f"{error:.2g}, and the estimates with it. Tie fewer effects together, or write them so that the conditions "
            "always hold, such as b = a + gap with a LogNormal gap."
        )
    if (probability < RARE).any():
        warnings.append(
            f"At these values `require` keeps as little as {probability.min():.2g} of the effects' distribution, so "
            "that distribution's parameters do not describe the units. Give the effects a law that lies inside the "
            "conditions, such as LogNormal or Gamma."
        )
    likely = layout.weights(point.integrals) > 0.5
    for text, pressed in zip(layout.region.texts, marginal.pressed(point).T & likely):
        if pressed.any():
            notes.append(
                f'The effects of {problem.units(pressed)} press against the condition "{text}": without it they would '
                "lie well outside."
            )
    return Findings({"region_probability": (("unit",), probability), "region_error": ((), error)}, warnings, notes)

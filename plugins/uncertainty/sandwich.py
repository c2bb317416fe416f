"""White's (1982) standard errors, V S V n / (n - 1): V the inverse Hessian, S the scatter of the n units' scores.

They need independent units, but neither the right diffusion nor the right law of the effects.
"""

from dataclasses import dataclass

import numpy as np

from workbench.plugin import Estimate, InputError, Intervals, Model, Panel, Uncertainty

from .scarce import for_scarce_units

ENOUGH_UNITS = 30


@dataclass(frozen=True)
class Sandwich(Uncertainty):
    """Robust standard errors from the scatter between units; for a model that may be wrong, with many units."""

    name = "sandwich"

    def check(self, model: Model, panel: Panel) -> None:
        if len(panel.units) < 2:
            raise InputError(
                f"{panel.source}: uncertainty=sandwich measures the scatter between units, and there is only one.\n"
                "Name the column of units with --unit, or use uncertainty=profile or uncertainty=bootstrap."
            )

    def assess(self, estimate: Estimate) -> Intervals:
        scores = estimate.scores
        units, influence = len(scores), (scores - scores.mean(axis=0)) @ estimate.covariance
        covariance, lower, upper = estimate.wald(influence.T @ influence * units / (units - 1))
        # Copies of one unit have no scatter, and rounding must not pass for it.
        usual = estimate.wald(estimate.covariance)[0].diagonal()
        still = covariance.diagonal() < 1e-10 * usual
        covariance[still] = covariance[:, still] = lower[still] = upper[still] = np.nan
        warnings = estimate.wald_cautions()
        if units < ENOUGH_UNITS:
            warnings = [
                f"With only {units} units, sandwich standard errors tend to be too small, and are themselves "
                f"uncertain; they need about {ENOUGH_UNITS}. Compare with uncertainty=profile."
            ]
        if still.any():
            names = ", ".join(name for name, flag in zip(estimate.names, still) if flag)
            warnings.append(f"The units do not differ in what they say of {names}, so the sandwich gives no error.")
        return for_scarce_units(estimate, Intervals(covariance, lower, upper, warnings), "the sandwich")

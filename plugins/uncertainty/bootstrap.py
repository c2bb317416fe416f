"""The bootstrap (Efron 1979): the scatter and the 2.5% and 97.5% points of the estimates from many refits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from workbench.plugin import Estimate, InputError, Intervals, Model, Panel, Uncertainty

from .scarce import for_scarce_units

FEWEST = 39  # With fewer, even the smallest and the largest estimate span less than 95%.
FEW_UNITS = 10
MANY_FAILURES = 0.025  # So many could be one whole tail.


@dataclass(frozen=True)
class Bootstrap(Uncertainty):
    """Percentile intervals from refits, to data simulated at the estimate or to resampled units."""

    name = "bootstrap"
    replicates: int = 1000
    draw: Literal["parametric", "units"] = "parametric"

    def __post_init__(self) -> None:
        self.require_range("replicates", FEWEST, 1_000_000)

    def check(self, model: Model, panel: Panel) -> None:
        if self.draw == "units" and len(panel.units) < 2:
            raise InputError(
                f"{panel.source}: uncertainty.draw=units resamples the units, and there is only one.\n"
                "Name the column of units with --unit, or use uncertainty.draw=parametric."
            )

    def assess(self, estimate: Estimate) -> Intervals:
        values, failures = estimate.refits(self.replicates, resample=self.draw == "units")
        size, failed = len(estimate.names), sum(failures.values())
        # At a limit the bootstrap is inconsistent, and along a flat direction it shows only where searches stop.
        kept = np.where(estimate.undetermined, np.nan, values[~np.isnan(values).all(axis=1)])
        covariance, (lower, upper) = np.full((size, size), np.nan), np.full((2, size), np.nan)
        is_known = ~np.isnan(kept)
        counts = is_known.sum(axis=0)
        if len(enough := np.flatnonzero(counts >= FEWEST)):
            ranks, ordered = (counts[enough] + 1) // 40, np.sort(kept, axis=0)
            lower[enough], upper[enough] = ordered[ranks - 1, enough], ordered[counts[enough] - ranks, enough]
            centred = np.where(is_known, kept - np.where(is_known, kept, 0).sum(axis=0) / counts, 0)
            scaled = np.where(counts >= FEWEST, centred / np.sqrt(counts - 1), np.nan)
            covariance = scaled.T @ scaled
        variables = {
            "bootstrap_estimate": (("bootstrap_replicate", "parameter"), values),
            "bootstrap_failures": ((), failed),
        }
        warnings = self._warnings(estimate, failures, len(kept))
        if endless := [name for name, column in zip(estimate.names, kept.T) if np.isinf(column).any()]:
            warnings.append(f"In some refits {', '.join(endless)} ran to infinity, so there is no standard error.")
        if (lacking := ~estimate.undetermined & (counts < (1 - MANY_FAILURES) * len(kept))).any():
            warnings.append(
                f"Up to {len(kept) - counts[lacking].min()} of {len(kept)} refits do not determine "
                f"{', '.join(np.array(estimate.names)[lacking])}, and are left out for that. Compare with "
                "uncertainty=profile."
            )
        intervals = Intervals(covariance, lower, upper, warnings, variables)
        return for_scarce_units(estimate, intervals, "resampling") if self.draw == "units" else intervals

    def _warnings(self, estimate: Estimate, failures: dict[str, int], kept: int) -> list[str]:
        warnings, failed, units = [], sum(failures.values()), len(estimate.panel.units)
        if failed:
            outcome = "They are left out."
            if kept < FEWEST:
                outcome = "Too few are left for an interval. Use uncertainty=profile."
            elif failed > MANY_FAILURES * self.replicates:
                outcome = "They are left out, which may make the intervals too short."
            cause = next(iter(failures)).rstrip(".")
            warnings.append(f"{failed} of {self.replicates} bootstrap fits failed (most often: {cause}). {outcome}")
        if 1 < units <= FEW_UNITS and (estimate.model.effects or self.draw == "units"):
            warnings.append(
                f"With only {units} units, bootstrap intervals tend to be too short, and too low for the variation "
                "between units. Compare with uncertainty=profile."
            )
        elif estimate.wald_cautions():
            warnings.append(
                "The estimates lie at or near a limit, such as a variance of zero, where the bootstrap is unreliable. "
                "Compare with uncertainty=profile."
            )
        return warnings

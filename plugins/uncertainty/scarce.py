"""Methods that measure the scatter between units fail for what only a few units inform, such as a rare level."""

from dataclasses import replace

import numpy as np

from workbench.plugin import Estimate, Intervals

FEW, SMALL_SHARE = 5.0, 1 / 5  # Of the units; a variance is informed by about a third.
SINGLE = 1.5


def for_scarce_units(estimate: Estimate, intervals: Intervals, method: str) -> Intervals:
    """With warnings; and without a number where one unit, which cannot differ from itself, decides a quantity."""
    counts, usual = estimate.informing_units, estimate.wald(estimate.covariance)[0].diagonal()
    is_single = (counts < SINGLE) & ~(intervals.covariance.diagonal() > usual)
    is_scarce = (counts < min(FEW, SMALL_SHARE * len(estimate.panel.units))) & ~is_single
    names, warnings, remedy = np.array(estimate.names), list(intervals.warnings), "Use uncertainty=profile or wald."
    if is_single.any():
        warnings.append(
            f"Nearly all that the data say of {', '.join(names[is_single])} comes from one unit, as with a level that "
            f"only one has. So {method} cannot tell the error, and gives none. {remedy}"
        )
    if is_scarce.any():
        warnings.append(
            f"What the data say of {', '.join(names[is_scarce])} comes from only about {counts[is_scarce].min():.0f} "
            f"units, too few for {method}: the error may be far too small. {remedy}"
        )
    covariance = np.where(is_single | is_single[:, None], np.nan, intervals.covariance)
    lower, upper = np.where(is_single, np.nan, [intervals.lower, intervals.upper])
    return replace(intervals, covariance=covariance, lower=lower, upper=upper, warnings=warnings)

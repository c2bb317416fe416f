"""Standard errors from the curvature of the log-likelihood at its maximum."""

from dataclasses import dataclass

from workbench.plugin import Estimate, Intervals, Uncertainty


@dataclass(frozen=True)
class Wald(Uncertainty):
    """The inverse Hessian; intervals are taken on the log or logit scale, so they respect bounds."""

    name = "wald"

    def assess(self, estimate: Estimate) -> Intervals:
        return Intervals(*estimate.wald(estimate.covariance), estimate.wald_cautions())


@dataclass(frozen=True)
class Skip(Uncertainty):
    """No standard errors, and no checks of the approximations."""

    name = "none"
    assesses = False

    def assess(self, estimate: Estimate) -> None:
        return None

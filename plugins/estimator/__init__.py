"""Estimators."""

from dataclasses import dataclass

from workbench.plugin import Estimator, Likelihood, Solution, hookimpl


@dataclass(frozen=True)
class MaximumLikelihood(Estimator):
    """The maximum of the marginal likelihood (Picchini and Ditlevsen 2011)."""

    name = "maximum_likelihood"

    def estimate(self, likelihood: Likelihood) -> Solution:
        estimate = likelihood.maximize()
        return Solution(estimate, likelihood.uncertainty.assess(estimate) if estimate.is_maximum else None)


@dataclass(frozen=True)
class Posterior(Estimator):
    """Draws from the posterior under the model's priors, by the sampler; the estimates are their means."""

    name = "posterior"
    priors = True

    def estimate(self, likelihood: Likelihood) -> Solution:
        assert likelihood.sample is not None
        return likelihood.sample()


@hookimpl
def register_estimator() -> list[type[Estimator]]:
    return [MaximumLikelihood, Posterior]

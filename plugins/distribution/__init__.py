"""Distributions for random effects."""

from workbench.plugin import Distribution, hookimpl

from .gamma import Beta, Gamma, StudentT, Weibull
from .normal import LogitNormal, LogNormal, Normal, TruncatedNormal


@hookimpl
def register_distribution() -> list[type[Distribution]]:
    return [Normal, LogNormal, Gamma, Beta, StudentT, Weibull, TruncatedNormal, LogitNormal]

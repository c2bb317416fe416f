"""Samplers of the posterior."""

from workbench.plugin import PosteriorSampler, hookimpl

from .adaptive import Adaptive


@hookimpl
def register_sampler() -> list[type[PosteriorSampler]]:
    return [Adaptive]

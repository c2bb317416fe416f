"""The hooks of the entry-point group `sdmem.plugins`. Each returns the classes that a plugin adds."""

from collections.abc import Iterable

import pluggy

hookspec = pluggy.HookspecMarker("sdmem")
hookimpl = pluggy.HookimplMarker("sdmem")


@hookspec
def register_density() -> Iterable[type] | None:
    """Subclasses of Density: the log density of a unit's data, given its effects."""


@hookspec
def register_derivatives() -> Iterable[type] | None:
    """Subclasses of Derivatives: that density's gradient and Hessian in the effects."""


@hookspec
def register_integrator() -> Iterable[type] | None:
    """Subclasses of Integrator: the integral over the effects."""


@hookspec
def register_optimizer() -> Iterable[type] | None:
    """Subclasses of Optimizer: the maximum over the population parameters."""


@hookspec
def register_sampler() -> Iterable[type] | None:
    """Subclasses of PosteriorSampler: Markov chains for the posterior."""


@hookspec
def register_estimator() -> Iterable[type] | None:
    """Subclasses of Estimator: how a likelihood becomes a result."""


@hookspec
def register_uncertainty() -> Iterable[type] | None:
    """Subclasses of Uncertainty: standard errors and intervals."""


@hookspec
def register_simulator() -> Iterable[type] | None:
    """Subclasses of Simulator: paths of the states."""


@hookspec
def register_executor() -> Iterable[type] | None:
    """Subclasses of Executor: where the fits of a study run."""


@hookspec
def register_distribution() -> Iterable[type] | None:
    """Subclasses of Distribution: laws that model files can name."""

"""Everything that a plugin may import. With `workbench.__all__`, this is the whole public API.

docs/plugins.md explains the hooks and the contracts.
"""

from workbench.arrays import Array
from workbench.backends.density import Density, Formula, Recursion, Track, Transition
from workbench.backends.derivatives import Derivatives, Integrand, Sensitivity
from workbench.backends.distribution import Distribution
from workbench.backends.executor import Executor, Lost
from workbench.backends.hookspecs import hookimpl
from workbench.backends.integrator import Integral, Integrator, Mode, Slopes
from workbench.backends.optimizer import Curvature, Objective, Optimizer
from workbench.backends.registry import distributions
from workbench.backends.simulator import Sampler, Scheme, Simulator
from workbench.backends.uncertainty import Intervals, Uncertainty
from workbench.contracts import check_backend
from workbench.data.panel import Panel
from workbench.errors import InputError
from workbench.estimation.estimate import Estimate
from workbench.likelihood.joint import Joint, Tables
from workbench.model.schema import Law, Model
from workbench.symbolic import terms
from workbench.symbolic.term import Term

__all__ = [
    "Array",
    "Curvature",
    "Density",
    "Derivatives",
    "Distribution",
    "Estimate",
    "Executor",
    "Formula",
    "InputError",
    "Integral",
    "Integrand",
    "Integrator",
    "Intervals",
    "Joint",
    "Law",
    "Lost",
    "Mode",
    "Model",
    "Objective",
    "Optimizer",
    "Panel",
    "Recursion",
    "Sampler",
    "Scheme",
    "Sensitivity",
    "Simulator",
    "Slopes",
    "Tables",
    "Term",
    "Track",
    "Transition",
    "Uncertainty",
    "check_backend",
    "distributions",
    "hookimpl",
    "terms",
]

"""Everything that a plugin may import. With `workbench.__all__`, this is the whole public API.

docs/plugins.md explains the hooks and the contracts.
"""

from workbench.base.arrays import Array, hashed_uniforms
from workbench.base.errors import InputError
from workbench.contracts import check_backend
from workbench.data.panel import Panel
from workbench.interfaces.density import Density, Formula, Recursion, Track, Transition, UnitFunction
from workbench.interfaces.derivatives import Derivatives, Integrand, Joint, Kernels, Sensitivity, Tables
from workbench.interfaces.driven import Course, Driven, Items, Paths, Planning, Told
from workbench.interfaces.estimator import Estimator, Likelihood, Solution
from workbench.interfaces.executor import Executor, Lost
from workbench.interfaces.hookspecs import hookimpl
from workbench.interfaces.integrator import Integral, Integrator, Mode, Slopes
from workbench.interfaces.optimizer import Curvature, Objective, Optimizer
from workbench.interfaces.registry import distributions
from workbench.interfaces.sampler import Draws, PosteriorSampler, Target, Transitions
from workbench.interfaces.simulator import Sampler, Scheme, Simulator
from workbench.interfaces.state_space import Measured, StateSpace, Stepped, Trace
from workbench.interfaces.uncertainty import Estimate, Intervals, Uncertainty
from workbench.model.distribution import Distribution, Law, Link
from workbench.model.observation import Cell
from workbench.model.schema import Model
from workbench.symbolic import terms
from workbench.symbolic.term import Term

__all__ = [
    "Array",
    "Cell",
    "Course",
    "Curvature",
    "Density",
    "Derivatives",
    "Distribution",
    "Draws",
    "Driven",
    "Estimate",
    "Estimator",
    "Executor",
    "Formula",
    "InputError",
    "Integral",
    "Integrand",
    "Integrator",
    "Intervals",
    "Items",
    "Joint",
    "Kernels",
    "Law",
    "Likelihood",
    "Link",
    "Lost",
    "Measured",
    "Mode",
    "Model",
    "Objective",
    "Optimizer",
    "Panel",
    "Paths",
    "Planning",
    "PosteriorSampler",
    "Recursion",
    "Sampler",
    "Scheme",
    "Sensitivity",
    "Simulator",
    "Slopes",
    "Solution",
    "StateSpace",
    "Stepped",
    "Tables",
    "Target",
    "Term",
    "Told",
    "Trace",
    "Track",
    "Transition",
    "Transitions",
    "Uncertainty",
    "UnitFunction",
    "check_backend",
    "distributions",
    "hashed_uniforms",
    "hookimpl",
    "terms",
]

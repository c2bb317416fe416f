"""A model, its data and a method, put together into a likelihood."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, listed
from workbench.data.panel import Panel
from workbench.effects.layout import EffectLayout
from workbench.interfaces.density import Density, Formula, Recursion, UnitFunction
from workbench.interfaces.derivatives import Integrand
from workbench.interfaces.driven import Driven
from workbench.interfaces.integrator import Integrator
from workbench.interfaces.method import Method
from workbench.interfaces.registry import make
from workbench.interfaces.state_space import StateSpace
from workbench.likelihood.compiled.marginal import CompiledMarginal, suits
from workbench.likelihood.compiled.region import CompiledRestricted
from workbench.likelihood.function import FunctionLikelihood
from workbench.likelihood.integration.marginal import Marginal, Point
from workbench.likelihood.objective import History, LogLikelihood
from workbench.likelihood.occasions.marginal import ChainMarginal
from workbench.likelihood.paths import DrivenLikelihood
from workbench.likelihood.penalised import Penalised
from workbench.likelihood.recursion import RecursiveLikelihood
from workbench.likelihood.restricted.marginal import RestrictedMarginal
from workbench.likelihood.state_space import EventLikelihood
from workbench.likelihood.transitions import TransitionSum
from workbench.likelihood.unit_likelihood import Derivation, Near, UnitLikelihood
from workbench.model.coordinates import coordinates_of
from workbench.model.priors import priors_of
from workbench.model.schema import Model, per_structure
from workbench.symbolic.term import variables

FORMS: dict[type, type[UnitLikelihood]] = {
    Formula: TransitionSum,
    Recursion: RecursiveLikelihood,
    Driven: DrivenLikelihood,
    StateSpace: EventLikelihood,
    UnitFunction: FunctionLikelihood,
}


def _likelihood_class(form: object) -> type[UnitLikelihood]:
    return next(likelihood for kind, likelihood in FORMS.items() if isinstance(form, kind))


@per_structure
def derive(model: Model, density: Density, scale: str) -> Derivation:
    """The model's density and the layout of its effects; InputError where the density does not apply."""
    density = density.resolve(model)
    density.refuse_mismatch(model)
    form, layout = density.derive(model), EffectLayout(model, scale)
    joint = layout.joint(*_likelihood_class(form).terms(model, form))
    known = {*joint.theta, *joint.z, *joint.member, *joint.loop.columns, *joint.loop.state}
    if unknown := sorted(each.value for each in variables([joint.summand, *joint.loop.update]) - known):
        raise InputError(f"density={density.name} uses {', '.join(unknown)}, which the model does not define.")
    return Derivation(model, density, form, layout, joint)


def prepare(model: Model, method: Method) -> Derivation:
    """The derivation that a method needs, without data; InputError for any pairing that cannot work."""
    method.integrator.check(model)
    if method.estimator.priors:
        priors_of(model)
    derivation = derive(model, method.density, method.integrator.scale)
    if not derivation.joint.symbolic and not method.derivatives.functions:
        raise InputError(
            f"derivatives={method.derivatives.name} needs a symbolic density, and density={derivation.density.name} "
            "is a function of arrays.\nUse derivatives=autograd or derivatives=finite_difference."
        )
    return derivation


class Problem:
    def __init__(self, model: Model, panel: Panel, method: Method, near: Near | None = None) -> None:
        self.model, self.panel, self.method, self.near = model, panel, method, near
        derivation = prepare(model, method)
        is_censored = panel.intervals is not None and panel.censored.any()
        if is_censored and not derivation.density.censoring and (referee := method.density.referee(model)):
            derivation = prepare(model, method.replace(density=referee))
        if (density := method.taking(derivation.density, model)) != derivation.density:
            derivation = prepare(model, method.replace(density=density))
        self.density, self.layout = derivation.density, derivation.layout
        self.unit_likelihood = _likelihood_class(derivation.form)(derivation, model, panel, method.seed, near)
        joint, tables = self.unit_likelihood.reduced()
        self.derivatives = method.derivatives.resolve(joint)
        if self.derivatives is not method.derivatives:
            own = self.density.own_derivatives() or self.unit_likelihood.derivatives
            self.derivatives = make("derivatives", own or self.derivatives)
        integrand = self.unit_likelihood.integrand(self.derivatives, joint, tables)
        self.coordinates = coordinates_of(model)
        self.marginal = self.integrated(integrand, method.integrator)

    def integrated(self, integrand: Integrand, integrator: Integrator) -> Marginal:
        layout, is_chained = self.layout, self.layout.levels and not self.unit_likelihood.is_costly
        unrestricted: type[Marginal] = ChainMarginal if is_chained and integrator.is_laplace else Marginal
        if not (layout.levels or self.method.estimator.priors) and suits(integrand, integrator, layout):
            unrestricted = CompiledMarginal
        kind = RestrictedMarginal if layout.region else unrestricted
        if unrestricted is CompiledMarginal and layout.region and layout.region.is_simple:
            kind = CompiledRestricted
        marginal = kind(integrand, integrator, layout, self.unit_likelihood.size, self.method.seed)
        if layout.region and unrestricted is CompiledMarginal:
            marginal.rough = unrestricted(integrand, integrator, layout, self.unit_likelihood.size, self.method.seed)
        if self.method.estimator.priors:
            return cast(Marginal, Penalised(marginal, priors_of(self.model), self.coordinates))
        return marginal

    @cached_property
    def work(self) -> float:
        """Roughly, the operations in one Hessian of the log-likelihood."""
        effects, points = (
            len(self.layout.z) + self.layout.stride,
            self.method.integrator.points(self.unit_likelihood.size),
        )
        return self.marginal.work * len(self.coordinates.free) * (1 + effects + min(points, 1e12))

    @property
    def taken(self) -> dict[str, Any]:
        """The back ends that `auto` stands for, with their options."""
        return {"density": self.density.config(), "derivatives": self.derivatives.config()}

    def using(self, near: Point | None = None, **choices: Any) -> "Problem":
        """The same model and data under other back ends, with any steps chosen for the neighbourhood of a point."""
        at = self.near if near is None else Near(near.mode.theta, near.mode.z if near.failed is None else None)
        return Problem(self.model, self.panel, self.method.replace(**choices), at)

    def rough(self, density: Density | str) -> "Problem":
        """The same model and data under a rougher density, with the quickest integrator and derivatives."""
        return self.using(density=density, integrator=None, derivatives=None)

    def objective(self, near: Point | None = None) -> LogLikelihood:
        """The log-likelihood for a new search, whose modes start from those of `near`."""
        return LogLikelihood(self.marginal, self.coordinates, History(near))

    def units(self, members: Array) -> str:
        """The units of a mask of members, for a message: `Tree "3", Tree "5"`."""
        return listed(map(self.panel.unit_text, np.unique(self.layout.unit_of(np.flatnonzero(members)))))

    def diverged(self, point: Point) -> Array | None:
        """A mask of the members at whose modes the density's series has diverged, or None."""
        diverged = self.unit_likelihood.diverged(point.mode.theta, point.mode.z) & (point.integrals != -np.inf)
        return diverged if diverged.any() else None

    def is_sound(self, point: Point | None) -> bool:
        """True if there is a likelihood, and it does not come from a series that has diverged."""
        return point is not None and point.failed is None and self.diverged(point) is None

    def diagnose(self, point: Point, member: int) -> str | None:
        """Why a member has no likelihood at this point; None if the density cannot tell."""
        return self.unit_likelihood.diagnose(point.mode.theta, point.mode.z[[member]], member)

    def monte_carlo_error(self, point: Point) -> float:
        """The standard error of the log-likelihood, from the integrator and the density; NaN if neither is random."""
        errors = (point.error, self.unit_likelihood.errors(point.mode.theta, point.mode.z))
        variances = [((self.layout.weights(point.integrals) * each) ** 2).sum() for each in errors if each is not None]
        return math.sqrt(sum(variances)) if variances else math.nan

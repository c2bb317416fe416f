"""The parameters' priors. Each is truncated to its parameter's bounds, and may depend on other parameters."""

import graphlib
import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, listed
from workbench.model.coordinates import parameter_bounds
from workbench.model.schema import Model, Parameter
from workbench.model.start import check_start, is_valid
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import gradient
from workbench.symbolic.functions import exp
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.program import Program
from workbench.symbolic.tails import log_difference
from workbench.symbolic.term import ZERO, Term, as_term, substitute, total, variable, where

LEAST_MASS = 1e-12  # A prior with less inside the bounds was meant for another scale.
MOST_TRIES = 1000  # For a draw that meets the model's conditions.


class Priors:
    """Those of the free parameters; InputError if one is missing or improper.

    `model` has bounds that are narrowed to the priors' supports, and values inside them.
    """

    def __init__(self, model: Model) -> None:
        self._free = {each.name: each for each in model.parameters if each.is_free}
        _refuse_missing(model, [each for each in self._free.values() if each.prior is None])
        self._laws = {name: each.prior for name, each in self._free.items() if each.prior is not None}
        self._held = {variable(name): value for name, value in model.values.items() if name not in self._free}
        self._bounds, self._order, values = parameter_bounds(model), self._ordered(model), model.values
        narrowed = {each.name: each for each in model.parameters}
        for name in self._order:
            self._check(model, name, values)
            (lower, upper), ends = self._bounds[name], self._support(name)
            lower = max(lower, ends[0].value) if ends[0].op == "constant" else lower
            upper = min(upper, ends[1].value) if ends[1].op == "constant" else upper
            if not np.isfinite(Program([self._log_density(name)])(values)[0]):
                values[name] = float(self._quantile(name, np.array(0.5), values))
            narrowed[name] = replace(narrowed[name], value=values[name], lower=lower, upper=upper)
        self.model = replace(model, parameters=tuple(narrowed.values()))
        check_start(self.model)

    def _ordered(self, model: Model) -> list[str]:
        """Each parameter after those that its prior names."""
        needs = {
            name: sorted({symbol.name for each in law.arguments for symbol in each.free_symbols} & self._free.keys())
            for name, law in self._laws.items()
        }
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"{model.place(f'parameters.{cycle[0]}.prior')}: the prior of {cycle[0]} depends on itself "
                f"({' -> '.join(cycle[:12])}).\nGive one of these priors numbers as its arguments."
            ) from None

    def _check(self, model: Model, name: str, values: dict[str, float]) -> None:
        law, place, (lower, upper) = self._laws[name], model.place(f"parameters.{name}.prior"), self._bounds[name]
        *arguments, log_mass = map(float, Program([*law.terms, self._log_mass(name)])(values))
        fault = "an argument has no value" if any(map(math.isnan, arguments)) else law.distribution.fault(*arguments)
        if fault:
            raise InputError(f"{place}: {law.name} is invalid ({fault.rstrip('.')}). Change its arguments.")
        if not log_mass > math.log(LEAST_MASS):
            raise InputError(
                f"{place}: the prior of {name} has no mass inside its bounds [{lower:g}, {upper:g}].\n"
                "Move the prior, or widen the bounds."
            )

    def _arguments(self, name: str) -> list[Term]:
        return substitute(self._laws[name].terms, self._held)

    def _support(self, name: str) -> list[Term]:
        return list(map(as_term, self._laws[name].distribution.support(*self._arguments(name))))

    def _log_tails(self, name: str, at: float) -> tuple[Term, Term]:
        """log P(X <= at) and log P(X > at), before the truncation."""
        none, (lower, upper) = as_term(-math.inf), self._support(name)
        if math.isinf(at):
            return (none, ZERO) if at < 0 else (ZERO, none)
        below, above = self._laws[name].distribution.log_tails(as_term(at), *self._arguments(name))
        return (
            where(at - lower, where(upper - at, below, 0), none),
            where(at - lower, where(upper - at, above, none), 0),
        )

    def _log_mass(self, name: str) -> Term:
        (lower, upper), law = self._bounds[name], self._support(name)
        (below, over), (under, above) = self._log_tails(name, lower), self._log_tails(name, upper)
        cuts = [
            end.op != "constant" or sign * end.value < sign * at for sign, at, end in zip((1, -1), (lower, upper), law)
        ]
        if not (cuts[1] and upper < math.inf):
            return over
        if not (cuts[0] and lower > -math.inf):
            return under
        return where(below - above, log_difference(over, above), log_difference(under, below))

    def _log_density(self, name: str) -> Term:
        x, (lower, upper) = variable(name), self._support(name)
        density = self._laws[name].distribution.log_density(x, *self._arguments(name)) - self._log_mass(name)
        for margin in (x - lower, upper - x, x - self._bounds[name][0], self._bounds[name][1] - x):
            density = where(margin, density, -math.inf)
        return density

    def _quantile(self, name: str, ranks: Array, values: dict[str, float]) -> Array:
        ends = (exp(self._log_tails(name, at)[0]) for at in self._bounds[name])
        low, high, *arguments = Program([*ends, *self._arguments(name)])(values)
        return np.clip(
            self._laws[name].distribution.quantile(low + ranks * (high - low), *arguments), *self._bounds[name]
        )

    def density(self, name: str, points: Array, thetas: Array) -> Array:
        """One prior's density at these points, averaged over sets of the parameters, shape (sets, parameters)."""
        values = dict(zip(self.model.values, thetas.T[:, :, None])) | {name: points[None]}
        return np.asarray(np.exp(Program([self._log_density(name)])(values)[0]).mean(axis=0))

    def draw(self, random: np.random.Generator) -> dict[str, float]:
        """The free parameters' values. Those that break the model's conditions are drawn again."""
        for _ in range(MOST_TRIES):
            values: dict[str, float] = {}
            for name in self._order:
                values[name] = float(self._quantile(name, np.array(random.uniform(2**-53, 1)), values))
            if is_valid(self.model, values):
                return {name: values[name] for name in self._free}
        raise InputError(
            f"{self.model.source}: none of {MOST_TRIES} draws from the priors gives a valid model.\n"
            "Choose priors under which `require` and the correlations can hold."
        )

    @cached_property
    def _kernel(self) -> Kernel:
        joint, theta = total(map(self._log_density, self._order)), list(map(variable, self.model.values))
        return cached(("priors", theta, joint), lambda: Kernel([theta], [joint, *gradient(joint, theta)]))

    def log_density(self, thetas: Array) -> Array:
        """For sets of all the parameters, shape (sets,). It leaves out the mass that the model's conditions cut off."""
        values = self._kernel(thetas)[:, 0]
        return np.where(values < np.inf, values, -np.inf)

    def gradient(self, thetas: Array) -> Array:
        """Of `log_density`, shape (sets, parameters)."""
        return self._kernel(thetas)[:, 1:]


@lru_cache(maxsize=8)
def priors_of(model: Model) -> Priors:
    return Priors(model)


def _refuse_missing(model: Model, missing: list[Parameter]) -> None:
    if not missing:
        return
    first, (lower, upper) = missing[0], parameter_bounds(model)[missing[0].name]
    size = float(f"{abs(first.value) or 1:.1g}")
    example = f"Normal({first.value:.3g}, {2 * size:g})"
    if math.isfinite(upper - lower):
        example = f"Beta(2, 2, {lower:g}, {upper:g})"
    elif lower == 0:
        example = f"LogNormal({math.log(size):.2g}, 1)"
    names, verb = listed((each.name for each in missing), 12), "has" if len(missing) == 1 else "have"
    raise InputError(
        f"{model.place(f'parameters.{first.name}')}: {names} {verb} no prior.\nGive every free parameter one that says "
        f"what is plausible, as in `{first.name}: {{value: {first.value:g}, prior: {example}}}`, or hold it fixed."
    )


def written_prior(model: Model, name: str) -> str:
    """A parameter's prior as the file has it; empty if it has none."""
    entry = model.document["parameters"][name]
    return str(entry.get("prior") or "") if isinstance(entry, dict) else ""

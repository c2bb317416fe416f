"""The likelihood that a plugin computes by itself: one call of its function for each unit."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from workbench.base.arrays import Array, spans_of
from workbench.interfaces.density import UnitFunction
from workbench.interfaces.derivatives import Integrand, Joint, Tables
from workbench.likelihood.unit_likelihood import UnitLikelihood
from workbench.model.schema import Model
from workbench.symbolic.assembly import Loop
from workbench.symbolic.term import ZERO, Term, call, variable

UNIT = variable("row:unit")


class FunctionLikelihood(UnitLikelihood):
    derivatives = "finite_difference"

    @staticmethod
    def terms(model: Model, form: UnitFunction) -> tuple[Loop, Term]:
        """One row for each unit, which holds its index. `reduced` puts in a function that knows the data."""
        return _calling(model, form.log_density)

    def prepare(self) -> Tables:
        self.refuse_events()
        units = np.arange(len(self.panel.units) + 1)
        return self.by_member(spans_of(units), units[:-1, None].astype(float))

    def reduced(self) -> tuple[Joint, Tables]:
        def log_density(units: Array, *columns: Any) -> Any:
            values = {name: (each + 0 * units)[:, 0] for name, each in zip(_names(self.model), columns)}
            return self.form.log_density(self.panel, units[:, 0].astype(int), values, self.seed)[:, None]

        return self.layout.joint(*_calling(self.model, log_density)), self.tables

    def estimate(self, integrand: Integrand, theta: Array, z: Array, paths: int, seeds: Array) -> Array:
        if type(self.form).error is UnitFunction.error:
            return integrand.value(theta, z)
        each, members = integrand.repeats(theta, z)[1], self.tables.members
        units = self.layout.unit_of(np.arange(len(z)) // each % len(members))
        values = self.layout.named(theta, z, members.repeat(each, axis=0))
        logs = [
            self.form.log_density(self.panel, units[[k]], {name: own[[k]] for name, own in values.items()}, seed)[0]
            for k, seed in enumerate(seeds.tolist())
        ]
        return self._prior.value(self.tables, theta, z) + logs

    @cached_property
    def _prior(self) -> Joint:
        return self.layout.joint(Loop([UNIT]), ZERO)

    def errors(self, theta: Array, z: Array) -> Array | None:
        units = self.layout.unit_of(np.arange(len(z)))
        return self.form.error(self.panel, units, self.layout.named(theta, z, self.tables.members), self.seed)


def _calling(model: Model, function: Callable[..., Any]) -> tuple[Loop, Term]:
    return Loop([UNIT]), call(function, [UNIT, *map(variable, _names(model))])


def _names(model: Model) -> list[str]:
    return [*model.values, *(effect.name for effect in model.effects)]

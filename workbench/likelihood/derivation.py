"""Everything about a likelihood that does not depend on data, derived once for each model and density."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from workbench.arrays import Array
from workbench.backends.density import Density, Formula, Recursion
from workbench.backends.integrator import Mode
from workbench.data.panel import Panel
from workbench.errors import InputError
from workbench.likelihood.conditions import Conditions
from workbench.likelihood.effects import standardise
from workbench.likelihood.joint import Joint, Tables
from workbench.likelihood.transitions import Sums, columns_of, find_sums, spans_of, transitions
from workbench.model.schema import Model
from workbench.symbolic.assembly import Loop
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import derivative
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import ZERO, Term, variable, variables

MOST_KEPT = 64
MOST_CLASSES = 4096
_KEPT: dict[tuple[str, Density, str], "Derivation"] = {}


def derive(model: Model, density: Density, scale: str) -> "Derivation":
    key = (model.structure, density, scale)
    if key not in _KEPT:
        if len(_KEPT) >= MOST_KEPT:
            del _KEPT[next(iter(_KEPT))]
        _KEPT[key] = Derivation(model, density, scale)
    return _KEPT[key]


class Derivation:
    def __init__(self, model: Model, density: Density, scale: str) -> None:
        self._model = model
        self.density = density.resolve(model)
        self.density.refuse_mismatch(model)
        self.form: Formula | Recursion = self.density.derive(model)
        self.description = self.form.description or self.density.name
        self.effects = standardise(model, scale)
        if len(self.effects.classes) > MOST_CLASSES:
            raise InputError(
                f"{model.place('effects')}: the discrete effects have {len(self.effects.classes)} combinations of "
                f"values, and the limit is {MOST_CLASSES}.\nUse fewer values, or a continuous distribution."
            )
        if isinstance(self.form, Formula):
            term, overshoot = self.form.term, self.form.overshoot
            loop = Loop(columns_of(model, [term, overshoot or ZERO]))
            self._refuse_unknown(term, loop.columns)
            self.joint = Joint.of(model, self.effects, loop, term)
        else:
            self.joint = Joint.of(model, self.effects, self.form.loop, self.form.log_density)
        self.conditions = Conditions(model, self.effects, self.joint)

    def _refuse_unknown(self, term: Term, columns: Sequence[Term]) -> None:
        known = {*columns, *self.effects.values, *(variable(each.name) for each in self._model.parameters)}
        if unknown := sorted(each.value for each in variables([term]) - known):
            raise InputError(f"density={self.density.name} uses {', '.join(unknown)}, which the model does not define.")

    @cached_property
    def _sums(self) -> Sums | None:
        if isinstance(self.form, Formula) and self.joint.symbolic:
            return find_sums(self._model, self.form.term, self.joint.loop.columns)
        return None

    @cached_property
    def _summed(self) -> Joint:
        assert self._sums is not None
        return Joint.of(self._model, self.effects, Loop(self._sums.columns), self._sums.log_density)

    def tables(self, panel: Panel) -> Tables:
        """The data for `joint`, with a row for each transition or each step of a filter."""
        if isinstance(self.form, Formula):
            spans, rows = transitions(self._model, panel, self.joint.loop.columns)
        else:
            offsets, rows = self.form.rows(panel)
            spans = spans_of(offsets)
        first, classes = panel.covariates[panel.offsets[:-1]], np.array(self.effects.classes, float)
        members = np.concatenate([first.repeat(len(classes), axis=0), np.tile(classes, (len(first), 1))], axis=1)
        return Tables(members, spans.repeat(len(classes), axis=0), rows)

    def summed(self, tables: Tables) -> tuple[Joint, Tables]:
        """The same likelihood on per-unit sums where it has them, else as it is."""
        classes = len(self.effects.classes)
        found = self._sums and self._sums.rows(tables.spans[::classes], tables.rows)
        if not found:
            return self.joint, tables
        return self._summed, Tables(tables.members, found[0].repeat(classes, axis=0), found[1])

    def overshoot(self, tables: Tables, theta: Array, z: Array) -> Array:
        """Above zero for the members whose series has broken down, shape (members,)."""
        return np.zeros(len(z)) if self._overshoot is None else Joint.run(self._overshoot, tables, theta, z)[:, 0]

    @cached_property
    def _overshoot(self) -> Kernel | None:
        if not isinstance(self.form, Formula) or self.form.overshoot is None:
            return None
        joint = Joint.of(self._model, self.effects, self.joint.loop, self.form.overshoot)
        return joint.compiled("overshoot", lambda: joint.kernel([joint.summand], [ZERO]))

    def trace(self, tables: Tables, mode: Mode, member: int) -> Array:
        """What the loop emits for one member at its mode, shape (its rows, loop.emitted)."""
        joint, (first, stop) = self.joint, tables.spans[member]
        kernel = joint.compiled("trace", lambda: Kernel([joint.theta, joint.z, joint.member], [], joint.loop))
        inputs = (mode.theta, mode.z[[member]], tables.members[[member]], np.array([[0, stop - first]]))
        return kernel.emit(*inputs, rows=tables.rows[first:stop])[1]

    def effect_values(self, tables: Tables, theta: Array, z: Array) -> tuple[Array, Array]:
        """Each effect on its own scale, shape (members, effects); and the continuous ones' slopes in z."""
        found = self._effect_values(theta, z, tables.members, repeats=(len(z), 1, 1))
        return found[:, : len(self._model.effects)], found[:, len(self._model.effects) :]

    @cached_property
    def _effect_values(self) -> Kernel:
        joint = self.joint
        values = [joint.replacements[variable(effect.name)] for effect in self._model.effects]
        continuous = [joint.replacements[variable(effect.name)] for effect in self._model.continuous_effects]
        inputs = [joint.theta, joint.z, joint.member]
        slopes = list(map(derivative, continuous, joint.z))
        return cached(("effects", inputs, values), lambda: Kernel(inputs, [*values, *slopes]))

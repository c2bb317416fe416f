"""The likelihood of states that are measured exactly: a sum of transition densities, given each unit's first row."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from workbench.base.arrays import Array, offsets_of, spans_of
from workbench.data.panel import Panel
from workbench.effects.layout import EffectLayout
from workbench.interfaces.density import STEP, Formula, end_of
from workbench.interfaces.derivatives import Joint, Tables
from workbench.likelihood.normal_scores import normal_scores
from workbench.likelihood.sums import Sums, find_sums
from workbench.likelihood.unit_likelihood import Derivation, UnitLikelihood
from workbench.model.distribution import Link
from workbench.model.schema import TIME, Model, State
from workbench.symbolic.assembly import Loop
from workbench.symbolic.conversion import to_term
from workbench.symbolic.functions import absolute, exp, sqrt
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.program import Program
from workbench.symbolic.term import ZERO, Term, substitute, total, variable, variables, where

CHUNK = 8192  # Rows whose residuals are computed at a time.
MANY_EFFECTS = 12  # With more, a fit on sums spends its time in their matrices, and no quadrature is possible.


class TransitionSum(UnitLikelihood):
    @staticmethod
    def terms(model: Model, form: Formula) -> tuple[Loop, Term]:
        return Loop(columns_of(model, [form.term, form.overshoot or ZERO])), form.term

    def prepare(self) -> Tables:
        return self.by_member(*transitions(self.model, self.panel, self.joint.loop.columns))

    def reduced(self) -> tuple[Joint, Tables]:
        if separated := _separated(self.derivation):
            sums, joint = separated
            if summed := sums.rows(self.layout.by_unit(self.tables.spans)[:, 0], self.tables.rows):
                return joint, Tables(self.tables.members, self.layout.for_members(summed[0]), summed[1])
        return super().reduced()

    def diverged(self, theta: Array, z: Array) -> Array:
        if self.form.overshoot is None:
            return super().diverged(theta, z)
        return ~(_overshoot(self.derivation).value(self.tables, theta, z) <= 0)

    def residuals(self, theta: Array, z: Array, members: Array) -> Array:
        """The normal score of each value, given the row before and the other states (Rosenblatt 1952)."""
        residuals, panel = np.full(self.panel.values.shape, np.nan), self.panel
        scored, row_of = np.flatnonzero(~panel.opens), np.cumsum(~_breaks(panel)) - 2
        quick = None if self.layout.levels else self.joint.quick
        for first in range(0, len(scored), CHUNK):
            ends = scored[first : first + CHUNK]
            units = panel.unit_of_row[ends]
            known = np.hstack([self.tables.members[members[units]], self.tables.rows[row_of[ends]]])
            given = theta, z[units], known
            residuals[ends] = self._scores(quick if quick and self._serves(quick, *given) else self.joint, *given)
        return residuals

    def _kernels(self, joint: Joint) -> tuple[Callable[..., Array], Callable[..., Array]]:
        layout, model = self.derivation.layout, self.model
        return joint.compiled(("residual", model.structure), lambda: _score_kernels(layout, joint, model.states))

    def _serves(self, joint: Joint, *given: Array) -> bool:
        """Whether it gives each of these rows a density."""
        start, density = self._kernels(joint)
        return bool(np.isfinite(density(*given, start(*given)[:, :1], np.zeros((1, 1)))).all())

    def _scores(self, joint: Joint, theta: Array, z: Array, known: Array) -> Array:
        """Shape (rows, states). `known` holds the member and the transition's columns, for each row."""
        states, (start, density) = self.model.states, self._kernels(joint)

        def log_density(position: int, rows: Array, points: Array) -> Array:
            held, each = (z, known) if len(rows) == len(known) else (z[rows], known[rows]), points.shape[1]
            at = points.reshape(-1, 1), np.full((1, 1), float(position))
            return density(theta, *held, *at, repeats=(1, each, each, 1, 1)).reshape(points.shape)

        observed, widths = np.split(start(theta, z, known).T, 2)
        widths, scores = np.where(np.isfinite(widths) & (widths > 0), widths, 1), []
        for position, state in enumerate(states):
            width = widths[position] if np.isinf(state.domain).all() else np.minimum(widths[position], 1)
            scores.append(normal_scores(partial(log_density, position), observed[position], width))
        return np.column_stack(scores)


def columns_of(model: Model, terms: Sequence[Term]) -> list[Term]:
    """The variables of a transition that the terms use."""
    states = [state.name for state in model.states]
    names = [*states, *map(end_of, states), TIME.name, STEP, *(covariate.name for covariate in model.covariates)]
    used = variables(terms)
    return [term for term in map(variable, names) if term in used]


def transitions(model: Model, panel: Panel, columns: Sequence[Term]) -> tuple[Array, Array]:
    """Each unit's span, shape (units, 2), and rows, shape (transitions, columns).

    A row is the step from one of the panel's rows to the next. Those that lead from one unit into another stay
    in the array, outside every span, which spares a copy. Those that lead into a unit's next series are taken out.
    """
    sources = {TIME.name: panel.time[:-1]}
    for position, state in enumerate(model.states):
        sources |= {state.name: panel.values[:-1, position], end_of(state.name): panel.values[1:, position]}
    held = panel.covariates[:-1] if panel.carry == "forward" else panel.covariates[1:]
    sources |= {each.name: column for each, column in zip(model.covariates, held.T)}
    rows = np.empty((len(panel.time) - 1, len(columns)))
    for position, column in enumerate(columns):
        if column.value == STEP:
            np.subtract(panel.time[1:], panel.time[:-1], out=rows[:, position])
        else:
            rows[:, position] = sources[column.value]
    offsets = panel.offsets
    if panel.series is not None:
        kept = ~_breaks(panel)
        offsets, rows = offsets_of(kept)[offsets], rows[kept[1:]]
    spans = spans_of(offsets)
    spans[:, 1] -= 1
    return spans, rows


def _breaks(panel: Panel) -> Array:
    """True on the first row of each series but a unit's first, shape (rows,)."""
    breaks = panel.opens
    breaks[panel.offsets[:-1]] = False
    return breaks


@lru_cache(maxsize=64)
def _separated(derivation: Derivation) -> tuple[Sums, Joint] | None:
    """The density's sums, and the joint density in terms of them; None if it has none."""
    joint = derivation.joint
    sums = find_sums(derivation.model, derivation.form.term, joint.loop.columns) if joint.symbolic else None
    if sums is None:
        return None
    return sums, derivation.layout.joint(Loop(sums.columns, is_brief=len(joint.z) > MANY_EFFECTS), sums.log_density)


@lru_cache(maxsize=64)
def _overshoot(derivation: Derivation) -> Joint:
    return replace(derivation.layout.joint(derivation.joint.loop, derivation.form.overshoot), prior=ZERO, _built={})


def _score_kernels(
    layout: EffectLayout, joint: Joint, states: Sequence[State]
) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """Kernels on the states' unconstrained scales: the observed values, then Euler's widths; and the log density at a
    value of one state, whose position is the last input."""
    known, u, chosen = [*joint.member, *joint.loop.columns], variable("row:unconstrained"), variable("row:state")
    observed, widths, ends, log_slope = [], [], {}, ZERO
    for position, state in enumerate(states):
        link, end, is_chosen = Link(*state.domain), variable(end_of(state.name)), 0.5 - absolute(chosen - position)
        observed.append(link.inverse(end))
        width = sqrt(total(to_term(each) ** 2 for each in state.diffusion) * variable(STEP))
        widths.append(layout.joint(joint.loop, width / exp(link.log_slope(observed[-1]))).summand)
        ends[end], log_slope = where(is_chosen, link.value(u), end), where(is_chosen, link.log_slope(u), log_slope)
    # A density from a plugin may do without a column that the diffusion uses. Any positive guess will serve.
    widths = substitute(widths, dict.fromkeys(variables(widths) - {*joint.theta, *joint.z, *known}, 1))
    log_density, inputs = substitute([joint.summand], ends)[0] + log_slope, [joint.theta, joint.z, known, [u], [chosen]]
    density = Kernel(inputs, [log_density]) if joint.symbolic else _on_arrays(inputs, log_density)
    return Kernel(inputs[:3], [*observed, *widths]), density


def _on_arrays(inputs: list[list[Term]], output: Term) -> Callable[..., Array]:
    """A stand-in for the kernel of a density that is a function of arrays."""
    program = Program([output])

    def run(*arrays: Array, repeats: tuple[int, ...]) -> Array:
        columns = (array.repeat(repeat, axis=0).T for array, repeat in zip(arrays, repeats))
        values = {term.value: each for terms, table in zip(inputs, columns) for term, each in zip(terms, table)}
        return program(values)[0]

    return run

"""What is known of each row given the effects, and what the row does to the hidden states."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import sympy

from workbench.plugin import Cell, Driven, InputError, Law, Link, Measured, Model, Stepped, Term, Told, Trace, terms

from ...sde.matrices import Matrix, symmetric, upper
from ...sde.rosenbrock import rosenbrock
from ..solving.solution import Solution
from .charts import Chart
from .moves import Move, Moves, Nearest
from .transfers import conserving, totals

T = TypeVar("T")
MOST_FORMS = 32
_FORMS: dict[object, Any] = {}
SHORTEST = 1e-12  # Of the time, or of one: a step that a lag has shortened to nothing still has some noise.


class Reading(NamedTuple):
    """Terms of a row before its step, in the coordinates that the hidden states have before its dose."""

    log_density: Term  # Of its measurements. For states that are measured themselves, the charts' Jacobian.
    log_initial: Term  # The density of the coordinates that have a random start.
    centre: list[Term]  # Of the start, or the measured states' coordinates.
    spread: list[Term]
    states: list[Term]  # All of them, after the dose.
    residuals: list[Term]


class SmallSteps(Driven):
    """The first entries of the state are the model's states. A hidden one holds its doses since the last step."""

    name: str
    walled = steady = False

    def __init__(self, model: Model) -> None:
        model, self.transfers = conserving(model)
        self.moves, name = (moves := Moves(model)), self.name
        self.model, self.is_direct, self.size = model, not model.observations, len(moves.uncertain)
        for position, state in enumerate(model.states):
            if self.is_direct and position not in moves.uncertain:
                raise InputError(
                    f"{model.place(f'states.{state.name}.diffusion')}: no noise reaches {state.name}, so "
                    f"density={name} has no density for it.\n"
                    "Give it a diffusion, or describe the measurements under `observations`."
                )
        if not moves.uncertain:
            raise InputError(
                f"{model.source}: no state has noise, so density={name} has nothing to do.\nUse density=ode."
            )
        self.hidden = [terms.variable(f"hidden:{position}") for position in moves.uncertain]
        self.is_random_at_start = [isinstance(moves.model.states[each].initial, Law) for each in moves.uncertain]
        self.initial = [
            terms.ZERO if i in moves.uncertain else mean for i, (mean, _) in enumerate(moves.system.initial)
        ]
        self.initial += [terms.ZERO] * self.size
        self.exact, self._kernels = moves.exact, dict[object, Any]()

    @classmethod
    def of(cls, model: Model) -> Self:
        """The same form for all models with the same equations."""
        if (key := (cls, model.structure)) not in _FORMS:
            if len(_FORMS) >= MOST_FORMS:
                del _FORMS[next(iter(_FORMS))]
            _FORMS[key] = cls(model)
        return _FORMS[key]

    def variant(self, **changes: object) -> Self:
        """A copy with other attributes. It is the same one each time, so that its kernels are kept."""
        variants = vars(self).setdefault("_variants", {})
        if (key := repr(changes)) not in variants:
            variants[key] = other = copy.copy(self)
            vars(other).update(changes, _variants={})
        return variants[key]

    def extrapolated(self, substeps: int, shares: Sequence[float]) -> list[tuple[int, float]]:
        """These shares of the substeps, with Richardson's weights, which cancel the error's leading powers."""
        counts = np.array(sorted({math.ceil(substeps * share) for share in ((1,) if self.moves.exact else shares)}))
        powers = np.append(0, self.moves.order + np.arange(len(counts) - 1))[:, None]
        weights = np.linalg.solve((substeps / counts) ** powers, np.eye(len(counts))[0])
        return list(zip(counts.tolist(), weights.tolist()))

    def kernels(self, kind: Callable[[Self, Told], T], told: Told) -> T:
        """The same object for all variants that tell the same."""
        if (key := (*told.measured, *told.stepped, told.active)) not in self._kernels:
            self._kernels[key] = kind(self, told)
        return self._kernels[key]

    def for_steady_states(self) -> Self:
        """A hidden state's entry follows its path without noise, and a further one holds that before its doses."""
        means = [mean for mean, _ in self.moves.system.initial]
        initial = [*totals(means, self.transfers, -1), *(means[i] for i in self.moves.uncertain)]
        return self.variant(steady=True, exact=False, initial=initial)

    @cached_property
    def _known(self) -> Solution:
        states = tuple(
            replace(
                each,
                drift=each.drift * int(i not in self.moves.uncertain),
                diffusion=(sympy.S.Zero,),
                initial=sympy.S.Zero,
            )
            for i, each in enumerate(self.model.states)
        )
        return Solution(replace(self.model, states=states), 1.0, 1, is_stiff=True)

    def _states(self, state: Sequence[Term]) -> list[Term]:
        states, size = list(state[: len(self.model.states)]), len(self.model.states)
        for position, chart, y, undosed in zip(self.moves.uncertain, self.moves.charts, self.hidden, state[size:]):
            dosed = chart.state(y) + (states[position] - undosed if self.steady else states[position])
            states[position] = chart.state(y) if self.is_direct else dosed
        return states

    def measure(self, state: Sequence[Term], cells: Sequence[Cell]) -> Measured:
        moves, none = self.moves, [terms.ZERO] * self.size
        states = totals(self._states(totals(state, self.transfers)), self.transfers, -1)
        if self.is_direct:
            values = {chart.variable: chart.inside(cell.value) for chart, cell in zip(moves.charts, cells)}
            jacobian = terms.substitute([-terms.total(terms.log(chart.shape) for chart in moves.charts)], values)[0]
            centre = [chart.coordinate(cell.value) for chart, cell in zip(moves.charts, cells)]
            return Measured(state, terms.ZERO, none, [jacobian, terms.ZERO, *centre, *none, *states])
        pairs = [
            (each, cell, list(map(moves.system.term, each.law.arguments)))
            for each, cell in zip(self.model.observations, cells)
        ]
        density = terms.total(each.log_probability(cell, arguments) for each, cell, arguments in pairs)
        residuals = [each.residual(cell, arguments) for each, cell, arguments in pairs]
        density, *residuals = terms.substitute([density, *residuals], dict(zip(moves.system.states, states)))
        initials = [self.model.states[position].initial for position in moves.uncertain]
        logs, centres, spreads = zip(*map(_start, initials, moves.charts, self.hidden))
        told = [density, terms.total(logs), *centres, *spreads, *states, *residuals]
        return Measured(state, terms.ZERO, [terms.ZERO] * len(cells), told)

    def step(self, state: Sequence[Term], inflow: Sequence[Term], needed: Term) -> Stepped:
        moves, system, size = self.moves, self.moves.system, len(self.model.states)
        state, inflow = totals(state, self.transfers), totals(inflow, self.transfers)
        quarters = [state[:size]]
        own = [terms.ZERO if i in moves.uncertain else each for i, each in enumerate(inflow)]
        names = [terms.variable(f"quarter:{position}") for position in range(size)]
        quarter = self._known.step(names, own, needed).state
        for count in range(4):
            given = {system.time: system.time + count * system.step / 4, system.step: system.step / 4}
            quarters.append(terms.substitute(quarter, given | dict(zip(names, quarters[-1]))))
        after, undosed = quarters[-1], list(state[size:])
        drift = terms.guarded([a + b for a, b in zip(system.drift, inflow)], needed, [*system.states, system.time])
        path = (
            rosenbrock(drift, system.states, system.time, state[:size], system.step)[1]
            if self.steady
            else [terms.ZERO] * size
        )
        for axis, position in enumerate(moves.uncertain):
            after[position] = terms.where(needed, path[position], state[position])
            undosed[axis] = terms.where(needed, path[position], undosed[axis])
        length = terms.where(needed, terms.maximum([system.step, SHORTEST * (1 + terms.absolute(system.time))]), 1)
        if self.is_direct:
            length = terms.where(needed, system.step, 1)
        told, start = [], self._states(state)
        shapes = [
            terms.substitute([chart.shape], {chart.variable: start[i]})[0]
            for chart, i in zip(moves.charts, moves.uncertain)
        ]
        undone = [
            terms.substitute([chart.shape], {chart.variable: chart.state(y)})[0]
            for chart, y in zip(moves.charts, self.hidden)
        ]
        dosing = [terms.ONE if a is b else a / b for a, b in zip(undone, shapes)]  # A dose's slope in the coordinate.
        for walled in (False, True)[: 1 + self.walled]:
            move = moves.move(quarters[1:4], start, inflow, length, walled)
            told += [*move.mean, *upper(move.covariance), *(a * b for row in move.slopes for a, b in zip(row, dosing))]
            told += [each for wall in move.walls.values() for each in wall]
        return Stepped([*totals(after, self.transfers, -1), *undosed], told)

    def diagnose(self, event: Trace) -> str | None:
        return self._known.diagnose(event)

    def reading(self, told: Told) -> Reading:
        (density, initial, *rest), size, states = told.measured, self.size, 2 * self.size + len(self.model.states)
        return Reading(density, initial, rest[:size], rest[size : 2 * size], rest[2 * size : states], rest[states:])

    def move(self, told: Told, walled: bool = False) -> Move:
        size = self.size
        entries = iter(told.stepped[walled * (size + size * (size + 1) // 2 + size * size) :])

        def take(count: int) -> list[Term]:
            return [next(entries) for _ in range(count)]

        mean, covariance = take(size), symmetric(take(size * (size + 1) // 2), size)
        slopes: Matrix = [take(size) for _ in range(size)]
        axes = [axis for axis, chart in enumerate(self.moves.charts) if walled and chart.walls]
        return Move(mean, covariance, slopes, {axis: Nearest(*take(len(Nearest._fields))) for axis in axes})


def _start(initial: sympy.Expr | Law | None, chart: Chart, y: Term) -> tuple[Term, Term, Term]:
    """The log density of a coordinate at the start, its centre and its spread. What lies beyond a wall is reflected."""
    if not isinstance(initial, Law):
        return terms.ZERO, chart.coordinate(terms.to_term(initial)), terms.ZERO
    law, arguments, x = initial.distribution, initial.terms, chart.state(y)
    lower, upper = (terms.ZERO + each for each in law.support(*arguments))
    ends = zip((1, -1), chart.domain, (lower, upper))
    mirrored = [
        end
        for side, end, own in ends
        if abs(end) < float("inf") and not (own.op == "constant" and side * own.value >= side * end)
    ]
    parts = []
    for point in (x, *(2 * end - x for end in mirrored)):
        inside = terms.where(point - lower, terms.where(upper - point, 1, 0), 0)
        parts.append(terms.where(inside, terms.gated(law.log_density(point, *arguments), inside, [y]), -1e300))
    top = terms.maximum(parts)
    density = top + terms.log(terms.total(terms.exp(each - top) for each in parts)) if mirrored else top
    link, (centre, spread) = Link(lower, upper), law.centre_and_spread(*arguments)
    low, high = (chart.coordinate(link.value(centre + side * spread)) for side in (-1, 1))
    shape = terms.substitute([chart.shape], {chart.variable: x})[0]
    return density + terms.log(shape), (low + high) / 2, (high - low) / 2

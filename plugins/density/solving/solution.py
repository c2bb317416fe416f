"""A model without noise as a state space, which holds the states alone."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from workbench.plugin import Cell, Measured, Model, StateSpace, Stepped, Term, Trace, terms

from ...sde.matrices import reachable, transposed
from ...sde.rosenbrock import rosenbrock
from ...sde.switches import CLOCK, clocked, parts, switches
from ...sde.system import System, affine, uses
from .compartments import Compartments, speed
from .runge_kutta import STABLE, runge_kutta

FINEST = 1e-13  # Below this accuracy, errors are rounding.


class Solution(StateSpace):
    """States whose equations are linear, and use only such states, are `closed`. The `rest` take numerical steps."""

    def __init__(self, model: Model, accuracy: float, substeps: int, is_stiff: bool = False) -> None:
        self._model, self._asked, self._is_stiff, self.substeps = model, accuracy, is_stiff, substeps
        self._system = system = System(model)
        self._tests, states = switches(system) or [], system.states
        self._drift = clocked(system.drift, self._tests, system.time)
        plain = {i for i, each in enumerate(self._drift) if affine([each], states) and not uses([each], [system.time])}
        needs = reachable([[terms.ONE if uses([each], [x]) else terms.ZERO for x in states] for each in self._drift])
        self._closed = [i for i, sources in enumerate(needs) if sources <= plain]
        self._rest = [i for i in range(len(states)) if i not in self._closed]
        drift = [self._drift[i] for i in self._closed]
        self._level = terms.substitute(drift, dict.fromkeys(states, 0))
        self._compartments = Compartments(transposed(terms.jacobian(drift, [states[i] for i in self._closed])))

        self.initial = [mean for mean, _ in system.initial]
        self.linear = [i for i in self._closed if not uses([self._drift[j] for j in needs[i]], [CLOCK])]
        self.decays, self.order = system.decays(self.linear), 4
        self.exact = self._compartments.exact and not self._rest
        self.accuracy = None if self.exact else max(accuracy / substeps**self.order, FINEST)
        self.description = f"ode ({self._method()})"

    def _method(self) -> str:
        if not self._rest:
            return "closed form" if self.exact else "matrix exponential"
        closed = ", ".join(self._system.names[i] for i in self._closed)
        steps = f"{'Rosenbrock' if self._is_stiff else 'Runge-Kutta'} steps with errors below {self.accuracy:.2g}"
        return f"closed form for {closed}; else {steps}" if closed else steps

    def stiff(self) -> StateSpace | None:
        return None if self._is_stiff or not self._rest else self._stiff

    @cached_property
    def _stiff(self) -> "Solution":
        return Solution(self._model, self._asked, self.substeps, is_stiff=True)

    def measure(self, state: Sequence[Term], cells: Sequence[Cell]) -> Measured:
        system, densities, residuals = self._system, [], []
        for observation, cell in zip(self._model.observations, cells):
            arguments = [system.term(each) for each in observation.law.arguments]
            found = [observation.log_probability(cell, arguments), observation.residual(cell, arguments)]
            density, residual = terms.substitute(found, dict(zip(system.states, state)))
            densities.append(density)
            residuals.append(residual)
        return Measured(state, terms.total(densities), residuals, densities)

    def step(self, state: Sequence[Term], inflow: Sequence[Term], needed: Term) -> Stepped:
        system, errors, stiffness = self._system, [terms.ZERO] * len(state), terms.ZERO
        drift = terms.guarded(self._drift, needed, [*system.states, system.time])
        for start, length, clock in parts(self._tests, system.time, system.step):
            given = [terms.variable(f"part:{position}") for position in range(len(state))]
            after, _, error, stiff = self._part(given, [a + b for a, b in zip(drift, inflow)], inflow)
            placed = dict(zip(given, state)) | {system.time: start, system.step: length, CLOCK: clock}
            stiff, *moved = terms.substitute([stiff, *after, *error], placed)
            state, stiffness = moved[: len(state)], terms.maximum([stiffness, stiff]) if stiffness else stiff
            errors = [a + terms.absolute(b) for a, b in zip(errors, moved[len(state) :])]
        return Stepped(state, (), errors, stiffness)

    def _part(self, start: list[Term], drift: list[Term], inflow: Sequence[Term]) -> Stepped:
        """A step in which no switch falls."""
        system, step, closed, rest = self._system, self._system.step, self._closed, self._rest
        level, quarters = [each + inflow[i] for each, i in zip(self._level, closed)], [[start[i] for i in closed]]
        stiffness = self._compartments.stiffness(step)

        def slopes(quarter: int, others: list[Term]) -> list[Term]:
            states = {system.states[i]: each for i, each in zip([*closed, *rest], [*quarters[quarter], *others])}
            return terms.substitute([drift[i] for i in rest], states | {system.time: system.time + step * quarter / 4})

        if self._is_stiff or not rest:
            quarters.append(self._compartments.advance(quarters[0], level, step))
            _, end, error = rosenbrock(drift, system.states, system.time, start, step) if rest else ([], [], [])
            end, error = [end[i] for i in rest], [error[i] for i in rest]
        else:
            for _ in range(4):
                quarters.append(self._compartments.advance(quarters[-1], level, step / 4))
            end, error = runge_kutta(slopes, [start[i] for i in rest], step)
            rate = speed(terms.jacobian([drift[i] for i in rest], [system.states[i] for i in rest]))
            stiffness += step / STABLE * terms.substitute([rate], dict(zip(system.states, start)))[0]
        after, errors = dict(zip([*closed, *rest], [*quarters[-1], *end])), dict(zip(rest, error))
        size = range(len(start))
        return Stepped([after[i] for i in size], (), [errors.get(i, terms.ZERO) for i in size], stiffness)

    def diagnose(self, event: Trace) -> str:
        states = self._system.at(event.before)
        for observation, density in zip(self._model.observations, event.measurement_told):
            if not np.isfinite(density):
                advice = (
                    "Is a log taken of a state that is not positive there, or is the variance zero? Give the error an "
                    "additive part, or leave that measurement out."
                    if observation.law.distribution.normal_in
                    else f"An argument of {observation.law.name} is outside its range there, or on a limit at which "
                    "that value cannot occur. Change the starting values, or keep the argument inside, as exp and "
                    "expit do."
                )
                return f"at time {event.time:.6g}, {observation.name} has no finite density where {states}. {advice}"
        return (
            f"the solution diverges in the step from time {event.time:.6g}, where {states}. Does a state grow without "
            "limit, or leave the range in which its equations hold? Is a rate negative?"
        )

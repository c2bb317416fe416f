"""Takes a simulator's steps along the legs of a timeline, and keeps the states inside their domains."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.interfaces.density import STEP
from workbench.interfaces.simulator import Sampler, Scheme, Simulator
from workbench.model.schema import TIME, Covariate, Model, per_structure
from workbench.simulation.legs import Legs
from workbench.symbolic.assembly import Loop
from workbench.symbolic.cache import cached
from workbench.symbolic.conversion import symbol, to_term
from workbench.symbolic.functions import absolute
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import ZERO, Term, total, variable, variables, where

BLOCK = 1 << 16  # Steps whose random numbers are held at once. The draws do not depend on it.
ROUNDING = 1e-12  # A step that crosses an end by this share of where it began is put back, but not counted.


class Trajectory(NamedTuple):
    states: Array  # (legs, states), at each leg's end
    reflections: Array  # (paths,)


@per_structure
def stepper_for(model: Model, simulator: Simulator, infused: Sequence[int], dosed: Sequence[int]) -> "Stepper":
    """The stepper for a model in which these states get infusions, and those get boluses."""
    return Stepper(_with_infusions(model, infused), simulator, dosed)


def _with_infusions(model: Model, infused: Sequence[int]) -> Model:
    states, covariates = list(model.states), list(model.covariates)
    for position in infused:
        name = f"infusion:{states[position].name}"
        states[position] = replace(states[position], drift=states[position].drift + symbol(name))
        covariates.append(Covariate(name, name))
    return replace(model, states=tuple(states), covariates=tuple(covariates)) if infused else model


class Stepper:
    def __init__(self, model: Model, simulator: Simulator, dosed: Sequence[int]) -> None:
        self.model, self.scheme = model, simulator.derive(model)
        self._name, self.description = simulator.name, self.scheme.description or simulator.name
        self._constants = [each.name for each in model.parameters] + [each.name for each in model.unit_effects]
        self._states = [variable(state.name) for state in model.states]
        self._boluses = {position: variable(f"bolus:{position}") for position in dosed}

    def _settled(self, moved: Sequence[Term]) -> list[Term]:
        """The states after a step's boluses and reflections, and how many reflections there were."""
        settled, crossings = [], []
        for position, (state, before, after) in enumerate(zip(self.model.states, self._states, moved, strict=True)):
            x, (lower, upper) = where(variable(STEP), after, before) + self._boluses.get(position, ZERO), state.domain
            for end, outward in ((lower, -1), (upper, 1)):
                if math.isfinite(end):
                    beyond = outward * (x - end)
                    crossings.append(where(beyond - ROUNDING * absolute(before), 1, 0))
                    x = where(beyond, 2 * end - x, x)
            settled.append(where(lower - x, math.nan, x) if math.isfinite(upper - lower) else x)
        return [*settled, total(crossings)]

    @cached_property
    def _settle(self) -> Kernel:
        """`_settled`, of four arrays: the step, the states before and after it, and the boluses."""
        moved = [variable(f"moved:{position}") for position in range(len(self._states))]
        inputs, outputs = [[variable(STEP)], self._states, moved, list(self._boluses.values())], self._settled(moved)
        return cached(("settling", inputs, outputs), lambda: Kernel(inputs, outputs))

    def reflected(self, states: Array) -> Array:
        """Drawn starting values, shape (paths, states), put inside the domains."""
        return self._settle(np.zeros((1, 1)), states, states, np.zeros((1, len(self._boluses))))[:, :-1]

    @cached_property
    def _kernel(self) -> tuple[Kernel, int, bool]:
        """The kernel, the number of normals in a step, and whether it reads the time."""
        assert isinstance(self.scheme, Scheme)
        *update, crossings = self._settled([to_term(each) for each in self.scheme.update])
        used, count = variables(update), variable("sum:reflections")
        normals = [each for each in map(to_term, self.scheme.normals) if each in used]
        time = [each for each in [to_term(TIME)] if each in used]
        covariates = [variable(each.name) for each in self.model.covariates]
        columns = [variable(STEP), *covariates, *self._boluses.values(), *time, *normals]
        inputs = [list(map(variable, self._constants)), [variable(f"start:{each.value}") for each in self._states]]
        if unknown := sorted(each.value for each in used - {*columns, *inputs[0], *self._states}):
            raise InputError(f"simulator={self._name} uses {', '.join(unknown)}, which the model does not define.")
        loop = Loop(columns, [*self._states, count], [*inputs[1], ZERO], [*update, count + crossings], update)
        key = ("steps", inputs, columns, loop.update)
        return cached(key, lambda: Kernel(inputs, loop.state, loop)), len(normals), bool(time)

    def advance(
        self, legs: Legs, constants: Mapping[str, Array], start: Array, counts: Array, random: np.random.Generator
    ) -> Trajectory:
        """Cut each leg into `counts` equal steps. Parameters and effects are by path; `start` is (paths, states)."""
        table = np.empty((len(start), len(self._constants)))
        for position, name in enumerate(self._constants):
            table[:, position] = constants[name]
        advance = self._sampled if isinstance(self.scheme, Sampler) else self._compiled
        with np.errstate(all="ignore"):
            return advance(legs, table, start.copy(), counts, random)

    def _compiled(
        self, legs: Legs, constants: Array, state: Array, counts: Array, random: np.random.Generator
    ) -> Trajectory:
        kernel, normals, timed = self._kernel
        stops = np.cumsum(counts)
        starts, bounds = stops - counts, np.append(0, stops)[legs.offsets]
        step, held = legs.length / counts, 1 + legs.covariates.shape[1]
        width = held + len(self._boluses) + timed + normals
        trajectory = Trajectory(np.empty((len(counts), state.shape[1])), np.zeros(len(state)))
        for first in range(0, stops[-1], BLOCK):
            stop = min(first + BLOCK, stops[-1])
            current = slice(stops.searchsorted(first, "right"), starts.searchsorted(stop))
            paths = slice(bounds.searchsorted(first, "right") - 1, bounds.searchsorted(stop))
            within = np.minimum(stops[current], stop) - np.maximum(starts[current], first)
            ended = np.flatnonzero(stops[current] <= stop) + current.start
            rows, last_rows = np.zeros((stop - first, width)), stops[ended] - 1 - first
            rows[:, 0] = step[current].repeat(within)
            if held > 1:
                rows[:, 1:held] = legs.covariates[current].repeat(within, axis=0)
            rows[last_rows, held : held + len(self._boluses)] = legs.boluses[ended]
            if timed:
                taken = np.arange(first, stop) - starts[current].repeat(within)
                rows[:, -1 - normals] = legs.start[current].repeat(within) + taken * rows[:, 0]
            rows[:, width - normals :] = random.standard_normal((len(rows), normals))
            spans = np.column_stack([np.maximum(bounds[:-1][paths], first), np.minimum(bounds[1:][paths], stop)])
            final, emitted = kernel.emit(constants[paths], state[paths], spans - first, rows=rows)
            state[paths], trajectory.states[ended] = final[:, :-1], emitted[last_rows]
            trajectory.reflections[paths] += final[:, -1]
        return trajectory

    def _sampled(
        self, legs: Legs, constants: Array, state: Array, counts: Array, random: np.random.Generator
    ) -> Trajectory:
        assert isinstance(self.scheme, Sampler)
        step, states = legs.length / counts, [each.value for each in self._states]
        trajectory = Trajectory(np.empty((len(counts), len(states))), np.zeros(len(state)))
        paths, current, taken = np.arange(len(state)), legs.offsets[:-1], np.zeros(len(state), int)
        covariates, known = [each.name for each in self.model.covariates], dict(zip(self._constants, constants.T))
        after, reflections = legs.offsets[1:], np.zeros(len(state))
        while len(paths):
            ends, length = taken + 1 == counts.take(current), step.take(current)
            values = known | {STEP: length, TIME.name: legs.start.take(current) + taken * length}
            values |= zip(states, state.T)
            values |= zip(covariates, legs.covariates[current].T) if covariates else ()
            moved = np.empty_like(state)
            for position, drawn in zip(range(len(states)), self.scheme.draw(values, random), strict=True):
                moved[:, position] = drawn
            boluses = legs.boluses[current] * ends[:, None] if self._boluses else legs.boluses[:1]
            settled = self._settle(length[:, None], state, moved, boluses)
            trajectory.states[current] = state = settled[:, :-1]
            reflections += settled[:, -1]
            current, taken = current + ends, (taken + 1) * ~ends
            if np.count_nonzero(going := current < after) < len(paths):
                trajectory.reflections[paths] = reflections
                paths, current, taken, state = paths[going], current[going], taken[going], state[going]
                after, reflections = after[going], reflections[going]
                known = {name: each[going] for name, each in known.items()}
        return trajectory

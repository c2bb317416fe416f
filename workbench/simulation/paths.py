"""From a model and a design to paths of the states, and to a panel that can be fitted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from workbench.arrays import Array
from workbench.backends.simulator import Simulator
from workbench.data.names import counted, number_text, quoted
from workbench.data.panel import Panel
from workbench.errors import InputError
from workbench.model.schema import TIME, Law, Model
from workbench.simulation.course import plan
from workbench.simulation.draws import Values, draw_effects, draw_initial, draw_measurements
from workbench.simulation.pace import COARSE, default_step, step_counts, time_scale
from workbench.simulation.stepping import stepper_for


@dataclass(frozen=True)
class Paths:
    states: Array  # (rows, states), after each row's dose
    description: str  # The scheme that was taken, and its step.
    warnings: tuple[str, ...]


def simulate_panel(
    model: Model, design: Panel, simulator: Simulator, random: np.random.Generator, *, conditional: bool = False
) -> Panel:
    """New values at the design's times, covariates and doses, with fresh effects. Its `notes` are the warnings.

    States start from `initial`. In a model without `observations`, a state starts from the design's first value if it
    has no `initial`, or if `conditional`. With `observations`, the empty cells of a column that has values stay empty.
    """
    return simulate_described(model, design, simulator, random, conditional=conditional)[0]


def simulate_described(
    model: Model, design: Panel, simulator: Simulator, random: np.random.Generator, *, conditional: bool = False
) -> tuple[Panel, str]:
    """`simulate_panel`, and the description of the scheme."""
    given = np.full((len(design.units), len(model.states)), np.nan)
    if not model.observations:
        taken = [conditional or state.initial is None for state in model.states]
        given[:, taken] = design.values[design.offsets[:-1]][:, taken]
    constants = {each.name: np.full(len(design.units), each.value) for each in model.parameters}
    constants |= new_effects(model, design, constants, random)
    paths = simulate_paths(model, design, constants, given, model.initial_time, simulator, random)
    values, warnings = paths.states, list(paths.warnings)
    if model.observations:
        present = ~np.isnan(design.values)
        values = measure(
            model, design, constants, values, sampled(design)[:, None] & (present | ~present.any(0)), random
        )
        for observation, column in zip(model.observations, values.T):
            if observation.law.name == "LogNormal" and (zeros := column == 0).any():
                column[zeros] = np.nan
                rows = counted(int(zeros.sum()), "row")
                warnings.append(f"{observation.name} is left empty on {rows} where it is 0, as no LogNormal value is.")
    return replace(design, values=values, lines=None, source="simulated data", notes=tuple(warnings)), paths.description


def sampled(design: Panel) -> Array:
    """Marks the rows that are observation records."""
    doses = design.doses
    if doses is None:
        return np.ones(len(design.time), bool)
    return (doses.amount == 0) & ~doses.reset if doses.sampled is None else doses.sampled


def new_effects(model: Model, design: Panel, parameters: Values, random: np.random.Generator) -> dict[str, Array]:
    """Effects from the population. Parameters and effects have shape (units,)."""
    first = design.offsets[:-1]
    values = {**parameters, **_covariates(model, design, first)}
    return draw_effects(model, values, len(first), lambda unit: _unit(design, first[unit]), random)


def simulate_paths(
    model: Model,
    design: Panel,
    constants: Values,
    given: Array,
    initial_time: float | None,
    simulator: Simulator,
    random: np.random.Generator,
    spare: int = 0,
) -> Paths:
    """`constants` are each unit's parameters and effects. `given`, (units, states), replaces `initial` unless NaN.

    Up to `spare` units may blow up without an error; all their states are then NaN.
    """
    course = plan(design, initial_time if model.observations else None)
    stepper, first = stepper_for(model, simulator, course), course.first_row
    units = design.offsets.searchsorted(first, "right") - 1
    constants, given = {name: each[units] for name, each in constants.items()}, given[units]
    if design.doses is not None:
        given[design.doses.reset[first]] = np.nan
    values = {**constants, **_covariates(model, design, first), TIME.name: course.start[course.offsets[:-1]]}
    start = draw_initial(model, values, given, lambda path: _unit(design, first[path]), random)
    reflected = np.zeros(len(start), bool)
    if model.observations or any(isinstance(state.initial, Law) for state in model.states):
        drawn, start = start, stepper.reflected(start)
        reflected = (drawn != start).any(axis=1)
    step = simulator.step or default_step(stepper, course, constants, start, random)
    walk = stepper.walk(course, constants, start, step_counts(course, step), random)
    states = walk.states[course.leg_of_row]
    description = stepper.description + (f", steps of at most {step:.3g}" if step < math.inf else "")
    lost = np.logical_or.reduceat(~np.isfinite(states).all(axis=1), design.offsets[:-1])
    if lost.sum() > spare:
        row, state = np.argwhere(~np.isfinite(states))[0]
        raise InputError(
            f"{model.source}: the path of {model.states[state].name} for {_row(design, row)} has blown up, or has left "
            f"the range in which the equations have a value ({description}).\nCheck the parameters' values, give "
            "the state a `domain`, or try a shorter simulator.step."
        )
    warnings = []
    if lost.any():
        states[lost[design.unit_of_row]] = walk.states[lost[units][course.path_of_leg]] = np.nan
        warnings.append(
            f"Left out {int(lost.sum())} of {counted(len(lost), 'path')} that blew up "
            f"({_unit(design, design.offsets[lost.argmax()])}): too few to move a band much, but the mean is that of "
            "the rest. Effects far out in their tails may need a condition under `require`."
        )
    if (reflected := reflected | (walk.reflections > 0)).any():
        warnings.append(
            f"Reflected {int(reflected.sum())} of {counted(len(start), 'path')} at an end of a state's domain "
            f"(first: {_unit(design, first[reflected.argmax()])}). "
            "If a shorter simulator.step does not make that rarer, the model itself leaves the domain."
        )
    if not stepper.scheme.exact:
        scale, longest = time_scale(stepper, course, constants, walk.states), min(step, course.length.max())
        if longest > COARSE * scale:
            warnings.append(
                f"Steps of {longest:.3g} are long beside the model's time scale, about {scale:.2g}, so the paths are "
                "inaccurate. Give a shorter simulator.step."
            )
    return Paths(states, description, tuple(warnings))


def measure(
    model: Model, design: Panel, constants: Values, states: Array, wanted: Array, random: np.random.Generator
) -> Array:
    """The observations, shape (rows, observations), in the cells that are `wanted`."""
    used = {each.name for entry in model.observations for part in entry.law.arguments for each in part.free_symbols}
    values = {name: each[design.unit_of_row] for name, each in constants.items() if name in used}
    values |= _covariates(model, design, slice(None)) | {TIME.name: design.time}
    values |= {state.name: column for state, column in zip(model.states, states.T)}
    return draw_measurements(model, values, wanted, lambda row: _row(design, row), random)


def _covariates(model: Model, design: Panel, rows: Array | slice) -> dict[str, Array]:
    return {each.name: column for each, column in zip(model.covariates, design.covariates[rows].T)}


def _unit(design: Panel, row: int) -> str:
    return f"{design.labels.get('unit', 'unit')} {quoted(design.units[design.unit_of_row[row]])}"


def _row(design: Panel, row: int) -> str:
    return f"{_unit(design, row)} at {design.labels.get('time', 'time')} {number_text(design.time[row])}"

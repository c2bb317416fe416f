"""From a design to paths of the states, and to their measurements."""

import functools
import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, counted, number_text
from workbench.data.design import repeated
from workbench.data.dose_rules import dose_fault
from workbench.data.occasions import occasions_of, with_effects
from workbench.data.panel import Panel
from workbench.data.timeline import Schedule, overlong
from workbench.effects.draws import Values, draw_effects, draw_level, evaluate, quantiles
from workbench.interfaces.method import Method
from workbench.interfaces.simulator import Simulator
from workbench.model.distribution import Law
from workbench.model.schema import TIME, Model
from workbench.simulation.legs import Legs
from workbench.simulation.limits import Limits
from workbench.simulation.preludes import Preludes
from workbench.simulation.step_size import COARSE, default_step, step_counts, time_scale
from workbench.simulation.stepping import stepper_for

SPARED = 0.0025  # The share of a band's paths that may blow up: a tenth of those beyond one end of a 95% band.
_LEGS: WeakKeyDictionary[Panel, dict[object, tuple[Legs, Array]]] = WeakKeyDictionary()


class Simulation:
    """Paths for one design. `constants` are each unit's parameters and effects; effects that it lacks are drawn.

    An effect per occasion is given by row, and drawn where it is NaN. It then stands among the `design`'s covariates.
    `warnings` and `scheme`, which describes the steps, are filled in as the paths are drawn.
    """

    def __init__(
        self, model: Model, design: Panel, random: np.random.Generator, constants: Values | None = None
    ) -> None:
        self.model, self.design, self.random, self.scheme = model, design, random, ""
        self.warnings: list[str] = []
        first = design.offsets[:-1]
        self.constants = {name: np.full(len(first), value) for name, value in model.values.items()} | {
            **(constants or {})
        }
        given = {each.name: self.constants.pop(each.name, np.nan) for each in model.occasion_effects}
        if not any(effect.name in self.constants for effect in model.unit_effects):
            self.constants |= draw_effects(
                model, self.constants | self._covariates(first), len(first), design.unit_text, random
            )
        drawn = self._occasion_effects().items()
        self.design = with_effects(
            model, design, {k: np.where(np.isnan(given[k]), each, given[k]) for k, each in drawn}
        )

    def _occasion_effects(self) -> dict[str, Array]:
        """A draw for each occasion, shape (rows,)."""
        occasions, by_row = occasions_of(self.model, self.design), dict[str, Array]()
        for per, own in {each.per: occasions[each.name] for each in self.model.occasion_effects}.items():
            values = {name: each[own.unit] for name, each in self.constants.items()} | self._covariates(own.first_row)
            place = functools.partial(self._row, rows=own.first_row)
            drawn = draw_level(self.model, per, values, len(own.unit), place, self.random)
            by_row |= {name: each[own.of_row] for name, each in drawn.items()}
        return by_row

    def values(
        self, simulator: Simulator, wanted: Array, conditional: bool, spare: int = 0, normals: Array | None = None
    ) -> Array:
        """The measured columns, shape (rows, measured): the observations in the cells that are `wanted`, or the states.

        Measured states start from the design's first value if they have no `initial`, or if `conditional`.
        """
        model, design = self.model, self.design
        given = np.full((design.opens.sum(), len(model.states)), np.nan)
        if model.observations:
            return self.measurements(self.states(simulator, given, model.initial_time, spare), wanted, normals)
        taken = [conditional or state.initial is None for state in model.states]
        given[:, taken] = design.values[design.opens][:, taken]
        return self.states(simulator, given, None, spare)

    def states(
        self, simulator: Simulator, given: Array, initial_time: float | None, spare: int, now: int | None = None
    ) -> Array:
        """The states after each row's dose, shape (rows, states).

        `given` has a row for each unit or series, and replaces `initial` unless it is NaN. With `now`, it holds at
        that row of each unit; the rows before only tell which doses are still to arrive.
        Up to `spare` units may blow up without an error; all their states are then NaN.
        """
        model, design, (legs, leg_of_row) = self.model, self.design, self._known_legs(initial_time, now)
        stepper, first = stepper_for(model, simulator, legs.infused, legs.dosed), legs.first_row
        units = design.unit_of_row[first]
        constants = {name: each[units] for name, each in self.constants.items()}
        is_given = design.opens & ~design.records.reset & (design.records.steady != 1)
        is_given = is_given[first] if now is None else first == design.offsets[units] + now
        start = self._initial(legs, np.where(is_given[:, None], given[np.cumsum(design.opens)[first] - 1], np.nan))
        drawn = start
        if model.observations or any(isinstance(state.initial, Law) for state in model.states):
            start = stepper.reflected(drawn)
        step = simulator.step or default_step(stepper, legs, constants, start, self.random)
        ends, reflections = stepper.advance(legs, constants, start, step_counts(legs, step), self.random)
        self.scheme = stepper.description + (f", steps of at most {step:.3g}" if step < math.inf else "")
        ends[self._lost(ends[leg_of_row], spare)[units].repeat(np.diff(legs.offsets))] = np.nan
        if (reflected := (drawn != start).any(axis=1) | (reflections > 0)).any():
            self.warnings.append(
                f"Reflected {int(reflected.sum())} of {counted(len(start), 'path')} at an end of a state's domain "
                f"(first: {design.unit_text(units[reflected.argmax()])}). "
                "If a shorter simulator.step does not make that rarer, the model itself leaves the domain."
            )
        longest = min(step, legs.length.max())
        if not stepper.scheme.exact and longest > COARSE * (scale := time_scale(stepper, legs, constants, ends)):
            self.warnings.append(
                f"Steps of {longest:.3g} are long beside the model's time scale, about {scale:.2g}, so the paths are "
                "inaccurate. Give a shorter simulator.step."
            )
        return ends[leg_of_row]

    def _known_legs(self, initial_time: float | None, now: int | None) -> tuple[Legs, Array]:
        """A study simulates one design many times. Only the model's `doses` and steady states make its legs vary."""
        if self.model.doses or self.design.records.steady.any():
            return self._legs(initial_time, now)
        known, key = _LEGS.setdefault(self.design, {}), (self.model.structure, initial_time, now)
        if key not in known:
            known[key] = self._legs(initial_time, now)
        return known[key]

    def _legs(self, initial_time: float | None, now: int | None) -> tuple[Legs, Array]:
        """The legs, and the one that ends at each row."""
        model, design = self.model, self.design
        if fault := dose_fault(model, design, self.constants):
            raise InputError(f"{model.source}: {fault}\nWrite it so that it cannot be otherwise, as with exp.")
        schedule, present = Schedule.of(model, design, initial_time), design.offsets[:-1] + (now or 0)
        ahead = np.arange(len(design.time)) >= (present + (now is not None))[design.unit_of_row]
        preludes = Preludes(model, self.constants, self._initial) if schedule.periods[ahead].any() else None
        line = (preludes.settled(schedule, ahead) if preludes else schedule).at(self.constants)
        if (line.leeway == -np.inf).any():
            raise InputError(f"{model.source}: {overlong(line)}")
        chosen, opens, boluses = ~line.times.aside, line.reset.copy(), line.bolus.copy()
        if preludes and line.resumes.any():
            boluses[line.resumes] += preludes.states(line)[line.resumes]
        if now is not None:
            chosen &= np.arange(len(chosen)) >= line.records[present].repeat(np.diff(line.offsets))
            opens[line.records[present]], boluses[line.records[present]] = True, 0
        legs = Legs.of(line, chosen, opens, boluses)
        return legs, legs.leg_of_event[line.records]

    def _initial(self, legs: Legs, given: Array | None = None) -> Array:
        """The states from which the paths start, shape (paths, states): those that are given, else from `initial`."""
        model, random, units = self.model, self.random, self.design.unit_of_row[legs.first_row]
        start = np.full((len(units), len(model.states)), np.nan) if given is None else given
        values = {name: each[units] for name, each in self.constants.items()} | self._covariates(legs.first_row)
        values[TIME.name] = legs.start[legs.offsets[:-1]]

        def place(path: int) -> str:
            return self.design.unit_text(units[path])

        for state, column in zip(model.states, start.T):
            key, paths = f"states.{state.name}.initial", np.flatnonzero(np.isnan(column))
            if not len(paths):
                continue
            if state.initial is None:
                other = f", or use a design table with {state.name} on each unit's first row" * (not model.observations)
                raise InputError(
                    f"{model.place(f'states.{state.name}')}: {state.name} has no `initial`, so {place(paths[0])} has "
                    f"no value to start from.\nAdd `initial` to the state{other}."
                )
            if isinstance(state.initial, Law):
                column[paths] = quantiles(model, key, state.initial, random.random(len(start)), values, place)[paths]
                continue
            column[paths] = drawn = evaluate((state.initial,), values, len(start))[0, paths]
            inside = (state.domain[0] <= drawn) & (drawn <= state.domain[1]) & np.isfinite(drawn)
            if not inside.all():
                raise InputError(
                    f"{model.place(key)}: it is {drawn[~inside][0]:g} for {place(paths[~inside][0])}, outside the "
                    f"domain of {state.name}.\nWrite it so that it stays inside, or add that condition to `require`."
                )
        return start

    def _lost(self, states: Array, spare: int) -> Array:
        """True for the units whose paths have blown up; InputError if there are more than `spare`."""
        lost = np.logical_or.reduceat(~np.isfinite(states).all(axis=1), self.design.offsets[:-1])
        if lost.sum() > spare:
            row, state = np.argwhere(~np.isfinite(states))[0]
            raise InputError(
                f"{self.model.source}: the path of {self.model.states[state].name} for {self._row(row)} has blown up, "
                f"or has left the range in which the equations have a value ({self.scheme}).\nCheck the parameters' "
                "values, give the state a `domain`, or try a shorter simulator.step."
            )
        if lost.any():
            self.warnings.append(
                f"Left out {int(lost.sum())} of {counted(len(lost), 'path')} that blew up "
                f"({self.design.unit_text(int(lost.argmax()))}): too few to move a band much, but the mean is that of "
                "the rest. Effects far out in their tails may need a condition under `require`."
            )
        return lost

    def by_row(self, states: Array) -> Values:
        """What the laws of the observations depend on, by name; each has shape (rows,)."""
        model, design = self.model, self.design
        used = {each.name for entry in model.observations for part in entry.law.arguments for each in part.free_symbols}
        values = {name: each[design.unit_of_row] for name, each in self.constants.items() if name in used}
        values |= self._covariates(slice(None)) | {TIME.name: design.time}
        return values | {state.name: column for state, column in zip(model.states, states.T)}

    def measurements(self, states: Array, wanted: Array, normals: Array | None = None) -> Array:
        """The observations, shape (rows, observations), in the `wanted` cells of paths that did not blow up.

        They have the ranks of the `normals`, shape (rows, 1), or else random ones.
        """
        model, values, shape = self.model, self.by_row(states), (len(states), len(self.model.observations))
        drawn = self.random.standard_normal(shape) if normals is None else np.broadcast_to(normals, shape).copy()
        wanted = np.broadcast_to(wanted & ~np.isnan(states).any(axis=1, keepdims=True), drawn.shape)
        for observation, column, rows in zip(model.observations, drawn.T, wanted.T):
            column[:] = observation.draw(column, evaluate(observation.law.arguments, values, len(rows)))
            if (faulty := rows & ~np.isfinite(column)).any():
                row = int(faulty.argmax())
                at = ", ".join(f"{state.name} = {values[state.name][row]:g}" for state in model.states)
                raise InputError(
                    f"{model.place(f'observations.{observation.name}')}: it has no finite value for {self._row(row)}, "
                    f"where {at}.\nGive the states a `domain` on which it has one, or change the distribution."
                )
        return np.where(wanted, drawn, np.nan)

    def _covariates(self, rows: Array | slice) -> dict[str, Array]:
        return {each.name: column for each, column in zip(self.model.covariates, self.design.covariates[rows].T)}

    def _row(self, row: int, rows: Array | None = None) -> str:
        design, row = self.design, row if rows is None else rows[row]
        return f"{design.unit_text(design.unit_of_row[row])} at {design.label('time')} {number_text(design.time[row])}"


def simulate_panel(
    model: Model,
    design: Panel,
    simulator: Simulator,
    random: np.random.Generator,
    limits: Limits | None = None,
    *,
    conditional: bool = False,
) -> Panel:
    """New values at the design's records, with fresh effects, censored at any `limits`. Its `notes` are the warnings.

    With `observations`, the empty cells of a column that has values stay empty.
    """
    simulation, present = Simulation(model, design, random), ~np.isnan(design.values)
    values = simulation.values(
        simulator, design.records.sampled[:, None] & (present | ~present.any(axis=0)), conditional
    )
    drawn = replace(design, values=values, intervals=None, lines=None, source="simulated data")
    drawn = limits.censor(drawn) if limits else drawn
    for observation, column, censored in zip(model.observations, drawn.values.T, drawn.censored.T):
        if (outside := (column == (lower := observation.support[0])) & ~censored).any():
            column[outside] = np.nan
            simulation.warnings.append(
                f"{observation.name} is left empty on {counted(int(outside.sum()), 'row')} where it is {lower:g}, "
                f"as no {observation.law.name} value is."
            )
    return replace(drawn, notes=tuple(simulation.warnings), scheme=simulation.scheme)


def simulate_replicates(
    model: Model,
    design: Panel,
    count: int,
    seed: int,
    effects: Values | None = None,
    simulator: Simulator | None = None,
    draws: Array | None = None,
) -> tuple[Array, list[str]]:
    """The uncensored values of many replicates, shape (count, rows, measured), and warnings. NaN where a path blew up.

    They have new effects and the design's empty cells; or the `effects`, as for a `Simulation`, and no empty cell.
    The latter serve for bands: a replicate's measurements share one rank, so that a band does not flicker in time.
    Measured states start from the design's first values or, under a study's own `simulator`, as its data do.
    With a posterior's `draws`, shape (any, quantities), each replicate has the parameters of one.
    """
    from scipy.special import ndtri

    many, given = repeated(design, count), {name: np.tile(each, count) for name, each in (effects or {}).items()}
    if draws is not None:
        given |= dict(zip(model.values, draws[np.arange(count) * len(draws) // count].repeat(len(design.units), 0).T))
    simulation = Simulation(model, many, np.random.default_rng(seed), given)
    wanted = ~np.isnan(many.values) | (effects is not None)
    normals = None if effects is None else ndtri((np.arange(count) + 0.5) / count).repeat(len(design.time))[:, None]
    spare = int(SPARED * len(many.units))
    values = simulation.values(simulator or Method().simulator, wanted, simulator is None, spare, normals)
    return values.reshape(count, *design.values.shape), simulation.warnings


def path_quantiles(values: Array, levels: tuple[float, ...], axis: int | None = None) -> Array:
    """Quantiles over the paths that did not blow up. `nanquantile` loops in Python, so it is kept for when some did."""
    return np.asarray((np.nanquantile if np.isnan(values).any() else np.quantile)(values, levels, axis=axis))

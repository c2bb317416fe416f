"""Paths of new units, or of the future of observed ones, and their summary."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from workbench.base.arrays import Array, spaced
from workbench.base.errors import InputError, listed, number_text, quoted
from workbench.data.design import MOST_ROWS, repeated, whole_number
from workbench.data.occasions import occasions_among
from workbench.data.panel import Panel
from workbench.data.prediction_design import Future, new_unit, observed_designs
from workbench.effects.draws import Values
from workbench.effects.layout import class_count
from workbench.inference.prediction.conditional import draw_given_data, draw_parameters
from workbench.inference.prediction.events import Event
from workbench.interfaces.method import Method
from workbench.likelihood.problem import Problem
from workbench.likelihood.unit_likelihood import Near
from workbench.model.schema import Model
from workbench.simulation.paths import Simulation
from workbench.symbolic.program import Program

PARAMETER_SETS = 250  # For observed units, whose effects must be found again under each.
MOST_HELD_DRAWS = 100_000
MOST_WARNINGS = 5
NEGLIGIBLE = 0.1  # So many paths may blow up, as a share of those beyond one end of the band.


class Forecast:
    """Draws each unit's paths in turn, and gathers what the user should be told."""

    def __init__(
        self, model: Model, fitted: Panel, method: Method, paths: int, level: float, events: Sequence[Event]
    ) -> None:
        if not (isinstance(cast(Any, level), numbers.Real) and 0 < level < 1):
            raise InputError(f'level is "{level}", but must lie between 0 and 1, as 0.95 does.')
        self.model, self.fitted, self.method, self.level = model, fitted, method, level
        self.paths, self.random = whole_number("the number of paths", paths, 2), np.random.default_rng(method.seed)
        self.events, self.probabilities = [each.name for each in events], Program([each.probability for each in events])
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.schemes: dict[str, None] = {}
        self.path_warnings: dict[str, None] = {}

    def set_parameters(self, estimate: Array, covariance: Array | None, draws: Array | None, is_new: bool) -> None:
        """Give each path one of a posterior's draws, or the estimates or, with their covariance, a draw around them."""
        size, sets = len(self.model.parameters), self.paths if is_new else min(self.paths, PARAMETER_SETS)
        self.thetas, self._about = estimate[None, :size], "at the estimates"
        if draws is not None:
            draws = draws.reshape(-1, draws.shape[2])
            self.thetas, self._about = draws[spaced(len(draws), sets), :size], "over the posterior's draws"
        elif covariance is not None:
            self._about = "with the parameters' uncertainty"
            self.thetas, self.warnings = draw_parameters(self.model, self.thetas[0], covariance, sets, self.random)
        self.shares = np.diff(np.arange(len(self.thetas) + 1) * self.paths // len(self.thetas))
        columns = self.thetas.repeat(self.shares, axis=0).T
        self.parameters = {each.name: column for each, column in zip(self.model.parameters, columns)}

    def new(self, times: Any, covariates: Any, design: Panel | None) -> Iterator[tuple[Panel, Array]]:
        model, fitted = self.model, self.fitted
        given = np.full((self.paths, len(model.states)), np.nan)
        if design is None:
            future, start = new_unit(model, fitted, times, covariates)
            planned, origin = [future], "`initial`"
            if not model.observations and any(state.initial is None for state in model.states):
                firsts = fitted.values[fitted.opens & (fitted.time == start)]
                given = firsts[self.random.integers(len(firsts), size=self.paths)]
                noun = "units" if fitted.series is None else "series"
                origin = (
                    f"the first values of the fitted {noun} that start then ({len(firsts)} of {fitted.opens.sum()})"
                )
            self.notes.append(f"A new unit starts at time {number_text(start)}, from {origin}.")
            if fitted.doses is not None and fitted.doses.amount.any():
                self.warnings.append("The new unit gets no dose, unlike the fitted ones. A design table can give some.")
        else:
            planned = [design.take([unit]) for unit in range(len(design.units))]
            origin = "`initial`" if model.observations else "its first row's values, or without them from `initial`"
            self.notes.append(f"Each unit of the design is a new one, and starts from {origin}.")
            if not any(future.records.sampled.any() for future in planned):
                raise InputError(f"{design.source} has no observation rows. Add one (EVID 0) for each time to predict.")
        for future in planned:
            if design is not None:
                firsts = np.full((future.opens.sum(), len(model.states)), np.nan)
                given = np.tile(firsts if model.observations else future.values[future.opens], (self.paths, 1))
            yield future, self._values(Future(future), {}, given, model.initial_time)

    def observed(
        self, units: list[int], config: Mapping[str, Any], times: Any, covariates: Any, design: Panel | None
    ) -> Iterator[tuple[Panel, Array]]:
        planned, notes = observed_designs(self.model, self.fitted, units, times, covariates, design)
        self.notes += ["Each unit goes on from its last measurement, with effects drawn given its data.", *notes]
        self.notes += [
            f"An occasion that a unit has had keeps its effects. For a new one, give {per} a new value."
            for per in dict.fromkeys(each.per for each in self.model.occasion_effects)
        ]
        method, units, poor = Method({"density": config["density"]}), list(planned), []
        size = max(MOST_HELD_DRAWS // (self.paths * class_count(self.model)), 1)
        for group in (units[first : first + size] for first in range(0, len(units), size)):
            problem = Problem(self.model, self.fitted.take(group), method, Near(self.thetas[:1]))
            parts = [draw_given_data(problem, *each, self.random) for each in zip(self.thetas, self.shares)]
            effective_size = np.sum(
                [np.minimum(part.effective_size, share) for part, share in zip(parts, self.shares)], axis=0
            )
            for position, future in enumerate(planned[unit] for unit in group):
                effects = {
                    name: np.concatenate([each.effects[name][position] for each in parts]) for name in parts[0].effects
                }
                unit = problem.panel.take([position])
                for name, ranks in occasions_among(self.model, future.design, np.zeros(1, int), unit).items():
                    effects[name] = np.where(ranks < 0, np.nan, effects[name][:, ranks]).ravel()
                states = np.concatenate([part.states[position] for part in parts])
                poor += [quoted(future.design.units[0])] * bool(effective_size[position] < self.paths / 10)
                yield future.design, self._values(future, effects, states, None)
        if poor:
            self.warnings.append(
                f"The effects of unit {listed(poor)} are so far from normal, given the data, that few distinct values "
                "were drawn. Those bands are rough; compare them across seeds."
            )

    def _values(self, planned: Future, effects: Values, given: Array, initial_time: float | None) -> Array:
        """The states, observations and events: shape (paths, reported rows, variables). Effects not given are drawn."""
        future = planned.design
        if self.paths * len(future.time) > MOST_ROWS:
            raise InputError(
                f"{self.paths} paths of {len(future.time)} records make more than {MOST_ROWS} rows.\n"
                "Ask for fewer paths or times."
            )
        many = repeated(replace(future, labels=self.fitted.labels, columns={}), self.paths)
        simulation = Simulation(self.model, many, self.random, {**self.parameters, **effects})
        spare = int(NEGLIGIBLE * self.paths * (1 - self.level) / 2)
        states = simulation.states(self.method.simulator, given, initial_time, spare, planned.now)
        self.schemes[simulation.scheme] = None
        self.path_warnings |= dict.fromkeys(simulation.warnings)
        measured = simulation.measurements(states, many.records.sampled[:, None])
        chances = (np.broadcast_to(each, len(states)) for each in self.probabilities(simulation.by_row(states)))
        values = np.column_stack([states, measured, *chances])
        kept = ~np.isnan(states[many.offsets[:-1], 0])
        return values.reshape(self.paths, len(future.time), -1)[np.ix_(kept, future.records.sampled)]

    @property
    def variables(self) -> list[str]:
        measured = [each.name for each in self.model.observations]
        states = (each.name + " (state)" * (each.name in measured) for each in self.model.states)
        return [*states, *measured, *self.events]

    def summary(self, future: Panel, values: Array) -> pd.DataFrame:
        names = self.variables
        time, values = future.time[future.records.sampled], values.transpose(2, 1, 0).reshape(-1, len(values))
        levels = [0.5, (1 - self.level) / 2, (1 + self.level) / 2]
        counts = [each.name for each in self.model.observations if each.law.distribution.discrete]
        median, lower, upper = quantiles = np.quantile(values, levels, axis=1)
        if (is_whole := np.isin(names, counts).repeat(len(time))).any():
            quantiles[:, is_whole] = np.quantile(values[is_whole], levels, axis=1, method="inverted_cdf")
        # Taken about the median, the mean of a known value is that value to the last digit.
        mean = median + (values - median[:, None]).mean(axis=1)
        keys: dict[str, Any] = {"unit": future.units[0]}
        if future.series is not None:
            keys["series"] = np.tile(future.series[future.records.sampled], len(names))
        keys |= {"time": np.tile(time, len(names)), "variable": np.repeat(names, len(time))}
        return pd.DataFrame(keys | {"mean": mean, "median": median, "lower": lower, "upper": upper})

    def all_warnings(self) -> list[str]:
        few = f"{self.paths} paths are too few to place the ends of a {100 * self.level:g}% band. Ask for more."
        of_paths = list(self.path_warnings)
        if len(of_paths) > MOST_WARNINGS:
            of_paths[MOST_WARNINGS:] = [f"And {len(of_paths) - MOST_WARNINGS} more such warnings, of other units."]
        return self.warnings + [few] * (self.paths * (1 - self.level) < 20) + of_paths

    def all_notes(self) -> list[str]:
        bands = f"Bands hold {100 * self.level:g}% of {self.paths} paths, {self._about}."
        chances = "In a row P(...), the mean is the probability; the band is that of a path's own probability."
        uncensored = "Measurements are predicted as if there were no limit of quantification."
        notes = [*self.notes, bands, *[chances] * bool(self.events), *[uncensored] * bool(self.fitted.censored.any())]
        return [*notes, f"Simulator: {listed(self.schemes, 1)}. Seed: {self.method.seed}."]

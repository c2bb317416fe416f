"""`predict`: means and bands from a fit, for new units and for the future of observed ones."""

import numbers
import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.arrays import Array
from workbench.backends.method import Method
from workbench.data import Data, Panel, bind, read_data
from workbench.data.dates import on_calendar
from workbench.data.names import number_text, quoted
from workbench.errors import InputError, listed
from workbench.estimation.fitting import Choice
from workbench.estimation.problem import Problem
from workbench.results.fit import Fit
from workbench.results.loading import load
from workbench.simulation.conditional import draw_given_data
from workbench.simulation.design import MOST_ROWS, refuse_beside_design, whole_number
from workbench.simulation.futures import Future, check_covariates, chosen_units, new_unit, observed_futures
from workbench.simulation.parameter_draws import draw_parameters
from workbench.simulation.paths import measure, new_effects, simulate_paths

PARAMETER_SETS = 250  # For observed units, whose effects must be found again under each.
MOST_HELD_DRAWS = 100_000
MOST_WARNINGS = 5
NEGLIGIBLE = 0.1  # So many paths may blow up, as a share of those beyond one end of the band.


def predict(
    fit: Fit | str | os.PathLike[str],
    times: Any = None,
    *,
    observed: Any = None,
    covariates: Mapping[str, Any] | None = None,
    design: Any = None,
    level: float = 0.95,
    paths: int = 5000,
    parameter_uncertainty: bool = False,
    simulator: Choice = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """The `mean`, `median` and band (`lower`, `upper`) of each `variable`, by `unit` and `time`.

    The variables are the states and the observations; only the latter include measurement error. The prediction is
    for a new unit, or with `observed` (a label, a list of labels, or True for all) for fitted units' futures, given
    their data. Give `times` (numbers, or text such as "0:10:21") and one value for each of `covariates`, or a `design`
    table, which can also hold doses. A band holds the share `level` of the `paths`. The seed is 0 unless given.

    The table's `attrs["notes"]` say where the paths start and how they were made.
    """
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise InputError(f'level is "{level}", but must lie between 0 and 1, as 0.95 does.')
    paths = whole_number("the number of paths", paths, 2)
    forecast = _Forecast(_as_fit(fit), Method({"simulator": simulator, "seed": seed}), paths, level)
    is_new = observed is None or observed is False
    if design is not None:
        refuse_beside_design(times=times, covariates=covariates)
        design = _bind_design(design if isinstance(design, Data) else read_data(design), forecast, is_new)
        forecast.notes += design.notes
    elif times is None:
        raise InputError("There are no times to predict at.\nGive --times or --design (times= or design= in Python).")
    check_covariates(forecast.model, forecast.fitted, covariates, design)
    forecast.set_parameters(parameter_uncertainty, paths if is_new else min(paths, PARAMETER_SETS))
    if is_new:
        drawn = forecast.new(times, covariates, design)
    else:
        drawn = forecast.observed(chosen_units(forecast.fitted, observed), times, covariates, design)
    summaries = [forecast.summary(future, values) for future, values in drawn]
    table = pd.concat(summaries, ignore_index=True)
    if paths * (1 - level) < 20:
        forecast.warnings.append(
            f"{paths} paths are too few to place the ends of a {100 * level:g}% band. Ask for more."
        )
    of_paths = list(forecast.path_warnings)
    if len(of_paths) > MOST_WARNINGS:
        of_paths[MOST_WARNINGS:] = [f"And {len(of_paths) - MOST_WARNINGS} more such warnings, of other units."]
    for message in (*forecast.warnings, *of_paths):
        warnings.warn(message, stacklevel=2)
    about = "with the parameters' uncertainty" if parameter_uncertainty else "at the estimates"
    table.attrs["notes"] = [
        *forecast.notes,
        f"Bands hold {100 * level:g}% of {paths} paths, {about}.",
        f"Simulator: {listed(forecast.schemes, 1)}. Seed: {forecast.method.seed}.",
    ]
    return table


def _bind_design(data: Data, forecast: "_Forecast", is_new: bool) -> Panel:
    """A design's dates count from the fitted data's origin, not from its own earliest."""
    calendar = forecast.fitted.calendar
    if not is_new and data.calendar and data.calendar.origin and not (calendar and calendar.origin):
        raise InputError(
            f"{data.source}: {data.time_name} holds dates, but the fit does not say on which date its time starts.\n"
            "Give the times as numbers, on the fit's scale."
        )
    return bind(on_calendar(data, calendar), forecast.model, design=True)


def _as_fit(fit: Any) -> Fit:
    result = load(fit) if isinstance(fit, str | os.PathLike) else fit
    name = fit if result is not fit else f"This {type(fit).__name__}"
    if not isinstance(result, Fit):
        raise InputError(
            f"{name} is not a single fit. Give what `fit` returns, or what `sdmem fit -o` writes without -m."
        )
    if result.status == "failed":
        raise InputError(f"{name} ended failed, so it has no estimates to predict from.\n{result._value('message')}")
    return result


class _Forecast:
    """Draws each unit's paths in turn, and gathers what the user should be told."""

    def __init__(self, fit: Fit, method: Method, paths: int, level: float) -> None:
        self.fit, self.model, self.fitted, self.method, self.paths = fit, fit.model, fit._panel, method, paths
        self.level, self.random = level, np.random.default_rng(method.seed)
        self.notes: list[str] = []
        self.warnings = ["The fit did not converge, so its predictions may be far off."] * (
            fit.status == "not_converged"
        )
        self.schemes: dict[str, None] = {}
        self.path_warnings: dict[str, None] = {}

    def set_parameters(self, uncertain: bool, sets: int) -> None:
        self.thetas = self.fit._value("estimate")[None, : len(self.model.parameters)]
        if uncertain:
            covariance = self.fit._value("covariance")
            self.thetas, doubts = draw_parameters(self.model, self.thetas[0], covariance, sets, self.random)
            self.warnings += doubts
        self.shares = np.diff(np.arange(len(self.thetas) + 1) * self.paths // len(self.thetas))
        columns = self.thetas.repeat(self.shares, axis=0).T
        self.parameters = {each.name: column for each, column in zip(self.model.parameters, columns)}

    def new(self, times: Any, covariates: Any, design: Panel | None) -> Iterator[tuple[Future, Array]]:
        model, fitted = self.model, self.fitted
        given = np.full((self.paths, len(model.states)), np.nan)
        if design is None:
            future, start = new_unit(model, fitted, times, covariates)
            futures, origin = [future], "`initial`"
            if not model.observations and any(state.initial is None for state in model.states):
                firsts = fitted.values[fitted.offsets[:-1][fitted.time[fitted.offsets[:-1]] == start]]
                given = firsts[self.random.integers(len(firsts), size=self.paths)]
                origin = f"the first values of the fitted units that start then ({len(firsts)} of {len(fitted.units)})"
            self.notes.append(f"A new unit starts at time {number_text(start)}, from {origin}.")
            if fitted.doses is not None and fitted.doses.amount.any():
                self.warnings.append("The new unit gets no dose, unlike the fitted ones. A design table can give some.")
        else:
            futures = [Future.of(design, unit) for unit in range(len(design.units))]
            origin = "`initial`" if model.observations else "its first row's values, or without them from `initial`"
            self.notes.append(f"Each unit of the design is a new one, and starts from {origin}.")
            if not any(future.shown.any() for future in futures):
                raise InputError(f"{design.source} has no observation rows. Add one (EVID 0) for each time to predict.")
        for unit, future in enumerate(futures):
            if design is not None and not model.observations:
                given[:] = design.values[design.offsets[unit]]
            copies = self._copies(future)
            effects = new_effects(model, copies, self.parameters, self.random)
            yield future, self._values(future, copies, effects, given, model.initial_time)

    def observed(
        self, units: list[int], times: Any, covariates: Any, design: Panel | None
    ) -> Iterator[tuple[Future, Array]]:
        futures, notes = observed_futures(self.model, self.fitted, units, times, covariates, design)
        self.notes += ["Each unit goes on from its last measurement, with effects drawn given its data.", *notes]
        method, units, poor = Method({"density": self.fit.config["density"]}), list(futures), []
        classes = np.prod([len(getattr(each.law, "values", [0])) for each in self.model.effects], dtype=int)
        size = max(MOST_HELD_DRAWS // (self.paths * int(classes)), 1)
        for group in (units[first : first + size] for first in range(0, len(units), size)):
            problem = Problem(self.model, self.fitted.take(group), method)
            parts = [draw_given_data(problem, *each, self.random) for each in zip(self.thetas, self.shares)]
            worth = np.sum([np.minimum(part.worth, share) for part, share in zip(parts, self.shares)], axis=0)
            for position, future in enumerate(futures[unit] for unit in group):
                columns = np.concatenate([part.effects[position] for part in parts]).T
                effects = {each.name: column for each, column in zip(self.model.effects, columns)}
                states = np.concatenate([part.states[position] for part in parts])
                poor += [quoted(future.label)] * bool(worth[position] < self.paths / 10)
                yield future, self._values(future, self._copies(future), effects, states, None)
        if poor:
            self.warnings.append(
                f"The effects of unit {listed(poor)} are so far from normal, given the data, that few distinct values "
                "were drawn. Those bands are rough; compare them across seeds."
            )

    def _copies(self, future: Future) -> Panel:
        if self.paths * len(future.time) > MOST_ROWS:
            raise InputError(
                f"{self.paths} paths of {len(future.time)} records make more than {MOST_ROWS} rows.\n"
                "Ask for fewer paths or times."
            )
        return future.copies(self.paths, self.fitted.labels)

    def _values(
        self, future: Future, copies: Panel, effects: Mapping[str, Array], given: Array, initial_time: float | None
    ) -> Array:
        """The states, then the observations: shape (paths, reported rows, variables)."""
        model, constants = self.model, {**self.parameters, **effects}
        simulator, spare = self.method.simulator, int(NEGLIGIBLE * self.paths * (1 - self.level) / 2)
        found = simulate_paths(model, copies, constants, given, initial_time, simulator, self.random, spare)
        self.schemes[found.description] = None
        self.path_warnings |= dict.fromkeys(found.warnings)
        kept = ~np.isnan(found.states[copies.offsets[:-1], 0])
        wanted = np.outer(kept, future.shown).reshape(-1, 1).repeat(len(model.observations), axis=1)
        values = np.column_stack([found.states, measure(model, copies, constants, found.states, wanted, self.random)])
        return values.reshape(self.paths, len(future.time), -1)[np.ix_(kept, future.shown)]

    def summary(self, future: Future, values: Array) -> pd.DataFrame:
        measured = [each.name for each in self.model.observations]
        names = [*(each.name + " (state)" * (each.name in measured) for each in self.model.states), *measured]
        time, values = future.time[future.shown], values.transpose(2, 1, 0).reshape(-1, len(values))
        median, lower, upper = np.quantile(values, [0.5, (1 - self.level) / 2, (1 + self.level) / 2], axis=1)
        # Taken about the median, the mean of a known value is that value to the last digit.
        mean = median + (values - median[:, None]).mean(axis=1)
        keys = {"unit": future.label, "time": np.tile(time, len(names)), "variable": np.repeat(names, len(time))}
        return pd.DataFrame(keys | {"mean": mean, "median": median, "lower": lower, "upper": upper})

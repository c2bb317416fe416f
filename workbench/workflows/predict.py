"""`predict`: means and bands from a fit, for new units and for the future of observed ones."""

import functools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.data.binding import bind
from workbench.data.calendars import are_dates, dates_at, on_calendar, times_at
from workbench.data.design import refuse_beside_design
from workbench.data.panel import Panel
from workbench.data.prediction_design import check_covariates, chosen_units
from workbench.data.reading.data import Data
from workbench.data.reading.reader import read_data
from workbench.inference.prediction.events import events
from workbench.inference.prediction.extrapolation import covariate_doubts, new_covariates, open_variables, open_warning
from workbench.inference.prediction.forecast import Forecast
from workbench.interfaces.method import Choice, Method
from workbench.results.ranking import is_miscounted
from workbench.simulation.limits import asked_limits, commonest_limits
from workbench.workflows.results import Fit, load

TRIAL_PATHS = 400


def predict(
    fit: Fit | str | os.PathLike[str],
    times: Any = None,
    *,
    observed: Any = None,
    covariates: Mapping[str, Any] | None = None,
    design: Any = None,
    lloq: float | Mapping[str, float] | None = None,
    uloq: float | Mapping[str, float] | None = None,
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
    table, which can also hold doses. If the fitted table had dates, `times` may be dates, and there is a column `date`.
    A band holds the share `level` of the `paths`. The seed is 0 unless given.

    From a posterior, each path has one of its draws, so the bands always hold the parameters' uncertainty.

    Further variables, such as `P(pain = 2)` and `P(conc < 0.1)`, have as their `mean` the probability of each score,
    and of lying below `lloq` or above `uloq`: a number or a mapping from observations, by default the data's own limit.

    The table's `attrs["notes"]` say where the paths start and how they were made.
    """
    result, is_new = _as_fit(fit), observed is None or observed is False
    method = Method({"simulator": simulator, "seed": seed})
    limits = {**commonest_limits(result.model, result._panel), **asked_limits(result.model, lloq, uloq)}
    begun = functools.partial(
        Forecast, result.model, result._panel, method, level=level, events=list(events(result.model, limits))
    )
    forecast, calendar = begun(paths=paths), result._panel.calendar
    if is_dated := are_dates(times, calendar):
        times = times_at(times, calendar)
    design = _design(forecast, design, times, covariates, is_new)

    def draw(forecast: Forecast, theta: Array, covariance: Any, draws: Any) -> Iterator[tuple[Panel, Array]]:
        forecast.set_parameters(theta, covariance, draws, is_new)
        if is_new:
            return forecast.new(times, covariates, design)
        return forecast.observed(chosen_units(result._panel, observed), result.config, times, covariates, design)

    covariance = result._value("covariance") if parameter_uncertainty else None
    drawn = draw(forecast, result._value("estimate"), covariance, result._draws)
    futures, parts = zip(*((future, forecast.summary(future, values)) for future, values in drawn))
    table = pd.concat(parts, ignore_index=True)
    if is_dated and calendar:
        table["date"] = dates_at(table["time"].to_numpy(), calendar)
    doubts, notes = covariate_doubts(result.model, result._panel, futures)
    forecast.notes += notes
    doubts += _open_doubts(
        result,
        forecast.variables,
        futures,
        lambda theta: (values for _, values in draw(begun(paths=min(paths, TRIAL_PATHS)), theta, None, None)),
    )
    doubts += ["The fit did not converge, so its predictions may be far off."] * (result.status == "not_converged")
    for message in (*doubts, *forecast.all_warnings()):
        warnings.warn(message, stacklevel=2)
    table.attrs["notes"] = forecast.all_notes()
    return table


def _open_doubts(
    fit: Fit, variables: Sequence[str], futures: Sequence[Panel], paths: Callable[[Array], Iterator[Array]]
) -> list[str]:
    if is_miscounted(fit):
        return ["The fit has confounded parameters, and is too old to say if they bear on predictions. Fit it again."]
    if "flat_direction" not in fit._variables:
        return []
    theta = fit._value("estimate")[: len(fit.model.parameters)]
    moved, parameters = open_variables(fit.model, theta, fit._value("flat_direction"), variables, paths)
    return [open_warning(moved, parameters, new_covariates(fit.model, fit._panel, futures))] if moved else []


def _design(forecast: Forecast, table: Any, times: Any, covariates: Any, is_new: bool) -> Panel | None:
    """The design table, if there is one. Its dates count from the fitted data's origin, not from its own earliest."""
    design, calendar = None, forecast.fitted.calendar
    if table is not None:
        refuse_beside_design(times=times, covariates=covariates)
        data = table if isinstance(table, Data) else read_data(table)
        if not is_new and data.calendar and data.calendar.origin and not (calendar and calendar.origin):
            raise InputError(
                f"{data.source}: {data.time_name} holds dates, but the fit does not say on which date its time "
                "starts.\nGive the times as numbers, on the fit's scale."
            )
        data = replace(data, options=replace(data.options, carry=data.options.carry or forecast.fitted.carry))
        design = bind(on_calendar(data, calendar), forecast.model, design=True)
        for message in design.warnings:
            warnings.warn(message, stacklevel=3)
        forecast.notes += design.notes
    elif times is None:
        raise InputError("There are no times to predict at.\nGive --times or --design (times= or design= in Python).")
    check_covariates(forecast.model, forecast.fitted, covariates, design)
    return design


def _as_fit(fit: Any) -> Fit:
    result = load(fit) if isinstance(fit, str | os.PathLike) else fit
    name = fit if result is not fit else f"This {type(fit).__name__}"
    if not isinstance(result, Fit):
        raise InputError(
            f"{name} is not a single fit. Give what `fit` or `sample` returns, or writes with -o and without -m."
        )
    if result.status == "failed":
        raise InputError(f"{name} ended failed, so it has no estimates to predict from.\n{result._value('message')}")
    return result

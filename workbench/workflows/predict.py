"""`predict`: means and bands from a fit, for new units and for the future of observed ones."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from workbench.base.errors import InputError
from workbench.data.binding import bind
from workbench.data.design import refuse_beside_design
from workbench.data.panel import Panel
from workbench.data.prediction_design import check_covariates, chosen_units
from workbench.data.reading.data import Data
from workbench.data.reading.dates import on_calendar
from workbench.data.reading.reader import read_data
from workbench.inference.prediction.events import events
from workbench.inference.prediction.forecast import Forecast
from workbench.interfaces.method import Choice, Method
from workbench.simulation.limits import asked_limits, commonest_limits
from workbench.workflows.results import Fit, load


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
    table, which can also hold doses. A band holds the share `level` of the `paths`. The seed is 0 unless given.

    From a posterior, each path has one of its draws, so the bands always hold the parameters' uncertainty.

    Further variables, such as `P(pain = 2)` and `P(conc < 0.1)`, have as their `mean` the probability of each score,
    and of lying below `lloq` or above `uloq`: a number or a mapping from observations, by default the data's own limit.

    The table's `attrs["notes"]` say where the paths start and how they were made.
    """
    result, is_new = _as_fit(fit), observed is None or observed is False
    method = Method({"simulator": simulator, "seed": seed})
    limits = {**commonest_limits(result.model, result._panel), **asked_limits(result.model, lloq, uloq)}
    forecast = Forecast(result.model, result._panel, method, paths, level, list(events(result.model, limits)))
    design = _design(forecast, design, times, covariates, is_new)
    covariance = result._value("covariance") if parameter_uncertainty else None
    forecast.set_parameters(result._value("estimate"), covariance, result._draws, is_new)
    if is_new:
        drawn = forecast.new(times, covariates, design)
    else:
        drawn = forecast.observed(chosen_units(result._panel, observed), result.config, times, covariates, design)
    table = pd.concat([forecast.summary(*each) for each in drawn], ignore_index=True)
    doubts = ["The fit did not converge, so its predictions may be far off."] * (result.status == "not_converged")
    for message in (*doubts, *forecast.all_warnings()):
        warnings.warn(message, stacklevel=2)
    table.attrs["notes"] = forecast.all_notes()
    return table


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

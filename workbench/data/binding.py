"""`bind`: check data against a model, and give it the model's shape."""

from collections.abc import Mapping

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, number_text
from workbench.data.censoring import Stated, read_intervals, refuse_unobserved
from workbench.data.covariates import read_covariates, with_baselines
from workbench.data.description import describe
from workbench.data.dosing import Records
from workbench.data.doubts import with_doubts
from workbench.data.endpoints import part_endpoints
from workbench.data.panel import Panel
from workbench.data.reading.data import Data
from workbench.data.reading.options import option
from workbench.data.reading.reader import Source, read_data
from workbench.data.roles import OF_VALUES, Roles, column_at
from workbench.data.schedule import schedule
from workbench.data.supports import check_domain, check_support
from workbench.data.transitions import as_transitions
from workbench.model.schema import Model


def bind(data: "Data | Source", model: Model, *, design: bool = False) -> Panel:
    """The panel that `model` is fitted to.

    With `design`, the panel to simulate on: values may be absent, and no row, unit or level is required or dropped.
    """
    if not isinstance(data, Data):
        data = read_data(data)
    roles = Roles(data, model, design)
    data = with_baselines(data.noting(*roles.notes).warning(*roles.warnings), model, roles.covariates)
    items = {name: data.columns[index] for name, index in roles.items.items()}
    if not model.observations:
        _refuse_doses(data, model, roles)
        items = {name: items[name] for name in OF_VALUES if name in items}
    records = Records(data, model, items)
    data, endpoints, others = part_endpoints(data, model, roles, records.doses.sampled)
    records.leave_out(others)
    stated = _stated(data, model, roles, endpoints, records.doses.sampled)
    values, intervals = stated.values, None
    may_be_censored = "CENS" in items or "LIMIT" in items or np.count_nonzero(stated.signs)
    if may_be_censored and (not design or (model.observations and roles.measured)):
        data, intervals = read_intervals(data, model, stated, items, records.doses.sampled)
    reading = describe(data, roles, endpoints)
    data, doses = with_doubts(data, model, roles, records.doses, values, design), None
    if model.observations:
        for index in dict.fromkeys(roles.measured.values()):
            data = data.noting(*records.unused_values(data.columns[index]))
        if "AMT" in items or records.doses.reset.any() or not records.doses.sampled.all():
            # A repeat comes from a dose's row, which has no values.
            data, doses, rows = schedule(data, model, records)
            values, intervals = values[rows], None if intervals is None else intervals[rows]
        _check_observations(data, model, roles, values, design)
    else:
        for state, measured in zip(model.states, values.T):
            if state.name in roles.measured:
                check_domain(data, data.columns[roles.measured[state.name]], measured, state)
        data, values = as_transitions(data, model, roles, values, design)
    columns = {name: column_at(data, index) for name, index in roles.covariates.items()}
    covariates, as_read = read_covariates(data, model, columns, design)
    panel = Panel(
        units=data.units,
        offsets=data.offsets,
        time=data.time,
        values=values,
        covariates=covariates,
        columns=as_read,
        doses=doses,
        lines=data.lines,
        source=data.source,
        labels={name: name for name in model.measured} | roles.labels,
        notes=data.notes,
        line_noun=data.line_noun,
        calendar=data.calendar,
        series=data.series,
        carry=data.options.carry or "forward",
        reading=reading,
        intervals=intervals,
        warnings=data.warnings,
    )
    for position, observation in enumerate(() if design else model.observations):
        check_support(data, data.columns[roles.measured[observation.name]], panel, model, position)
    return panel


def _stated(data: Data, model: Model, roles: Roles, endpoints: Mapping[str, Array], sampled: Array) -> Stated:
    """The measured columns."""
    shape = len(data.time), len(model.measured)
    values, signs = np.full(shape, np.nan), np.zeros(shape, np.int8)
    for position, name in enumerate(model.measured):
        if name in roles.measured:
            rows, column = endpoints.get(name, sampled), data.columns[roles.measured[name]]
            np.copyto(values[:, position], data.numbers(column.unsigned, rows), where=rows)
            if column.signs is not None:
                refuse_unobserved(data, model, column, rows & (column.signs != 0))
                np.copyto(signs[:, position], column.signs, where=rows)
    return Stated(values, signs)


def _refuse_doses(data: Data, model: Model, roles: Roles) -> None:
    if "AMT" not in roles.items or roles.items["AMT"] in roles.covariates.values():
        return
    amount = data.columns[roles.items["AMT"]]
    data.refuse(
        np.abs(amount.numbers) > 0,
        amount,
        f"which is a dose, but {model.source} has no `observations`, and doses need them",
        f"Describe what is measured under `observations`. If the column holds no doses, give {option('ignore')}.",
    )


def _check_observations(data: Data, model: Model, roles: Roles, values: Array, design: bool) -> None:
    if model.initial_time is not None and data.time.min() < model.initial_time:
        row = data.first(data.time < model.initial_time)
        raise InputError(
            f"{data.source}, {data.line(row)}: {data.at(row)}{data.for_unit(row)} lies before the initial_time of "
            f"{model.source}, {number_text(model.initial_time)}.\nRemove the row, or set an earlier initial_time."
        )
    if design:
        return
    for observation, measured in zip(model.observations, values.T):
        column = data.columns[roles.measured[observation.name]]
        if np.isnan(measured).all():
            rows = "on any row that is an observation" if roles.items else "on any row"
            raise InputError(
                f"{data.source}: {column.name} has no value {rows}, so observation {observation.name} has nothing to "
                "fit.\nCheck the column, or remove the observation from the model."
            )

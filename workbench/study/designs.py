"""An entry of `designs`: who is measured when, under which covariates, doses and true values."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.base.arrays import Array
from workbench.base.documents import Entry
from workbench.base.errors import nearest, quoted
from workbench.base.frames import pd
from workbench.data.binding import bind
from workbench.data.panel import Panel
from workbench.data.reading.options import LISTS, PAIRS, SWITCHES
from workbench.data.reading.reader import read_data
from workbench.data.storage import key_columns, panel_to_frame
from workbench.model.priors import priors_of
from workbench.model.schema import Covariate, Model
from workbench.model.start import as_truth
from workbench.simulation.limits import KEYWORDS, Limits, asked_limits
from workbench.study.experiment import Design, Sources, blaming

KEYS = ("units", "times", "table", "read", "covariates", "parameters", "lloq", "uloq")
MOST_ROWS = 20_000_000


def read_design(name: str, entry: Entry, model: Model, fitted: Sequence[Model], sources: Sources) -> Design:
    keys = entry.mapping(KEYS)
    truth, is_drawn = model, "parameters" in keys and keys["parameters"].value == "priors"
    if is_drawn:
        with blaming(keys["parameters"]):
            priors_of(model)
    elif "parameters" in keys:
        if isinstance(keys["parameters"].value, str):
            raise keys["parameters"].expected("true values, such as {sigma: 0.1}, or the word priors")
        values = {key: each.number() for key, each in keys["parameters"].mapping().items()}
        with blaming(keys["parameters"]):
            truth = as_truth(model, values)
    # A fitted model may ask about a covariate that has no effect in the simulated one.
    covariates = list({each.name: each for one in (model, *fitted) for each in one.covariates}.values())
    given = keys["covariates"].mapping() if "covariates" in keys else {}
    for column, each in given.items():
        if column not in (used := dict.fromkeys(covariate.column for covariate in covariates)):
            raise each.error(f"no model has a covariate {quoted(column)}. {nearest(column, used, 'covariates')}")
    rest = [each for each in covariates if each.column not in given]
    frame = _from_table(keys, model, rest, sources) if "table" in keys else _from_times(entry, model, rest)
    unit_of_row = pd.factorize(frame.iloc[:, 0])[0]
    for column, each in given.items():
        frame[column] = _in_turn(each, unit_of_row)
    with blaming(entry):
        panel = bind(frame, dataclasses.replace(model, covariates=tuple(covariates)), design=True)
    _check(entry, panel, model, covariates)
    document = dict(entry.value)
    if "table" in keys:
        table = {column: [None if pd.isna(each) else each for each in frame[column].tolist()] for column in frame}
        document = {"table": table, "parameters": document.get("parameters")} | frame.attrs
        document |= {key: keys[key].value for key in KEYWORDS.values() if key in keys}
    panel = dataclasses.replace(
        panel, covariates=panel.covariates[:, : len(model.covariates)].copy(), source=f"design {name}", lines=None
    )
    return Design(name, truth, panel, _limits(entry, model, panel), document, is_drawn)


def _limits(entry: Entry, model: Model, panel: Panel) -> Limits:
    asked: dict[tuple[int, int], float] = {}
    for key, each in ((key, each) for key, each in entry.mapping().items() if key in KEYWORDS.values()):
        is_named = isinstance(each.value, dict)
        given = {name: one.number() for name, one in each.mapping().items()} if is_named else each.number()
        with blaming(each):
            asked |= asked_limits(model, **{key: given})
    with blaming(entry):
        limits = Limits.of(model, panel, asked)
    for fault in limits.faults:
        raise entry.error(f"{fault} Give `lloq` or `uloq`, or a table without values.")
    for message in limits.guesses:
        warnings.warn(message, stacklevel=2)
    return limits


def _from_times(entry: Entry, model: Model, unset: Sequence[Covariate]) -> pd.DataFrame:
    if "read" in entry.mapping():
        raise entry.child("read").error("these options are for reading a `table`, and the design has none.")
    keys = entry.mapping(required=("units", "times"))
    units, times = keys["units"].integer(least=1), _times(keys["times"], may_repeat=bool(model.observations))
    _check_size(keys["units"], units * len(times))
    for each in unset:
        raise entry.error(
            f"covariate {each.column} has no values. Add `covariates: {{{each.column}: [...]}}`, or give a `table`."
        )
    unit, time = key_columns(model)
    return pd.DataFrame({unit: np.arange(1, units + 1).repeat(len(times)), time: np.tile(times, units)})


def _times(entry: Entry, may_repeat: bool) -> Array:
    if isinstance(entry.value, dict):
        keys = entry.mapping(("start", "stop", "count"), required=("start", "stop", "count"))
        start, stop, count = keys["start"].number(), keys["stop"].number(), keys["count"].integer(least=2)
        _check_size(keys["count"], count)
        if not start < stop:
            raise keys["stop"].error(f"{stop:g} must lie after the start, {start:g}.")
        return np.linspace(start, stop, count)
    if not isinstance(entry.value, list) or not entry.value:
        raise entry.expected("a list of times, or {start: 0, stop: 1, count: 20}")
    items = entry.sequence()
    times = np.array([each.number() for each in items])
    for position in np.flatnonzero(np.diff(times) < 0):
        raise items[position + 1].error(
            f"{times[position + 1]:g} follows {times[position]:g}. List the times in rising order, and write "
            "numbers with a decimal point and without thousands separators."
        )
    for position in () if may_repeat else np.flatnonzero(np.diff(times) == 0):
        raise items[position + 1].error(f"{times[position]:g} is given twice, but a state has one value at a time.")
    return times


def _from_table(keys: dict[str, Entry], model: Model, unset: Sequence[Covariate], sources: Sources) -> pd.DataFrame:
    """The table under the models' own names, with repeated doses written out."""
    entry = keys["table"]
    if "times" in keys:
        raise keys["times"].error("the design also has a `table`, which holds the times. Keep one of them.")
    source: Any = _inline(entry) if isinstance(entry.value, dict) else sources.path("data", entry)
    options = _reader_options(keys["read"]) if "read" in keys else {}
    with blaming(entry):
        panel = bind(read_data(source, **options), dataclasses.replace(model, covariates=tuple(unset)), design=True)
    for message in panel.warnings:
        warnings.warn(message, stacklevel=2)
    if "units" in keys:
        units = keys["units"].integer(least=1)
        _check_size(keys["units"], units * len(panel.time) // len(panel.units))
        panel = panel.take(np.arange(units) % len(panel.units))
        panel = dataclasses.replace(panel, units=tuple(map(str, range(1, units + 1))))
    return panel_to_frame(panel, model).dropna(axis="columns", how="all")


def _inline(entry: Entry) -> pd.DataFrame:
    columns = {name: each.sequence() for name, each in entry.mapping().items()}
    for name, cells in columns.items():
        first = next(iter(columns))
        if len(cells) != len(columns[first]):
            raise entry.child(name).error(f"it has {len(cells)} values, but {first} has {len(columns[first])}.")
        for cell in (each for each in cells if isinstance(each.value, list | dict)):
            raise cell.expected("a number or text")
    return pd.DataFrame({name: [each.value for each in cells] for name, cells in columns.items()})


def _reader_options(entry: Entry) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key, each in entry.mapping(list(inspect.signature(read_data).parameters)[1:]).items():
        if key in PAIRS:
            options[key] = {name: column.value for name, column in each.mapping().items()}
        elif key in LISTS and isinstance(each.value, list):
            options[key] = [item.value for item in each.sequence()]
        elif isinstance(each.value, list | dict | None):
            raise each.expected("a single value")
        else:
            options[key] = each.boolean() if key in SWITCHES else each.integer() if key == "header" else str(each.value)
    return options


def _in_turn(entry: Entry, unit_of_row: Array) -> list[Any]:
    """One value for all units, or a list whose values the units take in turn."""
    items = entry.sequence() if isinstance(entry.value, list) and entry.value else [entry]
    for each in items:
        if isinstance(each.value, list | dict | None):
            raise each.expected("a number or a level, or a list of them; values that change over time need a `table`")
    if len(items) > unit_of_row.max() + 1:
        raise entry.error(f"there are {len(items)} values for {unit_of_row.max() + 1} units. Give at most one each.")
    return [items[unit % len(items)].value for unit in unit_of_row.tolist()]


def _check_size(entry: Entry, rows: int) -> None:
    if rows > MOST_ROWS:
        raise entry.error(f"this makes {rows} rows for each replicate, and the limit is {MOST_ROWS}.")


def _check(entry: Entry, panel: Panel, model: Model, covariates: Sequence[Covariate]) -> None:
    if not model.observations and np.diff(panel.offsets).max() < 2:
        raise entry.error("no unit has two times, so there would be no transition to fit. Add times.")
    if not panel.records.sampled.any():
        raise entry.error("the table has doses, but no row that is an observation. Add rows for the sampling times.")
    for covariate, values in zip(covariates, panel.covariates.T):
        if covariate.level is not None and not values.any():
            raise entry.error(
                f"a model uses {covariate.name}, but no unit has that level. Check its spelling, or give it to a unit."
            )

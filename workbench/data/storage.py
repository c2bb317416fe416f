"""A panel inside a result file, and as a long table."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.base.arrays import Array, offsets_of
from workbench.base.frames import pd
from workbench.data.censoring import as_written
from workbench.data.panel import Doses, Panel, Reading
from workbench.data.reading.options import Calendar, fold
from workbench.model.schema import Model

if TYPE_CHECKING:
    import xarray

Variable = tuple[tuple[str, ...], Array, dict[str, str], dict[str, Any]]
_DOSE_TYPES = {name: each.dtype for name, each in vars(Doses.none(0)).items()}
_COMPRESS_FROM = 4096  # Numbers; below this, compression's own bookkeeping takes more room than it saves.


def panel_to_variables(panel: Panel, model: Model) -> dict[str, Variable]:
    """Variables for `xarray.Dataset`, as (dimensions, data, attributes, encoding). The caller labels `unit`."""
    variables: dict[str, Variable] = {}

    def store(name: str, dimensions: tuple[str, ...], data: Array, /, **attributes: str) -> None:
        # Measurements are noise to a compressor: it would take long and save little.
        compress = data.size >= _COMPRESS_FROM and data.dtype != object and name != "values"
        encoding = {"zlib": True, "complevel": 1, "shuffle": True} if compress else {}
        variables[f"data_{name}"] = dimensions, data, attributes, encoding

    def store_labels(name: str, labels: Array, /, **attributes: str) -> None:
        codes, levels = pd.factorize(labels)
        store(name, ("row",), codes.astype(np.int32), **attributes, levels=json.dumps(list(levels)))

    about = {"labels": json.dumps(dict(panel.labels)), "notes": json.dumps(panel.notes), "origin": panel.source}
    about |= {"carry": panel.carry} | ({"reading": json.dumps(vars(panel.reading))} if panel.reading else {})
    store("rows", ("unit",), np.diff(panel.offsets), **about)
    store("time", ("row",), panel.time, **({"dates": json.dumps(panel.calendar)} if panel.calendar else {}))
    store("values", ("row", "data_measured"), panel.values, names=json.dumps(model.measured))
    if panel.intervals is not None:
        store("intervals", ("row", "data_measured", "data_end"), panel.intervals)
    if model.covariates:
        names = json.dumps([covariate.name for covariate in model.covariates])
        store("covariates", ("row", "data_covariate"), panel.covariates, names=names)
    for position, (name, column) in enumerate(panel.columns.items()):
        if column.dtype.kind in "OU":
            store_labels(f"column_{position}", column, column=name)
        else:
            store(f"column_{position}", ("row",), column, column=name)
    if panel.series is not None:
        store_labels("series", panel.series)
    if panel.lines is not None:
        store("line", ("row",), panel.lines, counts=panel.line_noun)
    for name in _DOSE_TYPES:
        if (values := getattr(panel.doses, name, None)) is not None:
            store(f"dose_{name}", ("row",), values.astype(np.int8) if values.dtype == bool else values)
    return variables


def panel_from_dataset(dataset: xarray.Dataset, model: Model) -> Panel:
    """The panel that `panel_to_variables` stored for this model."""
    rows, time = dataset["data_rows"], dataset["data_time"].to_numpy()
    columns: dict[str, Array] = {}
    while (stored := dataset.get(f"data_column_{len(columns)}")) is not None:
        columns[stored.attrs["column"]] = _cells(stored)
    doses: dict[str, Array] = {
        name: dataset[f"data_dose_{name}"].to_numpy().astype(kind)
        for name, kind in _DOSE_TYPES.items()
        if f"data_dose_{name}" in dataset
    }
    lines, dates = dataset.get("data_line"), dataset["data_time"].attrs.get("dates")
    return Panel(
        units=tuple(str(unit) for unit in dataset["unit"].to_numpy()),
        offsets=offsets_of(rows.to_numpy()),
        time=time,
        values=dataset["data_values"].to_numpy(),
        covariates=dataset["data_covariates"].to_numpy() if model.covariates else np.empty((len(time), 0)),
        columns=columns,
        doses=replace(Doses.none(len(time)), **doses) if doses else None,
        lines=None if lines is None else lines.to_numpy(),
        source=rows.attrs["origin"],
        labels=json.loads(rows.attrs["labels"]),
        notes=tuple(json.loads(rows.attrs["notes"])),
        line_noun="line" if lines is None else lines.attrs["counts"],
        calendar=None if dates is None else Calendar(*json.loads(dates)),
        series=_cells(dataset["data_series"]) if "data_series" in dataset else None,
        carry=rows.attrs.get("carry", "forward"),
        reading=Reading(**json.loads(rows.attrs["reading"])) if "reading" in rows.attrs else None,
        intervals=dataset["data_intervals"].to_numpy() if "data_intervals" in dataset else None,
    )


def _cells(stored: xarray.DataArray) -> Array:
    values, levels = stored.to_numpy(), stored.attrs.get("levels")
    return values if levels is None else np.array(json.loads(levels), object)[values]


def key_columns(model: Model) -> tuple[str, str]:
    """Headers for the unit and the time that the reader knows, and that no measured name has taken."""
    return "ID" if "unit" in model.measured else "unit", "TIME" if "time" in model.measured else "time"


def panel_to_frame(panel: Panel, model: Model) -> pd.DataFrame:
    """A long table under the model's own names, which `bind` reads back to the same panel.

    Its `attrs["read"]` has the keywords that this needs, if any; `read_data` finds them there.
    """
    taken = {*model.measured, *panel.columns}
    unit, time = key_columns(model)
    table = {unit: np.array(panel.units, object)[panel.unit_of_row], time: panel.time}
    table |= dict(zip(model.measured, panel.values.T))
    if panel.intervals is not None:
        table |= as_written(model, panel.values, panel.intervals, "CENS" not in taken)
    table |= {name: column for name, column in panel.columns.items() if name not in table}
    options = {"carry": panel.carry} if panel.carry != "forward" else {}
    if panel.series is not None:
        given = panel.reading.options.get("series", "series") if panel.reading else "series"
        # It may be there already, as a covariate.
        options["series"] = next((name for name in panel.columns if fold(name) == fold(given)), given)
        table.setdefault(options["series"], panel.series)
    if panel.doses is not None:
        table |= {name: column for name, column in _records(panel.doses, "DUR" in taken).items() if name not in taken}
    frame = pd.DataFrame(table)
    if options:
        frame.attrs["read"] = options
    return frame


def _records(doses: Doses, as_rates: bool) -> dict[str, Array]:
    dosed, timed = (doses.amount > 0) | (doses.steady > 0), doses.timed & (not as_rates)
    records = {
        "AMT": doses.amount,
        "RATE": np.where(timed, 0, doses.rate),
        "CMT": np.where(dosed, doses.state + 1, 0),
        "EVID": np.where(doses.reset, 3 + dosed, np.where(dosed, 1, np.where(doses.sampled, 0, 2))),
    }
    if timed.any():
        records["DUR"] = np.divide(doses.amount, doses.rate, out=np.zeros(len(timed)), where=timed)
    return records | ({"SS": doses.steady, "II": doses.interval} if doses.steady.any() else {})

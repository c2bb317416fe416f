"""A part of the data beside tables that are simulated like it, by endpoint and by kind of time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.data.design import by_series, opening, thinned
from workbench.data.last_dose import last_dose
from workbench.data.panel import Panel
from workbench.model.schema import Model
from workbench.reports.bins import time_bins
from workbench.reports.endpoints import Endpoint
from workbench.reports.figures import label
from workbench.simulation.limits import Limits, Reported
from workbench.simulation.paths import simulate_replicates

MOST_ROWS = 6000
FEWEST_TABLES, MOST_TABLES, VALUES = 200, 1000, 300_000


class Replicates(NamedTuple):
    """A part of the data, and tables that are simulated and censored like it."""

    panel: Panel
    tables: Reported  # (tables, rows, measured)
    limits: Limits
    notes: list[str]


class Sample(NamedTuple):
    """One endpoint's measurements against one kind of time. Arrays have shape (rows,), or (tables, rows)."""

    since_dose: bool
    limits: dict[int, Array]  # The distinct limits of all its rows, by side.
    data: Endpoint
    rows: Array  # In the panel of the replicates.
    time: Array
    series: Array  # Each row's series among those of all units.
    simulated: Array  # In the units of `data`; NaN where a path blew up.
    simulated_sides: Array

    def where(self, kept: Array) -> "Sample":
        arrays = (np.asarray(each)[..., kept] for each in self[3:])
        return Sample(self.since_dose, self.limits, self.data.take(kept), *arrays)

    def binned(self) -> tuple[Array, list[Array]]:
        """Each bin's median time, and its positions."""
        bins = time_bins(self.time, len(np.unique(self.series)))
        return np.array([np.median(self.time[each]) for each in bins]), bins

    def across(self, times: Array) -> Array:
        """Where bands are drawn: at the bins' `times`. A single bin, as of troughs alone, needs a width to be seen."""
        if len(times) > 1:
            return times
        margin = 0 if np.ptp(self.time) else abs(times[0]) / 20 or 0.5
        return np.array([self.time.min() - margin, self.time.max() + margin])

    def key(self, *parts: str) -> str:
        return "/".join(["predictive", self.data.name, *parts, *["since_dose"] * self.since_dose])

    def time_label(self, panel: Panel) -> str:
        return label(panel.label("time"), 24) + " since last dose" if self.since_dose else label(panel.label("time"))


def part_of(panel: Panel, units: Array) -> Panel:
    """These units, with no more rows than a figure needs."""
    room = MOST_ROWS // len(units)
    # Doses and changing covariates cannot be thinned out, so a unit may have to be cut short.
    return opening(thinned(panel.take(units), room), 4 * room)


def replicate(model: Model, panel: Panel, units: Array, seed: int, draws: Array | None = None) -> Replicates:
    shown = part_of(panel, units)
    count = int(np.clip(round(VALUES / len(shown.time), -2), FEWEST_TABLES, MOST_TABLES))
    (tables, notes), limits = simulate_replicates(model, shown, count, seed, draws=draws), Limits.of(model, shown)
    if len(shown.time) < len(panel.time):
        part = f"{len(shown.time)} of the {len(panel.time)} rows, from {len(shown.units)} of {len(panel.units)} units"
        notes = [f"The check uses {part}.", *notes]
    return Replicates(shown, limits.report(tables), limits, notes)


def samples(model: Model, replicates: Replicates) -> Iterator[Sample]:
    """Each endpoint against time and, where that is another picture, against the time since the last dose."""
    panel, (tables, sides) = replicates.panel, replicates.tables
    elapsed, series = last_dose(panel).elapsed, by_series(panel).unit_of_row
    for position in range(len(model.measured)):
        endpoint = Endpoint.of(model, panel, position)
        rows = np.flatnonzero(~np.isnan(endpoint.values))
        if not len(rows):
            continue
        data, near = endpoint.take(rows), {side: each[rows, position] for side, each in replicates.limits.near.items()}
        limits = {side: np.unique(each[np.isfinite(each)]) for side, each in near.items()}
        simulated = tables[:, rows, position] / data.scale, sides[:, rows, position]
        yield (sample := Sample(False, limits, data, rows, panel.time[rows], series[rows], *simulated))
        dosed = sample._replace(since_dose=True, time=elapsed[rows]).where(~np.isnan(elapsed[rows]))
        if len(dosed.rows) and np.ptp(panel.time[dosed.rows] - dosed.time) > 1e-9 * np.abs(panel.time).max():
            yield dosed

"""Panels cut down or filled in, so that simulating them takes a moment and draws smooth curves."""

from dataclasses import replace

import numpy as np

from workbench.arrays import Array
from workbench.data import Panel
from workbench.reports.figures import spaced
from workbench.simulation.paths import sampled


def time_label(panel: Panel) -> str:
    return panel.labels.get("time") or "time"


def unit_label(panel: Panel) -> str:
    return panel.labels.get("unit") or "unit"


def column_label(panel: Panel, name: str) -> str:
    """The header under which the user's table has a measured name."""
    return panel.labels.get(name) or name


def time_bins(time: Array, units: int, most_distinct: int = 25) -> list[Array]:
    """Positions grouped by time: by each distinct time if those are few, else in groups of about equal size."""
    distinct = np.unique(time)
    count = int(np.clip(len(time) // np.clip(units, 8, 15), 1, 25))
    if len(distinct) <= most_distinct and len(time) >= min(units, 3) * len(distinct):
        edges = distinct
    else:
        edges = np.unique(np.quantile(time, np.arange(count) / count, method="higher"))
    group = edges.searchsorted(time, "right") - 1
    return [np.flatnonzero(group == each) for each in range(len(edges))]


def _rows(panel: Panel, rows: Array) -> Panel:
    """These rows, which are sorted, may repeat, and include one of each unit."""
    return replace(
        panel,
        offsets=rows.searchsorted(panel.offsets),
        time=panel.time[rows],
        values=panel.values[rows],
        covariates=panel.covariates[rows],
        columns={},
        doses=None if panel.doses is None else replace(panel.doses, sampled=sampled(panel)).take(rows),
        lines=None,
    )


def thinned(panel: Panel, most: int) -> Panel:
    """About `most` measured rows of each unit, and every row that bears on its path."""
    kept = np.zeros(len(panel.time), bool)
    kept[panel.offsets[:-1]] = True
    kept[1:] |= (panel.covariates[1:] != panel.covariates[:-1]).any(axis=1)
    if panel.doses is not None:
        kept |= (panel.doses.amount > 0) | panel.doses.reset
    for first, stop in zip(panel.offsets, panel.offsets[1:]):
        for column in panel.values[first:stop].T:
            measured = first + np.flatnonzero(~np.isnan(column))
            kept[measured[spaced(len(measured), most)]] = True
    return _rows(panel, np.flatnonzero(kept))


def opening(panel: Panel, most: int) -> Panel:
    """The first `most` rows of each unit."""
    return _rows(panel, np.flatnonzero(np.arange(len(panel.time)) - panel.offsets[panel.unit_of_row] < most))


def filled(panel: Panel, points: int) -> Panel:
    """With `points` more rows in each unit's span, and one just before each dose. They have no values."""
    sources, times = [np.arange(len(panel.time))], [panel.time]
    for first, stop in zip(panel.offsets, panel.offsets[1:]):
        own = panel.time[first:stop]
        grid = np.linspace(own[0], own[-1], points)
        if panel.doses is not None:
            jumps = own[(panel.doses.amount[first:stop] > 0) | panel.doses.reset[first:stop]]
            grid = np.append(grid, np.maximum(jumps - 1e-6 * np.ptp(own), own[0]))
        times.append(np.setdiff1d(grid, own))
        sources.append(first + own.searchsorted(times[-1]) - 1)
    source, time = np.concatenate(sources), np.concatenate(times)
    order = np.lexsort((time, source))
    found, new = _rows(panel, source[order]), order >= len(panel.time)
    doses = found.doses
    if doses is not None:
        doses = replace(doses, amount=doses.amount * ~new, rate=doses.rate * ~new, reset=doses.reset & ~new)
    return replace(found, time=time[order], values=np.where(new[:, None], np.nan, found.values), doses=doses)


def repeated(panel: Panel, copies: int) -> Panel:
    """The whole panel several times over. Labels repeat, so that a message names the user's own unit."""
    return replace(panel.take(np.tile(np.arange(len(panel.units)), copies)), units=panel.units * copies)

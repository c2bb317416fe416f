"""The visual predictive check: do tables simulated from the fit look like the data?"""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from workbench.arrays import Array
from workbench.backends.method import Method
from workbench.data import Panel
from workbench.model import Model
from workbench.reports.blocks import Block, Plot, Text
from workbench.reports.designs import opening, repeated, thinned, time_label
from workbench.reports.figures import BLUE, GREY, INK, ORANGE, dots, label, legend, panels, spaced
from workbench.simulation import simulate_panel

MOST_UNITS, MOST_ROWS, REPLICATES = 120, 6000, 200
MOST_LINES = 30
LEVELS = (0.1, 0.5, 0.9)


def predictive_check(model: Model, panel: Panel, seed: int) -> Iterator[Block]:
    """`model` is at the estimates."""
    chosen = panel.take(spaced(len(panel.units), MOST_UNITS))
    room = MOST_ROWS // len(chosen.units)
    # Doses and changing covariates cannot be thinned out, so a unit may have to be cut short.
    shown = opening(thinned(chosen, room), 4 * room)
    simulated = simulate_panel(
        model, repeated(shown, REPLICATES), Method().simulator, np.random.default_rng(seed), conditional=True
    )
    tables = simulated.values.reshape(REPLICATES, *shown.values.shape)
    start = "" if model.observations else ", each unit from its first value"
    yield Text(f"The study was simulated {REPLICATES} times at the estimates, with new effects{start}.")
    if len(shown.time) < len(panel.time):
        part = f"{len(shown.time)} of the {len(panel.time)} rows, from {len(shown.units)} of {len(panel.units)} units"
        yield Text(f"The check uses {part}.", "note")
    yield from (Text(note, "note") for note in simulated.notes)
    for position, name in enumerate(model.measured):
        rows = np.flatnonzero(~np.isnan(shown.values[:, position]))
        if not len(rows):
            continue
        bins = [rows[each] for each in time_bins(shown.time[rows], len(shown.units))]
        times = np.array([np.median(shown.time[each]) for each in bins])
        figure, (paths, percentiles) = panels(2, columns=2, height=3.2)
        draw_units(paths, shown, shown.values[:, position])
        ranges = np.array([np.nanquantile(tables[:, each, position], (0.025, 0.5, 0.975)) for each in bins]).T
        paths.fill_between(times, ranges[0], ranges[2], color=BLUE, alpha=0.2, lw=0, label="model, 95%")
        paths.plot(times, ranges[1], color=BLUE, lw=2, label="model's median")
        _draw_percentiles(percentiles, times, bins, shown.values[:, position], tables[:, :, position])
        paths.set(title="Data and the model's range", ylabel=label(panel.labels.get(name, name)))
        percentiles.set(title="10th, 50th and 90th percentiles")
        for axes in figure.axes:
            axes.set_xlabel(label(time_label(panel)))
        legend(figure)
        yield Plot(
            f"predictive/{name}",
            figure,
            f"Left: {name} in {min(MOST_LINES, len(shown.units))} units, over the range that holds 95% of the simulated "
            "values. Right: percentiles of the data in bins of time. Each band holds the same percentile of 95% of the "
            "simulated tables, so a line that keeps leaving its band shows a misfit.",
        )


def draw_units(axes: Axes, panel: Panel, values: Array, text: str = "data") -> None:
    """Some units' values, shape (rows,), joined by lines."""
    for unit in spaced(len(panel.units), MOST_LINES):
        rows = np.arange(panel.offsets[unit], panel.offsets[unit + 1])
        rows = rows[~np.isnan(values[rows])]
        marker = "o" if len(rows) <= 25 else ""
        look = {"lw": 0.7, "markersize": 3, "markerfacecolor": INK, "markeredgewidth": 0, "alpha": 0.8}
        axes.plot(panel.time[rows], values[rows], marker=marker, color=GREY, label=text, **look)  # type: ignore[arg-type]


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


def _draw_percentiles(axes: Axes, times: Array, bins: list[Array], values: Array, tables: Array) -> None:
    observed = np.array([np.quantile(values[each], LEVELS) for each in bins]).T
    quantile = np.nanquantile if np.isnan(tables[:, np.concatenate(bins)]).any() else np.quantile
    simulated = np.array([quantile(tables[:, each], LEVELS, axis=1) for each in bins])  # (bins, levels, replicates)
    lower, upper = np.nanquantile(simulated, (0.025, 0.975), axis=2).transpose(0, 2, 1)
    for level, line, low, high in zip(LEVELS, observed, lower, upper):
        middle = level == 0.5
        text = "band of the median" if middle else None
        axes.fill_between(times, low, high, color=ORANGE if middle else BLUE, alpha=0.2, lw=0, label=text)
        axes.plot(times, line, color=INK, lw=1.4 if middle else 1, ls="-" if middle else "--")
        dots(axes, times, line, INK)

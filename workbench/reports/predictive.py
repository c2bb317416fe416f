"""The visual predictive check (Holford 2005): do tables simulated from the fit look like the data?"""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from workbench.base.arrays import Array, spaced
from workbench.base.errors import InputError, counted
from workbench.data.panel import Panel
from workbench.model.schema import Model
from workbench.reports.blocks import Block, Plot, Text
from workbench.reports.endpoints import MOST_LINES, Endpoint
from workbench.reports.figures import BLUE, GREEN, GREY, ORANGE, label, legend, log_axis, panels, skewed
from workbench.reports.samples import Replicates, Sample, part_of, replicate, samples
from workbench.reports.shares import share_plots
from workbench.reports.splits import Split, split_by
from workbench.simulation.paths import path_quantiles

MOST_UNITS = 120
LEVELS = (0.1, 0.5, 0.9)
FAR = 1e150  # Stands for an open end: a percentile between infinities would be NaN.


def predictive_check(
    model: Model, panel: Panel, seed: int, splits: Sequence[str] = (), draws: Array | None = None
) -> Iterator[Block]:
    """`model` is at the estimates, which a posterior's `draws` replace. All units come first, then each of `splits`."""
    pooled = replicate(model, panel, spaced(len(panel.units), MOST_UNITS), seed, draws)
    start = "" if model.observations else f", each {'unit' if panel.series is None else 'series'} from its first value"
    effects = ", with new effects" if model.effects else ""
    censored = " Its values were censored at the data's limits." * bool(pooled.tables.sides.any())
    count = len(pooled.tables.values)
    values = "at the values above" if draws is None else "under draws from the posterior"
    yield Text(f"The table was simulated {count} times {values}{effects}{start}.{censored}")
    yield from (Text(note, "note") for note in pooled.notes)
    yield from (Text(doubt, "warning") for doubt in (*pooled.limits.guesses, *pooled.limits.faults))
    for sample in samples(model, pooled):
        if not sample.data.scores:
            yield _pooled_plot(model, sample, pooled.panel, len(panel.units))
        yield from share_plots(sample, pooled.panel, {"": np.arange(len(sample.rows))})
    for name in splits:
        try:
            split = split_by(panel, name)
        except InputError as error:  # Another fit on the page can be split so.
            yield Text(f"This check is not split: {error}", "note")
            continue
        own = pooled
        if len(panel.units) > MOST_UNITS:
            own = replicate(model, panel, _from_each_group(panel, split), seed, draws)
            yield from (Text(f"By {split.name}: {note}", "note") for note in own.notes)
        yield from _split_plots(model, own, split)


def data_figures(model: Model, panel: Panel) -> Iterator[Block]:
    """The data alone, for a fit that has no estimates to check."""
    shown = part_of(panel, spaced(len(panel.units), MOST_LINES))
    figure, grid = panels(len(model.measured), columns=2, height=2.9)
    for position, axes in enumerate(grid):
        endpoint = Endpoint.of(model, shown, position)
        endpoint.draw_units(axes, shown)
        endpoint.set_axis(axes)
        axes.set(xlabel=label(panel.label("time")), ylabel=label(endpoint.title))
    if shown.censored.any():
        legend(figure)
    yield Text("The fit failed, so there are no estimates to check against the data.")
    part = f" of {len(shown.units)} of the {len(panel.units)} units" if len(shown.units) < len(panel.units) else ""
    yield Plot("data", figure, f"The data{part}.")


def _from_each_group(panel: Panel, split: Split) -> Array:
    """Units taken evenly from each group, since those of the pooled check may hold none of a small one."""
    measured = ~np.isnan(panel.values).all(axis=1)
    units, group = panel.unit_of_row[measured], split.group(panel)[measured]
    members = [np.unique(units[group == each]) for each in range(len(split.titles))]
    share = max(MOST_UNITS // len(members), MOST_LINES)
    return np.unique(np.concatenate([each[spaced(len(each), share)] for each in members]))


def _pooled_plot(model: Model, sample: Sample, panel: Panel, units: int) -> Plot:
    """`units` counts those of the whole table."""
    figure, (paths, percentiles) = panels(2, columns=2, height=3.2)
    percentiles.sharey(paths)
    quantity = sample.data.title
    if sample.since_dose:
        sample.data.draw(paths, sample.time)
        first = f"{quantity} against the time since the last dose, without any measured before a first dose"
    else:
        Endpoint.of(model, panel, model.measured.index(sample.data.name)).draw_units(paths, panel)
        one, several = ("unit", "units") if panel.series is None else ("series", "series")
        many = max(units, panel.opens.sum()) > MOST_LINES
        first = f"{quantity} in {MOST_LINES} of the {several}" if many else f"{quantity} in each {one}"
    times, bins = sample.binned()
    ranges = [path_quantiles(sample.simulated[:, each], (0.025, 0.5, 0.975)) for each in bins]
    lower, median, upper = np.transpose(ranges)
    across = sample.across(times)
    paths.fill_between(across, lower, upper, color=BLUE, alpha=0.2, lw=0, label="model, 95%")
    paths.plot(across, np.broadcast_to(median, across.shape), color=BLUE, lw=2, label="model's median")
    _draw_percentiles(percentiles, sample)
    paths.set_title("Data and the model's range")
    percentiles.set_title("10th, 50th and 90th percentiles")
    for axes in figure.axes:
        axes.set(xlabel=sample.time_label(panel), ylabel=label(quantity))
        axes.locator_params(axis="x", nbins=7)
    _set_scales(figure.axes, sample)
    legend(figure)
    return Plot(
        sample.key(),
        figure,
        f"First, {first}, over the range that holds 95% of the simulated values. "
        "Second, percentiles of the data in bins of time. Each band holds the same percentile of 95% of the "
        f"simulated tables, so a line that keeps leaving its band shows a misfit.{_on_censoring(sample)}",
    )


def _split_plots(model: Model, replicates: Replicates, split: Split) -> Iterator[Plot]:
    panel = replicates.panel
    for sample in samples(model, replicates):
        if not sample.data.scores:
            yield _split_plot(sample, panel, split)
        group = split.group(panel)[sample.rows]
        yield from share_plots(sample, panel, {split.titles[at]: group == at for at in np.unique(group)}, split.name)


def _split_plot(sample: Sample, panel: Panel, split: Split) -> Plot:
    group = split.group(panel)[sample.rows]
    present = np.unique(group)
    figure, grid = panels(len(present), *((2, 2.9) if len(present) in (1, 2, 4) else (3, 2.5)))
    for axes, each in zip(grid, present):
        own = sample.where(group == each)
        own.data.draw(axes, own.time, GREY, markersize=2.5)
        _draw_percentiles(axes, own)
        units = counted(len(np.unique(panel.unit_of_row[own.rows])), "unit")
        axes.set_title(f"{label(split.titles[each], 26)}\n{units}")
        axes.locator_params(nbins=5)
    quantity = sample.data.title
    figure.supxlabel(sample.time_label(panel), fontsize="medium")
    figure.supylabel(label(quantity), fontsize="medium")
    _set_scales(grid, sample)
    legend(figure)
    absent = [title for each, title in enumerate(split.titles) if each not in present]
    return Plot(
        sample.key(f"by_{split.name}"),
        figure,
        f"{quantity} by {split.name}{', against the time since the last dose' * sample.since_dose}. Lines are the "
        "10th, 50th and 90th percentiles of a group's data, and each band holds the same percentile of 95% of the "
        f"simulated tables. Each panel has its own scales.{_on_censoring(sample)}"
        + f" Left out, for want of such measurements: {', '.join(absent)}."
        * bool(absent),
    )


def _on_censoring(sample: Sample) -> str:
    text = " A censored value counts as its limit. A hollow percentile rests on such values, and is only a bound."
    return text * bool(sample.data.sides.any())


def _draw_percentiles(axes: Axes, sample: Sample) -> None:
    times, bins = sample.binned()
    values = np.clip([sample.data.values, sample.data.least, sample.data.most], -FAR, FAR)
    observed, least, most = np.transpose([np.quantile(values[:, each], LEVELS, axis=1) for each in bins])
    # (bins, levels, tables)
    simulated = np.array([path_quantiles(sample.simulated[:, each], LEVELS, axis=1) for each in bins])
    lower, upper = path_quantiles(simulated, (0.025, 0.975), axis=2).transpose(0, 2, 1)
    for level, line, ends, low, high in zip(LEVELS, observed, np.stack([least, most], axis=1), lower, upper):
        colour, style, text = (ORANGE, "o-", "50th") if level == 0.5 else (GREEN, "o--", "10th, 90th")
        axes.fill_between(sample.across(times), low, high, color=colour, alpha=0.2, lw=0, label=f"band of {text}")
        axes.plot(times, line, style, color=colour, lw=1.3, ms=3)
        if (is_bound := ends[0] < ends[1]).any():
            axes.plot(times[is_bound], line[is_bound], "o", color=colour, mfc="white", ms=4.5, zorder=3)
        if (is_closed := is_bound & ((ends != 0) & (np.abs(ends) < FAR**0.5)).all(axis=0)).any():
            axes.vlines(times[is_closed], ends[0, is_closed], ends[1, is_closed], colour, lw=1)


def _set_scales(grid: Sequence[Axes], sample: Sample) -> None:
    """A few samples from a washout would squeeze the dosing interval against the axis."""
    logs = {
        "x": sample.since_dose and skewed(sample.time),
        "y": skewed(sample.data.values) and all(axes.dataLim.y0 > 0 for axes in grid),
    }
    for axes in grid:
        for which in filter(logs.get, logs):
            log_axis(axes, which)
        sample.data.set_axis(axes)

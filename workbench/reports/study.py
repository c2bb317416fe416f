"""The sections of a study's report."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from workbench.base.arrays import Array, spaced
from workbench.data.design import opening, thinned
from workbench.reports.bins import time_bins
from workbench.reports.blocks import Block, Plot, Section, Text, section
from workbench.reports.comparison import comparison_tables
from workbench.reports.effects import population_draws
from workbench.reports.endpoints import Endpoint
from workbench.reports.equations import model_equations
from workbench.reports.figures import BLUE, GREY, INK, dots, label, legend, log_axis, pair_panels, panels, series_colour
from workbench.reports.repeating import repeating_study
from workbench.results.result import StudyResult
from workbench.results.summaries import AVERAGED
from workbench.simulation.paths import path_quantiles, simulate_replicates
from workbench.study.experiment import Design
from workbench.study.reader import experiment_of
from workbench.study.replicates import simulate_replicate

if TYPE_CHECKING:
    import xarray

PATHS, MOST_TIMES = 5000, 200
MOST_PAIRED, MOST_POINTS = 12, 1000


def study_sections(study: StudyResult) -> Iterator[Section]:
    yield section("Results", comparison_tables, {}, {study.model.name: study})
    yield section("Error against time", _error_against_time, study)
    yield section("Model", model_equations, study.model)
    for position, name in enumerate(map(str, study.dataset["design"].to_numpy())):
        yield section(f"{name}: estimates", _estimates, study, position)
        yield section(f"{name}: data and effects", _data_and_effects, study, position)
    yield section("Repeating the study", repeating_study, study)


def _estimates(study: StudyResult, position: int) -> Iterator[Block]:
    design = study.dataset.isel(design=position)
    if "rank" in design and np.isnan(design["truth"]).all():
        yield from rank_histograms(design["design"].item(), design)
    yield from histograms(design["design"].item(), design)
    yield from scatter_matrix(design["design"].item(), design)


def _data_and_effects(study: StudyResult, position: int) -> Iterator[Block]:
    part = study.dataset.isel(design=position)
    # By name: the file may have been cut down to some of its experiment's designs.
    design = next(each for each in experiment_of(study).designs if each.name == part["design"].item())
    yield from _paths(study, design)
    draws = population_draws(design.model, design.panel, experiment_of(study).seed)
    yield from effect_boxes(design.name, part, draws)


def _paths(study: StudyResult, design: Design) -> Iterator[Block]:
    experiment, model = experiment_of(study), design.model
    data = simulate_replicate(experiment, design, 0)
    data = opening(thinned(data.take(spaced(len(data.units), PATHS)), MOST_TIMES), 4 * MOST_TIMES)
    count = -(-PATHS // len(data.units))
    tables, notes = simulate_replicates(model, data, count, experiment.seed, simulator=experiment.simulator)
    yield from (Text(note, "note") for note in notes)
    figure, grid = panels(len(model.measured), columns=2, height=2.9)
    for position, axes in enumerate(grid):
        endpoint = Endpoint.of(model, data, position)
        rows, drawn = np.flatnonzero(~np.isnan(endpoint.values)), tables[:, :, position] / endpoint.scale
        bins = [rows[each] for each in time_bins(data.time[rows], len(data.units), most_distinct=MOST_TIMES)]
        times, values = [np.median(data.time[each]) for each in bins], [drawn[:, each] for each in bins]
        endpoint.draw_units(axes, data, "units of the first replicate")
        lower, upper = np.transpose([path_quantiles(each, (0.025, 0.975)) for each in values])
        axes.fill_between(times, lower, upper, color=BLUE, alpha=0.2, lw=0, label="95% of paths")
        axes.plot(times, list(map(np.nanmean, values)), color=BLUE, lw=2, label="mean")
        endpoint.set_axis(axes)
        axes.set(xlabel=label(data.label("time")), ylabel=label(endpoint.title))
    legend(figure)
    caption = f"Simulated data, with the mean and the 95% band of {count * len(data.units)} paths at the true values."
    yield Plot(f"{design.name}/paths", figure, caption + " The paths are not censored." * bool(data.censored.any()))


def _error_against_time(study: StudyResult) -> Iterator[Block]:
    summary, seconds = study.summary(), study.outcomes()["seconds"]
    errors = summary["rmse"][summary["rmse"] > 0]
    designs, methods = errors.index.unique("design"), list(study.dataset["method"].to_numpy())
    if not len(designs):
        yield Text("No method has an error to show: no estimate has a true value to be compared with.", "note")
        return
    if len(methods) == 1:
        yield Text("The study has one method, so there is none to weigh it against.", "note")
        return
    figure, grid = panels(len(designs), columns=2, height=2.5)
    for axes, design in zip(grid, designs):
        by_method = errors[design].unstack("parameter").dropna(axis=1)
        for method, ratios in (by_method / by_method.min()).iterrows():
            colour, time = series_colour(methods.index(method)), seconds[design, method]
            dots(axes, np.full(len(ratios), time), ratios.to_numpy(), colour, alpha=0.5)
            axes.plot(time, np.exp(np.log(ratios).mean()), "D", color=colour, ms=7, label=label(method, 60))
        axes.set(title=label(design), xlabel="median seconds of a fit", ylabel="relative RMSE")
        axes.set_xlim(seconds.min() / 2.5, seconds.max() * 2.5)
        log_axis(axes, "x")
        if axes.dataLim.y1 > 10:
            log_axis(axes, "y")
    legend(figure)
    yield Plot(
        "error_against_time",
        figure,
        "A dot is one parameter's root mean square error, over the smallest that any method reached for it; a diamond "
        "is their geometric mean. Only parameters that all methods estimate count. Lower left is better.",
    )


class Quantity(NamedTuple):
    """One parameter as it is drawn. Estimates on a ridge to infinity would flatten all others on a plain axis."""

    text: str
    values: Array  # (methods, replicates); NaN where a fit is left out, or does not estimate it
    truth: float
    window: tuple[float, float]


def quantities(design: "xarray.Dataset") -> list[Quantity]:
    used = design["status"].isin(AVERAGED) & design["role"].isin(["free", "report"])
    estimates = design["estimate"].where(used).transpose("parameter", "method", "replicate").to_numpy()
    drawn = []
    for name, values, truth in zip(design["parameter"].to_numpy(), estimates, design["truth"].to_numpy()):
        text, known = label(name, 18), values[np.isfinite(values)]
        if not len(known):
            continue
        usual = np.median(known) if np.isnan(truth) else truth
        if known.min() > 0 and 0 < 20 * usual < np.quantile(known, 0.9):
            text, values, known, truth = f"log10 {text}", np.log10(values), np.log10(known), np.log10(truth)
        first, third = np.nanquantile(values[np.isfinite(values).any(axis=1)], (0.1, 0.9), axis=1)
        near = known[((3 * first - 2 * third).min() <= known) & (known <= (3 * third - 2 * first).max())]
        near = near if len(near) else known  # Rounding can empty the range of estimates that are all equal.
        low, high = np.fmin(near.min(), truth), np.fmax(near.max(), truth)
        margin = 0.04 * (high - low or abs(high) or 1)
        drawn.append(Quantity(text, values, truth, (low - margin, high + margin)))
    return drawn


def histograms(name: str, design: "xarray.Dataset") -> Iterator[Block]:
    drawn, methods = quantities(design), design["method"].to_numpy()
    if not drawn:
        yield Text("No fit of this design gave estimates.", "note")
        return
    figure, grid = panels(len(drawn), height=1.9)
    for axes, (text, values, truth, (low, high)) in zip(grid, drawn):
        edges, fine = np.linspace(low, high, min(8 + values.shape[1] // 15, 36)), np.linspace(low, high, 120)
        for position, (method, own) in enumerate(zip(methods, values)):
            if not len(own := own[np.isfinite(own)]):
                continue
            colour, heights = series_colour(position), np.histogram(own, edges)[0] / len(own) / np.diff(edges)
            axes.stairs(heights, edges, fill=True, color=colour, alpha=0.3)
            seen = own[(low <= own) & (own <= high)]
            spread, share = seen.std() or np.nan, len(seen) / len(own)
            normal = share * np.exp(-(((fine - seen.mean()) / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))
            axes.plot(fine, normal, color=colour, lw=1.2, label=label(method, 60))
        if np.isfinite(truth):
            axes.axvline(truth, color=INK, lw=1, ls="--", label="truth")
        outside = int(((values < low) | (values > high)).sum())
        axes.set(xlabel=text + f" ({outside} outside)" * bool(outside), xlim=(low, high), yticks=[])
        axes.spines["left"].set_visible(False)
        axes.locator_params(axis="x", nbins=4)
    legend(figure)
    caption = "The estimates of the averaged fits, each method with a normal density fitted to those in view."
    yield Plot(f"{name}/histograms", figure, caption)


def rank_histograms(name: str, design: "xarray.Dataset") -> Iterator[Block]:
    from scipy.stats import binom

    ranks = design["rank"].transpose("parameter", "method", "replicate").to_numpy()
    drawn = [(text, each) for text, each in zip(design["parameter"].to_numpy(), ranks) if np.isfinite(each).any()]
    bins, count = int(np.clip(ranks.shape[2] // 20, 4, 20)), ranks.shape[2]
    figure, grid = panels(len(drawn), height=1.7)
    for axes, (text, values) in zip(grid, drawn):
        axes.axhspan(*binom.ppf((0.005, 0.995), count, 1 / bins), color=GREY, alpha=0.3, lw=0, label="99% if uniform")
        for position, (method, own) in enumerate(zip(design["method"].to_numpy(), values)):
            if np.isfinite(own).any():
                axes.stairs(*np.histogram(own, bins, (0, 1)), color=series_colour(position), label=label(method, 60))
        axes.set(xlabel=label(text, 18), xlim=(0, 1), xticks=(0, 0.5, 1))
    legend(figure)
    yield Plot(
        f"{name}/ranks",
        figure,
        "The share of the draws that lie below the true value, which was drawn from the prior. An exact posterior "
        "gives uniform ranks (Talts and others 2018). A hollow shows one that is too narrow, and a slope a bias.",
    )


def scatter_matrix(name: str, design: "xarray.Dataset") -> Iterator[Block]:
    every = quantities(design)
    drawn, size = every[:MOST_PAIRED], min(len(every), MOST_PAIRED) - 1
    if size < 1:
        return
    worded = size <= 6 and design.sizes["method"] <= 4
    figure, cells = pair_panels([each.text for each in drawn])
    for axes, across, up in ((axes, drawn[column], drawn[row]) for axes, column, row in cells):
        for position, method in enumerate(design["method"].to_numpy()):
            x, y = across.values[position, :MOST_POINTS], up.values[position, :MOST_POINTS]
            few = len(x) <= 100
            look = {"markersize": 2.8 if few else 2, "alpha": 0.8 if few else 0.35, "rasterized": not few}
            dots(axes, x, y, series_colour(position), label=label(method, 40), **look)
            _draw_least_squares(axes, x, y, (across.window, up.window), position, worded)
        axes.plot(across.truth, up.truth, "+", color=INK, ms=8, label="truth")
        axes.set(xlim=across.window, ylim=up.window)
    keys = figure.legend(*axes.get_legend_handles_labels(), loc="upper right", markerscale=2)
    for handle in filter(None, keys.legend_handles):
        handle.set(alpha=1, rasterized=False)
    cut = f" Only the first {len(drawn)} of {len(every)} quantities are drawn." if len(drawn) < len(every) else ""
    caption = (
        f"Pairs of estimates, in up to {MOST_POINTS} replicates, with each method's least-squares line through the "
        f"points in view{' and its correlation r' * worded}. A narrow ridge marks two that trade off.{cut}"
    )
    yield Plot(f"{name}/scatter", figure, caption)


def _draw_least_squares(
    axes: Axes, x: Array, y: Array, windows: tuple[tuple[float, float], ...], position: int, worded: bool
) -> None:
    (left, right), (bottom, top) = windows
    seen = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
    x, y, colour = x[seen], y[seen], series_colour(position)
    if len(x) < 3 or not np.ptp(x) or not np.ptp(y):
        return
    correlation, ends = np.corrcoef(x, y)[0, 1], np.array([x.min(), x.max()])
    axes.plot(ends, y.mean() + correlation * y.std() / x.std() * (ends - x.mean()), color=colour, lw=1)
    if worded:
        box = {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 0.5}
        text = f"r = {round(correlation, 2) + 0:.2f}"
        axes.annotate(
            text, (0, 1), (3, -8 - 9 * position), "axes fraction", "offset points", c=colour, size=7.5, bbox=box
        )


def effect_boxes(name: str, design: "xarray.Dataset", true_effects: dict[str, Array]) -> Iterator[Block]:
    if "effect_mode" not in design or not design.sizes["effect"]:
        return
    modes = design["effect_mode"].where(design["status"].isin(AVERAGED)).transpose("effect", "method", ...).to_numpy()
    effects, methods = design["effect"].to_numpy(), design["method"].to_numpy()
    figure, grid = panels(len(effects), columns=4, height=2.4)
    for axes, effect, by_method in zip(grid, effects, modes):
        groups = [("true distribution", GREY, true_effects.get(effect, np.empty(0)))]
        groups += [(method, series_colour(at), own) for at, (method, own) in enumerate(zip(methods, by_method))]
        for position, (text, colour, values) in enumerate(groups):
            if len(values := values[np.isfinite(values)]):
                look: dict[str, Any] = {"widths": 0.6, "showfliers": False, "medianprops": {"color": INK}}
                parts = axes.boxplot(values, positions=[position], whis=(2.5, 97.5), patch_artist=True, **look)
                parts["boxes"][0].set(facecolor=colour, alpha=0.6, label=label(text, 60))
        axes.set(title=label(effect, 18), xticks=[])
    legend(figure)
    yield Plot(
        f"{name}/effects",
        figure,
        "The estimated effects of all units and replicates. Boxes hold 50% and whiskers 95%. Estimates spread less "
        "than true effects do, the more so the fewer data a unit has.",
    )

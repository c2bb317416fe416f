"""The sections of a study's report."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from workbench.reports.blocks import Block, Code, Folded, Plot, Section, Text, section
from workbench.reports.comparison import comparison_tables
from workbench.reports.designs import opening, repeated, thinned, time_label
from workbench.reports.effects import population_draws
from workbench.reports.equations import model_equations
from workbench.reports.estimates import effect_boxes, histograms, scatter_matrix
from workbench.reports.figures import BLUE, dots, label, legend, panels, series_colour, spaced
from workbench.reports.predictive import draw_units, time_bins
from workbench.reports.summary import as_yaml, versions
from workbench.results.study import Study
from workbench.simulation import simulate_panel
from workbench.study.experiment import Design
from workbench.study.replicates import simulate_replicate

PATHS, MOST_TIMES = 5000, 200


def study_sections(study: Study) -> Iterator[Section]:
    yield section("Results", comparison_tables, study)
    yield section("Error against time", _error_against_time, study)
    yield section("Model", model_equations, study.model)
    for position, name in enumerate(map(str, study.dataset["design"].to_numpy())):
        yield section(f"Design {name}: estimates", _estimates, study, position)
        yield section(f"Design {name}: data and effects", _data_and_effects, study, position)
    yield section("Repeating the study", _repeating, study)


def _estimates(study: Study, position: int) -> Iterator[Block]:
    design = study.dataset.isel(design=position)
    yield from histograms(design["design"].item(), design)
    yield from scatter_matrix(design["design"].item(), design)


def _data_and_effects(study: Study, position: int) -> Iterator[Block]:
    design = study._experiment.designs[position]
    yield _paths(study, design)
    draws = population_draws(design.model, design.panel, study._experiment.seed)
    yield from effect_boxes(design.name, study.dataset.isel(design=position), draws)


def _paths(study: Study, design: Design) -> Plot:
    experiment, model = study._experiment, design.model
    data = simulate_replicate(experiment, design, 0)
    data = opening(thinned(data.take(spaced(len(data.units), PATHS)), MOST_TIMES), 4 * MOST_TIMES)
    copies, random = -(-PATHS // len(data.units)), np.random.default_rng(experiment.seed)
    paths = simulate_panel(model, repeated(data, copies), experiment.simulator, random, conditional=design.conditional)
    tables = paths.values.reshape(copies, *data.values.shape)
    figure, grid = panels(len(model.measured), columns=2, height=2.9)
    for position, (axes, name) in enumerate(zip(grid, model.measured)):
        rows = np.flatnonzero(~np.isnan(data.values[:, position]))
        bins = [rows[each] for each in time_bins(data.time[rows], len(data.units), most_distinct=MOST_TIMES)]
        times, values = [np.median(data.time[each]) for each in bins], [tables[:, each, position] for each in bins]
        draw_units(axes, data, data.values[:, position], "units of the first replicate")
        lower, upper = np.transpose([np.nanquantile(each, (0.025, 0.975)) for each in values])
        axes.fill_between(times, lower, upper, color=BLUE, alpha=0.2, lw=0, label="95% of paths")
        axes.plot(times, list(map(np.nanmean, values)), color=BLUE, lw=2, label="mean")
        axes.set(xlabel=label(time_label(data)), ylabel=label(name))
    legend(figure)
    caption = f"Simulated data, with the mean and the 95% band of {len(paths.units)} paths at the true values."
    return Plot(f"{design.name}/paths", figure, caption)


def _error_against_time(study: Study) -> Iterator[Block]:
    summary, seconds = study.summary(), study.outcomes()["seconds"]
    errors = summary["rmse"][summary["rmse"] > 0]
    designs, methods = errors.index.unique("design"), list(study.dataset["method"].to_numpy())
    if not len(designs):
        yield Text("No method has an error to show: no estimate has a true value to be compared with.", "note")
        return
    figure, grid = panels(len(designs), columns=2, height=2.5)
    for axes, design in zip(grid, designs):
        by_method = errors[design].unstack("parameter").dropna(axis=1)
        for method, ratios in (by_method / by_method.min()).iterrows():
            colour, time = series_colour(methods.index(method)), seconds[design, method]
            dots(axes, np.full(len(ratios), time), ratios.to_numpy(), colour, alpha=0.5)
            axes.plot(time, np.exp(np.log(ratios).mean()), "D", color=colour, ms=7, label=label(method, 60))
        axes.set(title=label(design), xlabel="median seconds of a fit", ylabel="RMSE over the best method's")
        axes.set(xscale="log", xlim=(seconds.min() / 2.5, seconds.max() * 2.5))
        axes.set_yscale("log" if axes.dataLim.y1 > 10 else "linear")
        for axis in (each for each in (axes.xaxis, axes.yaxis) if each.get_scale() == "log"):
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 3) if high < 1000 * low else (1,)))
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
    legend(figure)
    yield Plot(
        "error_against_time",
        figure,
        "A dot is one parameter's root mean square error, over the smallest that any method reached for it; a diamond "
        "is their geometric mean. Only parameters that all methods estimate count. Lower left is better.",
    )


def _repeating(study: Study) -> Iterator[Block]:
    yield Text("Save the experiment below as experiment.yaml; it needs no other file. Then run:")
    yield Code("sdmem run experiment.yaml -o study.nc")
    yield Folded("experiment.yaml", [as_yaml(study.experiment)])
    yield versions(study.dataset.attrs)

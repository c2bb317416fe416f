"""A posterior's draws: beside the priors, along the chains, and in pairs."""

from collections.abc import Iterator

import numpy as np

from workbench.base.arrays import Array, spaced
from workbench.model.priors import Priors
from workbench.reports.blocks import Block, Plot, Text
from workbench.reports.figures import BLUE, ORANGE, dots, label, legend, log_axis, pair_panels, panels, series_colour
from workbench.results.result import FitResult

MOST_PAIRED, MOST_POINTS, MOST_TRACED = 12, 1500, 1000
SHOWN = (0.001, 0.999)


def _drawn(fit: FitResult) -> dict[str, Array]:
    """The quantities that vary, each of shape (chains, draws)."""
    assert fit._draws is not None
    pairs = zip(fit.model.quantities, np.moveaxis(fit._draws, 2, 0))
    return {name: each for name, each in pairs if np.isfinite(each).all() and np.ptp(each) > 0}


def prior_figures(fit: FitResult) -> Iterator[Block]:
    assert fit._draws is not None
    drawn, priors, thetas = _drawn(fit), Priors(fit.model), np.concatenate(fit._draws)
    bounds = {each.name: (each.lower, each.upper) for each in priors.model.parameters if each.is_free}
    figure, grid = panels(len(drawn), height=1.9)
    for axes, (name, values) in zip(grid, drawn.items()):
        low, high = np.quantile(values, SHOWN)
        heights, edges = np.histogram(values, 36, (low, high))
        axes.stairs(heights / values.size / np.diff(edges), edges, fill=True, color=BLUE, alpha=0.5, label="posterior")
        top = 1.4 * heights.max() / values.size / (edges[1] - edges[0])
        if name in bounds:
            left, right = np.clip([1.3 * low - 0.3 * high, 1.3 * high - 0.3 * low], *bounds[name])
            points = np.linspace(left, right, 202)
            density = priors.density(name, points[1:-1], thetas[spaced(len(thetas), 200)])
            axes.plot(points[1:-1], density, color=ORANGE, lw=1.4, label="prior", clip_on=density.max() > top)
        axes.set(xlabel=label(name), yticks=[], ylim=(0, top / 1.4 * 1.05 if axes.dataLim.y1 < top / 1.4 else top))
        axes.spines["left"].set_visible(False)
        axes.locator_params(axis="x", nbins=4)
    legend(figure)
    yield Plot(
        "priors",
        figure,
        "Each posterior, with its prior's density on the same scale. Where the two look alike, the data say little, "
        "and the choice of the prior matters.",
    )


def trace_figures(fit: FitResult) -> Iterator[Block]:
    drawn = _drawn(fit)
    figure, grid = panels(len(drawn), columns=2, height=1.5)
    for axes, (name, chains) in zip(grid, drawn.items()):
        places = spaced(chains.shape[1], MOST_TRACED)
        for position, chain in enumerate(chains):
            text = f"chain {position}" if len(chains) <= 10 else None
            axes.plot(
                places, chain[places], color=series_colour(position), lw=0.4, alpha=0.7, label=text, rasterized=True
            )
        axes.set(ylabel=label(name, 18))
        if _is_stretched(chains):
            log_axis(axes, "y")
    figure.supxlabel("draw", fontsize="medium")
    legend(figure)
    for handle in (each for keys in figure.legends for each in keys.get_lines()):
        handle.set(linewidth=2, alpha=1, rasterized=False)
    yield Plot("traces", figure, "Chains that have mixed overlap, with no trend and no long flat stretch.")


def _is_stretched(values: Array) -> bool:
    return bool(values.min() > 0 and values.max() > 30 * np.median(values))


def pair_figures(fit: FitResult) -> Iterator[Block]:
    every = {name: each.ravel() for name, each in _drawn(fit).items() if name in fit.model.values}
    if len(every) < 2:
        yield Text("There is only one parameter, and so no pair.", "note")
        return
    shown = [
        (f"log10 {name}", np.log10(each)) if _is_stretched(each) else (name, each)
        for name, each in list(every.items())[:MOST_PAIRED]
    ]
    figure, cells = pair_panels([label(name, 18) for name, _ in shown])
    for axes, across, up in cells:
        x, y = (shown[each][1][spaced(len(shown[each][1]), MOST_POINTS)] for each in (across, up))
        dots(axes, x, y, alpha=0.25)
    cut = f" Only the first {len(shown)} of {len(every)} are drawn." if len(shown) < len(every) else ""
    yield Plot("pairs", figure, f"Draws of the parameters in pairs. A narrow ridge marks two that trade off.{cut}")

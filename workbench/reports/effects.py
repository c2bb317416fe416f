"""The units' estimated effects against the distributions that were fitted to them."""

import math
from collections.abc import Iterator

import numpy as np

from workbench.arrays import Array
from workbench.data import Panel
from workbench.model import Model
from workbench.reports.blocks import Block, Plot
from workbench.reports.designs import opening, repeated
from workbench.reports.figures import BLUE, GREY, INK, dots, label, legend, panels, spaced
from workbench.results.fit import Fit
from workbench.simulation.paths import new_effects

DRAWS, MOST_UNITS, MOST_BARS = 20_000, 300, 60


def population_draws(model: Model, panel: Panel, seed: int) -> dict[str, Array]:
    """Effects of units like the panel's. Draws, unlike a formula, also cover covariates and `require`."""
    design = repeated(opening(panel, 1), max(DRAWS // len(panel.units), 1))
    parameters = {each.name: np.full(len(design.units), each.value) for each in model.parameters}
    return new_effects(model, design, parameters, np.random.default_rng(seed))


def effect_figures(fit: Fit, model: Model) -> Iterator[Block]:
    """`model` is at the estimates."""
    count, draws = len(fit._panel.units), population_draws(model, fit._panel, fit.config["seed"])
    figure, grid = panels(len(model.effects), columns=2 if len(model.effects) in (2, 4) else 3, height=2.5)
    levels, ranks = np.linspace(0.002, 0.998, 250), spaced(count, MOST_UNITS)
    columns = fit._value("effect_mode").T, fit._value("effect_sd").T, fit._value("shrinkage")
    for axes, effect, modes, spreads, shrinkage in zip(grid, model.effects, *columns):
        units, heights = np.argsort(modes)[ranks], (ranks + 0.5) / count
        axes.plot(np.quantile(draws[effect.name], levels), levels, color=BLUE, lw=1.8, label="fitted distribution")
        bars = spaced(len(units), MOST_BARS)
        centres, reach = modes[units[bars]], spreads[units[bars]]
        axes.hlines(heights[bars], centres - reach, centres + reach, color=GREY, lw=0.8, label="± one sd")
        dots(axes, modes[units], heights, INK, label="a unit's mode")
        axes.set(xlabel=label(effect.name), title="" if math.isnan(shrinkage) else f"shrinkage {shrinkage:.0%}")
        axes.locator_params(axis="x", nbins=5)
    figure.supylabel("share of units below", fontsize="medium")
    legend(figure)
    yield Plot(
        "effects",
        figure,
        "Each unit's effect at its rank, against the fitted distribution function. The points should follow the curve "
        "where shrinkage is low. Where it is high the data say little about single units, and the points crowd "
        "towards the centre even under the true model.",
    )

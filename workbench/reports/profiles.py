"""Profile likelihoods, where a fit has them."""

from collections.abc import Iterator

import numpy as np

from workbench.reports.blocks import Block, Plot
from workbench.reports.figures import BLUE, GREY, INK, label, legend, panels
from workbench.results.fit import Fit

CUTOFF = 1.920729410347062  # Half the 95% quantile of chi-squared with one degree of freedom.


def profile_figures(fit: Fit) -> Iterator[Block]:
    columns = map(fit._value, ("profile_value", "profile_loglik", "estimate", "std_error", "ci_lower", "ci_upper"))
    curves = [each for each in zip(fit.estimates, *columns) if np.isfinite(each[1] + each[2]).sum() > 1]
    if not curves:
        return
    figure, grid = panels(len(curves), height=2.1)
    for axes, (name, values, logliks, estimate, error, *ends) in zip(grid, curves):
        known = np.isfinite(values + logliks)
        order = np.argsort(values[known])
        values, falls = values[known][order], logliks[known][order] - fit.loglik
        axes.plot(values, falls, "o-", color=BLUE, ms=2.5, label="profile")
        if error > 0:
            near = np.linspace(max(values[0], estimate - 3 * error), min(values[-1], estimate + 3 * error), 60)
            axes.plot(
                near, -(((near - estimate) / error) ** 2) / 2, "--", color=GREY, label="parabola of the std. error"
            )
        axes.axhline(-CUTOFF, color=INK, lw=0.8, label="95% limit")
        axes.vlines([end for end in ends if np.isfinite(end)], -4, -CUTOFF, color=INK, lw=0.8, ls=":")
        axes.set(xlabel=label(name), ylim=(-4, max(0.3, falls.max() + 0.3)))
        if values[0] > 0 and values[-1] > 100 * max(values[0], estimate) and estimate < 100 * values[0]:
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", nbins=4)
    figure.supylabel("fall in log-likelihood", fontsize="medium")
    legend(figure)
    yield Plot(
        "profiles",
        figure,
        "The log-likelihood at each value, maximised over the other parameters. The interval ends where it crosses "
        "the line. Where it departs from the parabola, the standard error alone misleads.",
    )

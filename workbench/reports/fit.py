"""The sections of a fit's report."""

from collections.abc import Callable, Iterable, Iterator

from workbench.errors import InputError
from workbench.model import Model
from workbench.reports.blocks import Block, Section, section
from workbench.reports.effects import effect_figures
from workbench.reports.equations import model_equations
from workbench.reports.individuals import individual_fits, smoothed_states
from workbench.reports.predictive import predictive_check
from workbench.reports.profiles import profile_figures
from workbench.reports.residuals import residual_figures
from workbench.reports.summary import fit_summary, repeating
from workbench.results.fit import Fit


def fit_sections(fit: Fit) -> Iterator[Section]:
    def at_estimates(title: str, make: Callable[[Model], Iterable[Block]]) -> Section:
        return section(title, lambda: make(_fitted(fit)))

    yield section("Estimates", fit_summary, fit)
    yield section("Model", model_equations, fit.model)
    if "profile_value" in fit._variables:
        yield section("Profiles", profile_figures, fit)
    yield at_estimates("Predictive check", lambda model: predictive_check(model, fit._panel, fit.config["seed"]))
    yield at_estimates("Individual fits", lambda model: individual_fits(fit, model))
    if fit.model.observations:
        yield at_estimates("Smoothed states", lambda _: smoothed_states(fit))
    yield at_estimates("Residuals", lambda _: residual_figures(fit))
    if fit.model.effects:
        yield at_estimates("Effects", lambda model: effect_figures(fit, model))
    yield section("Repeating the fit", repeating, fit)


def _fitted(fit: Fit) -> Model:
    if fit.status == "failed":
        raise InputError("The fit failed, so there are no estimates to check.")
    return fit.model.with_values({each.name: fit.estimates[each.name] for each in fit.model.parameters})

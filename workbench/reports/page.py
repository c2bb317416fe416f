"""Results as one HTML page that needs no other file and no network."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from matplotlib.figure import Figure

from workbench.base.errors import counted
from workbench.base.outputs import PathLike, replacing
from workbench.base.version import VERSION
from workbench.model.schema import Model
from workbench.reports.blocks import Block, Chapter, Plot, Section, section, templates
from workbench.reports.comparison import comparison_tables
from workbench.reports.effects import effect_figures
from workbench.reports.equations import model_equations
from workbench.reports.figures import house_style, images
from workbench.reports.individuals import individual_fits, smoothed_states
from workbench.reports.posterior import pair_figures, prior_figures, trace_figures
from workbench.reports.predictive import data_figures, predictive_check
from workbench.reports.printing import fit_summary
from workbench.reports.profiles import profile_figures
from workbench.reports.repeating import repeating_fit
from workbench.reports.residuals import residual_figures
from workbench.reports.study import study_sections
from workbench.results.result import FitResult, StudyResult


class Report:
    """`figures` holds each matplotlib Figure by name. `html` is the page, and `save` writes it."""

    def __init__(self, chapters: Sequence[Chapter], figures: Mapping[str, Figure]) -> None:
        self._chapters, self.figures = chapters, dict(figures)

    @property
    def html(self) -> str:
        """Made anew each time, so it shows any change made to a figure."""
        with house_style():
            page = templates().get_template("page.html")
            return page.render(chapters=self._chapters, image=images, version=VERSION)

    def save(self, path: PathLike) -> None:
        """An earlier file of that name is replaced only once the new one is whole."""
        with replacing(path) as temporary:
            temporary.write_text(self.html, "utf-8")

    def __repr__(self) -> str:
        return f"Report with {counted(len(self.figures), 'figure')}: {', '.join(self.figures)}"


def compose_report(fits: Mapping[str, FitResult], studies: Mapping[str, StudyResult], splits: Sequence[str]) -> Report:
    """A chapter for each result, after one that compares the fits."""
    several = len(fits) + len(studies) > 1
    chapters: list[Chapter] = []
    figures: dict[str, Figure] = {}
    with house_style():
        if len(fits) > 1:
            chapters.append(Chapter("Comparison", [section("The fits side by side", comparison_tables, fits, {})]))
        for name, result in {**fits, **studies}.items():
            sections = list(fit_sections(fits[name], splits) if name in fits else study_sections(studies[name]))
            title = f"{result.kind.title()} of {result.model.name}"
            chapters.append(Chapter(f"{title}: {name}" if several and name != result.model.name else title, sections))
            plots = (block for each in sections for block in each.blocks if isinstance(block, Plot))
            figures |= {f"{name}/" * several + plot.name: plot.figure for plot in plots}
    return Report(chapters, figures)


def fit_sections(fit: FitResult, splits: Sequence[str]) -> Iterator[Section]:
    yield section("Estimates", fit_summary, fit)
    yield section("Model", model_equations, fit.model)
    if fit.status == "failed":
        yield section("Data", data_figures, fit.model, fit._panel)
    else:
        yield from _checks(fit, splits)
    yield section("Repeating the fit", repeating_fit, fit)


def _checks(fit: FitResult, splits: Sequence[str]) -> Iterator[Section]:
    def at_estimates(title: str, make: Callable[[Model], Iterable[Block]]) -> Section:
        values = {name: fit.estimates[name] for name in fit.model.values}
        return section(title, lambda: make(fit.model.with_values(values)))

    if "profile_value" in fit._variables:
        yield section("Profiles", profile_figures, fit)
    seed, draws = fit.config["seed"], None if fit._draws is None else fit._draws.reshape(-1, len(fit.estimates))
    if draws is not None:
        yield section("Priors and posteriors", prior_figures, fit)
        yield section("Traces", trace_figures, fit)
        yield section("Pairs", pair_figures, fit)
    yield at_estimates("Predictive check", lambda model: predictive_check(model, fit._panel, seed, splits, draws))
    yield at_estimates("Individual fits", lambda model: individual_fits(fit, model))
    if fit.model.observations:
        yield section("Smoothed states", smoothed_states, fit)
    yield section("Residuals", residual_figures, fit)
    if fit.model.effects:
        yield at_estimates("Effects", lambda model: effect_figures(fit, model))

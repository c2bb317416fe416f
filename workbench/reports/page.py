"""`report`: results as one HTML page that needs no other file and no network."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

import workbench
from workbench.data.names import counted
from workbench.errors import InputError
from workbench.outputs import PathLike, check_output, replacing
from workbench.reports.blocks import Chapter, Plot, section
from workbench.reports.comparison import comparison_tables
from workbench.reports.figures import house_style
from workbench.reports.fit import fit_sections
from workbench.reports.layouts import images
from workbench.reports.markup import templates
from workbench.reports.study import study_sections
from workbench.results.comparison import named_results


class Report:
    """`figures` holds each matplotlib Figure by name. `html` is the page, and `save` writes it."""

    def __init__(self, chapters: Sequence[Chapter], figures: Mapping[str, Figure]) -> None:
        self._chapters, self.figures = chapters, dict(figures)

    @property
    def html(self) -> str:
        """Made anew each time, so it shows any change made to a figure."""
        with house_style():
            page = templates().get_template("page.html")
            return page.render(chapters=self._chapters, image=images, version=workbench.__version__)

    def save(self, path: PathLike) -> None:
        """An earlier file of that name is replaced only once the new one is whole."""
        with replacing(path) as temporary:
            temporary.write_text(self.html, "utf-8")

    def __repr__(self) -> str:
        return f"Report with {counted(len(self.figures), 'figure')}: {', '.join(self.figures)}"


def report(*results: Any, output: PathLike | None = None) -> Report:
    """Tables and figures of fits, sweeps or studies. Each is a result or the path of one; a mapping gives them names.

    With `output` the page is written there. A section that cannot be made says why, on the page and in a warning.
    """
    if not results:
        raise InputError("There is nothing to report. Give one or more results, or their paths.")
    if output is not None:
        _refuse_other_suffix(check_output(output), output)
    fits, studies = named_results(results)
    several = len(fits) + len(studies) > 1
    chapters: list[Chapter] = []
    figures: dict[str, Figure] = {}
    with house_style():
        if len(fits) > 1:
            chapters.append(Chapter("Comparison", [section("The fits side by side", comparison_tables, fits)]))
        for name, result in {**fits, **studies}.items():
            sections = list(fit_sections(fits[name]) if name in fits else study_sections(studies[name]))
            title = f"{result.kind.title()} of {result.model.name}"
            chapters.append(Chapter(f"{title}: {name}" if several and name != result.model.name else title, sections))
            plots = (block for each in sections for block in each.blocks if isinstance(block, Plot))
            figures |= {f"{name}/" * several + plot.name: plot.figure for plot in plots}
    for chapter in chapters:
        for each in (each for each in chapter.sections if each.fault):
            warnings.warn(f'{chapter.title}: "{each.title}" could not be made. {each.fault}', stacklevel=2)
    made = Report(chapters, figures)
    if output is not None:
        made.save(output)
    return made


def _refuse_other_suffix(target: os.PathLike[str], given: PathLike) -> None:
    """`sdmem report -o *.nc` would otherwise put a page in the place of a result."""
    if os.path.splitext(target)[1].lower() not in (".html", ".htm"):
        raise InputError(f"{given}: a report is an HTML page. Give a name that ends in .html.")

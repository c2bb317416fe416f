"""`compare`: fits or studies side by side."""

import html
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from workbench.data.names import counted
from workbench.errors import InputError, nearest
from workbench.results import ranking, summaries, tables
from workbench.results.fit import Fit
from workbench.results.loading import load
from workbench.results.result import Result
from workbench.results.study import Study
from workbench.results.sweep import Sweep
from workbench.terminal import harmless, paragraph

FORMATS = ("text", "csv", "markdown", "latex")
TITLES = {
    "summary": "Estimates against the truth",
    "outcomes": "How the fits ended",
    "criteria": "Criteria",
    "estimates": "Estimates",
    "tests": "Likelihood-ratio tests",
}
_SHAPE = ("truth", "mean", "median", "lower", "upper", "skewness", "kurtosis")
_AVERAGES = (
    "Figures are over the `averaged` fits, which ended converged or boundary; `at_limit` of them left that "
    "parameter at a limit. `lower` and `upper` enclose 95% of the estimates, and `mc_error` is the Monte Carlo "
    "error of the mean. `seconds` is the median time of a fit."
)
_COVERAGE = "Coverage is over all replicates, of which `intervals` gave an interval: the others count as misses."


class Comparison:
    """Prints as tables. `tables` holds them as DataFrames, by name, and `notes` what a reader must know."""

    def __init__(self, frames: Mapping[str, pd.DataFrame], notes: Sequence[str]) -> None:
        self.tables, self.notes = dict(frames), list(notes)

    def text(self, format: str = "text", table: str | None = None) -> str:
        """As `text`, `csv`, `markdown` or `latex`; all tables, or the one that is named."""
        if format not in FORMATS:
            raise InputError(f'There is no format "{format}". {nearest(str(format), FORMATS, "formats")}')
        if table is not None and table not in self.tables:
            raise InputError(f'This comparison has no table "{table}". It has {", ".join(self.tables)}.')
        if format == "csv":
            return tables.as_csv(self.tables[table] if table else self._joined()).rstrip("\n")
        styles: dict[str, tuple[Callable[[pd.DataFrame], str], Callable[[str], str], Callable[[str], str]]] = {
            "text": (tables.as_text, lambda title: f"{title}\n", lambda note: paragraph(f"Note: {note}")),
            "markdown": (
                tables.as_markdown,
                lambda title: f"**{tables.markdown_text(title)}**\n",
                lambda note: f"- {tables.markdown_text(note)}",
            ),
            "latex": (tables.as_latex, lambda title: f"% {title}", lambda note: f"% {note}"),
        }
        body, heading, remark = styles[format]
        parts = [f"{heading(title)}\n{body(frame)}" for title, frame in self._shown(table)]
        return "\n\n".join(filter(None, [*parts, "\n".join(remark(_one_line(note)) for note in self.notes)]))

    def _shown(self, only: str | None = None) -> list[tuple[str, pd.DataFrame]]:
        """For reading: without empty columns, and a study's estimates in two tables for each design, to fit a page."""
        shown = []
        for name, frame in self.tables.items():
            if only not in (None, name):
                continue
            empty = [column for column in frame if frame[column].isna().all() or (frame[column] == "").all()]
            idle = [each for each in ("intervals", "evaluated") if each in frame and not frame[each].any()]
            frame = frame.drop(columns=empty + idle)
            if name != "summary":
                shown.append((TITLES[name], frame))
                continue
            for design, part in frame.groupby("design", sort=False):
                part = part.droplevel("design")
                order = pd.factorize(part.index.get_level_values("parameter"))[0].argsort(kind="stable")
                part = part.reorder_levels(["parameter", *part.index.names[:-1]]).iloc[order]
                where, accuracy = f"design {_one_line(str(design))}", [each for each in part if each not in _SHAPE]
                shown.append((f"{TITLES[name]}: {where}", part.drop(columns=accuracy)))
                shown.append((f"Accuracy: {where}", part[accuracy]))
        return shown

    def _joined(self) -> pd.DataFrame:
        """One rectangle: each parameter's row, with the figures of the fits that it comes from."""
        if "summary" in self.tables and "criteria" in self.tables:
            raise InputError(
                f"One CSV table cannot hold both fits and studies. Name a table: {', '.join(self.tables)}."
            )
        names = ("summary", "outcomes") if "summary" in self.tables else ("estimates", "criteria")
        rows, shared = (self.tables[name] for name in names)
        if "tests" in self.tables:
            shared = shared.join(self.tables["tests"].reset_index("null").rename_axis("fit"))
        joined = rows.reset_index().merge(shared.reset_index(), "left", list(shared.index.names))
        return joined.set_index(list(rows.index.names))

    def __str__(self) -> str:
        return self.text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = [f"<p><b>{html.escape(title)}</b></p>{tables.as_html(frame)}" for title, frame in self._shown()]
        return "".join([*parts, *(f"<p>{html.escape(note)}</p>" for note in self.notes)])


def _one_line(text: str) -> str:
    return harmless(" ".join(text.split()))


def compare(*results: Any, test: bool = False) -> Comparison:
    """Set fits or studies side by side. Each is a result or the path of one; a mapping gives them names.

    Fits of the same data are ranked by AIC and BIC. `test` adds the likelihood-ratio test of each fit against the
    next larger, allowing for a variance of zero.
    """
    fits, studies = named_results(results)
    frames: dict[str, pd.DataFrame] = {}
    notes: list[str] = []
    if studies:
        frames["summary"] = _stacked({name: study.summary() for name, study in studies.items()})
        frames["outcomes"] = _stacked({name: study.outcomes() for name, study in studies.items()})
        notes += _study_notes(studies, frames)
    if fits:
        frames["criteria"], remarks = ranking.criteria(fits)
        frames["estimates"] = ranking.estimates(fits)
        notes += remarks
    if test:
        from workbench.results.likelihood_ratio import likelihood_ratios

        frames["tests"], remarks = likelihood_ratios(fits)
        notes += remarks
    return Comparison(frames, notes)


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return next(iter(frames.values())) if len(frames) == 1 else pd.concat(frames, names=["study"])


def _study_notes(studies: Mapping[str, Study], frames: Mapping[str, pd.DataFrame]) -> list[str]:
    notes = [_AVERAGES]
    if frames["summary"]["coverage"].notna().any():
        notes.append(_COVERAGE)
    if frames["outcomes"]["evaluated"].any():
        notes.append("Fits that only `evaluated` the likelihood are averaged too: their estimates are their starts.")
    for name, study in studies.items():
        prefix = f"{name}, " * (len(studies) > 1)
        for design, count, first in summaries.simulation_warnings(study.dataset):
            notes.append(f"The simulation of {prefix}{design} warned in {counted(count, 'replicate')}: {first}")
        for each in summaries.failures(study.dataset):
            where = f"{prefix}{each['design']}, {each['method']}"
            notes.append(
                f"Left out of {where}: {each['count']} {each['status']}. The first is replicate {each['replicate']}: "
                f"{each['message']}"
            )
    return notes


def named_results(results: Sequence[Any]) -> tuple[dict[str, Fit], dict[str, Study]]:
    given: list[tuple[str | None, Any]] = []
    for each in results:
        if isinstance(each, Mapping):
            given += [(str(name), result) for name, result in each.items()]
        else:
            given += [(None, result) for result in (each if isinstance(each, list | tuple) else [each])]
    if not given:
        raise InputError("There is nothing to compare. Give one or more results, or their paths.")
    found: list[tuple[str, Result]] = []
    for name, result in given:
        if isinstance(result, str | os.PathLike):
            name, result = name or os.fspath(result), load(result)
        if not isinstance(result, Fit | Study | Sweep):
            raise InputError(f"Only fits and studies, or their paths, can be compared, not a {type(result).__name__}.")
        name = name or result.model.name
        if isinstance(result, Sweep):
            found += [(f"{name} " * (len(given) > 1) + label, fit) for label, fit in result.fits.items()]
        else:
            found.append((name, result))
    seen: Counter[str] = Counter()
    named: dict[str, Result] = {}
    for name, result in found:
        label = name
        while label in named:
            seen[name] += 1
            label = f"{name} ({seen[name] + 1})"
        named[label] = result
    fits = {name: each for name, each in named.items() if isinstance(each, Fit)}
    return fits, {name: each for name, each in named.items() if isinstance(each, Study)}

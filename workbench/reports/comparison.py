"""A comparison as text, and on a page."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from workbench.base.errors import InputError, nearest
from workbench.base.frames import pd
from workbench.base.terminal import harmless, paragraph
from workbench.reports import tables
from workbench.reports.blocks import Block, Table, Text
from workbench.results.comparison import side_by_side
from workbench.results.result import FitResult, StudyResult, refuse_unknown_labels

FORMATS = ("text", "csv", "markdown", "latex")
TITLES = {
    "summary": "Estimates against the truth",
    "outcomes": "How the fits ended",
    "criteria": "Criteria",
    "estimates": "Estimates",
    "tests": "Likelihood-ratio tests",
}
_SHAPE = ("truth", "mean", "median", "lower", "upper", "skewness", "kurtosis")


class Comparison:
    """Prints as tables. `tables` holds them as DataFrames, by name, and `notes` what a reader must know."""

    def __init__(self, frames: Mapping[str, pd.DataFrame], notes: Sequence[str]) -> None:
        self.tables, self.notes = dict(frames), list(notes)

    def sel(self, **labels: Any) -> Comparison:
        """Only the rows with these labels, as in `sel(method="cfe")` or `sel(parameter=["a", "b"])`.

        Among fits, `method` stands for `fit`. A table without such a column is kept whole.
        """
        frames = dict(self.tables)
        for given, wanted in labels.items():
            levels = dict.fromkeys(str(name) for frame in frames.values() for name in frame.index.names)
            if (name := "fit" if given == "method" and given not in levels else given) not in levels:
                raise InputError(f'This comparison has no column "{given}". {nearest(given, levels, "columns")}')
            columns = {
                key: each.index.get_level_values(name) for key, each in frames.items() if name in each.index.names
            }
            refuse_unknown_labels(given, wanted, pd.Index([label for each in columns.values() for label in each]))
            frames |= {key: frames[key][each.isin(np.ravel(np.array(wanted, object)))] for key, each in columns.items()}
        return Comparison(frames, self.notes)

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
            "latex": (tables.as_latex, lambda title: f"% {title}\n\\medskip\\noindent", lambda note: f"% {note}"),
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


def comparison_tables(fits: Mapping[str, FitResult], studies: Mapping[str, StudyResult]) -> Iterator[Block]:
    comparison = Comparison(*side_by_side(fits, studies))
    for title, frame in comparison._shown():
        header, rows, is_text = tables.cells(frame)
        left = [position for position, each in enumerate(is_text) if each]
        yield Table([name.replace("_", " ") for name in header], rows, left, title)
    yield from (Text(note, "note") for note in comparison.notes)

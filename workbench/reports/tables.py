"""A DataFrame as a table for the terminal, a spreadsheet, Markdown, LaTeX or a notebook. Text stays text in each."""

from __future__ import annotations

import csv
import html
import io
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from workbench.base import terminal
from workbench.base.frames import pd

# Likelihoods are read by their differences, so they keep their decimals however large they are.
_DECIMALS = {
    **dict.fromkeys(("loglik", "aic", "bic", "delta_aic", "delta_bic", "statistic"), 3),
    **dict.fromkeys(("coverage", "share_converged"), 3),
    **dict.fromkeys(("skewness", "kurtosis"), 2),
}
_DIGITS = dict.fromkeys(("mc_error", "seconds"), 2) | dict.fromkeys(("bias", "rmse", "std_error", "p_value"), 3)
LATEX_WIDTH = 75  # Characters.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_SIGNED = re.compile(r"[+-]\d+\.?\d*")
_SEPARATOR = re.compile("[;\t\r]")
_LATEX = {
    **{each: f"\\{each}" for each in "&%$#_{}"},
    **{each: f"{{{each}}}" for each in "[]*"},  # After the \\ that ends a row, these would start its options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau"
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_LATEX |= {
    letter: "o" if name == "o" else f"$\\{name}$"
    for letter, name in zip(
        "αβγδεζηθικλμνξοπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", f"{_GREEK} upsilon varphi chi psi omega {_GREEK_CAPITALS}".split()
    )
}


class Cells(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    is_text: list[bool]  # For each column.


def cells(frame: pd.DataFrame) -> Cells:
    """Rounded for reading. A label is left blank where it, and all to its left, repeat the row above."""
    flat, levels = frame.reset_index(), frame.index.nlevels
    is_text = [at < levels or not pd.api.types.is_numeric_dtype(flat[name]) for at, name in enumerate(flat)]
    rows, above = [], None
    for record in flat.to_dict("records"):
        row = [_cell(str(name), value, record) for name, value in record.items()]
        same = 0 if above is None else next((at for at in range(levels - 1) if row[at] != above[at]), levels - 1)
        rows.append([""] * same + row[same:])
        above = row
    return Cells(list(map(str, flat)), rows, is_text)


def _cell(column: str, value: Any, record: dict[Any, Any]) -> str:
    if isinstance(value, str):
        return terminal.harmless(value).replace("\n", " ")
    if isinstance(value, numbers.Integral):
        return str(value)
    if pd.isna(value):
        return "-"
    if column in _DECIMALS and abs(value) < 1e12:
        return f"{value:.{_DECIMALS[column]}f}"
    # A mean near 1e6 needs more digits than usual for its spread to show.
    is_summary = "upper" in record and "mean" in record
    spread = (record["upper"] - record["lower"]) / 4 if is_summary else record.get("std_error", math.nan)
    needed = 2 + math.ceil(math.log10(abs(value) / spread)) if 0 < spread < abs(value) < math.inf else 0
    return terminal.number(value, _DIGITS.get(column) or min(15, max(4 if is_summary else 6, needed)))


def as_text(frame: pd.DataFrame) -> str:
    header, rows, is_text = cells(frame)
    return terminal.table(header, rows, left=[at for at, each in enumerate(is_text) if each])


def as_csv(frame: pd.DataFrame) -> str:
    """Every digit. A spreadsheet would run text that starts like a formula, so an apostrophe goes before it."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return "" if pd.isna(value) else value
        return "'" + value if _FORMULA.match(value) else value

    flat, text = frame.reset_index(), io.StringIO()
    # All text is quoted, or a spreadsheet that splits at semicolons would find a formula inside a label.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_MINIMAL)
    quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(flat.columns)
    for record in flat.to_dict("records"):
        row = list(map(cell, record.values()))
        (quoting if any(isinstance(each, str) and _SEPARATOR.search(each) for each in row) else writer).writerow(row)
    return text.getvalue()


def as_data_csv(table: pd.DataFrame) -> str:
    """A table to be read again. An apostrophe would change a label, so a formula gets a tab, which the reader trims."""
    table, quoting = table.copy(deep=False), False
    for name in (name for name in table if not pd.api.types.is_numeric_dtype(table[name])):
        texts = [each for each in table[name].unique() if isinstance(each, str)]
        guarded = {each: "\t" + each for each in texts if _FORMULA.match(each) and not _SIGNED.fullmatch(each)}
        if guarded:
            table[name] = table[name].map(lambda each, guarded=guarded: guarded.get(each, each))
        quoting |= bool(guarded) or any(map(_SEPARATOR.search, texts))
    return table.to_csv(
        index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if quoting else csv.QUOTE_MINIMAL
    )


def markdown_text(text: str) -> str:
    # An underscore inside a word is no emphasis, and most names have one.
    return re.sub(r"[\\`*\[\]<>|~$&#]|(?<![^\W_])_|_(?![^\W_])", lambda match: "\\" + match[0], text)


def as_markdown(frame: pd.DataFrame) -> str:
    header, rows, is_text = cells(frame)
    rule = [":--" if each else "--:" for each in is_text]
    lines = [list(map(markdown_text, row)) for row in (header, *rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in (lines[0], rule, *lines[1:]))


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(each, each) for each in text)


def _latex_number(text: str) -> str:
    if text == "-":
        return "--"
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text).replace("inf", r"\infty") + "$"


def as_latex(frame: pd.DataFrame) -> str:
    """A `tabular` that needs no package; in small print if it would run off the page."""
    header, rows, is_text = cells(frame)

    def line(row: Sequence[str], kinds: Sequence[bool]) -> str:
        return " & ".join((latex_text if text else _latex_number)(cell) for cell, text in zip(row, kinds)) + r" \\"

    opening = f"\\begin{{tabular}}{{{''.join('l' if each else 'r' for each in is_text)}}}"
    top, body = line(header, [True] * len(header)), (line(row, is_text) for row in rows)
    text = "\n".join([opening, r"\hline", top, r"\hline", *body, r"\hline", r"\end{tabular}"])
    if sum(3 + max(map(len, column)) for column in zip(header, *rows)) > LATEX_WIDTH:
        return r"{\footnotesize\setlength{\tabcolsep}{3pt}" + f"\n{text}}}"
    return text


def as_html(frame: pd.DataFrame) -> str:
    header, rows, is_text = cells(frame)

    def line(tag: str, row: Sequence[str]) -> str:
        sides = ("left" if each else "right" for each in is_text)
        parts = (f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>' for cell, side in zip(row, sides))
        return f"<tr>{''.join(parts)}</tr>"

    return (
        f"<table><thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
    )

"""What a page is made of, and its HTML. Every string here is plain text, which the template escapes."""

import functools
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from markupsafe import Markup, escape

from workbench.base.errors import reason
from workbench.base.terminal import harmless

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure


class Text(NamedTuple):
    text: str
    tone: str = "plain"  # or "note", "warning"


class Table(NamedTuple):
    header: Sequence[str]  # Empty for a list of names and values.
    rows: Sequence[Sequence[str]]
    left: Collection[int] = (0,)  # The columns that hold words.
    caption: str = ""


class Plot(NamedTuple):
    name: str  # Its key in `Report.figures`.
    figure: "Figure"
    caption: str


class Code(NamedTuple):
    text: str


class Equations(NamedTuple):
    caption: str
    lines: Sequence[Markup]


class Folded(NamedTuple):
    """Shown on a click."""

    summary: str
    blocks: Sequence["Block"]


Block: TypeAlias = Text | Table | Plot | Code | Equations | Folded


@dataclass
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)
    fault: str = ""  # Why it stops short, if it does.


class Chapter(NamedTuple):
    title: str
    sections: Sequence[Section]


def section(title: str, make: Callable[..., Iterable[Block]], *arguments: object) -> Section:
    """Whatever `make` yields. One section's failure is shown in its place, and costs none of the others."""
    made = Section(title)
    try:
        made.blocks.extend(make(*arguments))
    except Exception as error:
        made.fault = reason(error)
    return made


@functools.cache
def templates() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("workbench", "reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["prose"] = _prose
    return environment


def _printable(value: Any) -> Any:
    return harmless(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _prose(text: str) -> Markup:
    """Messages mark names and flags with backticks."""
    return Markup(re.sub(r"`([a-z_-]+)`", r"<code>\1</code>", str(escape(harmless(text)))))


def fragment(blocks: Sequence[Block]) -> str:
    """Text and tables for a notebook, which styles them itself."""
    return templates().from_string('{% from "blocks.html" import show %}{{ show(blocks) }}').render(blocks=blocks)

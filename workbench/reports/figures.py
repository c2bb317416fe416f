"""The look that all figures share, and their images. They are plain `Figure` objects: pyplot is never touched."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from workbench.base.arrays import Array
from workbench.base.terminal import harmless

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, INK, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#1d2329", "#8b96a1"
_SERIES = (BLUE, ORANGE, GREEN, PINK, "#e69f00", "#56b4e9", "#7a4b00", "#5d3a9b", "#999933", INK)
WIDTH = 8.4  # Inches, of a figure that fills the page.
MARGIN = 0.5  # Inches of a figure's height that its legend takes.
_STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "figure.constrained_layout.hspace": 0.05,
    "figure.constrained_layout.wspace": 0.04,
    "legend.columnspacing": 1.4,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "svg.fonttype": "none",  # Text stays text, so the browser draws scripts that matplotlib's font lacks.
    "svg.hashsalt": "sdmem",
}
NARROW = 4.2  # Inches. At a phone's width its text is then about as large as a caption's.


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def series_colour(position: int) -> str:
    return _SERIES[position % len(_SERIES)]


def label(text: object, longest: int = 32) -> str:
    """A user's text as matplotlib will print it: not as mathematics, and not hidden for a leading underscore."""
    text = harmless(str(text)).replace("\n", " ")
    text = text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def panels(count: int, columns: int = 3, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    """A figure with this many axes, in rows. A single one is narrow enough for a phone."""
    used = math.ceil(count / math.ceil(count / columns))
    rows, width = math.ceil(count / used), max(WIDTH * used / columns, 4.8)
    figure = Figure(figsize=(width, height * rows + MARGIN), layout="constrained")
    return figure, [figure.add_subplot(rows, used, position + 1) for position in range(count)]


def pair_panels(texts: Sequence[str]) -> tuple[Figure, list[tuple[Axes, int, int]]]:
    """A triangle of axes for these quantities, each with the positions of its horizontal and its vertical one."""
    size, pairs = len(texts) - 1, []
    side = min(WIDTH, 3.2 + 1.1 * size)
    figure = Figure(figsize=(side, side))
    # Fixed margins: a layout engine takes seconds over so many axes.
    left, bottom = 0.8 / side, (0.8 if size > 6 else 0.5) / side
    cells = figure.add_gridspec(size, size, left=left, bottom=bottom, right=0.99, top=0.99, hspace=0.1, wspace=0.1)
    for row, column in np.transpose(np.tril_indices(size)).tolist():
        pairs.append((axes := figure.add_subplot(cells[row, column]), column, row + 1))
        for axis, text, outer in (
            (axes.xaxis, texts[column], row == size - 1),
            (axes.yaxis, texts[row + 1], column == 0),
        ):
            if outer:
                axis.get_major_locator().set_params(nbins=3)  # type: ignore[call-arg]
                axis.set_label_text(text, fontsize=8 if size > 6 else "medium")
            else:
                axis.set_ticks([])
        axes.tick_params(labelsize=8)
        axes.tick_params(axis="x", labelrotation=90 if size > 6 else 0)
    return figure, pairs


def legend(figure: Figure) -> None:
    """One legend above the panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries = entries | {text: handle for text, handle in zip(labels, handles) if text not in entries}
    if not entries:
        return
    room = figure.get_figwidth() * 13.5  # Letters in a line; a key and its gaps take the place of five.
    fits = sum(len(text) + 5 for text in entries) <= room
    columns = len(entries) if fits else max(1, int(room // (max(map(len, entries)) + 5)))
    size = min(1, room / (max(map(len, entries)) + 5)) * matplotlib.rcParams["font.size"]
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns, fontsize=size)


def dots(axes: Axes, x: Array, y: Array, colour: str = BLUE, **options: Any) -> None:
    """Many points become smaller, fainter and a bitmap, so that the page stays light."""
    many = len(x) > 600
    look = {"markersize": 2 if many else 3.5, "alpha": 0.35 if many else 0.85, "rasterized": many}
    options = look | options
    axes.plot(x, y, "o", color=colour, markeredgewidth=0, **options)


def skewed(values: Array) -> bool:
    """Whether these are positive, and a plain axis would squeeze most of them against its lower end."""
    return bool(len(values) and values.min() > 0 and values.max() > 8 * np.median(values) > 24 * values.min())


def log_axis(axes: Axes, which: str) -> None:
    """Make "x" or "y" logarithmic, once its data are drawn, with ticks that read as plain numbers."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    between = (1, 2, 5) if high < 30 * low else (1, 3) if high < 1000 * low else (1,)
    axis.set_major_locator(LogLocator(subs=between, numticks=5 if len(between) == 1 else 12))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def count_axis(axes: Axes, which: str) -> None:
    """Like `log_axis`, but with a place for zero."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    getattr(axes, f"set_{which}scale")("symlog", linthresh=1, linscale=0.4)
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set(**{f"{which}lim": (-0.3, 1.5 * max(axis.get_data_interval()[1], 1))})


class Images(NamedTuple):
    """Data URLs. `narrow` is empty for a figure that has only one arrangement."""

    wide: str
    narrow: str


def images(figure: Figure) -> Images:
    wide, cells = _data_url(figure), [axes.get_subplotspec() for axes in figure.axes]
    grids = {None if cell is None else cell.get_geometry()[:2] for cell in cells}
    # A matrix has no layout engine, and a figure to which its user has added axes has no single grid.
    if figure.get_layout_engine() is None or len(grids) != 1 or (shape := grids.pop()) is None or shape[1] == 1:
        return Images(wide, "")
    with _rearranged(figure, *shape):
        return Images(wide, _data_url(figure))


@contextlib.contextmanager
def _rearranged(figure: Figure, rows: int, columns: int) -> Iterator[None]:
    """Large panels go in one column and small ones in two, until the block ends."""
    (width, height), legends = figure.get_size_inches(), figure.legends
    cells = [axes.get_subplotspec() for axes in figure.axes]
    across = 1 if width / columns > 3 else 2
    down = math.ceil(len(cells) / across)
    grid = figure.add_gridspec(down, across)
    try:
        for position, axes in enumerate(figure.axes):
            axes.set_subplotspec(grid[position])
        figure.set_size_inches(NARROW, 0.9 * (height - MARGIN) / rows * down + 1.6 * MARGIN)
        figure.legends = []
        if legends:
            legend(figure)
        yield
    finally:
        figure.legends = legends
        figure.set_size_inches(width, height)
        for axes, cell in zip(figure.axes, cells):
            assert cell is not None
            axes.set_subplotspec(cell)


def _data_url(figure: Figure) -> str:
    content, engine = io.BytesIO(), figure.get_layout_engine()
    # Left to `savefig`, the layout would cost a second drawing of everything.
    if engine is not None:
        engine.execute(figure)
    figure.set_layout_engine(None)
    try:
        figure.savefig(content, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    finally:
        figure.set_layout_engine(engine)
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()

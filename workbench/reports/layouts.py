"""A figure as images for the page: as it is, and with its panels rearranged for a phone."""

import base64
import contextlib
import io
import math
from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from workbench.reports.figures import MARGIN, legend

NARROW = 4.2  # Inches. At a phone's width its text is then about as large as a caption's.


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

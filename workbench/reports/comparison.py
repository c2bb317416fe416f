"""The tables of `compare`, on a page."""

from collections.abc import Iterator
from typing import Any

from workbench.reports.blocks import Block, Table, Text
from workbench.results.comparison import compare
from workbench.results.tables import cells


def comparison_tables(results: Any) -> Iterator[Block]:
    comparison = compare(results)
    for title, frame in comparison._shown():
        header, rows, is_text = cells(frame)
        left = [position for position, each in enumerate(is_text) if each]
        yield Table([name.replace("_", " ") for name in header], rows, left, title)
    yield from (Text(note, "note") for note in comparison.notes)

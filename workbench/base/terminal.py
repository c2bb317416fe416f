"""For the terminal: plain-text tables and numbers, and the progress of long work."""

import contextlib
import contextvars
import datetime
import itertools
import math
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

WIDTH = 100
LINE_EVERY = 10.0  # Seconds, where standard error is a log and not a terminal.
_REPORTED = contextvars.ContextVar[list[float] | None]("reported", default=None)  # When work began, and last wrote.


def harmless(text: str) -> str:
    """Users' text with control characters, which could steer a terminal, spelled out."""
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)


def number(value: float, digits: int = 6) -> str:
    """Without thousands separators; a dash where there is none."""
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def paragraph(text: str) -> str:
    return textwrap.fill(harmless(text), WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Iterable[int] = (0,)) -> str:
    """Columns aligned to the right, but for those in `left`. No cell is ever cut to fit a window."""
    left, lines = set(left), [[harmless(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in itertools.zip_longest(*lines, fillvalue="")]

    def padded(position: int, cell: str) -> str:
        room = " " * (widths[position] - _width(cell))
        return cell + room if position in left else room + cell

    top, *body = ("   ".join(itertools.starmap(padded, enumerate(line))).rstrip() for line in lines)
    rule = " ".join("-" * (width + (at > 0) + (at < len(widths) - 1)) for at, width in enumerate(widths))
    return "\n".join([top, rule, *body])


def _width(text: str) -> int:
    """In a terminal's cells."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


@contextlib.contextmanager
def reporting(shown: bool) -> Iterator[None]:
    """Within this, `report_progress` writes to standard error."""
    began = time.monotonic()
    token = _REPORTED.set([began, began] if shown else None)
    try:
        yield
    finally:
        _REPORTED.reset(token)


def report_progress(text: str, at_once: bool = False) -> None:
    """A line on long work, unless the last one was only a short while ago."""
    if (times := _REPORTED.get()) is not None and (at_once or time.monotonic() > times[1] + LINE_EVERY):
        times[1] = time.monotonic()
        print(f"[{datetime.timedelta(seconds=round(times[1] - times[0]))}] {text}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def showing_progress(done: int, total: int, shown: bool, noun: str = "fits") -> Iterator[Callable[[int], None]]:
    """A function to call with the number that each batch adds."""
    if not shown:
        yield lambda count: None
        return
    if done:
        print(f"Continuing from {done} of {total} {noun}.", file=sys.stderr, flush=True)
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal or console.is_jupyter or console.is_dumb_terminal:
        yield _lines(done, total, noun)
        return
    from rich import progress

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), f"{noun},", progress.TimeRemainingColumn(), "left")
    with progress.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda count: bar.advance(task, count)


def _lines(done: int, total: int, noun: str) -> Callable[[int], None]:
    # From the first result on: the time that workers take to start says nothing about the rest.
    first: tuple[float, int] | None = None
    printed = 0.0

    def advance(count: int) -> None:
        nonlocal done, first, printed
        done, now = done + count, time.monotonic()
        if first is None:
            first, printed = (now, done), now
        elif now > printed + LINE_EVERY and done < total:
            left = datetime.timedelta(seconds=round((now - first[0]) * (total - done) / (done - first[1])))
            print(f"{done}/{total} {noun}, {left} left", file=sys.stderr, flush=True)
            printed = now

    return advance

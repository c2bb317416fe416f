"""How far a study has come, on standard error."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator

LINE_EVERY = 10.0  # Seconds, where standard error is a log and not a terminal.


@contextlib.contextmanager
def showing_progress(done: int, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """A function to call with the number of fits that each batch adds."""
    if not shown:
        yield lambda count: None
        return
    from rich import progress
    from rich.console import Console

    if done:
        print(f"Continuing from {done} of {total} fits.", file=sys.stderr, flush=True)
    console = Console(stderr=True)
    if not console.is_terminal or console.is_jupyter or console.is_dumb_terminal:
        yield _lines(done, total)
        return
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), "fits,", progress.TimeRemainingColumn(), "left")
    with progress.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda count: bar.advance(task, count)


def _lines(before: int, total: int) -> Callable[[int], None]:
    done, began = before, time.monotonic()
    printed = began

    def advance(count: int) -> None:
        nonlocal done, printed
        done += count
        if (now := time.monotonic()) > printed + LINE_EVERY and done < total:
            left = datetime.timedelta(seconds=round((now - began) * (total - done) / (done - before)))
            print(f"{done}/{total} fits, {left} left", file=sys.stderr, flush=True)
            printed = now

    return advance

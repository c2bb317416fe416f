"""Errors that are shown to users as one message, and the wording that they share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message gives the place, the cause and the way out; the command exits with 2."""


def nearest(name: str, known: Iterable[str], noun: str = "names") -> str:
    """A sentence that offers the known name closest to `name`, or lists them when none is close."""
    names = [str(each) for each in known]
    by_folded = {each.casefold(): each for each in names}
    close = difflib.get_close_matches(name[:100].casefold(), by_folded, n=1, cutoff=0.5)
    if close:
        return f'Did you mean "{by_folded[close[0]]}"?'
    return f"Known {noun}: {listed(names, 20)}." if names else f"There are no {noun} here."


def listed(names: Iterable[str], most: int = 5) -> str:
    """Names joined by commas, cut after `most`."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest

"""A limit on the work that SymPy spends on one expression.

No limit on size gives one: asked whether a dozen nested `tanh` are finite, SymPy expands them for hours.
"""

import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from workbench.model.syntax import ExpressionError

# Calls, not seconds, so that a busy machine reads the same files as an idle one.
MAX_CALLS = 2_000_000


class _Spent(BaseException):
    """Not an `Exception`, which SymPy would catch on the way up."""


@contextmanager
def limited_effort() -> Iterator[None]:
    """Counts through the profiling hook, which unlike a signal works in any thread and on Windows."""
    calls = 0

    def count(frame: FrameType, event: str, _: object) -> None:
        nonlocal calls
        if event == "call":
            calls += 1
            # Python discards what is raised while a generator is being closed.
            if calls > MAX_CALLS and not frame.f_code.co_flags & inspect.CO_GENERATOR:
                raise _Spent

    if sys.getprofile() is not None:
        yield
        return
    sys.setprofile(count)
    try:
        yield
    except _Spent:
        raise ExpressionError("the algebra takes too long. Write it with fewer functions inside each other.") from None
    finally:
        sys.setprofile(None)

"""A limit on the work that SymPy spends. It counts calls, not seconds, so a busy machine does what an idle one does.

No limit on size gives one: asked whether a dozen nested `tanh` are finite, SymPy expands them for hours.
"""

import inspect
import sys
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

import sympy

T = TypeVar("T")


class _Spent(BaseException):
    """Not an `Exception`, which SymPy would catch on the way up."""


def within_budget(work: Callable[[], T], most_calls: int) -> T | None:
    """The result of `work`; None if it takes more calls. Unlike a signal, this works in any thread and on Windows."""
    sympy.Symbol("x") + 1  # SymPy's first sum imports more of it, which counting would slow down and charge for.
    calls, earlier = 0, sys.gettrace()

    def count(frame: FrameType, *_: object) -> None:
        nonlocal calls
        calls += 1
        # Python discards what is raised while a generator is being closed.
        if calls > most_calls and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            raise _Spent

    sys.settrace(count)
    try:
        return work()
    except _Spent:
        return None
    finally:
        sys.settrace(earlier)

"""pandas, imported only when it is first used. It would take a quarter of the time of a fit from a text file."""

import importlib
import sys
from typing import TYPE_CHECKING, Any, TypeGuard


class _Waiting:
    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(importlib.import_module("pandas"), name))
        return getattr(self, name)


if TYPE_CHECKING:
    import pandas as pd
else:
    pd = _Waiting()

__all__ = ["is_frame", "pd"]


def is_frame(value: object) -> "TypeGuard[pd.DataFrame]":
    return "pandas" in sys.modules and isinstance(value, pd.DataFrame)

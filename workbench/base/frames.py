"""pandas, imported only when it is first used. It would take a quarter of the time of a fit from a text file."""

import importlib
import sys
from typing import TYPE_CHECKING, Any, TypeGuard


class Waiting:
    """Stands for a module, which is imported when one of its names is first used."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(importlib.import_module(self._module), name))
        return getattr(self, name)


if TYPE_CHECKING:
    import pandas as pd
else:
    pd = Waiting("pandas")

__all__ = ["Waiting", "is_frame", "pd"]


def is_frame(value: object) -> "TypeGuard[pd.DataFrame]":
    return "pandas" in sys.modules and isinstance(value, pd.DataFrame)

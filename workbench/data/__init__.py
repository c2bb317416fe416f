"""Reading tables (`read_data`) and shaping them for a model (`bind`)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from workbench.data.panel import Doses, Panel

if TYPE_CHECKING:
    from workbench.data.binding import bind
    from workbench.data.data import Data
    from workbench.data.reader import read_data
    from workbench.data.storage import panel_from_dataset, panel_to_frame, panel_to_variables

__all__ = ["Data", "Doses", "Panel", "bind", "panel_from_dataset", "panel_to_frame", "panel_to_variables", "read_data"]

# These need pandas and Arrow, which the many modules that only use `Panel` should not wait for.
_MODULES = {"bind": "binding", "Data": "data", "read_data": "reader"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_MODULES.get(name, 'storage')}"), name)
    return globals()[name]

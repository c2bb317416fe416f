"""Reading tables (`read_data`) and shaping them for a model (`bind`)."""

from workbench.data.binding import bind
from workbench.data.data import Data
from workbench.data.panel import Doses, Panel
from workbench.data.reader import read_data
from workbench.data.storage import panel_from_dataset, panel_to_frame, panel_to_variables

__all__ = ["Data", "Doses", "Panel", "bind", "panel_from_dataset", "panel_to_frame", "panel_to_variables", "read_data"]

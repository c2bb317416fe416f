"""sdmem: stochastic differential mixed-effects models. The names in `__all__`, and `workbench.plugin`, are public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from workbench.data import Data as Data
    from workbench.data import read_data as read_data
    from workbench.errors import InputError as InputError
    from workbench.estimation.fitting import fit as fit
    from workbench.listings import expand as expand
    from workbench.listings import plugins as plugins
    from workbench.model import Model as Model
    from workbench.model import load_model as load_model
    from workbench.reports.page import report as report
    from workbench.results.comparison import compare as compare
    from workbench.results.fit import Fit as Fit
    from workbench.results.loading import load as load
    from workbench.results.study import Study as Study
    from workbench.simulation.prediction import predict as predict
    from workbench.simulation.simulating import simulate as simulate
    from workbench.study.running import run as run

__version__ = "0.1.0"

# Imported on first use, so that `sdmem --help` waits for none of them.
_HOMES = {
    "Data": "workbench.data",
    "Fit": "workbench.results.fit",
    "InputError": "workbench.errors",
    "Model": "workbench.model",
    "Study": "workbench.results.study",
    "compare": "workbench.results.comparison",
    "expand": "workbench.listings",
    "fit": "workbench.estimation.fitting",
    "load": "workbench.results.loading",
    "load_model": "workbench.model",
    "plugins": "workbench.listings",
    "predict": "workbench.simulation.prediction",
    "read_data": "workbench.data",
    "report": "workbench.reports.page",
    "run": "workbench.study.running",
    "simulate": "workbench.simulation.simulating",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'workbench' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__

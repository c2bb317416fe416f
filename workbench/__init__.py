"""sdmem: stochastic differential mixed-effects models. The names in `__all__`, and `workbench.plugin`, are public."""

import importlib
from typing import TYPE_CHECKING, Any

from workbench.base.version import VERSION

if TYPE_CHECKING:
    from workbench.base.errors import InputError as InputError
    from workbench.data.reading.data import Data as Data
    from workbench.data.reading.reader import read_data as read_data
    from workbench.interfaces.models import load_model as load_model
    from workbench.model.schema import Model as Model
    from workbench.workflows.fit import fit as fit, sample as sample
    from workbench.workflows.listings import expand as expand, plugins as plugins
    from workbench.workflows.predict import predict as predict
    from workbench.workflows.report import report as report
    from workbench.workflows.results import (
        Fit as Fit,
        Posterior as Posterior,
        Study as Study,
        compare as compare,
        load as load,
    )
    from workbench.workflows.run import run as run
    from workbench.workflows.simulate import simulate as simulate

__version__ = VERSION

# Imported on first use, so that `sdmem --help` waits for none of them.
_HOMES = {
    "Data": "workbench.data.reading.data",
    "Fit": "workbench.workflows.results",
    "InputError": "workbench.base.errors",
    "Model": "workbench.model.schema",
    "Posterior": "workbench.workflows.results",
    "Study": "workbench.workflows.results",
    "compare": "workbench.workflows.results",
    "expand": "workbench.workflows.listings",
    "fit": "workbench.workflows.fit",
    "load": "workbench.workflows.results",
    "load_model": "workbench.interfaces.models",
    "plugins": "workbench.workflows.listings",
    "predict": "workbench.workflows.predict",
    "read_data": "workbench.data.reading.reader",
    "report": "workbench.workflows.report",
    "run": "workbench.workflows.run",
    "sample": "workbench.workflows.fit",
    "simulate": "workbench.workflows.simulate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'workbench' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__

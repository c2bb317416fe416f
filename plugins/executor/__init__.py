"""Where the fits of a study run."""

from workbench.plugin import hookimpl

from .cluster import Dask
from .local import Local


@hookimpl
def register_executor() -> list[type]:
    return [Local, Dask]

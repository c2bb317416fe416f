"""Model files: their grammar, their checks, and the `Model` that they describe."""

from workbench.model.loading import load_model
from workbench.model.schema import Model

__all__ = ["Model", "load_model"]

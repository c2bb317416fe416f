"""What the densities with numerical steps share."""

from dataclasses import replace
from typing import Any, ClassVar

from workbench.plugin import Density, Model


class Substepped(Density):
    """A fit doubles the `substeps` until that changes the log-likelihood by less than the `tolerance`."""

    most_substeps: ClassVar[int]  # In a fit; twice as many measure its error.
    substeps: int
    tolerance: float

    def __post_init__(self) -> None:
        self.require_range("substeps", 1, 2 * self.most_substeps)
        self.require_range("tolerance", 1e-8)

    def refined(self, model: Model) -> list[Density]:
        doubled: dict[str, Any] = {"substeps": 2 * self.substeps}
        return [replace(self, **doubled)] if self.substeps <= self.most_substeps else []

    def is_exact(self, model: Model) -> bool:
        return True

    def allowed_error(self) -> float:
        return self.tolerance

"""The result of one fit."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.data import Panel, panel_from_dataset, panel_to_variables
from workbench.model import Model
from workbench.results.result import Result
from workbench.results.schema import Variables, attributes, coordinates

if TYPE_CHECKING:
    import xarray


class Fit(Result):
    """Prints as a table. `dataset` holds every number, and `save` writes it."""

    kind = "fit"

    def __init__(self, model: Model, panel: Panel, config: Mapping[str, Any], variables: Variables) -> None:
        self.model, self.config = model, dict(config)
        self._panel, self._variables = panel, variables

    @cached_property
    def _panel(self) -> Panel:
        return panel_from_dataset(self.dataset, self.model)

    @cached_property
    def _variables(self) -> Variables:
        """All but the data. Studies read these, and so never pay for a dataset of each fit."""
        stored = self.dataset.data_vars.items()
        return {str(name): (each.dims, each.to_numpy()) for name, each in stored if not str(name).startswith("data_")}

    def _value(self, name: str) -> Any:
        return np.asarray(self._variables[name][1])[()]

    def _build(self) -> "xarray.Dataset":
        import xarray

        labels = coordinates(self.model) | {"unit": list(self._panel.units)}
        about = attributes(self.kind, self.model, self.config) | {"data_digest": self._panel.digest}
        variables = self._variables | panel_to_variables(self._panel, self.model)
        return xarray.Dataset(variables, {name: np.array(each, str) for name, each in labels.items()}, about)

    @property
    def status(self) -> str:
        """`converged`, `boundary`, `not_converged`, `failed` or `evaluated`."""
        return str(self._value("status"))

    @property
    def loglik(self) -> float:
        return float(self._value("loglik"))

    @property
    def estimates(self) -> dict[str, float]:
        """Every parameter and `report` entry, by name."""
        return dict(zip(coordinates(self.model)["parameter"], self._value("estimate").tolist()))

    @property
    def warnings(self) -> list[str]:
        """What to know before quoting the estimates. The command writes these to standard error."""
        from workbench.results.printing import lines

        return lines(self, "warnings")

    def __str__(self) -> str:
        from workbench.results.printing import fit_text

        return fit_text(self)

    def _repr_html_(self) -> str:
        from workbench.reports.markup import fragment
        from workbench.reports.summary import fit_summary

        return fragment(list(fit_summary(self)))

"""A posterior: a fit at the draws' mean, and the draws in the groups that ArviZ reads."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.base.arrays import Array
from workbench.base.frames import pd
from workbench.base.version import VERSION
from workbench.data.panel import Panel
from workbench.interfaces.estimator import Variables
from workbench.model.schema import Model
from workbench.results.long_names import name_variables
from workbench.results.result import FitResult

if TYPE_CHECKING:
    import xarray

_COLUMNS = {"mean": "estimate", "sd": "std_error", "lower": "ci_lower", "median": "median", "upper": "ci_upper"}


class PosteriorResult(FitResult):
    kind = "posterior"

    def __init__(
        self,
        model: Model,
        panel: Panel,
        config: Mapping[str, Any],
        variables: Variables,
        groups: Mapping[str, Variables],
    ) -> None:
        super().__init__(model, panel, config, variables)
        self._groups = groups

    @cached_property
    def groups(self) -> dict[str, xarray.Dataset]:
        """`posterior`, `sample_stats`, `log_likelihood` and `observed_data`, as ArviZ lays them out."""
        import xarray

        panel, (chains, draws) = self._panel, self._groups["sample_stats"]["lp"][1].shape
        units, about = np.array(panel.units, str), {"inference_library": "sdmem", "inference_library_version": VERSION}
        labels = {"chain": np.arange(chains), "draw": np.arange(draws), "unit": units}
        for effect in self.model.occasion_effects:
            own = self._value("occasion_effect") == effect.name
            pairs = zip(self._value("occasion_unit")[own], self._value("occasion_label")[own])
            labels[f"{effect.per}_occasion"] = np.array([f"{unit}/{label}" for unit, label in pairs], str)
        groups = {}
        for name, variables in self._groups.items():
            used = {each for dimensions, _ in variables.values() for each in dimensions}
            groups[name] = xarray.Dataset(variables, {key: each for key, each in labels.items() if key in used}, about)
        observed = {name: ("data_row", column) for name, column in zip(self.model.measured, panel.values.T)}
        places = {"data_unit": ("data_row", units[panel.unit_of_row]), "data_time": ("data_row", panel.time)}
        groups["observed_data"] = xarray.Dataset(observed, places, about)
        return {name: name_variables(each, name == "sample_stats") for name, each in groups.items()}

    def _parts(self) -> dict[str, xarray.Dataset]:
        return super()._parts() | self.groups

    @cached_property
    def _draws(self) -> Array:  # type: ignore[override]
        return np.stack([self.groups["posterior"][name].to_numpy() for name in self.model.quantities], axis=2)

    def summary(self) -> pd.DataFrame:
        """For each parameter and `report` entry: the mean, sd, median and central 95% interval, R-hat and ESS."""
        columns = _COLUMNS | {name: name for name in ("r_hat", "ess_bulk", "ess_tail")}
        index = pd.Index(self.model.quantities, name="parameter")
        return pd.DataFrame({title: self._value(name) for title, name in columns.items()}, index)

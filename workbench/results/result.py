"""Results as views of their datasets: one fit, a study, and a sweep over methods."""

from __future__ import annotations

import dataclasses
import io
import json
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError, nearest
from workbench.base.frames import pd
from workbench.base.outputs import PathLike, replacing
from workbench.data.panel import Panel
from workbench.data.storage import panel_from_dataset, panel_to_variables
from workbench.interfaces.estimator import MAXIMA, Variables
from workbench.interfaces.models import load_model
from workbench.model.schema import Model
from workbench.results import summaries
from workbench.results.long_names import name_variables
from workbench.results.netcdf import written
from workbench.results.schema import attributes, coordinates
from workbench.results.stack import Stack, axes, block_of

if TYPE_CHECKING:
    import xarray


class Result:
    """A view of an `xarray.Dataset` that follows the schema of docs/results.md."""

    kind: ClassVar[str]  # The dataset's attribute `kind`.

    @classmethod
    def _from_dataset(cls, dataset: xarray.Dataset) -> Self:
        result = cls.__new__(cls)
        result.dataset = name_variables(dataset)
        return result

    @cached_property
    def dataset(self) -> xarray.Dataset:
        return name_variables(self._build())

    def sel(self, **labels: Any) -> xarray.Dataset:
        """The part of `dataset` with these labels, as in `sel(method="cfe")`, which xarray's own `sel` would ignore."""
        for name, wanted in labels.items():
            if name not in self.dataset.indexes:
                known = map(str, self.dataset.indexes)
                raise InputError(f'This {self.kind} has no dimension "{name}". {nearest(name, known, "dimensions")}')
            refuse_unknown_labels(name, wanted, self.dataset.indexes[name])
        return self.dataset.sel(labels)

    def _build(self) -> xarray.Dataset:
        raise NotImplementedError

    @cached_property
    def model(self) -> Model:
        """The model as it was given, with its starting values."""
        name = self.dataset.attrs["model_name"]
        return dataclasses.replace(load_model(json.loads(self.dataset.attrs["model"])), name=name, source=name)

    @cached_property
    def config(self) -> dict[str, Any]:
        """The back ends that were taken, with their options, and the seed."""
        return dict(json.loads(self.dataset.attrs["config"]))

    def _parts(self) -> dict[str, xarray.Dataset]:
        """The file's groups, the root first."""
        return {"": self.dataset}

    def _content(self) -> io.BytesIO:
        content = io.BytesIO()
        for group, dataset in self._parts().items():
            options: dict[str, Any] = {"group": group, "mode": "a"} if group else {}
            dataset.to_netcdf(content, engine="h5netcdf", **options)  # type: ignore[call-overload, unused-ignore]
            content.seek(0)
        return content

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file. An earlier file of that name is replaced only once the new one is whole."""
        content = self._content()  # HDF5 can crash the process when a disk fills under it, so it writes to memory.
        with replacing(path) as temporary:
            temporary.write_bytes(content.getbuffer())


class FitResult(Result):
    """`dataset` holds every number, and `save` writes it."""

    kind = "fit"
    _draws: Array | None = None  # (chains, draws, quantities), if it is a posterior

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

    @cached_property
    def _effects(self) -> list[tuple[Array, Array]]:
        """Each effect's modes and standard deviations: one for each unit, or for each occasion."""
        units = list(zip(self._value("effect_mode").T, self._value("effect_sd").T))[: len(self.model.unit_effects)]
        chosen = (self._value("occasion_effect") == each.name for each in self.model.occasion_effects)
        return units + [(self._value("occasion_mode")[each], self._value("occasion_sd")[each]) for each in chosen]

    def _lines(self, name: str) -> list[str]:
        """The sentences of `warnings` or `notes`."""
        return [line for line in str(self._value(name)).split("\n") if line]

    @property
    def _is_maximum(self) -> bool:
        """True if the workbench, and not an estimator by itself, has judged the likelihood to be at a maximum."""
        return self.status in MAXIMA and "judged_by" not in self._variables

    @property
    def _remarks(self) -> list[str]:
        """For each quantity: whether it is at its limit, fixed or derived."""
        pairs = zip(self._value("role"), self._value("at_limit"))
        return [
            "at its limit" if limit else {"fixed": "fixed", "report": "derived"}.get(role, "") for role, limit in pairs
        ]

    def _build(self) -> xarray.Dataset:
        import xarray

        variables, about = self._plainly()
        return xarray.Dataset(variables, attrs=about)

    def _plainly(self) -> tuple[dict[str, tuple[Any, ...]], dict[str, Any]]:
        """The dataset's variables and labels, and its attributes."""
        labels = coordinates(self.model) | {"unit": list(self._panel.units)}
        variables: dict[str, tuple[Any, ...]] = {**self._variables, **panel_to_variables(self._panel, self.model)}
        variables |= {name: ((name,), np.array(each, str)) for name, each in labels.items()}
        return variables, attributes(self.kind, self.model, self.config) | {"data_digest": self._panel.digest}

    def _content(self) -> io.BytesIO:
        is_plain = self.kind == FitResult.kind and "dataset" not in vars(self)
        return (written(*self._plainly()) if is_plain else None) or super()._content()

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
        return dict(zip(self.model.quantities, self._value("estimate").tolist()))

    @property
    def warnings(self) -> list[str]:
        """What to know before quoting the estimates. The command writes these to standard error."""
        return self._lines("warnings")


class StudyResult(Result):
    """`dataset` holds every number, and `save` writes it."""

    kind = "study"

    def _content(self) -> io.BytesIO:
        """xarray's writer would first import Dask, if that is installed."""
        dataset, items = self.dataset, self.dataset.variables.items()
        own = {str(name): (each.dims, each.values, each.attrs, each.encoding) for name, each in items}
        is_plain = dataset.coords.keys() <= dataset.sizes.keys()
        return (written(own, dataset.attrs) if is_plain else None) or super()._content()

    @property
    def experiment(self) -> dict[str, Any]:
        """The experiment with its models and tables written out; `run` repeats the study from it."""
        return dict(json.loads(self.dataset.attrs["experiment"]))

    def summary(self) -> pd.DataFrame:
        """The estimates against the truth, by design, method and parameter; docs/studies.md defines the columns."""
        return summaries.estimates(self.dataset)

    def outcomes(self) -> pd.DataFrame:
        """How the fits ended and how long they took, by design and method."""
        return summaries.outcomes(self.dataset)


class SweepResult(Result):
    """A fit's variables with `method` in front, and the data once. `fits` gives each method's `Fit` back."""

    kind = "sweep"
    _fit_class: ClassVar[type[FitResult]] = FitResult

    def __init__(self, fits: Mapping[str, FitResult]) -> None:
        self.fits = dict(fits)

    @cached_property
    def fits(self) -> dict[str, FitResult]:
        return {str(label): self._fit(str(label)) for label in self.dataset["method"].to_numpy()}

    def _build(self) -> xarray.Dataset:
        import xarray

        first = next(iter(self.fits.values()))
        data = {name: each.variable for name, each in first.dataset.items() if str(name).startswith("data_")}
        stack = Stack(len(self.fits), _labels(first.dataset))
        layouts = {}
        for position, (label, fit) in enumerate(self.fits.items()):
            own = fit.dataset.drop_vars(data)
            variables = {str(name): (each.dims, each.to_numpy()) for name, each in own.items()}
            stack.put(block_of(position, variables, _labels(own)))
            # Methods bring different variables, so each one's are noted, to tell them from the padding.
            layouts[label] = {
                "types": {name: each.dtype.kind for name, each in own.items()},
                "sizes": {name: size for name, size in own.sizes.items() if name not in own.coords},
                "labels": {name: each for name, each in _labels(own).items() if name != "unit"},
            }
        _, stacked, labels = stack.block(np.arange(len(self.fits)))
        config = {"methods": {label: fit.config for label, fit in self.fits.items()}, "seed": first.config["seed"]}
        return xarray.Dataset(
            {name: (("method", *dimensions), array) for name, (dimensions, array) in stacked.items()} | data,
            axes({"method": list(self.fits), **labels}),
            first.dataset.attrs | {"kind": self.kind, "config": json.dumps(config), "layouts": json.dumps(layouts)},
        )

    def _fit(self, label: str) -> FitResult:
        layout, config = json.loads(self.dataset.attrs["layouts"])[label], self.config["methods"][label]
        data = [name for name in self.dataset if str(name).startswith("data_")]
        # By a mapping: `method` is a keyword of `sel` itself, which would then select nothing, in silence.
        own = self.dataset[[*layout["types"], *data]].sel({"method": label}, drop=True)
        own = own.isel({name: slice(size) for name, size in layout["sizes"].items()})
        own = own.sel({name: each for name, each in layout["labels"].items() if each and name in own.dims})
        for name, kind in layout["types"].items():
            if kind in "iub":
                own[name] = own[name].astype(bool if kind == "b" else int)
        about = {key: each for key, each in self.dataset.attrs.items() if key != "layouts"}
        own.attrs = about | {"kind": FitResult.kind, "config": json.dumps(config), "seed": config["seed"]}
        return self._fit_class._from_dataset(own)


def refuse_unknown_labels(name: str, wanted: Any, known: pd.Index) -> None:
    for label in () if isinstance(wanted, slice) else np.ravel(np.array(wanted, object)):
        if label not in known:
            raise InputError(f"There is no {name} {label!r}. {nearest(str(label), map(str, known.unique()), 'labels')}")


def _labels(dataset: xarray.Dataset) -> dict[str, list[object]]:
    return {str(name): index.tolist() for name, index in dataset.indexes.items()}

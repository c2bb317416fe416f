"""What every result file has in common, and the check of one that is read. docs/results.md is the written schema."""

import functools
import json
import os
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import TYPE_CHECKING, Any

from workbench.base.errors import InputError
from workbench.base.outputs import PathLike
from workbench.base.version import VERSION
from workbench.model.distribution import DiscreteLaw
from workbench.model.schema import Model

if TYPE_CHECKING:
    import xarray

SCHEMA_VERSION = 1
PACKAGES = ("numpy", "scipy", "sympy", "llvmlite", "pandas", "xarray")
LEADING = {"fit": (), "posterior": (), "sweep": ("method",), "study": ("design", "method", "replicate")}
GROUPS = ("posterior", "sample_stats", "log_likelihood", "observed_data")  # ArviZ's.
_HDF5 = b"\x89HDF\r\n\x1a\n"
_NEEDED = ("estimate", "std_error", "ci_lower", "ci_upper", "loglik", "status", "message")


def coordinates(model: Model) -> dict[str, list[str]]:
    """The labels along the dimensions that a model sets."""
    labels = {
        "parameter": model.quantities,
        "parameter_2": model.quantities,
        "effect": [effect.name for effect in model.effects],
    }
    laws = [(effect.name, effect.law) for effect in model.effects if isinstance(effect.law, DiscreteLaw)]
    if laws:
        labels["effect_value"] = [f"{name}={_number(value)}" for name, law in laws for value in law.values]
    return labels


def _number(value: Any) -> str:
    return f"{float(value):.12g}" if value.is_number else str(value)


def attributes(kind: str, model: Model, config: Mapping[str, Any]) -> dict[str, Any]:
    """NetCDF attributes hold only text and numbers, so whatever is nested is JSON."""
    return {
        "schema_version": SCHEMA_VERSION,
        "kind": kind,
        "model_name": model.name,
        "model": json.dumps(model.document),
        "config": json.dumps(config),
        "seed": config["seed"],
        "versions": _versions(),
    }


@functools.cache
def _versions() -> str:
    versions = {"sdmem-workbench": VERSION, "python": platform.python_version()}
    return json.dumps(versions | {name: metadata.version(name) for name in PACKAGES})


def read_result(path: PathLike) -> "xarray.Dataset":
    """The checked dataset of a result file. Its attribute `kind` is "fit", "posterior", "sweep" or "study"."""
    import xarray

    try:
        with open(os.path.expanduser(path), "rb") as file:
            start = file.read(len(_HDF5))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from error
    foreign = InputError(f"{path}: this is not a result of sdmem. Give a file that `fit`, `sample` or `run` wrote.")
    if not start or not _HDF5.startswith(start):
        raise foreign
    try:
        dataset = xarray.load_dataset(path, engine="h5netcdf", phony_dims="access")
    except Exception as error:  # HDF5 reports damage by many kinds of exception.
        raise InputError(f"{path}: it is cut short or damaged ({error}).\nCopy it again, or repeat the run.") from error
    version = dataset.attrs.get("schema_version")
    if not str(version).isdigit():
        raise foreign
    if int(str(version)) > SCHEMA_VERSION:
        raise InputError(
            f"{path}: its schema version is {version}, and this sdmem reads up to {SCHEMA_VERSION}.\n"
            "Install a newer sdmem."
        )
    if str(dataset.attrs.get("kind")) not in LEADING or not all(name in dataset for name in _NEEDED):
        raise foreign
    if fault := _fault(dataset):
        raise InputError(
            f"{path}: it was changed after sdmem wrote it: {fault}.\nGive the original, or a part of it that keeps "
            "every variable and dimension, as a selection by lists does."
        )
    return dataset


def read_groups(path: PathLike) -> dict[str, "xarray.Dataset"]:
    """The groups of a posterior's file."""
    import xarray

    try:
        return {name: xarray.load_dataset(path, engine="h5netcdf", group=name) for name in GROUPS}
    except Exception as error:
        raise InputError(f"{path}: its draws are missing or damaged ({error}).\nGive the original file.") from error


def _fault(dataset: "xarray.Dataset") -> str | None:
    """What a result lacks, as one may that was cut down with xarray and saved again."""
    kind = dataset.attrs["kind"]
    for name in ("model", "model_name", "config", *{"study": ["experiment"], "sweep": ["layouts"]}.get(kind, [])):
        if name not in dataset.attrs:
            return f"the attribute `{name}` is missing"
    for name in ("role", "at_limit", "seconds", *(["truth"] if kind == "study" else ["aic", "bic", "data_time"])):
        if name not in dataset:
            return f"the variable `{name}` is missing"
    expected = (*LEADING[kind], "parameter")
    if dataset["estimate"].dims != expected or not dataset["estimate"].size:
        return f"`estimate` should have entries along {', '.join(expected)}, in that order"
    return None

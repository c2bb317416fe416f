"""Plain numbers and text as NetCDF, as xarray would write them. Importing that takes longer than most fits."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.results.long_names import long_name


def written(variables: Mapping[str, tuple[Any, ...]], attributes: Mapping[str, Any]) -> io.BytesIO | None:
    """From what `xarray.Dataset` takes; None if some variable is of another kind."""
    import h5netcdf
    import h5py

    arrays = {name: np.asarray(each[1]) for name, each in variables.items()}
    if not all(map(_is_plain, arrays.values())) or any(isinstance(each[0], str) for each in variables.values()):
        return None
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.attrs.update(attributes)
        sizes = {
            key: size for name, each in variables.items() for key, size in zip(each[0], arrays[name].shape, strict=True)
        }
        file.dimensions = sizes
        for name, (dimensions, _, *more) in variables.items():
            array, (own, encoding) = arrays[name], list[dict[str, Any]]([*more, {}, {}])[:2]
            is_text, options = array.dtype.kind in "OU", dict[str, Any]()
            if encoding.get("zlib"):
                options = {"compression": "gzip", "compression_opts": encoding["complevel"], "shuffle": True}
            fill = array.dtype.type(np.nan) if array.dtype.kind == "f" else None
            variable = file.create_variable(
                name, dimensions, h5py.string_dtype() if is_text else array.dtype, fillvalue=fill, **options
            )
            variable.attrs.update({"long_name": long_name(name, own)} | own)
            variable[...] = array.astype(object) if is_text else array
    return content


def _is_plain(array: np.ndarray) -> bool:
    if array.dtype.kind == "O":
        return all(isinstance(each, str) for each in array.flat)
    return array.dtype.kind in "fiuU"

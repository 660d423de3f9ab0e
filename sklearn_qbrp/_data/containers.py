"""Dask arrays and xarray's DataArrays, without importing either library."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np


def is_lazy(data: object) -> bool:
    """Tell whether this is a Dask array."""
    return type(data).__module__.startswith("dask.array")


def is_labelled(data: object) -> bool:
    """Tell whether this is a DataArray."""
    return isinstance(data, getattr(sys.modules.get("xarray"), "DataArray", ()))


def without_labels(data: Any) -> Any:
    """Return the array within a DataArray, or else the data."""
    return data.data if is_labelled(data) else data


def is_masked_array(data: Any) -> bool:
    """Tell whether this is a masked array, or a Dask array of them."""
    data = without_labels(data)
    return bool(np.ma.isMaskedArray(data._meta if is_lazy(data) else data))


def blockwise(
    function: Callable[..., Any], dtype: Any, first: Any, *others: Any
) -> Any:
    """Call a function on arrays of one shape, or lazily on each of their chunks."""
    if not is_lazy(first):
        return function(first, *others)
    return first.map_blocks(function, *others, meta=np.empty((0,) * first.ndim, dtype))


def labelled_like(original: Any, result: Any) -> Any:
    """Give a result the dimensions, coordinates and attributes of its input, if any."""
    if not is_labelled(original):
        return result
    labelled = original.copy(deep=False, data=result)
    if result.dtype != original.dtype:
        labelled.encoding = {}  # It would cast the result back on its way to a file.
    return labelled


def aligned(data: Any, like: Any, name: str) -> Any:
    """Give a DataArray the order of another's dimensions, and of its coordinates."""
    if not (is_labelled(data) and is_labelled(like) and {*data.dims} <= {*like.dims}):
        return data
    for dim in {*data.indexes} & {*like.indexes} & {*data.dims}:
        own, wanted = data.indexes[dim], like.indexes[dim]
        if own.is_unique and wanted.isin(own).all():
            data = data.sel({dim: wanted})
        elif not own.equals(wanted):
            message = f"{name} has other {dim} coordinates, and is matched by position."
            warnings.warn(message, UserWarning, stacklevel=2)
    lacking = {dim: n for dim, n in like.sizes.items() if dim not in data.dims}
    return data.expand_dims(lacking).transpose(*like.dims)

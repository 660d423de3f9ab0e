"""xarray's DataArray and astropy's NDData, without importing either library."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .._arrays import Floats
from .._warnings import warn

# With these, xarray packs floats into a file's integers.
_CODES = ("_FillValue", "missing_value")
_PACKING = ("dtype", "scale_factor", "add_offset", "_Unsigned", *_CODES)
_PACKED_LIMITS = ("valid_range", "valid_min", "valid_max")
# The power that turns each of astropy's kinds of uncertainty into a standard deviation.
_POWERS = {"std": 1, "var": 0.5, "ivar": -0.5}


def is_labelled(data: object) -> bool:
    """Tell whether this is a DataArray."""
    return isinstance(data, getattr(sys.modules.get("xarray"), "DataArray", ()))


def _is_nddata(data: object) -> bool:
    return isinstance(data, getattr(sys.modules.get("astropy.nddata"), "NDData", ()))


def without_labels(data: Any) -> Any:
    """Return the array within a DataArray or an NDData, or else the data."""
    if _is_nddata(data) and data.mask is not None:
        mask = np.broadcast_to(data.mask, data.data.shape) != 0
        return np.ma.MaskedArray(data.data, mask)
    return data.data if is_labelled(data) or _is_nddata(data) else data


def uncertainty_of(data: Any) -> Floats | None:
    """Return the standard deviation of each pixel of an NDData, if it states one."""
    stated = data.uncertainty if _is_nddata(data) else None
    if stated is None or stated.uncertainty_type not in _POWERS:
        return None
    power = _POWERS[stated.uncertainty_type]
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = np.asarray(stated.array, float) ** power
    if stated.unit is not None and data.unit is not None:
        sigma = sigma * (stated.unit**power).to(data.unit)
    known = np.isfinite(sigma) & (sigma >= 0)
    return np.broadcast_to(np.where(known, sigma, np.nan), data.data.shape)


def _on_a_finer_grid(original: Any, result: Any) -> Any:
    """Label an enlarged result. Coordinates that are no numbers cannot follow it."""
    coords, lost = {}, []
    for name, coord in original.coords.items():
        values = coord.values
        for axis, dim in enumerate(coord.dims):
            old, new = coord.shape[axis], result.shape[original.dims.index(dim)]
            if old == new:
                continue
            if values.dtype.kind not in "iuf":
                lost.append(name)
                break
            places = (np.arange(new) + 0.5) * old / new - 0.5
            below = np.floor(places).astype(int).clip(0, max(old - 2, 0))
            ends = [values.take(i.clip(max=old - 1), axis) for i in (below, below + 1)]
            shares = np.expand_dims(places - below, tuple(range(1, coord.ndim - axis)))
            values = (1 - shares) * ends[0] + shares * ends[1]
        else:
            coords[name] = (coord.dims, values, coord.attrs)
    if lost:
        warn(f"The coordinates {lost} are no numbers, and are left out of the result.")
    return type(original)(result, coords, original.dims, original.name, original.attrs)


def _without(entries: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if key not in keys}


def _survives_packing(labelled: Any) -> bool:
    """Tell whether floats lie within what their encoding's integers can hold."""
    values, encoding = labelled.data, labelled.encoding
    if not isinstance(values, np.ndarray) or "_Unsigned" in encoding:
        return False
    ends = np.array([end.reduce(values, None) for end in (np.fmin, np.fmax)], float)
    ends = (ends - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
    low, high = np.sort(np.rint(ends))
    whole = np.iinfo(encoding["dtype"])
    least, most = labelled.attrs.get("valid_range", (whole.min, whole.max))
    least = labelled.attrs.get("valid_min", least)
    most = labelled.attrs.get("valid_max", most)
    codes = np.hstack([encoding.get(key, np.nan) for key in _CODES]).astype(float)
    return least <= low and high <= most and not any((low <= codes) & (codes <= high))


def labelled_like(original: Any, result: Any) -> Any:
    """Give a result the dimensions, coordinates and attributes of its input, if any."""
    if not is_labelled(original):
        return result
    if result.shape == original.shape:
        labelled = original.copy(deep=False, data=result)
    else:
        labelled = _on_a_finer_grid(original, result)
    if result.dtype != original.dtype:
        labelled.encoding = {}  # It would cast the result back on its way to a file.
    stored = np.dtype(original.encoding.get("dtype", original.dtype))
    is_packed = stored.kind in "iu" and original.dtype.kind == "f"
    if is_packed and not (labelled.encoding and _survives_packing(labelled)):
        labelled.encoding = _without(labelled.encoding, _PACKING)
        labelled.attrs = _without(labelled.attrs, _PACKED_LIMITS)
    return labelled


def transposed_like(data: Any, like: Any, name: str) -> Any:
    """Give a DataArray the order of another's dimensions."""
    if not (is_labelled(data) and is_labelled(like)):
        return data
    if {*data.dims} <= {*like.dims}:
        return data.transpose(*like.dims, missing_dims="ignore")
    shared = [
        [d for d in a.dims if d in b.dims] for a, b in ((data, like), (like, data))
    ]
    if shared[0] != shared[1]:
        warn(
            f"{name} has the dimensions {data.dims}, and the image {like.dims}, so it "
            "is matched by position. Rename them to match."
        )
    return data


def in_order_of(data: Any, like: Any, name: str) -> Any:
    """Do the same, and give it the order of the other's coordinates too."""
    data = transposed_like(data, like, name)
    if not (is_labelled(data) and is_labelled(like)):
        return data
    for dim in {*data.indexes} & {*like.indexes} & {*data.dims}:
        own, wanted = data.indexes[dim], like.indexes[dim]
        if own.is_unique and wanted.isin(own).all():
            data = data.sel({dim: wanted})
        elif not own.equals(wanted):
            message = f"{name} has other {dim} coordinates, and is matched by position."
            warn(message)
    return data


def aligned(data: Any, like: Any, name: str) -> Any:
    """Do the same, and repeat it along the dimensions that it lacks."""
    data = in_order_of(data, like, name)
    if not (is_labelled(data) and is_labelled(like) and {*data.dims} <= {*like.dims}):
        return data
    lacking = {dim: n for dim, n in like.sizes.items() if dim not in data.dims}
    return data.expand_dims(lacking).transpose(*like.dims)

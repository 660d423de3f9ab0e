"""Checking what marks pixels as missing."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, Mask
from .._validation import check_real
from .axes import Axes, with_all_axes
from .containers import is_lazy
from .labels import aligned, without_labels
from .pixels import as_pixels, check_lazily


def _as_mask(mask: Any, name: str) -> Mask:
    return check_real(np.ma.filled(mask, 1), name) != 0


def check_mask(mask: Any, image: Any, axes: Axes) -> Mask:
    """Return a mask with an image's shape, and with its chunks if it has any.

    The mask may lack the axis of the channels or of the planes, to serve them all.
    """
    mask, pixels = aligned(mask, image, "mask"), without_labels(image)
    if is_lazy(pixels):
        from dask.array import asanyarray

        holes = asanyarray(check_lazily(_as_mask, mask, "mask")).astype(bool)
    else:
        holes = _as_mask(np.asanyarray(mask), "mask")

    shape = np.shape(pixels)
    whole: Any = np.broadcast_to(
        with_all_axes(holes, "mask", shape, axes.places(shape)), shape
    )
    return whole.rechunk(pixels.chunks) if is_lazy(pixels) else whole


def mask_missing(image: Any, name: str, missing: Mask | float = np.nan) -> Array:
    """Validate an image, and also mask these pixels, or those of this value.

    Beside a mask, NaN is masked too.
    """
    pixels = as_pixels(image, name, finite=False)
    values = np.ma.getdata(pixels)
    if not isinstance(missing, np.ndarray):
        missing = np.isnan(values) if missing != missing else values == missing
    elif values.dtype.kind == "f":
        missing = missing | np.isnan(values)
    if np.ma.is_masked(pixels):
        missing = missing | np.ma.getmaskarray(pixels)
    if values.dtype.kind == "f" and np.isnan(
        values.min(initial=0, where=~np.asarray(missing))
    ):
        raise ValueError(f"{name} has NaN that is not marked as missing. Mark it too.")
    return as_pixels(np.ma.MaskedArray(values, missing), name)

"""Checking pixels, and views of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array, Batch, Images, Mask
from .._validation import check_finite, check_real
from .._workers import by_parts
from .containers import is_lazy, portable
from .labels import without_labels

# From data and its name in messages, to valid pixels.
Check = Callable[..., Array]

KEPT_TYPES = (np.uint8, np.uint16, np.float32, np.float64)
# As arrays, these would pass for grey or RGBA.
_PILLOW_MODES_NOT_RGB = ("P", "PA", "CMYK")


def kept_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type in which images of this type are restored and returned."""
    native = dtype.newbyteorder("=")
    return native if native in KEPT_TYPES else np.dtype(np.float64)


def for_kernels(pixels: Array) -> Array:
    """Give pixels a type that the kernels take. Do this a region at a time."""
    return np.require(pixels, kept_type(pixels.dtype), "A")


def as_pixels(data: Any, name: str, *, finite: bool = True) -> Array:
    """Validate an array, without copying it. A mask stays, and NaN is masked too."""
    data = without_labels(data)
    if getattr(data, "mode", None) in _PILLOW_MODES_NOT_RGB:
        raise ValueError(f'{name} is a {data.mode} image. Pass {name}.convert("RGB").')
    masked = isinstance(data, np.ma.MaskedArray)
    pixels = check_real(data.data if masked else data, name, finite=False)
    mask: Any = np.ma.getmaskarray(data) if masked else False
    if finite and pixels.dtype.kind == "f":
        ends = np.array([pixels.min(), pixels.max()])
        if np.isnan(ends[0]):
            mask = np.isnan(pixels) | mask
        if not np.isfinite(ends).all():  # Anything may lie under a mask.
            check_finite(pixels, name, mask)
    if mask is False:
        return pixels
    fill = data.fill_value if masked and kept_type(pixels.dtype) == data.dtype else None
    return np.ma.MaskedArray(pixels, mask, fill_value=fill)


def check_lazily(check: Check, data: Any, name: str, *others: Any) -> Array:
    """Check an array now; of a Dask array, the type now and each chunk when it is read.

    ``others`` are further arguments, with the shape and the chunks of ``data``.
    """
    data = without_labels(data)
    if not is_lazy(data) or data.size == 0:
        return check(data, name, *others)
    if np.isnan(data.shape).any():
        raise ValueError(f"{name} has an unknown shape. Call compute_chunk_sizes().")
    dtype = as_pixels(np.zeros(np.minimum(data.shape, 1), data.dtype), name).dtype

    def check_chunk(chunk: Array, *others: Array) -> Array:
        return portable(check(chunk, name, *others)) if chunk.size else chunk

    return data.map_blocks(check_chunk, *others, dtype=dtype, meta=data._meta)


def count_colours(n_channels: int) -> int:
    """Return how many of an image's channels are not alpha."""
    return n_channels - 1 if n_channels in (2, 4) else n_channels


def split_alpha(pixels: Array, axis: int = -1) -> tuple[Array, Array | None]:
    """Return views of the colour channels, and of the alpha if there is one."""
    colour, alpha = np.split(pixels, [count_colours(pixels.shape[axis])], axis)
    return colour, alpha if alpha.shape[axis] else None


def constant_channels(images: Images) -> Mask:
    """Mark the channels (n, C) whose pixels with data all have one value."""

    def is_constant(some: Images) -> Mask:
        return np.ma.filled(some.min(axis=(1, 2)) == some.max(axis=(1, 2)), True)

    down, across = (max(side // 8, 1) for side in images.shape[1:3])
    constant = is_constant(images[:, ::down, ::across])
    for channel in np.flatnonzero(constant.any(axis=0)):
        constant[:, channel] = is_constant(images[..., channel])
    return constant


def copy_into(target: Batch, source: Batch) -> None:
    """Copy a batch, less its mask, on the threads."""
    values = np.ma.getdata(source)

    def copy(rows: slice) -> None:
        target[:, :, :, rows] = values[:, :, :, rows]

    by_parts(copy, values.shape[3], values[:, :, :, :1].size)


def extremes(batch: Batch) -> tuple[Array, Array]:
    """Return each stack's least and greatest value but NaN, masked or not."""
    values = np.ma.getdata(batch)

    def of_rows(rows: slice) -> list[Array]:
        part = values[:, :, :, rows]
        return [end.reduce(part, (1, 2, 3, 4, 5)) for end in (np.fmin, np.fmax)]

    parts = by_parts(of_rows, values.shape[3], values[:, :, :, :1].size // 4)
    lows, highs = zip(*parts, strict=True)
    return np.fmin.reduce(lows), np.fmax.reduce(highs)


def as_images(batch: Batch) -> Images:
    """List each band of each plane of each stack."""
    return batch.reshape(-1, *batch.shape[-3:])


def channels_last(batch: Batch) -> Images:
    """List each plane of each stack, with its bands as channels."""
    n_stacks, n_planes, _, height, width, _ = batch.shape
    return np.moveaxis(batch, 2, 4).reshape(n_stacks * n_planes, height, width, -1)

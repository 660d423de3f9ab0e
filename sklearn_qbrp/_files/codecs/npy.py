"""NumPy's .npy files. They name no axes, so those are taken from the shape."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ..comparing import compare, compare_pixels
from ..frame import Frame, Metadata, Output, Part, check_pixel_count, count_pixels
from . import arrays

NAME = "NumPy"
_MOST_COLOURS = 4
_OPAQUE, _LEAST_OPAQUE = (1, 255, 65535), 0.1  # values of alpha, and their share


def _bands_come_last(shape: Sequence[int]) -> bool:
    """Guess which end of three axes holds the bands: the odd one, or the shorter."""
    first, middle, last = shape
    return middle != last and (first == middle or last < first)


def _has_samples(shape: Sequence[int]) -> bool:
    """Tell whether the last axis holds colours or bands, and not columns."""
    if len(shape) < 3:
        return False
    return shape[-1] <= _MOST_COLOURS or (
        len(shape) > 3 and _bands_come_last(shape[-3:])
    )


def load(file: BinaryIO, max_pixels: int | None) -> NDArray[Any]:
    """Read an array of real numbers, and never a pickle."""
    first = npy_format.read_magic(file) == (1, 0)
    reader = (
        npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
    )
    shape, _, dtype = reader(file)
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled objects, which could run any code. Save an array of "
            "numbers."
        )
    arrays.check_real(dtype)
    size, has_samples = math.prod(shape), _has_samples(shape)
    n_frames = math.prod(shape[: -2 - has_samples])
    check_pixel_count(
        count_pixels(size, shape[-1] if has_samples else 1), max_pixels, n_frames
    )
    arrays.check_length(file, file.tell() + size * dtype.itemsize)
    return npy_format.read_array(file, allow_pickle=False)


def _frames(array: NDArray[Any], planes: NDArray[Any], bands: bool) -> list[Frame]:
    header, leading = (
        Part(NAME, "header", (array.shape, array.dtype.str)),
        planes.shape[:-3],
    )
    frames = arrays.to_frames(planes, Metadata(), bands)
    return arrays.with_axes(frames, [("?" * len(leading), leading)], header)


def frames_of(array: NDArray[Any]) -> list[Frame]:
    """Cut up an array of any shape, which is noted."""
    if array.ndim < 2:
        raise ValueError(f"its shape is {array.shape}, but a picture has two axes.")
    planes = array if _has_samples(array.shape) else array[..., None]
    return _frames(array, planes, planes.shape[-1] > _MOST_COLOURS)


def read(file: BinaryIO, max_pixels: int | None) -> list[Frame]:
    """Read a .npy file."""
    return frames_of(load(file, max_pixels))


def shape_of(frames: Sequence[Frame]) -> tuple[int, ...]:
    """Return the shape of the array that frames came from, if they came from one."""
    header = arrays.header_of(frames, NAME)
    return header[0] if header else ()


def _ends_in_alpha(array: NDArray[Any]) -> bool:
    """Tell whether the last channel is that of an 8-bit picture, or is often opaque."""
    last = array[..., -1]
    top = last.max()
    is_opaque = top in _OPAQUE and np.mean(last == top) >= _LEAST_OPAQUE
    return array.dtype == np.uint8 or bool(is_opaque and last.min() >= 0)


def as_meant(frames: list[Frame], path: Path, stack: str | None) -> list[Frame]:
    """Take the last axis for bands if that is asked for, or if it holds no alpha."""
    shape = shape_of(frames)
    as_asked = stack == "bands" and (
        _has_samples(shape) or (len(shape) == 3 and _bands_come_last(shape))
    )
    if as_asked or (_has_samples(shape) and shape[-1] in (2, 4)):
        array = whole(frames)
        if as_asked or not _ends_in_alpha(array):
            return _frames(array, array, bands=True)
    return frames


def whole(frames: Sequence[Frame]) -> NDArray[Any]:
    """Return frames as one array, in the shape and the byte order that they had."""
    array, header = arrays.to_array(frames)[1], arrays.header_of(frames, NAME)
    if not header:
        return array[..., 0] if array.shape[-1] == 1 else array
    shape, dtype = header
    same = np.dtype(dtype).name == array.dtype.name
    return array.reshape(shape).astype(dtype if same else array.dtype, copy=False)


def write(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Write a .npy file."""
    array = np.ascontiguousarray(whole(frames))
    npy_format.write_array_header_1_0(
        file, npy_format.header_data_from_array_1_0(array)
    )
    file.write(array.reshape(-1).view(np.uint8).data)


def check(file: BinaryIO, frames: Sequence[Frame], output: Output) -> None:
    """Check a .npy file."""
    found, meant = np.load(file, allow_pickle=False), whole(frames)
    compare("type", found.dtype, meant.dtype)
    compare_pixels(found, meant)

"""From every form of input to stacks of images, and back."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._validation import check_finite, check_integer, check_real

Array = NDArray[Any]
KEPT_TYPES = (np.uint8, np.uint16, np.float32, np.float64)
MAX_CHANNELS = 4
# As arrays, these would pass for grey or RGBA.
_PILLOW_MODES_NOT_RGB = ("P", "PA", "CMYK")


class Layout(NamedTuple):
    """Stacks (n, H, W, C), and the way from stacks like them to the input's form."""

    stacks: list[Array]
    restore: Callable[[Sequence[Array]], Any]


def kept_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type in which images of this type are denoised and returned."""
    native = dtype.newbyteorder("=")
    return native if native in KEPT_TYPES else np.dtype(np.float64)


def for_kernels(pixels: Array) -> Array:
    """Give pixels a type that the kernels take. Do this a part at a time."""
    return np.require(pixels, kept_type(pixels.dtype), "A")


def as_pixels(data: Any, name: str) -> Array:
    """Validate an array, without copying it; a mask stays."""
    if getattr(data, "mode", None) in _PILLOW_MODES_NOT_RGB:
        raise ValueError(f'{name} is a {data.mode} image. Pass {name}.convert("RGB").')
    if not isinstance(data, np.ma.MaskedArray):
        return check_real(data, name)
    # Anything may lie under a mask, NaN too.
    pixels, mask = check_real(data.data, name, finite=False), np.ma.getmaskarray(data)
    check_finite(pixels, name, mask)
    fill = data.fill_value if kept_type(pixels.dtype) == data.dtype else None
    return np.ma.MaskedArray(pixels, mask, fill_value=fill)


def split_alpha(stack: Array, axis: int = -1) -> tuple[Array, Array | None]:
    """Return views of the colour channels, and of the alpha if there is one."""
    if stack.shape[axis] in (2, 4):
        colour, alpha = np.split(stack, [-1], axis)
        return colour, alpha
    return stack, None


def channel_position(shape: tuple[int, ...], channel_axis: int | None) -> int:
    """Return where an image or a batch has its channels, counted from the end."""
    if channel_axis is None:
        raise ValueError(
            f"channel_axis=None means grey, but the shape is {shape}. "
            "Give the axis of the channels."
        )
    axis = check_integer(channel_axis, "channel_axis", -3, len(shape) - 1)
    # In a batch, 0 can only mean the first axis of each image.
    axis = axis if axis < 0 else max(axis - len(shape), -3)
    if shape[axis] > MAX_CHANNELS:
        raise ValueError(
            f"An image has 1 to 4 channels, but shape {shape} has {shape[axis]} on "
            f"channel_axis={channel_axis}. Set it to the axis of the channels."
        )
    return axis


def _reshaped(array: Array, shape: tuple[int, ...], axis: int = -1) -> Layout:
    """Lay out an array that has the shape of a stack once it is reshaped."""
    return Layout(
        [np.moveaxis(array.reshape(shape), axis, -1)],
        lambda stacks: np.moveaxis(stacks[0], -1, axis).reshape(array.shape),
    )


def image_layout(image: Array, channel_axis: int | None) -> Layout:
    """Lay out one image, which is grey if it is 2-D."""
    if image.ndim == 2:
        return _reshaped(image, (1, *image.shape, 1))
    if image.ndim != 3:
        raise ValueError(
            f"An image must be 2-D or 3-D, got shape {image.shape}. "
            "For a batch, use CLQABRPDenoiser."
        )
    return _reshaped(
        image, (1, *image.shape), channel_position(image.shape, channel_axis)
    )


def is_image_list(X: Any) -> bool:
    """Tell a sequence of images from a table or an image written as nested lists."""
    if isinstance(X, np.ndarray):
        return X.dtype == object and X.ndim == 1 and X.size > 0 and np.ndim(X[0]) >= 2
    if not isinstance(X, list | tuple) or not X:
        return False
    if isinstance(X[0], list | tuple):
        try:
            np.asarray(X)
        except ValueError:
            return np.asarray(X[0], dtype=object).ndim >= 2
        return False
    return np.ndim(X[0]) >= 2


def _list_layout(X: Sequence[Any], channel_axis: int | None) -> Layout:
    """Stack the small images that are alike, so that they are denoised together."""
    layouts = [
        image_layout(as_pixels(image, f"X[{index}]"), channel_axis)
        for index, image in enumerate(X)
    ]
    groups = defaultdict(list)
    for index, layout in enumerate(layouts):
        image = layout.stacks[0]
        alone = image.size > 1 << 16 or np.ma.isMaskedArray(image)
        groups[index if alone else (image.shape, image.dtype)].append(index)

    def restore(stacks: Sequence[Array]) -> list[Array]:
        images = {
            index: layouts[index].restore([image[None]])
            for members, stack in zip(groups.values(), stacks, strict=True)
            for index, image in zip(members, stack, strict=True)
        }
        return [images[index] for index in range(len(layouts))]

    parts = [[layouts[i].stacks[0] for i in members] for members in groups.values()]
    return Layout([np.concatenate(p) if len(p) > 1 else p[0] for p in parts], restore)


def check_image_shape(image_shape: Any) -> tuple[int, ...]:
    """Return ``image_shape`` as a tuple of two or three lengths."""
    if np.ndim(image_shape) != 1 or len(image_shape) not in (2, 3):
        raise ValueError(
            f"image_shape must be (H, W) or (H, W, C), got {image_shape!r}."
        )
    return tuple(check_integer(n, "Each length in image_shape", 1) for n in image_shape)


def _table_layout(
    X: Array, image_shape: tuple[int, ...] | None, channel_axis: int | None
) -> Layout:
    if image_shape is None:
        warnings.warn(
            "X is 2-D and image_shape is not set, so each row is taken as a grey image "
            "one pixel high. For a single grey image pass X[..., None] or call "
            "denoise(X); for flattened images set image_shape.",
            UserWarning,
            stacklevel=2,
        )
        image_shape = (1, X.shape[1])
    if np.prod(image_shape) != X.shape[1]:
        raise ValueError(
            f"image_shape={image_shape} has {np.prod(image_shape)} values, but each "
            f"row of X has {X.shape[1]}. Give the shape that was flattened."
        )
    if len(image_shape) == 2:
        return _reshaped(X, (len(X), *image_shape, 1))
    axis = channel_position(image_shape, channel_axis)
    return _reshaped(X, (len(X), *image_shape), axis)


def batch_layout(X: Any, image_shape: Any, channel_axis: int | None) -> Layout:
    """Lay out anything that an estimator takes."""
    shape = None if image_shape is None else check_image_shape(image_shape)
    if channel_axis is not None:
        check_integer(channel_axis, "channel_axis", -3, 3)
    if is_image_list(X):
        return _list_layout(X, channel_axis)
    X = as_pixels(X, "X")
    if X.ndim == 2:
        return _table_layout(X, shape, channel_axis)
    if X.ndim == 3:
        grey = channel_axis is None or (
            channel_axis == -1 and X.shape[2] > MAX_CHANNELS
        )
        if grey or shape == X.shape[1:]:
            return _reshaped(X, (*X.shape, 1))
        return image_layout(X, channel_axis)
    if X.ndim == 4:
        return _reshaped(X, X.shape, channel_position(X.shape, channel_axis))
    raise ValueError(
        f"X must have 2 to 4 axes, got shape {X.shape}. Reshape your data to "
        "(H, W, C) for one image, or (n, H, W, C) for a batch."
    )


def colour_images(X: Any, image_shape: Any, channel_axis: int | None) -> list[Array]:
    """List the images of ``X`` in order, each as (H, W, C) without its alpha."""
    if is_image_list(X):
        stacks = [_list_layout([image], channel_axis).stacks[0] for image in X]
    else:
        stacks = batch_layout(X, image_shape, channel_axis).stacks
    return [image for stack in stacks for image in split_alpha(stack)[0]]

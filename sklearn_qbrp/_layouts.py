"""From every form of input to stacks of images, and back."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._axes import FOR_STACKS, MAX_CHANNELS, Axes
from ._validation import check_finite, check_integer, check_real

Array = NDArray[Any]
KEPT_TYPES = (np.uint8, np.uint16, np.float32, np.float64)
# As arrays, these would pass for grey or RGBA.
_PILLOW_MODES_NOT_RGB = ("P", "PA", "CMYK")


class Layout(NamedTuple):
    """Stacks (n, H, W, C), and the way from stacks like them to the input's form.

    A stack holds separate images, or else the planes of one cube.
    """

    stacks: list[Array]
    restore: Callable[[Sequence[Array]], Any]


def kept_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type in which images of this type are denoised and returned."""
    native = dtype.newbyteorder("=")
    return native if native in KEPT_TYPES else np.dtype(np.float64)


def for_kernels(pixels: Array) -> Array:
    """Give pixels a type that the kernels take. Do this a part at a time."""
    return np.require(pixels, kept_type(pixels.dtype), "A")


def as_pixels(data: Any, name: str, *, finite: bool = True) -> Array:
    """Validate an array, without copying it; a mask stays."""
    if getattr(data, "mode", None) in _PILLOW_MODES_NOT_RGB:
        raise ValueError(f'{name} is a {data.mode} image. Pass {name}.convert("RGB").')
    if not isinstance(data, np.ma.MaskedArray):
        return check_real(data, name, finite=finite)
    # Anything may lie under a mask, NaN too.
    pixels, mask = check_real(data.data, name, finite=False), np.ma.getmaskarray(data)
    if finite:
        check_finite(pixels, name, mask)
    fill = data.fill_value if kept_type(pixels.dtype) == data.dtype else None
    return np.ma.MaskedArray(pixels, mask, fill_value=fill)


def split_alpha(stack: Array, axis: int = -1) -> tuple[Array, Array | None]:
    """Return views of the colour channels, and of the alpha if there is one."""
    if stack.shape[axis] in (2, 4):
        colour, alpha = np.split(stack, [-1], axis)
        return colour, alpha
    return stack, None


def as_images(cube: Array, bands: bool) -> Array:
    """Return a cube's images: its planes, or each band of each plane as a grey one."""
    return np.moveaxis(cube, 3, 1).reshape(-1, *cube.shape[1:3], 1) if bands else cube


def as_cube(images: Array, n_planes: int) -> Array:
    """Undo ``as_images``."""
    if len(images) == n_planes:
        return images
    return np.moveaxis(images.reshape(n_planes, -1, *images.shape[1:3]), 1, 3)


def _moved(array: Any, first: int | None, last: int | None) -> Layout:
    """Lay out an array, even a lazy one, with these axes or new ones at its ends."""
    sources = [axis for axis in (first, last) if axis is not None]
    targets = [end for axis, end in ((first, 0), (last, -1)) if axis is not None]
    add = [None if axis is None else slice(None) for axis in (first, last)]
    drop = [0 if index is None else index for index in add]
    return Layout(
        [np.moveaxis(array, sources, targets)[add[0], ..., add[1]]],
        lambda stacks: np.moveaxis(stacks[0][drop[0], ..., drop[1]], targets, sources),
    )


def image_layout(image: Any, axes: Axes) -> Layout:
    """Lay out one image or cube."""
    return _moved(image, *axes.places(image.shape))


def _rows_layout(X: Array, axes: Axes, shape: tuple[int, ...]) -> Layout:
    """Lay out the images or cubes along the first axis, as an array of this shape."""
    depth, channel = axes.places(X.shape, batch=True)
    if not axes.cubes:
        stacks, restore = _moved(X, 0, channel)
        return Layout(stacks, lambda results: restore(results).reshape(shape))
    layouts = [_moved(cube, depth, channel) for cube in X]

    def restore_cubes(results: Sequence[Array]) -> Array:
        whole = X.astype(results[0].dtype)
        for index, layout in enumerate(layouts):
            whole[index] = layout.restore(results[index : index + 1])
        return whole.reshape(shape)

    return Layout([layout.stacks[0] for layout in layouts], restore_cubes)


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


def _list_layout(X: Sequence[Any], axes: Axes) -> Layout:
    """Stack the small images that are alike, so that they are denoised together."""
    layouts = [
        image_layout(as_pixels(image, f"X[{index}]"), axes)
        for index, image in enumerate(X)
    ]
    if axes.cubes:
        return Layout(
            [layout.stacks[0] for layout in layouts],
            lambda cubes: [a.restore([b]) for a, b in zip(layouts, cubes, strict=True)],
        )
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


def _check_image_shape(image_shape: Any, axes: Axes) -> tuple[int, ...]:
    """Return ``image_shape`` as a tuple of lengths."""
    if np.ndim(image_shape) != 1 or len(image_shape) - axes.grey_ndim not in (0, 1):
        forms = "(H, W) or (H, W, C)" if axes.grey_ndim == 2 else "3 or 4 lengths"
        raise ValueError(f"image_shape must be {forms}, got {image_shape!r}.")
    return tuple(check_integer(n, "Each length in image_shape", 1) for n in image_shape)


def _table_layout(X: Array, image_shape: tuple[int, ...] | None, axes: Axes) -> Layout:
    if image_shape is None and axes.depth_axis is not None:
        raise ValueError(
            "X is 2-D, but depth_axis asks for volumes. Set image_shape if each row is "
            "a flattened one, or else leave depth_axis out."
        )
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
    # The axes are those of image_shape here, and not of a batch.
    depth, channel = axes.places(image_shape)
    return _rows_layout(
        X.reshape(-1, *image_shape), Axes(channel, axes.bands, depth), X.shape
    )


def batch_layout(X: Any, image_shape: Any, axes: Axes) -> Layout:
    """Lay out anything that an estimator takes."""
    shape = None if image_shape is None else _check_image_shape(image_shape, axes)
    if axes.channel_axis is not None:
        most = axes.grey_ndim + 1
        check_integer(axes.channel_axis, "channel_axis", -most, most)
    if is_image_list(X):
        return _list_layout(X, axes)
    X = as_pixels(X, "X")
    if X.ndim == 2:
        return _table_layout(X, shape, axes)
    if not axes.grey_ndim <= X.ndim <= axes.grey_ndim + 2:
        raise ValueError(
            f"X must have 2 to {axes.grey_ndim + 2} axes, got shape {X.shape}. Reshape "
            "your data to (H, W, C) for one image, or (n, H, W, C) for a batch. "
            + FOR_STACKS
        )
    # One axis more than a grey item has is that of the channels, or of a batch.
    no_channels = axes.channel_axis is None or shape == X.shape[1:]
    no_channels |= axes == Axes() and X.shape[-1] > MAX_CHANNELS
    if X.ndim > axes.grey_ndim + (not no_channels):
        return _rows_layout(X, axes, X.shape)
    return image_layout(X, axes)


def colour_items(X: Any, image_shape: Any, axes: Axes) -> list[Array]:
    """List the images or cubes of ``X``, each as (planes, H, W, C) without alpha."""
    if is_image_list(X):
        stacks = [_list_layout([image], axes).stacks[0] for image in X]
    else:
        stacks = batch_layout(X, image_shape, axes).stacks
    if not axes.bands:
        stacks = [split_alpha(stack)[0] for stack in stacks]
    return stacks if axes.cubes else [image[None] for s in stacks for image in s]

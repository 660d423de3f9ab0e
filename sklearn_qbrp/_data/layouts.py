"""From every form of input to batches, and back.

A batch has the axes (stacks, planes, bands, H, W, C). An image is a stack of one plane
and one band, and each band is a grey image. Later steps see only the lengths of these
axes, and not whether the input was a list, a table or a DataArray.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Batch
from .._validation import check_integer
from .._warnings import warn
from .axes import MAX_CHANNELS, Axes, Places, with_all_axes
from .columns import count_axes, is_image, is_image_column, library_of, without_column
from .containers import blockwise, is_masked_array
from .labels import aligned, is_labelled, labelled_like, without_labels
from .pixels import Check, as_pixels, check_lazily
from .regions import GROUP_PIXELS


class Layout(NamedTuple):
    """Batches, and the way from batches like them to the input's form."""

    batches: list[Batch]
    restore: Callable[[Sequence[Batch]], Any]
    # For each batch: from a map of one stack and its name, to an array that broadcasts.
    lay_out_maps: list[Callable[[Array, str], Batch]]
    places: Places  # in the first stack, as it was given
    originals: list[Any]  # the first stack of each batch, with any labels that it had


def _lay_out(pixels: Array, axes: Axes, original: Any, n_leading: int = 0) -> Layout:
    """View one stack, or those along a leading axis, as a batch; it may be lazy."""
    depth, channel = places = axes.places(pixels.shape, n_leading)
    own = range(n_leading - pixels.ndim, 0)
    rows, columns = (axis for axis in own if axis not in (depth, channel))
    band, colour = (channel, None) if axes.bands else (None, channel)
    sources = (0 if n_leading else None, depth, band, rows, columns, colour)
    order = [axis % pixels.ndim for axis in sources if axis is not None]
    add = tuple(None if axis is None else slice(None) for axis in sources)
    drop = tuple(0 if axis is None else slice(None) for axis in sources)
    first = original[0] if n_leading and is_labelled(original) else original

    def restore(batches: Sequence[Batch]) -> Any:
        result = batches[0][drop].transpose(np.argsort(order).tolist())
        if not is_masked_array(original):  # NaN and faults were masked on the way.
            result = blockwise(np.ma.getdata, result.dtype, result)
        return labelled_like(original, result)

    def lay_out_map(values: Array, name: str) -> Batch:
        values = np.asarray(aligned(values, first, name))
        values = with_all_axes(values, name, pixels.shape[n_leading:], places)
        return values[(None,) * n_leading].transpose(order)[add]

    batch = pixels.transpose(order)[add]
    return Layout([batch], restore, [lay_out_map], places, [first])


def stack_layout(
    data: Any, axes: Axes, check: Check = as_pixels, name: str = "image"
) -> Layout:
    """Check and lay out one image or stack."""
    return _lay_out(check(data, name), axes.numbered_for(data), data)


def lazy_layout(
    data: Any, axes: Axes, check: Check = as_pixels, *others: Any
) -> Layout:
    """Do the same, but leave a Dask array lazy; see ``check_lazily``."""
    pixels = check_lazily(check, data, "image", *others)
    return _lay_out(pixels, axes.numbered_for(data), data)


def is_image_list(X: Any) -> bool:
    """Tell a list or a column of images from a table or an image in nested lists."""
    if library_of(X):
        return is_image_column(X)
    if getattr(X, "ndim", 0) == 1 and getattr(X, "dtype", None) == np.dtype(object):
        return len(X) > 0 and is_image(next(iter(X)))
    if not isinstance(X, Sequence) or isinstance(X, memoryview) or not X:
        return False
    if isinstance(X[0], list | tuple):
        try:
            np.asarray(X)
        except ValueError:
            return is_image(X[0])
        return False
    return is_image(X[0])


def _list_layout(X: Sequence[Any], axes: Axes, check: Check) -> Layout:
    """Join the small stacks that are alike, so that they are restored together."""
    for index, item in enumerate(X):
        if count_axes(item) == 0:
            raise ValueError(
                f"X[{index}] is {item!r}, and no image. Drop or replace it."
            )
    layouts = [stack_layout(x, axes, check, f"X[{i}]") for i, x in enumerate(X)]
    groups = defaultdict(list)
    for index, ((batch,), *_) in enumerate(layouts):
        alone = batch.size > GROUP_PIXELS or np.ma.isMaskedArray(batch)
        alone |= without_labels(X[index]) is not X[index]
        groups[index if alone else (batch.shape, batch.dtype)].append(index)

    def restore(batches: Sequence[Batch]) -> list[Array]:
        results = {
            index: layouts[index].restore([stack[None]])
            for members, batch in zip(groups.values(), batches, strict=True)
            for index, stack in zip(members, batch, strict=True)
        }
        return [results[index] for index in range(len(layouts))]

    parts = [[layouts[i].batches[0] for i in members] for members in groups.values()]
    return Layout(
        [np.concatenate(p) if len(p) > 1 else p[0] for p in parts],
        restore,
        [layouts[members[0]].lay_out_maps[0] for members in groups.values()],
        layouts[0].places,
        [X[members[0]] for members in groups.values()],
    )


def _check_image_shape(image_shape: Any, axes: Axes) -> tuple[int, ...]:
    """Return ``image_shape`` as a tuple of lengths."""
    if np.ndim(image_shape) != 1 or len(image_shape) - axes.grey_ndim not in (0, 1):
        forms = "(H, W) or (H, W, C)" if axes.grey_ndim == 2 else "3 or 4 lengths"
        raise ValueError(f"image_shape must be {forms}, got {image_shape!r}.")
    return tuple(check_integer(n, "Each length in image_shape", 1) for n in image_shape)


def _table_layout(
    table: Array, image_shape: tuple[int, ...] | None, axes: Axes, original: Any
) -> Layout:
    if image_shape is None and axes.depth_axis is not None:
        raise ValueError(
            "X is 2-D, but depth_axis asks for volumes. Set image_shape if each row is "
            "a flattened one, or else leave depth_axis out."
        )
    if image_shape is None:
        warn(
            "X is 2-D and image_shape is not set, so each row is treated as a "
            "one-dimensional signal. For a single grey image pass [X]; for flattened "
            "images set image_shape."
        )
        image_shape = (1, table.shape[1])
    if np.prod(image_shape) != table.shape[1]:
        raise ValueError(
            f"image_shape={image_shape} has {np.prod(image_shape)} values, but each "
            f"row of X has {table.shape[1]}. Give the shape that was flattened."
        )
    # The axes are those of image_shape here, and not of a batch.
    depth, channel = axes.places(image_shape)
    axes = axes._replace(channel_axis=channel, depth_axis=depth)
    stacks = table.reshape(-1, *image_shape)
    layout = _lay_out(stacks, axes, stacks if is_masked_array(original) else None, 1)
    return layout._replace(
        restore=lambda b: labelled_like(
            original, layout.restore(b).reshape(table.shape)
        )
    )


def _warn_if_ambiguous(axes: Axes, shape: tuple[int, ...]) -> None:
    """Warn of an axis that would be another one, were the same stacks in a list."""
    depth, channel = axes.places(shape, 1)
    # A wrong axis for colours has the wrong length, and so gets an error.
    places = {"depth_axis": depth, "channel_axis": channel if axes.bands else None}
    for name, place in places.items():
        if place and (given := getattr(axes, name)) > 0:
            warn(
                f"{name}={given} counts the axes of the whole X, of shape {shape}, so "
                f"it is axis {given - 1} of each stack. In a list of the same stacks "
                f"it would be axis {given}. {name}={place} means the same in both."
            )


def batch_layout(
    X: Any, image_shape: Any, axes: Axes, check: Check = as_pixels
) -> Layout:
    """Check and lay out anything that an estimator takes."""
    shape = None if image_shape is None else _check_image_shape(image_shape, axes)
    if not isinstance(axes.channel_axis, str | None):
        most = axes.grey_ndim + 1
        check_integer(axes.channel_axis, "channel_axis", -most, most)
    X = without_column(X)
    if is_image_list(X):
        return _list_layout(X, axes, check)
    pixels, axes = check(X, "X"), axes.numbered_for(X)
    if pixels.ndim == 2:
        return _table_layout(pixels, shape, axes, X)
    if not axes.grey_ndim <= pixels.ndim <= axes.grey_ndim + 2:
        raise ValueError(
            f"X must have 2 to {axes.grey_ndim + 2} axes, got shape {pixels.shape}. "
            "Reshape your data to (H, W, C) for one image, or (n, H, W, C) for a "
            f"batch. {axes.advice}"
        )
    # One axis more than a grey stack has is that of the channels, or of a batch.
    grey = axes.channel_axis is None or shape == pixels.shape[1:]
    is_default = axes == Axes(advice=axes.advice)
    if is_default and not grey and pixels.shape[-1] > MAX_CHANNELS:
        grey = True
        if pixels.ndim == len(pixels) == 3:
            warn(
                f"X of shape {pixels.shape} is taken for three grey images. If it is "
                "one colour image, pass channel_axis=0; if not, channel_axis=None."
            )
    if pixels.ndim <= axes.grey_ndim + (0 if grey else 1):
        return _lay_out(pixels, axes, X)
    _warn_if_ambiguous(axes, pixels.shape)
    return _lay_out(pixels, axes, X, 1)

"""Scoring a batch against clean images."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain, repeat
from typing import Any

import numpy as np

from .._arrays import Batch
from .._data.axes import Axes
from .._data.columns import without_column
from .._data.labels import aligned
from .._data.layouts import batch_layout, is_image_list
from .._data.pixels import as_images, split_alpha
from .._quality import data_range_of, psnr


def holds_images(y: Any) -> bool:
    """Tell clean images from no target or labels, which are one value a sample.

    What is neither counts as images, so that it is refused and not ignored.
    """
    if y is None or np.isscalar(y):
        return False
    if is_image_list(y) or getattr(y, "ndim", 1) > 1:
        return True
    items = np.asarray(y, dtype=object)
    return items.ndim != 1 or any(map(np.ndim, items))


def _stacks(X: Any, image_shape: Any, axes: Axes) -> list[Batch]:
    """List the stacks of ``X`` in their order, each as a batch without alpha."""
    items = [[x] for x in without_column(X)] if is_image_list(X) else [X]
    batches = [batch_layout(item, image_shape, axes).batches[0] for item in items]
    return [stack[None] for batch in batches for stack in split_alpha(batch)[0]]


def mean_quality(
    measure: Callable[..., float],
    clean: Any,
    denoised: Any,
    image_shape: Any,
    axes: Axes,
) -> float:
    """Average a measure over the stacks of two inputs, leaving alpha out."""
    if is_image_list(clean) and is_image_list(denoised):
        results = chain(without_column(denoised), repeat(None))
        clean = list(map(aligned, without_column(clean), results, repeat("y")))
    references = _stacks(aligned(clean, denoised, "y"), image_shape, axes)
    images = _stacks(denoised, image_shape, axes)
    if len(references) != len(images):
        raise ValueError(
            f"X holds {len(images)} image(s) and y holds {len(references)}. "
            "Give one clean image for each noisy one, in the same form."
        )
    pairs = list(zip(references, images, strict=True))
    for reference, image in pairs:
        if reference.shape != image.shape:
            raise ValueError(
                "A clean image and its noisy one must have the same shape. In planes, "
                f"bands, rows, columns and channels they are {reference.shape[1:]} and "
                f"{image.shape[1:]}."
            )
    if measure is psnr:
        pairs = [_unmasked(*pair) for pair in pairs]
    else:
        pairs = [two for p in pairs for two in zip(*map(as_images, p), strict=True)]
    full_scale = max(data_range_of(reference) for reference, _ in pairs)
    # A blank image comes back exactly, which would make every mean PSNR infinite.
    pairs = [
        pair for pair in pairs if pair[0].size and pair[0].min() < pair[0].max()
    ] or pairs
    return float(np.mean([measure(*pair, data_range=full_scale) for pair in pairs]))


def _unmasked(reference: Batch, image: Batch) -> tuple[Batch, Batch]:
    """Return the pixels that neither image masks."""
    if not any(map(np.ma.is_masked, (reference, image))):
        return reference, image
    shown = ~(np.ma.getmaskarray(reference) | np.ma.getmaskarray(image))
    return np.ma.getdata(reference)[shown], np.ma.getdata(image)[shown]

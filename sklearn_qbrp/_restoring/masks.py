"""Checking what marks pixels as missing."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._axes import Axes
from .._engine.regions import Stack
from .._layouts import as_pixels
from .._noise.gaps import Mask
from .._validation import check_real


def check_mask(mask: Any, shape: tuple[int, ...], axes: Axes) -> Mask:
    """Return a mask for all channels, or for each, with an image's shape."""
    holes, channel = np.ma.filled(mask, 1), axes.places(shape).channel
    given = check_real(holes, "mask") != 0
    shapes = [shape]
    if channel is not None:
        sides = np.delete(shape, channel).tolist()
        shapes += [tuple(sides), tuple(np.insert(sides, channel % 3, 1).tolist())]
    if given.shape not in shapes:
        raise ValueError(
            f"mask has shape {given.shape}, but the image has {shape}. Give a mask of "
            f"shape {' or '.join(map(str, shapes[:2]))}."
        )
    return np.broadcast_to(
        given.reshape(shapes[-1]) if given.ndim == 2 else given, shape
    )


def mask_missing(image: Any, name: str, missing: Mask | float) -> Stack:
    """Validate an image, and also mask these pixels, or those of this value."""
    pixels = as_pixels(image, name, finite=False)
    values = np.ma.getdata(pixels)
    if not isinstance(missing, np.ndarray):
        missing = np.isnan(values) if missing != missing else values == missing
    if np.ma.is_masked(pixels):
        missing = missing | np.ma.getmaskarray(pixels)
    return as_pixels(np.ma.MaskedArray(values, missing), name)

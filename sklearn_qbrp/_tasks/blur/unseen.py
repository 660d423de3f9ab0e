"""Finding the pixels that no blur made, and which would ring if they were trusted."""

from __future__ import annotations

import numpy as np
import scipy

from ..._arrays import Floats, Images, Mask
from ..._constants import TUNED
from ..._data.covering import cover
from ..._faults.hot_pixels import find_in_batch

_TUNED = TUNED.unseen


def _find_dead_lines(images: Images) -> Mask:
    """Mark the rows and columns of one value, between lines that vary."""
    found = np.zeros(images.shape, bool)
    for along, across in ((1, 2), (2, 1)):
        constant = (images == images.take([0], along)).all(along, keepdims=True)
        sides = [1, 1, 1, 1]
        sides[across] = TUNED.stripes.widest + 1
        # A blurred scene is not flat along a line unless it is so beside it as well.
        if constant.any():
            found |= constant & ~scipy.ndimage.grey_opening(constant, sides)
    return found


def _find_spikes(images: Images, sigma: Floats, kernel: Floats) -> Mask:
    """Mark the hot pixels, unless the kernel is so sharp that a star looks like one."""
    flat = kernel.sum(axis=(0, 1))
    if flat.max() > _TUNED.sharpest * flat.sum():
        return np.zeros(images.shape, bool)
    marked = find_in_batch(images[None, :, None])[0, :, 0]
    if marked.any():  # The tail of shot noise is no fault.
        around = cover(np.ma.MaskedArray(images, marked))
        marked &= np.abs(np.subtract(images, around, dtype=float)) > _TUNED.high * sigma
    return marked


def find_faults(images: Images, sigma: Floats, kernel: Floats) -> Mask:
    """Mark hot pixels and dead lines, given sigma at each pixel."""
    return _find_spikes(images, sigma, kernel) | _find_dead_lines(images)


def find_ceiling(images: Images) -> Floats:
    """Return the value at which each channel was cut off, or infinity."""
    top = images.max(axis=(0, 1, 2))
    counts = np.count_nonzero(images == top, axis=(0, 1, 2))
    return np.where(counts >= _TUNED.least_clipped, top, np.inf)


def find_sound(unseen: Mask, clipped: Mask, kernel: Floats) -> Mask:
    """Mark the places (D, 1, H, W) where a picture is just what its blur made."""
    spoilt = clipped.any(axis=1, keepdims=True)
    if spoilt.any():
        sides = np.minimum(kernel.shape, 2 * _TUNED.clipping_reach + 1)
        wider = scipy.ndimage.maximum_filter(spoilt, sides)
        spoilt = wider if wider.mean() < 0.5 else np.zeros_like(spoilt)
    # A channel without any data says nothing of the others.
    unseen = unseen & ~unseen.all(axis=(0, 2, 3), keepdims=True)
    return np.asarray(~(spoilt | unseen.any(axis=1, keepdims=True)))

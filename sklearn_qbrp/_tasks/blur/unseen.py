"""Finding the pixels that no blur made, and which would ring if they were trusted."""

from __future__ import annotations

import numpy as np
import scipy

from ..._arrays import Floats, Images, Indices, Mask
from ..._constants import TUNED
from ..._faults.hot_pixels import find_in_batch
from ..._noise import gaps

_TUNED = TUNED.unseen
_SQUARE = np.ones((3, 3), bool)


def _fills(heights: Floats, blank: Mask, sigma: float) -> Mask:
    """Mark the blank areas beside which the picture starts at once, and their rims.

    Beside a part of the scene that is blank, a blurred picture rises gradually.
    """
    labels, count = scipy.ndimage.label(blank, _SQUARE)
    distance = scipy.ndimage.distance_transform_cdt(~blank)
    nearest = scipy.ndimage.maximum_filter(labels, 2 * _TUNED.reach + 1)

    def ring(at: int) -> tuple[Indices, Floats]:
        owners = nearest[chosen := distance == at]
        sizes = np.bincount(owners, minlength=count + 1)
        return sizes, np.bincount(owners, heights[chosen], count + 1) / sizes.clip(1)

    (n_beside, beside), (n_further, further) = ring(1), ring(_TUNED.reach)
    abrupt = (beside > _TUNED.abrupt * further) & (beside > _TUNED.high * sigma)
    # Photons on an empty ground are as abrupt, but have no picture behind them.
    abrupt &= (2 * n_further > n_beside) & (further > beside / 2)
    abrupt &= np.bincount(labels.ravel()) >= _TUNED.least_area
    abrupt[0] = False
    # A picture that was turned or shifted is blended with the fill along its edge.
    blended = abrupt & (beside < _TUNED.blended * further)
    return abrupt[labels] | (blended[nearest] & (distance == 1))


def _find_fills(images: Images, sigma: float) -> Mask:
    """Mark (n, H, W) the borders and gaps that were filled with black or white."""
    found = np.zeros(images.shape[:3], bool)
    for image, marks in zip(images, found, strict=True):
        for value in {0, image.min(), image.max()}:
            blank = (image == value).all(axis=2)
            if _TUNED.least_area <= np.count_nonzero(blank) < blank.size:
                heights = np.abs(image / 2 - value / 2).max(axis=2)
                marks |= _fills(heights, blank, sigma / 2)
    return found


def _find_spikes(images: Images, sigma: Floats, kernel: Floats) -> Mask:
    """Mark the hot pixels, unless the kernel is so sharp that a star looks like one."""
    flat = kernel.sum(axis=(0, 1))
    if flat.max() > _TUNED.sharpest * flat.sum():
        return np.zeros(images.shape, bool)
    marked = find_in_batch(images[None, :, None])[0, :, 0]
    if marked.any():  # The tail of shot noise is no fault.
        around = gaps.cover(np.ma.MaskedArray(images, marked), None)[0]
        marked &= np.abs(images / 2 - around / 2) > _TUNED.high * sigma / 2
    return marked


def find_faults(images: Images, sigma: Floats, kernel: Floats) -> Mask:
    """Mark hot pixels and blank borders, given sigma at each pixel."""
    fills = _find_fills(images, float(np.median(sigma)))
    return _find_spikes(images, sigma, kernel) | fills[..., None]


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

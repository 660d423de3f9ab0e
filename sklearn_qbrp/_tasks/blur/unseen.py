"""Finding the pixels that no blur made, and which would ring if they were trusted."""

from __future__ import annotations

import numpy as np
import scipy

from ..._arrays import Floats, Images, Mask
from ..._constants import TUNED
from ..._data.covering import cover
from ..._faults.hot_pixels import find_in_batch
from ..._noise.kinds import sigma_at
from ..._noise.table import NoiseTable

_TUNED = TUNED.unseen


def find_dead_lines(images: Images) -> Mask:
    """Mark the rows and columns of one value that lie between lines that vary."""
    found = np.zeros(images.shape, bool)
    for along, across in ((1, 2), (2, 1)):
        constant = (images == images.take([0], along)).all(along, keepdims=True)
        sides = [1, 1, 1, 1]
        sides[across] = TUNED.stripes.widest + 1
        # A blurred scene is not flat along a line unless it is so beside it as well.
        if constant.any():
            found |= constant & ~scipy.ndimage.grey_opening(constant, sides)
    return found


def find_hot_pixels(images: Images, noise: NoiseTable, origin: tuple[int, int]) -> Mask:
    """Mark the hot pixels of images (n, H, W, C), but not the tail of their noise."""
    marked = find_in_batch(images[None, :, None])[0, :, 0]
    if not marked.any():
        return marked
    places = np.s_[:, marked.any(axis=(0, 3))]
    around = cover(np.ma.MaskedArray(images, marked))[places].astype(float)
    sigma = np.broadcast_to(sigma_at(noise, origin, images.shape), images.shape)[places]
    # The gain is the height of one photon, and a few photons are no fault.
    sigma = sigma * np.sqrt(noise.variance_at(around)) + noise.gain[:, None]
    marked[places] &= np.abs(images[places] - around) > _TUNED.high * sigma
    return marked


def find_ceiling(images: Images) -> Floats:
    """Return the value at which each channel was clipped, or infinity."""
    top = images.max(axis=(0, 1, 2))
    counts = np.count_nonzero(images == top, axis=(0, 1, 2))
    return np.where(counts >= _TUNED.least_clipped, top, np.inf)

"""A small picture of each whole image, from which its widest holes are filled.

A region may lie wholly inside such a hole, and see nothing to fill it from.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Batch, Floats
from .._data.pixels import as_images
from .solving import fill_smoothly
from .windows import SQUARE


def square_means(batch: Batch) -> Floats:
    """Average the known pixels of each square; NaN stands for a square with none."""
    starts, rows = np.arange(0, batch.shape[4], SQUARE), []
    for top in range(0, batch.shape[3], SQUARE):
        strip = batch[:, :, :, top : top + SQUARE]
        sums, counts = (
            np.add.reduceat(values.sum(axis=3, dtype=float), starts, axis=3)
            for values in (np.ma.filled(strip, 0), ~np.ma.getmaskarray(strip))
        )
        rows.append(sums / np.where(counts > 0, counts, np.nan))
    return np.stack(rows, axis=3)


def fill_squares(means: Floats) -> Batch:
    """Fill the empty squares smoothly, and mask all but those deep in a hole.

    A channel without any known pixel stays NaN.
    """
    values = np.moveaxis(as_images(means), 3, 1)
    empty = np.isnan(values)
    low, high = (
        end.reduce(values, (2, 3), keepdims=True) for end in (np.fmin, np.fmax)
    )
    scaled = (values - low) / np.where(high > low, high - low, 1)
    planes = np.ascontiguousarray(np.nan_to_num(scaled), np.float32)
    fill_smoothly(planes, empty)
    filled = low + (high - low) * planes.clip(0, 1)
    deep = scipy.ndimage.minimum_filter(empty, (1, 1, 3, 3)) & ~np.isnan(filled)
    return np.moveaxis(np.ma.MaskedArray(filled, ~deep), 1, 3).reshape(means.shape)

"""The mean of all the planes of a stack, for regions that each see a few of them."""

from __future__ import annotations

import numpy as np

from .._arrays import Batch, Floats


def plane_sums(batch: Batch) -> Floats:
    """Sum some of a series' planes, and count their known values; as two planes."""
    sums = np.zeros((len(batch), 2, *batch.shape[2:]))
    for plane in batch.swapaxes(0, 1):
        sums[:, 0] += np.ma.filled(plane, 0)
        sums[:, 1] += ~np.ma.getmask(plane)
    return sums


def mean_from(sums: Floats) -> Batch:
    """Return the mean of a series, from the total of its ``plane_sums``."""
    total, count = sums[:, :1], sums[:, 1:]
    mean = total / np.maximum(count, 1)
    return mean if count.all() else np.ma.MaskedArray(mean, count == 0)

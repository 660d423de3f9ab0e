"""The mean of all the planes of a stack, for regions that each see a few of them."""

from __future__ import annotations

import numpy as np

from .._arrays import Batch, Floats


def plane_sums(batch: Batch, length: int) -> Floats:
    """Sum some of a series' planes, and count their known values; as two planes.

    Both are divided by twice the series' length, so that nothing overflows.
    """
    sums = np.zeros((len(batch), 2, *batch.shape[2:]))
    for plane in batch.swapaxes(0, 1):
        sums[:, 0] += np.ma.filled(plane, 0) / np.float64(2 * length)
        sums[:, 1] += ~np.ma.getmask(plane) / (2 * length)
    return sums


def mean_from(sums: Floats) -> Batch:
    """Return the mean of a series, from the total of its ``plane_sums``."""
    total, share = sums[:, :1], sums[:, 1:]
    with np.errstate(over="ignore"):
        mean = np.nan_to_num(total / np.where(share > 0, share, 1))
    return mean if share.all() else np.ma.MaskedArray(mean, share == 0)

"""Lone pixels far outside the scene, such as stuck ones, which would spoil a patch."""

from __future__ import annotations

import numpy as np

from .._arrays import Images
from .._constants import TUNED
from .._data.covering import count_around
from .._data.pixels import extremes
from .table import NoiseTable


def mask_outliers(images: Images, noise: NoiseTable) -> Images:
    """Mask those too. Small bright things, such as stars, do not stand alone."""
    darkest, brightest = noise.scene.T
    sigma = (noise.sigma + noise.gain).max(axis=1)
    margin = np.maximum(brightest - darkest, TUNED.encoding.stray_distance * sigma)
    low, high = darkest - margin, brightest + margin
    values = np.ma.getdata(images)
    least, most = extremes(values[:, None, None])
    suspects = np.flatnonzero((least < low) | (most > high))
    if not len(suspects):
        return images
    outliers = np.zeros(images.shape, bool)
    for index in suspects:
        far = (values[index] < low[index]) | (values[index] > high[index])
        far &= ~np.ma.getmask(images[index])
        if far.any():
            outliers[index] = far & (count_around(far) <= 2)
    if not outliers.any():
        return images
    return np.ma.MaskedArray(values, outliers | np.ma.getmask(images))

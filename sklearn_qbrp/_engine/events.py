"""Giving brief events, such as the flash of a cell, their height back.

Denoising finds where and roughly when one happens, but spreads it over the planes
around it. Each plane's own pixels then say how high it was.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Planes
from .._constants import TUNED
from .._kernels import simd
from .._noise.cells import add_doubled, blur, smooth

_TUNED = TUNED.events
_TINY = 1e-9


def restore_events(noisy: Planes, result: Planes, variance: Planes) -> None:
    """Add to ``result`` what was removed in the shape of each event, in place.

    It is all done at half the size, where an event is a few pixels wide.
    """
    halved = simd.halve(result)
    removed = simd.halve(noisy) - halved
    height, width = removed.shape[2:]
    noise = variance.repeat(2, axis=2).repeat(2, axis=3)[:, :, :height, :width]
    noise = noise * (np.mean(removed**2 / noise, axis=(0, 2, 3), keepdims=True) + _TINY)
    # Unsmoothed, the shapes would hold noise that was left, and attract the rest of it.
    halved -= np.median(halved, axis=0)
    shapes = smooth(halved, [1, 2, 1])
    shapes = scipy.ndimage.correlate1d(shapes, _TUNED.through_planes, axis=0)

    def total(products: Planes) -> Planes:
        summed = (products / noise).sum(axis=1, keepdims=True)
        return 2 * np.pi * _TUNED.window**2 * blur(summed, _TUNED.window)

    lost, energy = total(removed * shapes), total(shapes * shapes) + _TINY
    least = max(_TUNED.contrast * np.median(energy), _TUNED.least_energy)
    stands_out = energy**2 / (energy**2 + least**2)
    # By chance alone, the square of what was lost would be half the energy.
    sure = lost**2 / (lost**2 + _TUNED.doubt * energy / 2)
    change = shapes * smooth(lost / energy * stands_out * sure, [1, 2, 1])
    add_doubled(change / 2, result)

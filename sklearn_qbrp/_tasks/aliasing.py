"""How much sharper a small picture is than a bicubic reduction would be.

A sharper filter, or none, leaves detail near the finest that pixels can hold, and much
of that is aliased. Taking it at its word would give halos and steps.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Floats
from .._constants import TUNED
from .._data.mosaics import panes_of

_LEAST_SIDE = 4


def _moments(pane: Floats) -> Floats:
    """Sum the second and fourth powers (2, 5) of five differences, down and across."""
    sums = np.zeros((2, 5))
    for values in pane, pane.T:
        steps = np.diff(values, axis=0)
        bends = np.diff(steps, axis=0)
        wide = steps[1:] + steps[:-1]
        kinds = wide, steps, bends, np.diff(bends, axis=0), np.diff(steps, axis=1)
        squares = [np.square(kind) for kind in kinds]
        sums += [
            [square.sum() for square in squares],
            [np.square(square).sum() for square in squares],
        ]
    return sums


def describe(image: Array, sigma: float) -> Floats:
    """Describe how the contrast of a picture (h, w, C) is shared among fine scales."""
    luma = image.mean(axis=2, dtype=float)
    unit = np.ptp(luma) or 1
    moments = [_moments(pane) for pane in panes_of(luma / unit)]
    total = np.full((2, 5), 1e-30) + sum(moments)
    # The fourth powers speak for the sharpest edges, and the squares for the texture.
    ratios = np.log(total[:, 1:] / total[:, :1]) / [[1], [2]]
    noise = min(12 * luma.size * (sigma / unit) ** 2 / total[0, 2], 3)
    return np.concatenate([[1], ratios.ravel().clip(-3, 3), [noise]])


def find_aliasing(image: Array, sigma: float) -> float:
    """Judge a picture with some noise, from 0 for bicubic to 1 for no filter at all."""
    if min(image.shape[:2]) < _LEAST_SIDE:
        return 1
    return float(np.clip(describe(image, sigma) @ TUNED.upscaling.weights, 0, 1))

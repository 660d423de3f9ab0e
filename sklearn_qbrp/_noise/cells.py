"""The coarse grid on which the noise variance is mapped."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._kernels import _pixels

CELL = 4  # pixels a side, as in the kernels


def cell_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of the grid for planes of this shape."""
    return (*shape[:2], -(-shape[2] // CELL), -(-shape[3] // CELL))


def cell_averages(planes: NDArray[np.float32]) -> NDArray[np.float32]:
    """Average planes (n, C, H, W) over each cell."""
    return _pixels.halve(_pixels.halve(planes)) / np.float32(CELL)


def cell_means(planes: NDArray[np.float32]) -> NDArray[np.float32]:
    """Average planes (n, C, H, W) over about 8 x 8 pixels around each cell."""
    means = cell_averages(planes)
    for axis in (2, 3):
        means = ndimage.correlate1d(means, [0.25, 0.5, 0.25], axis, mode="nearest")
    return means

"""The coarse grid on which the noise variance is mapped."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Array, Planes
from .._kernels import simd

CELL = 4  # pixels a side, as in the kernels
# Interpolates linearly: (channel, even or odd pixel, tap).
_LINEAR = np.array([[[0.25, 0.75, 0], [0, 0.75, 0.25]]] * 3, np.float32)


def cell_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of the grid for planes of this shape."""
    return (*shape[:2], -(-shape[2] // CELL), -(-shape[3] // CELL))


def cell_averages(planes: Planes) -> Planes:
    """Average planes (n, C, H, W) over each cell."""
    return simd.halve(simd.halve(planes)) / np.float32(CELL)


def cell_means(planes: Planes) -> Planes:
    """Average planes (n, C, H, W) over about 8 x 8 pixels around each cell."""
    return smooth(cell_averages(planes), [1, 2, 1])


def by_pixel(cells: Array, shape: tuple[int, ...]) -> Array:
    """Repeat the value of each cell, for planes of a shape."""
    return cells.repeat(CELL, axis=2).repeat(CELL, axis=3)[:, :, : shape[2], : shape[3]]


def blur(cells: Planes, width: float) -> Planes:
    """Smooth by a Gaussian, whose standard deviation is given in cells."""
    reach = int(3 * width + 0.5)
    return smooth(cells, np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2))


def smooth(cells: Planes, weights: ArrayLike) -> Planes:
    """Average (n, C, H, W) down and across with these weights; the edges mirror."""
    taps = np.array(weights, np.float32)
    return simd.correlate(np.ascontiguousarray(cells, np.float32), taps / taps.sum())


def add_doubled(halves: NDArray[np.floating], planes: Planes) -> None:
    """Add values of half the size to the planes, smoothly."""
    simd.add_doubled(np.ascontiguousarray(halves, np.float32), _LINEAR, planes)


def add_cells(cells: NDArray[np.floating], planes: Planes) -> None:
    """Add a value for each cell to the planes, smoothly."""
    sides = (-(-side // 2) for side in planes.shape[2:])
    half = np.zeros((*planes.shape[:2], *sides), np.float32)
    add_doubled(cells, half)
    add_doubled(half, planes)

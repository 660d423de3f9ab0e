"""Filtering by FFT, on a grid that also holds the light from outside the picture."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, Floats, Planes
from ..._kernels import simd
from ..._noise.filtering import transform_length
from ..._workers import by_strips

# The axes of planes (D, C, H, W), and of kernels, that a blur acts on.
SPACE = (0, 2, 3)


def frequencies(shape: tuple[int, ...]) -> list[Array]:
    """Return those of a real FFT of some planes: in depth, down and across."""
    deep, down = (np.fft.fftfreq(shape[axis]) for axis in (0, 2))
    waves = deep[:, None, None, None], down[:, None], np.fft.rfftfreq(shape[3])
    return [wave.astype(np.float32) for wave in waves]


def radius(waves: list[Array]) -> Array:
    """Return the length of each frequency."""
    return np.asarray(np.sqrt(sum(wave * wave for wave in waves)))


class Grid:
    """Planes of some shape, with margins so wide that a kernel cannot wrap around."""

    def __init__(self, shape: tuple[int, ...], kernel_shape: tuple[int, ...]) -> None:
        self._axes = SPACE if kernel_shape[0] > 1 else SPACE[1:]
        sides = list(shape)
        for axis in self._axes:
            sides[axis] = transform_length(shape[axis] + kernel_shape[axis] - 1)
        self.shape = tuple(sides)
        self._deep = simd.FourierTransform(sides[0]) if 0 in self._axes else None
        self._down = simd.FourierTransform(sides[2])
        self._across = simd.RealFourierTransform(sides[3])
        # As in scipy.ndimage.convolve, an even kernel reaches further ahead than back.
        extras = np.subtract(self.shape, shape).tolist()
        self._margins = [(extra // 2, extra - extra // 2) for extra in extras]

    def around_picture(self, reach: Sequence[int] = (0, 0, 0, 0)) -> tuple[slice, ...]:
        """Index the picture, and so much of the margins along each axis."""
        rows = zip(self.shape, self._margins, reach, strict=True)
        return tuple(
            slice(max(before - more, 0), side - max(after - more, 0))
            for side, (before, after), more in rows
        )

    def pad(self, planes: Array, mode: Any = "edge") -> Array:
        """Give planes their margins."""
        return np.pad(planes, self._margins, mode)

    def transfer(self, kernel: Floats) -> Array:
        """Return the gains of a kernel."""
        placed = np.zeros((self.shape[0], kernel.shape[1], *self.shape[2:]), np.float32)
        placed[tuple(map(slice, kernel.shape))] = kernel
        centre = [-(kernel.shape[axis] // 2) for axis in self._axes]
        return scipy.fft.rfftn(np.roll(placed, centre, self._axes), axes=self._axes)

    def filter(
        self, gains: Array, planes: Planes, scale: Planes | None = None
    ) -> Planes:
        """Multiply the FFT of planes that fill the grid by gains, then scale them."""
        depth, n_channels, height, width = planes.shape
        result = np.empty(planes.shape, np.float32)
        source = np.asarray(planes, np.float32).reshape(-1, height, width)
        target = result.reshape(source.shape)
        n_images, n_terms = len(source), width // 2 + 1
        # The kernels see each complex term as a pair of floats.
        terms = np.empty((n_images, height, 2 * n_terms), np.float32)

        def forth(rows: slice) -> None:
            self._across.apply(source[:, rows], terms[:, rows])

        def down_and_up(columns: slice) -> None:
            pairs = terms[..., 2 * columns.start : 2 * columns.stop]
            strip = np.empty(pairs.shape, np.float32)
            stack = strip.reshape(1, depth, -1)
            spectra = strip.view(np.complex64).reshape(depth, n_channels, height, -1)
            self._down.apply(pairs, strip)
            if self._deep:
                self._deep.apply(stack, stack)
            spectra *= gains[..., columns]
            if self._deep:
                self._deep.apply(stack, stack, inverse=True)
            self._down.apply(strip, pairs, inverse=True)

        def back(rows: slice) -> None:
            self._across.apply(terms[:, rows], target[:, rows], inverse=True)
            if scale is not None:
                result[:, :, rows] *= np.broadcast_to(scale, result.shape)[:, :, rows]

        by_strips(forth, height, n_images * width)
        by_strips(down_and_up, n_terms, 2 * n_images * height)
        by_strips(back, height, n_images * width)
        return result

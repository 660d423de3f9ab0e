"""Filtering planes by a power of the noise's spectrum, in the DCT."""

from __future__ import annotations

from itertools import count

import numpy as np

from .._arrays import Array, Floats, Planes, Singles
from .._constants import TUNED
from .._kernels import simd
from .._workers import Workers
from .rings import FREQUENCIES, cosines

_SMALL_SIDE = 64  # Up to here a DCT is best done by matrices.
_LEAST_MIRROR = 8  # pixels, so that the filter hardly sees where they end
# Frequencies run to 0.71 cycles a pixel; a fine table saves interpolating each.
_RESOLUTION = 1024


def _tilt(anisotropy: float, down: Floats, across: Floats) -> Floats:
    """Return how anisotropy multiplies the power, at frequencies up to a half."""
    waves = [np.cos(2 * np.pi * np.minimum(f, 0.5)) for f in (down, across)]
    return np.exp(anisotropy * waves[0]) * np.exp(-anisotropy * waves[1])


class _Gains:
    """A power of each channel's spectrum, at the terms of a DCT of some ``shape``."""

    def __init__(
        self, spectrum: Floats, anisotropy: float, power: float, shape: list[int]
    ) -> None:
        self.shape, self._anisotropy, self._power = shape, anisotropy, power
        grid, rings = np.arange(_RESOLUTION) / _RESOLUTION, np.append(0, FREQUENCIES)
        rows = np.log(np.maximum(spectrum, 1e-12))
        table = np.exp([np.interp(grid, rings, row) for row in rows])
        if not anisotropy:
            self._table = (table**power).astype(np.float32)
            return
        # The tilt moves power within a ring, and so is divided by its mean there.
        angles = np.linspace(0, np.pi / 2, 16)[:, None]
        means = _tilt(anisotropy, grid * np.cos(angles), grid * np.sin(angles)).mean(0)
        self._table = (table / means).astype(np.float32)
        least = np.minimum(table.min(1), table.max(1) / TUNED.spectra.most_lift[0])
        self._least = least.astype(np.float32)[:, None, None]

    def of(self, columns: slice = slice(None)) -> Singles:
        """Return the gains (C, rows, columns)."""
        by_row, by_column = (
            np.arange(n, dtype=np.float32) * (_RESOLUTION / 2 / n) for n in self.shape
        )
        down: Array = by_row[:, None]
        across: Array = by_column[columns]
        index = np.sqrt(down**2 + across**2).astype(np.intp)
        gains = self._table.take(index, axis=1, mode="clip")
        if not self._anisotropy:
            return gains
        gains *= _tilt(self._anisotropy, down / _RESOLUTION, across / _RESOLUTION)
        return np.maximum(gains, self._least) ** self._power


def transform_length(least: int) -> int:
    """Round up to a length that the kernels transform: with no prime factor above 5."""
    return next(n for n in count(least) if 30 ** n.bit_length() % n == 0)


def _mirrored_length(side: int) -> int:
    fits = transform_length(side) == side
    return side if fits else transform_length(side + _LEAST_MIRROR)


def _filter_by_strips(image: Singles, gains: _Gains, workers: Workers) -> None:
    n_channels, height, width = image.shape
    down, across = map(simd.CosineTransform, gains.shape)
    terms = np.empty((n_channels, height, gains.shape[1]), np.float32)

    def forth(rows: slice) -> None:
        across.apply(image[:, rows], terms[:, rows])

    def down_and_up(columns: slice) -> None:
        factors = gains.of(columns)
        strip = np.empty_like(factors)
        lines, spectra = terms[..., columns].swapaxes(1, 2), strip.swapaxes(1, 2)
        down.apply(lines, spectra)
        strip *= factors
        down.apply(spectra, lines, inverse=True)

    def back(rows: slice) -> None:
        across.apply(terms[:, rows], image[:, rows], inverse=True)

    workers.by_strips(forth, height, n_channels * width)
    workers.by_strips(down_and_up, gains.shape[1], n_channels * height)
    workers.by_strips(back, height, n_channels * width)


def filter_planes(
    planes: Planes, spectra: Floats, anisotropy: Floats, power: float, workers: Workers
) -> None:
    """Multiply the planes' spectra by a power of ``spectra``, from 0, in place."""
    small = max(sides := planes.shape[2:]) <= _SMALL_SIDE
    for index in np.flatnonzero((spectra != 1).any(axis=(1, 2)) | (anisotropy != 0)):
        shape = [side if small else _mirrored_length(side) for side in sides]
        image = planes[index]
        gains = _Gains(spectra[index], float(anisotropy[index]), power, shape)
        if small:
            down, across = map(cosines, sides)
            image[:] = down @ (down.T @ image @ across * gains.of()) @ across.T
        else:
            _filter_by_strips(image, gains, workers)

"""Filtering planes by a function of the noise's power at each frequency.

That is a product in the DCT, or in the Fourier transform if the noise has a direction.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import count

import numpy as np
import scipy

from .._arrays import Array, Floats, Planes, Singles
from .._kernels import simd
from .._workers import by_strips, share
from .directivity import LEAST_RING, interpolate
from .periodograms import ACROSS, DOWN, RADIUS
from .rings import FREQUENCIES, cosines
from .spectra import Spectrum

_SMALL_SIDE = 64  # Up to here a DCT is best done by matrices.
_LEAST_MIRROR = 8  # pixels, so that the filter hardly sees where they end
# Frequencies run to 0.71 cycles a pixel; a fine table saves interpolating each.
_RESOLUTION = 1024

# From the power at each frequency, its peak and its lift, to the gain of the filter.
Gain = Callable[[Array, Array, float], Array]


def _by_radius(power: Floats) -> Singles:
    """Tabulate each channel's power, which starts at frequency 0."""
    grid, rings = np.arange(_RESOLUTION) / _RESOLUTION, np.append(0, FREQUENCIES)
    rows = np.log(np.maximum(power, 1e-12))
    return np.exp([np.interp(grid, rings, row) for row in rows]).astype(np.float32)


def _look_up(table: Singles, down: Array, across: Array) -> Singles:
    """Return a table's values (..., rows, columns) at frequencies down and across."""
    down, across = ((_RESOLUTION * f).astype(np.float32) for f in (down, across))
    index = np.sqrt(down[:, None] ** 2 + across**2).astype(np.intp)
    return table.take(index, axis=-1, mode="clip")


def transform_length(least: int) -> int:
    """Round up to a length that the kernels transform: with no prime factor above 5."""
    return next(n for n in count(least) if 30 ** n.bit_length() % n == 0)


def _mirrored_length(side: int) -> int:
    fits = transform_length(side) == side
    return side if fits else transform_length(side + _LEAST_MIRROR)


def _filter_in_dct(image: Singles, table: Singles) -> None:
    """Multiply the terms of an image (C, H, W) by a table of their radius."""
    n_channels, height, width = image.shape
    small = max(height, width) <= _SMALL_SIDE
    shape = [side if small else _mirrored_length(side) for side in (height, width)]
    by_row, by_column = (np.arange(n) / (2 * n) for n in shape)
    if small:
        left, right = map(cosines, shape)
        gains = _look_up(table, by_row, by_column)
        image[:] = left @ (left.T @ image @ right * gains) @ right.T
        return
    down, across = map(simd.CosineTransform, shape)
    terms = np.empty((n_channels, height, shape[1]), np.float32)

    def forth(rows: slice) -> None:
        across.apply(image[:, rows], terms[:, rows])

    def down_and_up(columns: slice) -> None:
        factors = _look_up(table, by_row, by_column[columns])
        strip = np.empty_like(factors)
        lines, spectra = terms[..., columns].swapaxes(1, 2), strip.swapaxes(1, 2)
        down.apply(lines, spectra)
        strip *= factors
        down.apply(spectra, lines, inverse=True)

    def back(rows: slice) -> None:
        across.apply(terms[:, rows], image[:, rows], inverse=True)

    by_strips(forth, height, n_channels * width)
    by_strips(down_and_up, shape[1], n_channels * height)
    by_strips(back, height, n_channels * width)


def _filter_directed(image: Singles, spectrum: Spectrum, gain: Gain) -> None:
    """Filter an image (C, H, W) in the Fourier transform of its mirrored extension."""
    sides, margin = image.shape[1:], 2 * _LEAST_MIRROR
    height, width = (transform_length(side + 2 * margin) for side in sides)
    padding = (margin, height - margin - sides[0]), (margin, width - margin - sides[1])
    factors = interpolate(spectrum.directivity, (height, width))
    table = _by_radius(np.maximum(spectrum.power, LEAST_RING * spectrum.peaks))
    # The peak is higher than that of the rings, by the directivity.
    rings = _look_up(table, DOWN[:, 0], ACROSS[0])[:, RADIUS > 0]
    rises = (rings * spectrum.directivity[RADIUS > 0]).max(axis=1) / rings.max(axis=1)
    peaks = (spectrum.peaks[:, 0] * rises).astype(np.float32)

    def filter_channel(channel: int) -> None:
        power = _look_up(table[channel], np.fft.fftfreq(height), np.fft.rfftfreq(width))
        terms = scipy.fft.rfft2(np.pad(image[channel], padding, "symmetric"))
        terms *= gain(power * factors, peaks[channel], float(spectrum.lift))
        filtered = scipy.fft.irfft2(terms, (height, width), overwrite_x=True)
        image[channel] = filtered[margin:, margin:][: sides[0], : sides[1]]

    share(filter_channel, range(len(image)))


def filter_planes(planes: Planes, spectra: Spectrum, gain: Gain) -> None:
    """Filter each image's planes in place, unless its noise is white."""
    directed = (spectra.directivity != 1).any(axis=(1, 2))

    def filter_image(index: int) -> None:
        spectrum = Spectrum._make(array[index] for array in spectra)
        if directed[index]:
            _filter_directed(planes[index], spectrum, gain)
        else:
            table = gain(
                _by_radius(spectrum.power), spectrum.peaks, float(spectrum.lift)
            )
            _filter_in_dct(planes[index], table.astype(np.float32))

    coloured = (spectra.power != 1).any(axis=(1, 2)) | directed
    share(filter_image, np.flatnonzero(coloured).tolist())

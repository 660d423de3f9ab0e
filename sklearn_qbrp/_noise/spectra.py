"""The spectrum that the passes assume, and filtering planes by one."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy

from .._arrays import Floats, Mask, Planes
from .._constants import TUNED
from .rings import FREQUENCIES, SMALLEST, cosines

_SMALL_SIDE = 64  # Up to here a DCT is best done by matrices.
_LEAST_MIRROR = 8  # pixels, so that the filter hardly sees where they end

_FREQUENCIES = np.append(0, FREQUENCIES)


def from_zero(spectrum: Floats) -> Floats:
    """Put the power at frequency 0 before that of the rings."""
    first, second = spectrum[..., :1], spectrum[..., 1:2]
    rise = np.clip(first / np.maximum(second, 1e-12), 1, TUNED.spectra.most_rise)
    return np.concatenate([first * rise**TUNED.spectra.rise_power, spectrum], axis=-1)


def _processing(spectrum: Floats) -> Floats:
    """Judge how far a camera has worked on the noise, from 0 to 1, as (..., 1, 1)."""
    if spectrum.shape[-2] != 3:
        return np.array([[TUNED.spectra.grey_processing]])
    falls = (spectrum[..., :1] + 1e-9) / (spectrum[..., 2:3] + 1e-9)
    excess = falls[..., 1:, :].mean(axis=-2, keepdims=True) / falls[..., :1, :]
    return np.interp(np.log10(excess), TUNED.spectra.chroma_falls, (0, 1))


def is_from_a_camera(spectrum: Floats) -> Mask:
    """Mark the images, (n, C, rings), whose chroma has clearly been smoothed."""
    if spectrum.shape[1] != 3:
        return np.zeros(len(spectrum), bool)
    return _processing(spectrum)[:, 0, 0] > TUNED.spectra.clearly


def working_spectrum(spectrum: Floats) -> Floats:
    """Return the spectra that the passes assume, from 0; white noise stays as it is."""
    least, peak = spectrum.min(-1, keepdims=True), spectrum.max(-1, keepdims=True)
    # From 0, for a flat spectrum, to 1, with next to no power at some frequency.
    fall = 1 - (least + SMALLEST) / (peak + SMALLEST)
    mild = TUNED.spectra.mild_in_grey if spectrum.shape[-2] == 1 else 0
    correlation = np.maximum(fall**2, np.minimum(fall, mild))
    share, lifts = _processing(spectrum), TUNED.spectra.most_lift
    plain, processed = np.array(TUNED.spectra.margins)[:, : least.shape[-2]]
    margins = plain[:, None] + share * (processed - plain)[:, None]
    lift = lifts[0] ** (1 - share) * lifts[1] ** share
    peak = np.maximum(peak, 0.01 * peak.max(axis=-2, keepdims=True))
    lifted = np.maximum(spectrum, peak / lift)
    return from_zero(lifted * (1 + (margins**2 - 1) * correlation))


def _tilt(anisotropy: float, down: Floats, across: Floats) -> Floats:
    """Return how anisotropy multiplies the power, at frequencies up to a half."""
    waves = [np.cos(2 * np.pi * np.minimum(f, 0.5)) for f in (down, across)]
    return np.exp(anisotropy * waves[0]) * np.exp(-anisotropy * waves[1])


def _gains(
    spectrum: Floats, anisotropy: float, power: float, shape: list[int]
) -> Iterator[Planes]:
    """Yield a power of each channel's spectrum, at each term of a channel's DCT."""
    # Frequencies run to 0.71 cycles a pixel; a fine table saves interpolating each.
    resolution = 1024
    down, across = (
        np.arange(n, dtype=np.float32) * (resolution / 2 / n) for n in shape
    )
    index = np.sqrt(down[:, None] ** 2 + across**2).astype(np.intp)
    grid = np.arange(resolution) / resolution
    # The tilt moves power within a ring, and so is divided by its mean there.
    angles = np.linspace(0, np.pi / 2, 16)[:, None]
    rings = _tilt(anisotropy, grid * np.cos(angles), grid * np.sin(angles)).mean(axis=0)
    for row in np.log(np.maximum(spectrum, 1e-12)):
        table = np.exp(np.interp(grid, _FREQUENCIES, row))
        if not anisotropy:
            yield (table**power).astype(np.float32).take(index, mode="clip")
            continue
        tilted = _tilt(anisotropy, down[:, None] / resolution, across / resolution)
        tilted *= (table / rings).astype(np.float32).take(index, mode="clip")
        yield (
            np.maximum(
                tilted, min(table.min(), table.max() / TUNED.spectra.most_lift[0])
            )
            ** power
        )


def _quick_length(side: int) -> int:
    """Avoid large prime factors, with which a DCT takes several times as long."""
    quick = partial(scipy.fft.next_fast_len, real=True)
    return side if quick(side) == side else quick(side + _LEAST_MIRROR)


def _filter_channel(channel: Planes, gain: Planes, n_threads: int) -> Floats:
    """Multiply the terms of a channel's DCT by gains, to whose size it is mirrored."""
    if max(gain.shape) <= _SMALL_SIDE:
        down, across = map(cosines, channel.shape)
        return down @ (down.T @ channel @ across * gain) @ across.T
    options = {"norm": "ortho", "overwrite_x": True, "workers": n_threads}
    margins = [(0, extra) for extra in np.subtract(gain.shape, channel.shape)]
    terms = scipy.fft.dctn(np.pad(channel, margins, "symmetric"), **options)
    terms *= gain
    return scipy.fft.idctn(terms, **options)[: len(channel), : channel.shape[1]]


def filter_planes(
    planes: Planes, spectra: Floats, anisotropy: Floats, power: float, n_threads: int
) -> None:
    """Multiply the planes' spectra by a power of ``spectra``, from 0, in place."""
    small = max(sides := planes.shape[2:]) <= _SMALL_SIDE
    for index in np.flatnonzero((spectra != 1).any(axis=(1, 2)) | (anisotropy != 0)):
        shape = [side if small else _quick_length(side) for side in sides]
        gains = _gains(spectra[index], float(anisotropy[index]), power, shape)
        for channel, gain in zip(planes[index], gains, strict=True):
            channel[:] = _filter_channel(channel, gain, n_threads)

"""The spectrum that the passes assume, and the filters that follow from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Floats, Mask, Singles
from .._constants import TUNED
from .rings import SMALLEST
from .table import NoiseTable


class Spectrum(NamedTuple):
    """The power of the noise in some images, over sigma squared."""

    power: Floats  # (n, C, 1 + rings), from frequency 0
    peaks: Floats  # (n, C, 1): the most in any ring
    lift: Floats  # (n,): No frequency is lifted by more than this over the noisiest.
    directivity: Singles

    @property
    def rings(self) -> Floats:
        """The power by which each ring is divided."""
        return np.maximum(self.power[..., 1:], self.peaks / self.lift[:, None, None])


def whitening(power: Array, peak: Array, lift: float) -> Array:
    """Return the gain that makes the noise white, as far as the lift allows."""
    return np.maximum(power, peak / lift) ** -0.5


def colouring(power: Array, peak: Array, lift: float) -> Array:
    """Return the gain that undoes ``whitening``, for a change that removes noise.

    Where there is next to no noise, a change can only be a loss, and so fades out.
    """
    excess = np.square(power / (TUNED.spectra.no_noise * lift * peak))
    return excess / (1 + excess) / whitening(power, peak, lift)


def imitating(power: Array, peak: Array, lift: float) -> Array:
    """Return the gain that gives white noise the spectrum."""
    return np.sqrt(power)


def _from_zero(spectrum: Floats) -> Floats:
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


def _true_spectrum(noise: NoiseTable) -> Spectrum:
    """Return the spectra as they were measured."""
    peaks = noise.spectrum.max(axis=2, keepdims=True)
    peaks = np.maximum(peaks, 0.01 * peaks.max(axis=1, keepdims=True) + SMALLEST)
    lift = np.full(len(peaks), np.inf)
    return Spectrum(_from_zero(noise.spectrum), peaks, lift, noise.directivity)


def working_spectrum(noise: NoiseTable) -> Spectrum:
    """Return the spectra that the passes assume. White noise stays as it is."""
    spectrum, true = noise.spectrum, _true_spectrum(noise)
    least, peak = spectrum.min(-1, keepdims=True), spectrum.max(-1, keepdims=True)
    # From 0, for a flat spectrum, to 1, with next to no power at some frequency.
    fall = 1 - (least + SMALLEST) / (peak + SMALLEST)
    share, lifts = _processing(spectrum), TUNED.spectra.most_lift
    plain, processed = np.array(TUNED.spectra.margins)[:, : least.shape[-2]]
    margins = plain[:, None] + share * (processed - plain)[:, None]
    factors = 1 + (margins**2 - 1) * fall**2
    lift = lifts[0] ** (1 - share) * lifts[1] ** share
    return true._replace(
        power=true.power * factors,
        peaks=true.peaks * factors,
        lift=np.broadcast_to(lift, (len(spectrum), 1, 1))[:, 0, 0],
    )

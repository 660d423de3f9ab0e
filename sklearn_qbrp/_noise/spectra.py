"""The spectrum that the passes assume."""

from __future__ import annotations

import numpy as np

from .._arrays import Floats, Mask
from .._constants import TUNED
from .rings import SMALLEST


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
    linear = np.minimum(fall, mild)
    correlation = np.maximum(fall**2, linear)
    share, lifts = _processing(spectrum), TUNED.spectra.most_lift
    plain, processed = np.array(TUNED.spectra.margins)[:, : least.shape[-2]]
    margins = plain[:, None] + share * (processed - plain)[:, None]
    lift = lifts[0] ** (1 - share) * lifts[1] ** share
    peak = np.maximum(peak, 0.01 * peak.max(axis=-2, keepdims=True))
    lifted = np.maximum(spectrum, peak / lift)
    return from_zero(lifted * (1 + (margins**2 - 1) * correlation))

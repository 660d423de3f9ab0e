"""The noise level, by which a method chooses its plan."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Floats
from .._constants import TUNED
from . import counts
from .rings import SMALLEST
from .spectra import is_from_a_camera, working_spectrum
from .table import NoiseTable, root_mean_square

# The median extent of the tuning photographs, on the scale of 0 to 255.
TYPICAL_EXTENT = 237
_LEVELS_AN_OCTAVE = 4


def level_of(ratio: Floats | float) -> Floats:
    """Return the level for sigma over half the extent, in steps that share a plan."""
    level = np.minimum(ratio, 1) * TYPICAL_EXTENT / 2
    octaves = np.log2(np.maximum(level, 1) / 50)
    return 50 * 2 ** (np.round(octaves * _LEVELS_AN_OCTAVE) / _LEVELS_AN_OCTAVE)


def noise_levels(noise: NoiseTable, strength: float) -> Floats:
    """Return each image's sigma as on a scale of 0 to 255, or 0 if it has none."""
    if not math.isfinite(strength * float(noise.sigma.max())):
        raise ValueError("sigma times strength overflows. Lower the strength.")
    gain, zero = noise.gain, noise.shot[..., 0]
    ends = np.stack([noise.scene, noise.extent])[..., None]
    low, high = (counts.stabilise(ends[:, :, side], zero, gain) for side in (0, 1))
    half_extent = ((high - low) / 2).max(axis=0)
    peak = working_spectrum(noise).power[:, :1].max(axis=2)
    powers = np.take(TUNED.spectra.peak_power, is_from_a_camera(noise.spectrum))
    coarseness = peak ** powers[:, None]
    sigma = np.where(gain > 0, 1, noise.sigma) * coarseness
    # Any ratio over 1 gets the highest level.
    ratios = min(strength, 1 / SMALLEST) * sigma / np.maximum(half_extent, SMALLEST)
    levels = level_of(root_mean_square(np.minimum(ratios, 2)))
    return np.where(strength * noise.sigma.max(axis=1) > 0, levels, 0)

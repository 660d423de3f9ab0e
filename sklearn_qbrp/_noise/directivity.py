"""How the power of noise differs from that of its ring, by frequency and direction.

A directivity is a factor for each frequency of a periodogram, (16, 9). It holds the
ridge of streaks, the ellipse of a beam, and the peaks of a printed screen.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Floats, Singles
from .._constants import TUNED
from .periodograms import ACROSS, DOWN, RADIUS, SIDE, periodograms, radial_mean
from .rings import FREQUENCIES, quarter_terms, ring_power

# A directivity multiplies rings that have at least this share of the strongest one's
# power. A weaker ring is too uncertain to carry a ridge.
LEAST_RING = 0.04
# The mildest directivity: the logarithm of the power, for an anisotropy of 1.
_TILT = np.cos(2 * np.pi * DOWN) - np.cos(2 * np.pi * ACROSS)


def from_anisotropy(anisotropy: float) -> Singles:
    """Return the directivity of noise that is correlated more down than across."""
    return within_rings(np.exp(anisotropy * _TILT)).astype(np.float32)


def within_rings(power: Array) -> Floats:
    """Return a periodogram, or a directivity, over its mean at each radius."""
    power = np.maximum(power, 1e-9 * power.max() + 1e-30, dtype=float)
    return np.where(RADIUS > 0, power / radial_mean(power), 1)


def anisotropy_of(directivity: Singles) -> float:
    """Return the anisotropy that is nearest to a directivity."""
    logs = np.log(within_rings(directivity))
    return round(float(np.sum(logs * _TILT) / np.sum(_TILT**2)), 6)


def measure_directivity(blocks: Singles, weights: Floats) -> Singles:
    """Measure it in blocks (B, C, 16, 16) that hold mostly noise, by their weights.

    It is all 1 unless it clearly adds to the likelihood of the frequencies that matter.
    """
    power = periodograms(blocks).sum(axis=1)
    # Very noisy blocks count no more than typical ones, so that no few decide.
    levels = power.mean(axis=(1, 2), dtype=float)
    levels = np.maximum(levels, np.average(levels, weights=weights)) + 1e-30
    mean = np.einsum("b,bij->ij", weights / levels, power)
    ratios = within_rings(np.maximum(mean, mean.max() / TUNED.spectra.most_lift[0]))
    by_chance = np.sum(weights**2) / np.sum(weights) ** 2
    if np.mean(ratios - np.log(ratios) - 1) < TUNED.spectra.directed + by_chance:
        return np.ones(RADIUS.shape, np.float32)

    rings = np.einsum("b,bcr->r", weights / levels, ring_power(quarter_terms(blocks)))
    rings = np.maximum(rings, LEAST_RING * rings.max())
    mean = np.maximum(mean, TUNED.spectra.least_power * mean.max())
    factors = mean / np.exp(np.interp(RADIUS, FREQUENCIES, np.log(rings)))
    # The window has taken power from the lowest frequencies, in all directions alike.
    lowest = RADIUS < 2 / SIDE
    return np.where(lowest, within_rings(mean), factors).astype(np.float32)


def interpolate(directivity: Singles, shape: tuple[int, int]) -> Singles:
    """Return a directivity at the frequencies of ``rfft2``, for planes of a shape."""

    def along_rows(values: Array, places: Floats) -> Array:
        before = places.astype(np.intp)
        shares = (places - before).astype(np.float32)[:, None]
        after = (before + 1) % len(values)
        return values[before] + shares * (values[after] - values[before])

    logs = np.log(np.maximum(directivity, 1e-6))
    logs = along_rows(logs.T, SIDE * np.fft.rfftfreq(shape[1])).T
    return np.exp(along_rows(logs, SIDE * np.arange(shape[0]) / shape[0]))

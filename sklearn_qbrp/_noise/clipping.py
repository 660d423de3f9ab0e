"""Gaussian noise that was cut off at both ends of an integer type's range."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats

N_KNOTS = 128
_NEWTON_STEPS = 3
# The normal distribution. SciPy's takes longer to import than a small image to denoise.
_DEVIATIONS = np.linspace(-8, 8, 8193)
_CHANCES = np.array([math.erfc(z) for z in (_DEVIATIONS / -math.sqrt(2)).tolist()]) / 2


class Moments(NamedTuple):
    """Of a value from 0 to 1, plus noise, clipped to that range."""

    mean: Floats
    variance: Floats  # relative to that of the noise
    inside: Floats  # the chance of no clipping, which is also the slope of the mean


def full_scale_of(dtype: np.dtype[Any]) -> float | None:
    """Return the value at which a type clips, if it is one of images' integers."""
    return float(np.iinfo(dtype).max) if dtype in (np.uint8, np.uint16) else None


def moments(value: Floats, sigma: Floats) -> Moments:
    """Return the moments for true values and noise on a scale of 0 to 1."""
    low, high = -value / sigma, (1 - value) / sigma
    below, above = (np.interp(z, _DEVIATIONS, _CHANCES, 0, 1) for z in (low, -high))
    at_low, at_high = (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) for z in (low, high))
    inside = 1 - below - above
    shift = low * below + high * above + at_low - at_high
    square = low**2 * below + high**2 * above + inside + low * at_low - high * at_high
    return Moments(value + sigma * shift, square - shift**2, inside)


def true_value(mean: Floats, sigma: Floats) -> Floats:
    """Return the value, from 0 to 1, whose clipped mean is ``mean``."""
    value = mean
    for _ in range(_NEWTON_STEPS):
        guess = moments(value, sigma)
        value = np.clip(value - (guess.mean - mean) / guess.inside, 0, 1)
    return value


def curves(sigma: Floats, full_scale: float) -> tuple[Floats, Floats]:
    """Tabulate the true value and the relative variance against the clipped mean.

    Both add to ``sigma`` an axis of knots that run evenly from 0 to ``full_scale``.
    """
    unit = np.clip(sigma / full_scale, 1e-6, 1)[..., None]
    value = true_value(np.linspace(0, 1, N_KNOTS), unit)
    return full_scale * value, moments(value, unit).variance


def moments_at(means: Floats, sigma: Floats, full_scale: float) -> Moments:
    """Return the moments of blocks (n, B, C) from their clipped means."""
    unit = np.clip(sigma / full_scale, 1e-6, 1)[:, None]
    if means.shape[1] <= N_KNOTS:
        return moments(true_value(means / full_scale, unit), unit)
    knots = np.linspace(0, 1, N_KNOTS)[:, None]
    nearest = np.rint((means / full_scale).clip(0, 1) * (N_KNOTS - 1)).astype(np.intp)
    tables = moments(true_value(knots, unit), unit)
    return Moments(*(np.take_along_axis(table, nearest, 1) for table in tables))

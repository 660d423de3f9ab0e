"""Gaussian noise that was cut off at both ends of an integer type's range."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._constants import TUNED
from .model import Floats
from .rings import split_blocks
from .survey import Survey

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


def white_of(dtype: np.dtype[Any]) -> float | None:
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


def curves(sigma: Floats, white: float) -> tuple[Floats, Floats]:
    """Tabulate the true value and the relative variance against the clipped mean.

    Both add to ``sigma`` an axis of knots that run evenly from 0 to ``white``.
    """
    unit = np.clip(sigma / white, 1e-6, 1)[..., None]
    value = true_value(np.linspace(0, 1, N_KNOTS), unit)
    return white * value, moments(value, unit).variance


def moments_at(means: Floats, sigma: Floats, white: float) -> Moments:
    """Return the moments of blocks (n, B, C) from their clipped means."""
    unit = np.clip(sigma / white, 1e-6, 1)[:, None]
    if means.shape[1] <= N_KNOTS:
        return moments(true_value(means / white, unit), unit)
    knots = np.linspace(0, 1, N_KNOTS)[:, None]
    nearest = np.rint(means * ((N_KNOTS - 1) / white)).astype(np.intp)
    tables = moments(true_value(knots, unit), unit)
    return Moments(*(np.take_along_axis(table, nearest, 1) for table in tables))


def looks_clipped(found: Survey, sigma: Floats) -> NDArray[np.bool_]:
    """Tell whether each image reaches the ends as noise of ``sigma`` would make it.

    A sigma that is only a setting for a cleaner image must not stretch its tones.
    """
    white = white_of(found.dtype)
    if white is None:
        return np.zeros(len(sigma), bool)
    parts = split_blocks(found.values.astype(np.float32))
    n_images, _, n_channels, n_parts = parts.shape[:4]
    halves = parts.swapaxes(2, 3).reshape(
        n_images, -1, n_channels, parts[0, 0, 0, 0].size
    )
    expected = 1 - moments_at(2 * halves.mean(axis=3, dtype=float), sigma, white).inside
    seen = ((halves == 0) | (halves == white / 2)).mean(axis=3)
    # Saturated blocks say nothing, and edges reach the ends without any noise.
    telling = (expected > 0.03) & (seen < 0.75)
    telling &= found.usable.repeat(n_parts, axis=1)[..., None]
    agrees = telling & (seen > expected / 3) & (seen < expected * 3)
    result: NDArray[np.bool_] = agrees.sum(axis=(1, 2)) > 0.6 * telling.sum(axis=(1, 2))
    return result & (sigma.max(axis=1) >= TUNED.white.least_clipped)

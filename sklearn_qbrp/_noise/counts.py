"""Shot noise: photon counts, and Anscombe's transform, which evens their variance."""

from __future__ import annotations

from functools import cache

import numpy as np

from .._arrays import Array, Floats


def stabilise(values: Floats, zero: Floats, gain: Floats) -> Floats:
    """Apply the transform as the kernels do: only where there is a gain."""
    counts = (values - zero) / np.where(gain > 0, gain, 1)
    return np.where(gain > 0, 2 * np.sqrt(np.maximum(counts + 3 / 8, 0)), values)


@cache
def _poisson_table() -> tuple[Floats, Floats]:
    rates, counts = np.linspace(0, 3, 64)[:, None] ** 2, np.arange(50)
    chances = np.exp(-rates) * rates**counts / np.cumprod(np.maximum(counts, 1.0))
    values = 2 * np.sqrt(counts + 3 / 8)
    means = (chances * values).sum(axis=1)
    return means, (chances * values**2).sum(axis=1) - means**2


def variance_at(means: Array) -> Floats:
    """Return the variance of transformed counts: 1, but less under a few photons."""
    return np.interp(means, *_poisson_table(), right=1)

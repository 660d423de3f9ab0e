"""Gaussian noise that was cut off at both ends of an integer type's range."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._kernels import _blocks

N_KNOTS = 128


class Moments(NamedTuple):
    """Of a value from 0 to 1, plus noise, clipped to that range."""

    value: Floats  # the true one
    variance: Floats  # relative to that of the noise
    inside: Floats  # the chance of no clipping, which is also the slope of the mean


def full_scale_of(dtype: np.dtype[Any]) -> float | None:
    """Return the value at which a type clips, if it is one of images' integers."""
    return float(np.iinfo(dtype).max) if dtype in (np.uint8, np.uint16) else None


def moments(mean: Floats, sigma: Floats) -> Moments:
    """Return the moments at clipped means, for noise on the same scale of 0 to 1."""
    means, sigmas = (
        np.ascontiguousarray(values, float)
        for values in np.broadcast_arrays(mean, sigma)
    )
    found = np.empty((3, *means.shape))
    _blocks.unclip(means.ravel(), sigmas.ravel(), found.reshape(3, -1))
    return Moments(*found)


def curves(sigma: Floats, full_scale: float) -> tuple[Floats, Floats]:
    """Tabulate the true value and the relative variance against the clipped mean.

    Both add to ``sigma`` an axis of knots that run evenly from 0 to ``full_scale``.
    """
    unit = np.clip(sigma / full_scale, 1e-6, 1)[..., None]
    value, variance, _ = moments(np.linspace(0, 1, N_KNOTS), unit)
    return full_scale * value, variance


def moments_at(means: Floats, sigma: Floats, full_scale: float) -> Moments:
    """Return the moments of blocks (n, B, C) from their clipped means."""
    unit = np.clip(sigma / full_scale, 1e-6, 1)[:, None]
    if means.shape[1] <= N_KNOTS:
        return moments(means / full_scale, unit)
    knots = np.linspace(0, 1, N_KNOTS)[:, None]
    nearest = np.rint((means / full_scale).clip(0, 1) * (N_KNOTS - 1)).astype(np.intp)
    tables = moments(knots, unit)
    return Moments(*(np.take_along_axis(table, nearest, 1) for table in tables))

"""Checking the noise of a stack against what differs between its planes.

In one plane, fine texture can pass for noise. Where the scene stays put, it cancels.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Floats
from ..._constants import TUNED
from ..._data.pixels import split_alpha
from ..table import NoiseTable, root_mean_square
from .blocks import clean_blocks
from .sampling import BLOCK, MOST_BLOCKS
from .shots import measure_blocks
from .white import estimate_white

_TUNED = TUNED.planes
MOST_SHOTS = 8


def _difference(halves: Array, noise: NoiseTable, lag: int) -> Floats:
    """Return half the variance of differences at a lag, over that of the noise."""
    step = max((halves.shape[1] - lag) * halves.shape[2] // MOST_BLOCKS, 1)
    first, second = (
        part.reshape(len(halves), -1, *halves.shape[3:])
        for part in (halves[:, :-lag:step], halves[:, lag::step])
    )
    means = (first / 2 + second / 2).mean(axis=(3, 4)).filled(0)
    expected = np.sqrt(noise.variance_at(means) / 2) * noise.sigma[:, None]
    expected = np.where(expected > 0, expected, np.inf)[..., None, None]
    blocks = clean_blocks((first - second) / expected, keep_spikes=True)
    return estimate_white(blocks).sigma ** 2


def _as_shots(noise: NoiseTable, planes: Array) -> NoiseTable:
    """Measure one band's planes as shots of a still scene, if that finds less noise."""
    measured, still = measure_blocks(planes[:MOST_SHOTS])
    new, old = (root_mean_square(table.sigma) for table in (measured, noise))
    trusted = still.mean() > 1 - TUNED.shots.many_moved
    return measured if trusted and new < _TUNED.overstated * old else noise


def with_differences(noise: NoiseTable, sampled: Array) -> NoiseTable:
    """Lower the noise of bands, given their blocks (bands, planes, B, C, h, w)."""
    n_planes, plain = sampled.shape[1], noise.is_white & ~noise.clipped
    halves = np.ma.array(split_alpha(sampled, 3)[0], float) / 2
    lag = min(_TUNED.apart, (n_planes - 1) // 2)
    nearest = _difference(halves, noise, 1)
    finest = noise.spectrum[:, 0, -2:].mean(axis=1, keepdims=True)
    if np.all(nearest >= finest):
        return noise
    near = far = nearest
    if lag:
        near, far = (_difference(halves, noise, k * lag) for k in (1, 2))

    # A scene changes steadily. Noise that neighbours share makes them more alike than
    # that, and is gone a few planes on.
    shared = nearest < _TUNED.steadily * (2 * near - far)
    ratio = np.where(shared, far, nearest)
    still = (far < _TUNED.unchanged * near) & (ratio > _TUNED.duplicate**2) & (lag > 0)
    believed = (
        plain[:, None] & (ratio < 1) & (still | (ratio > _TUNED.least_difference))
    )
    noise = noise._replace(sigma=noise.sigma * np.sqrt(np.where(believed, ratio, 1)))

    rows = [noise.take(slice(band, band + 1)) for band in range(len(sampled))]
    doubtful = (still & (ratio < _TUNED.overstated * finest)).all(axis=1)
    if min(sampled.shape[4:]) == BLOCK:
        for band in np.flatnonzero(doubtful & ~noise.is_white):
            rows[band] = _as_shots(rows[band], sampled[band, ::lag])
    return NoiseTable.join(rows)

"""Sampling a slab of a cube (planes, H, W, C), whose planes are measured together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._constants import TUNED
from .._layouts import split_alpha
from .model import Floats
from .sampling import BLOCK, MOST_BLOCKS, Starts, block_starts, sample_blocks
from .stack import NoiseStack
from .survey import Survey, survey
from .white import estimate_white

# The values among which a slab's blocks are chosen, and those that are measured.
_CANDIDATE_VALUES, _MEASURED_VALUES = 1 << 24, 1 << 21
_LEAST_BLOCKS = 36


def slab_starts(shape: tuple[int, ...]) -> Starts:
    """Spread the candidate blocks of a slab; they are fewer, the more planes it has."""
    most = _CANDIDATE_VALUES // (BLOCK**2 * shape[0] * shape[3])
    return block_starts(shape[1], shape[2], max(most, _LEAST_BLOCKS))


def _pooled(blocks: NDArray[Any], bands: bool) -> NDArray[Any]:
    pooled = blocks.reshape(1, -1, *blocks.shape[2:])
    return pooled.swapaxes(0, 2) if bands else pooled


def survey_together(blocks: NDArray[Any], bands: bool) -> Survey:
    """Survey blocks (n, B, C, h, w) as those of one image, or of one for each band."""
    return survey(_pooled(blocks, bands))


def _most_blocks(planes: NDArray[Any]) -> int:
    most = _MEASURED_VALUES // (BLOCK**2 * planes.shape[3])
    return int(np.clip(most, _LEAST_BLOCKS, MOST_BLOCKS))


def survey_planes(planes: NDArray[Any], starts: Starts, bands: bool) -> Survey:
    """Survey planes together, with about as many blocks as one large image gives."""
    blocks = sample_blocks(planes, starts, most=-(-_most_blocks(planes) // len(planes)))
    return survey_together(blocks, bands)


def check_by_differences(
    noise: NoiseStack, planes: NDArray[Any], starts: Starts, bands: bool
) -> NoiseStack:
    """Lower white noise to what differs between planes; fine texture may stay put."""
    white = noise.white_and_unclipped
    if len(planes) < 2 or not white.any():
        return noise
    most = -(-_most_blocks(planes) // (len(planes) - 1))
    blocks = sample_blocks(planes, starts, together=True, most=most)
    halves = np.ma.array(blocks if bands else split_alpha(blocks, 2)[0], float) / 2

    def difference(lag: int) -> Floats:
        """Return the sigma of what differs between planes, over the noise's."""
        first, second = (_pooled(a, bands) for a in (halves[:-lag], halves[lag:]))
        means = (first / 2 + second / 2).mean(axis=(3, 4)).filled(0)
        expected = np.sqrt(noise.variance_at(means) / 2) * noise.sigma[:, None]
        expected = np.where(expected > 0, expected, np.inf)[..., None, None]
        return estimate_white(
            survey((first - second) / expected, keep_spikes=True)
        ).sigma

    found = difference(1)
    believed = found**2 > TUNED.planes.least_difference
    if len(planes) > 3 and not believed.all():
        # Noise that neighbours share is gone a few planes on, and texture is not.
        believed |= (found > TUNED.planes.duplicate) & (
            found > 0.8 * difference(len(planes) // 2)
        )
    believed &= white[:, None] & (found < 1)
    return noise._replace(sigma=noise.sigma * np.where(believed, found, 1))


def even_runs(slab: NDArray[Any], starts: Starts, bands: bool) -> Iterator[slice]:
    """Split a slab into runs of planes whose noise is about equally strong."""
    if len(slab) == 1:
        yield slice(1)
        return
    # A few bands can speak for the others.
    chosen = slab[..., :: -(-slab.shape[3] // 3)] if bands else slab
    blocks = sample_blocks(chosen, starts, most=_LEAST_BLOCKS)
    n_pixels = blocks[0, :, 0].size
    if bands:
        blocks = blocks.swapaxes(1, 2).reshape(
            -1, blocks.shape[1], 1, *blocks.shape[3:]
        )
    sigma = estimate_white(survey(blocks)).sigma.reshape(len(slab), -1)
    levels = np.log(np.maximum(sigma, 1e-300)).mean(axis=1)
    start = 0
    for index in range(1, len(slab)):
        drift = abs(levels[index] - levels[start:index].mean())
        if drift > np.log(TUNED.planes.most_drift) + 8 / np.sqrt(n_pixels):
            yield slice(start, index)
            start = index
    yield slice(start, len(slab))

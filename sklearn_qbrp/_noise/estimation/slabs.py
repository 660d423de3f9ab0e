"""The noise of a slab: some small images of a batch, or some planes of one stack.

A slab has the axes of a batch. The planes of each band are measured together.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import prod

import numpy as np

from ..._arrays import Array, Batch, Floats
from ..._constants import TUNED
from ..._data.pixels import as_images, channels_last, split_alpha
from ..table import NoiseTable
from .bands import estimate_bands
from .blocks import Blocks, clean_blocks
from .images import estimate_images
from .sampling import (
    BLOCK,
    MOST_BLOCKS,
    Starts,
    block_starts,
    gather_known,
    sample_blocks,
)
from .white import estimate_white, looks_clipped

# The values among which a stack's blocks are chosen, and those that are measured.
_CANDIDATE_VALUES, _MEASURED_VALUES = 1 << 24, 1 << 21
_POOLED_VALUES = 1 << 20  # of tiny images, which are measured as one
_LEAST_BLOCKS = 36


def slab_starts(shape: tuple[int, ...]) -> Starts:
    """Spread the candidate blocks; they are fewer, the more planes and bands."""
    most = _CANDIDATE_VALUES // (BLOCK**2 * prod(shape[1:3]) * shape[5])
    return block_starts(shape[3], shape[4], max(most, _LEAST_BLOCKS))


def _blocks_a_plane(slab: Batch, n_planes: int) -> int:
    """Share among some planes about as many blocks as one large image gives."""
    most = _MEASURED_VALUES // (BLOCK**2 * slab.shape[2] * slab.shape[5])
    return -(-min(max(most, _LEAST_BLOCKS), MOST_BLOCKS) // n_planes)


def _sample(slab: Batch, starts: Starts, most: int, together: bool = False) -> Array:
    """Take blocks (stacks, bands, planes, B, C, h, w), alike in all bands."""
    blocks = sample_blocks(channels_last(slab), starts, together, most)
    n_stacks, n_planes, n_bands = slab.shape[:3]
    shape = (n_stacks, n_planes, -1, n_bands, slab.shape[5], *blocks.shape[3:])
    return np.moveaxis(blocks.reshape(shape), 3, 1)


def _pooled(sampled: Array) -> Array:
    """Take the blocks of all the planes for those of one image."""
    return sampled.reshape(prod(sampled.shape[:2]), -1, *sampled.shape[4:])


def _pooled_blocks(slab: Batch, starts: Starts) -> Blocks:
    most = _blocks_a_plane(slab, slab.shape[1])
    return clean_blocks(_pooled(_sample(slab, starts, most)))


def _even_runs(slab: Batch, starts: Starts) -> Iterator[Batch]:
    """Split a slab into runs of planes whose noise is about equally strong."""
    n_planes, start = slab.shape[1], 0
    if n_planes > 1:
        # A few bands can speak for the others.
        sampled = _sample(slab[:, :, :: -(-slab.shape[2] // 3)], starts, _LEAST_BLOCKS)
        blocks = clean_blocks(sampled.swapaxes(1, 2).reshape(-1, *sampled.shape[3:]))
        sigma = estimate_white(blocks).sigma.reshape(n_planes, -1)
        levels = np.log(np.maximum(sigma, 1e-300)).mean(axis=1)
        by_chance = 8 / np.sqrt(blocks.values[0, :, 0].size)
        for index in range(1, n_planes):
            drift = abs(levels[index] - levels[start:index].mean())
            if drift > np.log(TUNED.planes.most_drift) + by_chance:
                yield slab[:, start:index]
                start = index
    yield slab[:, start:]


def _check_by_differences(noise: NoiseTable, run: Batch, starts: Starts) -> NoiseTable:
    """Lower white noise to what differs between planes; fine texture may stay put."""
    plain, n_planes = noise.is_white & ~noise.clipped, run.shape[1]
    if n_planes < 2 or not plain.any():
        return noise
    sampled = _sample(run, starts, _blocks_a_plane(run, n_planes - 1), together=True)
    halves = np.ma.array(split_alpha(sampled, 4)[0], float) / 2

    def difference(lag: int) -> Floats:
        """Return the sigma of what differs between planes, over the noise's."""
        first, second = _pooled(halves[:, :, :-lag]), _pooled(halves[:, :, lag:])
        means = (first / 2 + second / 2).mean(axis=(3, 4)).filled(0)
        expected = np.sqrt(noise.variance_at(means) / 2) * noise.sigma[:, None]
        expected = np.where(expected > 0, expected, np.inf)[..., None, None]
        blocks = clean_blocks((first - second) / expected, keep_spikes=True)
        return estimate_white(blocks).sigma

    ratio = difference(1)
    believed = ratio**2 > TUNED.planes.least_difference
    if n_planes > 3 and not believed.all():
        # Noise that neighbours share is gone a few planes on, and texture is not.
        lasting = ratio > 0.8 * difference(n_planes // 2)
        believed |= lasting & (ratio > TUNED.planes.duplicate)
    believed &= plain[:, None] & (ratio < 1)
    return noise._replace(sigma=noise.sigma * np.where(believed, ratio, 1))


def _estimate_run(run: Batch, starts: Starts) -> NoiseTable:
    blocks = _pooled_blocks(run, starts)
    if np.ma.isMaskedArray(run) and blocks.visible.max() < TUNED.sampling.sparse:
        shrunk = gather_known(as_images(run), blocks.visible.max())
        run = shrunk.reshape(*run.shape[:3], *shrunk.shape[1:])
        starts = slab_starts(run.shape)
        blocks = _pooled_blocks(run, starts)
    noise = estimate_bands(blocks) if run.shape[2] > 1 else estimate_images(blocks)
    return NoiseTable.join([_check_by_differences(noise, run, starts)] * run.shape[1])


def model_slab(
    slab: Batch, known: NoiseTable | None, starts: Starts | None = None
) -> NoiseTable:
    """Estimate a slab's noise, or give it the ``known`` noise of each band."""
    starts = starts or slab_starts(slab.shape)
    if known is None:
        runs = _even_runs(slab, starts)
        return NoiseTable.join([_estimate_run(run, starts) for run in runs])
    blocks = _pooled_blocks(slab, starts)
    noise = NoiseTable.join([known] * len(slab))._replace(scene=blocks.extent)
    if known.is_white.all() and not (known.extent.any() or known.gain.any()):
        # Plain numbers do not say whether the noise was clipped, but the image does.
        clipped = looks_clipped(blocks, noise.sigma)
        noise = noise._replace(extent=blocks.extent, clipped=clipped)
    return NoiseTable.join([noise] * slab.shape[1])


def estimate_pooled(batch: Batch) -> NoiseTable:
    """Estimate tiny stacks as though they were the blocks of one; a row a band."""
    some = batch[:: -(-batch.size // _POOLED_VALUES)]
    sampled = _sample(some, slab_starts(some.shape), MOST_BLOCKS).swapaxes(0, 1)
    blocks = clean_blocks(sampled.reshape(batch.shape[2], -1, *sampled.shape[4:]))
    return estimate_bands(blocks) if batch.shape[2] > 1 else estimate_white(blocks)

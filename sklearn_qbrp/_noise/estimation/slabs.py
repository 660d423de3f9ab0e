"""The noise of a slab: some small images of a batch, or some planes of one stack.

A slab has the axes of a batch. The planes of each band are measured together.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Batch, Floats, Indices
from ..._constants import TUNED
from ..._data.pixels import as_images, channels_last
from ..kinds import Kind, scaled
from ..rings import SMALLEST
from ..table import NoiseTable
from .bands import estimate_bands
from .blocks import Blocks, clean_blocks
from .differences import MOST_PAIRS, with_differences
from .mismatch import warn_if_far_off
from .sampling import (
    BLOCK,
    MOST_BLOCKS,
    Starts,
    block_starts,
    choose_blocks,
    gather_known,
    sample_blocks,
)
from .stacks import estimate_stacks
from .white import estimate_white, looks_clipped

# The values among which a stack's blocks are chosen, and those that are measured.
_CANDIDATE_VALUES, _MEASURED_VALUES = 1 << 24, 1 << 21
_POOLED_VALUES = 1 << 20  # of tiny images, which are measured as one
_LEAST_BLOCKS = 36
_LARGEST_GIVEN = 2.0**64  # sigma, beside scaled pixels; any more would do the same


def slab_starts(shape: tuple[int, ...]) -> Starts:
    """Spread the candidate blocks; they are fewer, the more planes and bands."""
    most = _CANDIDATE_VALUES // (BLOCK**2 * prod(shape[1:3]) * shape[5])
    return block_starts(shape[3], shape[4], max(most, _LEAST_BLOCKS))


def _blocks_a_plane(slab: Batch, n_planes: int) -> int:
    """Share among some planes about as many blocks as one large image gives."""
    most = _MEASURED_VALUES // (BLOCK**2 * slab.shape[2] * slab.shape[5])
    return -(-min(max(most, _LEAST_BLOCKS), MOST_BLOCKS) // n_planes)


class _Sampler(NamedTuple):
    """Takes blocks from a slab, or from those of its lines alone that hold them."""

    starts: Starts  # of the candidates, in the slab
    shape: tuple[int, ...]  # of the slab that it stands for
    kind: Kind

    def choose(self, slab: Batch, most: int) -> Indices:
        return choose_blocks(channels_last(slab), self.starts, most)

    def take(self, slab: Batch, chosen: Indices) -> Array:
        """Return blocks (stacks, bands, planes, B, C, h, w), alike in all bands."""
        blocks = sample_blocks(channels_last(slab), self.starts, chosen)
        shape = (*slab.shape[:2], -1, slab.shape[2], slab.shape[5], *blocks.shape[3:])
        blocks = np.moveaxis(blocks.reshape(shape), 3, 1)
        return self.kind.forward(blocks)

    def corners(self, chosen: Indices) -> Indices:
        """Return where the chosen blocks lie in the whole image, as (stacks, B, 2)."""
        down, across = slab_starts(self.shape)
        return np.stack([down[chosen[..., 0]], across[chosen[..., 1]]], 2)

    def pooled(self, slab: Batch) -> tuple[Blocks, Indices]:
        """Return the blocks of each band, and their corners (stacks, B, 2)."""
        chosen = self.choose(slab, _blocks_a_plane(slab, slab.shape[1]))
        blocks = clean_blocks(_pooled(self.take(slab, chosen)), self.kind.in_logarithms)
        return blocks, self.corners(chosen).reshape(len(slab), -1, 2)


def _pooled(sampled: Array) -> Array:
    """Take the blocks of all the planes for those of one image."""
    return sampled.reshape(prod(sampled.shape[:2]), -1, *sampled.shape[4:])


def _even_runs(slab: Batch, sampler: _Sampler) -> Iterator[Batch]:
    """Split a slab into runs of planes whose noise is about equally strong."""
    n_planes, start = slab.shape[1], 0
    if n_planes > 1:
        # A few bands can speak for the others.
        some = slab[:, :, :: -(-slab.shape[2] // 3)]
        sampled = sampler.take(some, sampler.choose(some, _LEAST_BLOCKS))
        blocks = clean_blocks(sampled.swapaxes(1, 2).reshape(-1, *sampled.shape[3:]))
        # The flattest blocks may be too few, and the others hold texture. So the noise
        # has changed only if both say so.
        measures = estimate_white(blocks).sigma, np.median(blocks.finest(), axis=1)
        sigma = np.stack([each.reshape(n_planes, -1) for each in measures], axis=1)
        levels = np.log(np.maximum(sigma, SMALLEST)).mean(axis=2)
        by_chance = 8 / np.sqrt(blocks.values[0, :, 0].size)
        for index in range(1, n_planes):
            drifts = np.abs(levels[index] - levels[start:index].mean(axis=0))
            if np.all(drifts > np.log(TUNED.planes.most_drift) + by_chance):
                yield slab[:, start:index]
                start = index
    yield slab[:, start:]


def _estimate_run(run: Batch, sampler: _Sampler) -> NoiseTable:
    blocks, corners = sampler.pooled(run)
    if np.ma.isMaskedArray(run) and blocks.visible.max() < TUNED.sampling.sparse:
        shrunk = gather_known(as_images(run), blocks.visible.max())
        run = shrunk.reshape(*run.shape[:3], *shrunk.shape[1:])
        shrunk_sampler = _Sampler(slab_starts(run.shape), run.shape, sampler.kind)
        blocks, corners = shrunk_sampler.pooled(run)
        corners = corners * sampler.shape[3:5] // run.shape[3:5]
        sampler = shrunk_sampler._replace(shape=sampler.shape)
    noise = estimate_stacks(blocks, corners, sampler.shape[3:5], sampler.kind)
    n_planes = run.shape[1]
    if n_planes > 1 and not sampler.kind.weakens_in_the_dark:
        most = _blocks_a_plane(run, min(n_planes - 1, MOST_PAIRS))
        chosen = sampler.choose(run[:, :1], most)
        (sampled,), corners = sampler.take(run, chosen), sampler.corners(chosen)
        noise = with_differences(noise, sampled, corners, sampler.shape[3:5])
    return NoiseTable.join([noise] * n_planes)


def model_slab(
    slab: Batch,
    units: Floats,
    known: NoiseTable | None,
    kind: Kind,
    starts: Starts | None = None,
    shape: tuple[int, ...] | None = None,
) -> NoiseTable:
    """Estimate a slab's noise, or give it the ``known`` noise of one stack's images.

    That noise is in the user's units, and the slab's stacks were divided by ``units``.
    A slab of some lines alone comes with its blocks' ``starts`` and its true ``shape``.
    """
    sampler = _Sampler(starts or slab_starts(slab.shape), shape or slab.shape, kind)
    if known is None:
        runs = _even_runs(slab, sampler)
        return NoiseTable.join([_estimate_run(run, sampler) for run in runs])
    blocks = sampler.pooled(slab)[0]
    # The planes share their blocks, so the first one speaks for all.
    first = NoiseTable.join([known.take(slice(slab.shape[2]))] * len(slab))
    first = first._replace(kind=np.full(len(first.sigma), kind.name))
    first = scaled(first, 1 / units, _LARGEST_GIVEN)._replace(scene=blocks.extent)
    warn_if_far_off(first._replace(map=known.map), blocks, units.max())
    if known.is_white.all() and not (known.extent.any() or known.gain.any()):
        # Plain numbers do not say whether the noise was clipped, but the image does.
        clipped = looks_clipped(blocks, first.sigma)
        first = kind.label(first._replace(extent=blocks.extent, clipped=clipped))
    noise = NoiseTable.join([first] * slab.shape[1])
    return noise._replace(map=np.tile(known.map, len(slab)))


def estimate_pooled(batch: Batch, kind: Kind) -> NoiseTable:
    """Estimate tiny stacks as though they were the blocks of one; a row a band."""
    some = batch[:: -(-batch.size // _POOLED_VALUES)]
    sampler = _Sampler(slab_starts(some.shape), some.shape, kind)
    sampled = sampler.take(some, sampler.choose(some, MOST_BLOCKS)).swapaxes(0, 1)
    blocks = clean_blocks(sampled.reshape(batch.shape[2], -1, *sampled.shape[4:]))
    noise = estimate_bands(blocks) if batch.shape[2] > 1 else estimate_white(blocks)
    return kind.label(noise)

"""The noise of a slab: some small images of a batch, or some planes of one stack.

A slab has the axes of a batch. The planes of each band are measured together.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import prod
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import Array, Batch, Floats, Indices
from ..._constants import TUNED
from ..._data.pixels import as_images, channels_last, kept_type
from ..._workers import share, side_by_side
from ..clipping import full_scale_of
from ..kinds import Kind, scaled
from ..rings import SMALLEST
from ..table import NoiseTable
from ..waves import MOST_WAVES
from .blocks import Blocks, clean_blocks
from .differences import MOST_PAIRS, with_differences
from .mismatch import warn_if_far_off
from .patterns import find_waves
from .sampling import (
    BLOCK,
    MOST_BLOCKS,
    Starts,
    block_starts,
    choose_blocks,
    gather_known,
    pane_lines,
    sample_blocks,
    sample_panes,
)
from .stacks import estimate_stacks
from .white import estimate_white, looks_clipped

# The values among which a stack's blocks are chosen, and those that are measured.
_CANDIDATE_VALUES, _MEASURED_VALUES = 1 << 24, 1 << 21
_LEAST_BLOCKS = 36
_LARGEST_GIVEN = 2.0**64  # sigma, beside scaled pixels; any more would do the same


def slab_starts(shape: tuple[int, ...]) -> Starts:
    """Spread the candidate blocks; they are fewer, the more planes and bands."""
    most = _CANDIDATE_VALUES // (BLOCK**2 * prod(shape[1:3]) * shape[5])
    return block_starts(shape[3], shape[4], max(most, _LEAST_BLOCKS))


def slab_lines(shape: tuple[int, ...]) -> Starts:
    """Return the rows and the columns of a slab that are sampled."""
    sides = shape[3:5]
    return [
        np.union1d(starts[:, None] + np.arange(min(BLOCK, side)), panes)
        for starts, panes, side in zip(
            slab_starts(shape), pane_lines(*sides), sides, strict=True
        )
    ]


def _blocks_a_plane(slab: Batch, n_planes: int) -> int:
    """Share among some planes about as many blocks as one large image gives."""
    most = _MEASURED_VALUES // (BLOCK**2 * slab.shape[2] * slab.shape[5])
    return -(-min(max(most, _LEAST_BLOCKS), MOST_BLOCKS) // n_planes)


class Sampler(NamedTuple):
    """Takes blocks from a slab, or from those of its lines alone that hold them."""

    starts: Starts  # of the candidates, in the slab
    lines: Starts  # of the panes, likewise
    shape: tuple[int, ...]  # of the slab that it stands for
    kind: Kind

    @classmethod
    def of(cls, shape: tuple[int, ...], kind: Kind, at_hand: tuple[int, ...]) -> Self:
        """Sample a slab of a shape, which is ``at_hand`` whole or as ``slab_lines``."""
        places = [*slab_starts(shape), *pane_lines(*shape[3:5])]
        if at_hand[3:5] != shape[3:5]:
            places = [*map(np.searchsorted, [*slab_lines(shape)] * 2, places)]
        return cls(places[:2], places[2:], shape, kind)

    def panes(self, slab: Batch) -> Iterable[Array]:
        """Return the panes of each stack's middle image; see ``sample_panes``."""
        if not self.lines[0].size:
            return []
        middle = slab[:, slab.shape[1] // 2, slab.shape[2] // 2]
        return self.kind.forward(sample_panes(middle, self.lines))

    def waves(self, slab: Batch) -> Floats:
        """Return the waves of each band of each stack."""
        waves = np.zeros((len(slab), MOST_WAVES, 4))
        for index, grid in enumerate(self.panes(slab)):
            panes = grid.reshape(-1, *grid.shape[2:])
            waves[index] = find_waves(panes, self.kind.takes_patterns)
        return waves.repeat(slab.shape[2], axis=0)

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


def _even_runs(slab: Batch, sampler: Sampler) -> Iterator[Batch]:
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


def _estimate_run(run: Batch, sampler: Sampler) -> NoiseTable:
    (blocks, corners), waves = side_by_side(
        lambda: sampler.pooled(run), lambda: sampler.waves(run)
    )
    blocks = blocks.without_waves(waves)
    if np.ma.isMaskedArray(run) and blocks.visible.max() < TUNED.sampling.sparse:
        shrunk = gather_known(as_images(run), blocks.visible.max())
        run = shrunk.reshape(*run.shape[:3], *shrunk.shape[1:])
        shrunk_sampler = Sampler.of(run.shape, sampler.kind, run.shape)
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
    return NoiseTable.join([noise.with_waves(waves)] * n_planes)


def model_slab(
    slab: Batch,
    units: Floats,
    known: NoiseTable | None,
    kind: Kind,
    shape: tuple[int, ...] | None = None,
) -> NoiseTable:
    """Estimate a slab's noise, or give it the ``known`` noise of one stack's images.

    That noise is in the user's units, and the slab's stacks were divided by ``units``.
    A slab of its sampled lines alone comes with its true ``shape``; see ``slab_lines``.
    """
    sampler = Sampler.of(shape or slab.shape, kind, slab.shape)
    if known is None:
        runs = list(_even_runs(slab, sampler))
        noise = NoiseTable.join(share(lambda run: _estimate_run(run, sampler), runs))
    else:
        noise = _given(slab, units, known, sampler)
    full_scale = 0 if kind.in_logarithms else full_scale_of(kept_type(slab.dtype)) or 0
    return noise._replace(full_scale=np.full(len(noise.sigma), float(full_scale)))


def _given(
    slab: Batch, units: Floats, known: NoiseTable, sampler: Sampler
) -> NoiseTable:
    """Adapt the known noise of one stack to each stack of a slab."""
    kind = sampler.kind
    blocks = sampler.pooled(slab)[0]
    # The planes share their blocks, so the first one speaks for all.
    first = NoiseTable.join([known.take(slice(slab.shape[2]))] * len(slab))
    first = first._replace(kind=np.full(len(first.sigma), kind.name))
    first = scaled(first, 1 / units, _LARGEST_GIVEN)._replace(scene=blocks.extent)
    searched = kind.takes_patterns and not known.waves.any()
    waves = sampler.waves(slab) if searched else first.waves
    blocks = blocks.without_waves(waves)
    warn_if_far_off(first._replace(map=known.map), blocks, units.max())
    first = first.with_waves(waves)
    if known.is_white.all() and not (known.extent.any() or known.gain.any()):
        # Plain numbers do not say whether the noise was clipped, but the image does.
        clipped = looks_clipped(blocks, first.sigma)
        first = kind.label(first._replace(extent=blocks.extent, clipped=clipped))
    noise = NoiseTable.join([first] * slab.shape[1])
    return noise._replace(map=np.tile(known.map, len(slab)))

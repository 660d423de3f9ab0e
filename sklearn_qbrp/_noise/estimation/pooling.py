"""Measuring many small stacks as one, and telling which of them have another noise."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..._arrays import Array, Batch, Floats, Mask
from ..._constants import TUNED
from ..._data.pixels import kept_type
from ..._data.regions import SLABS, group_size
from ..._workers import share, side_by_side
from ..kinds import Kind, scaled
from ..rings import SIDE, SMALLEST, cosines
from ..table import NoiseTable, root_mean_square
from .blocks import Blocks, clean_blocks
from .sampling import BLOCK, MOST_BLOCKS
from .slabs import Sampler
from .stacks import estimate_stacks
from .white import white_sigma

_TUNED = TUNED.pooling
# Fewer tiles make so few blocks that unlike ones would be joined.
_LEAST_TILES = 16


def _without_seams(blocks: Floats) -> Floats:
    """Remove the steps between the quarters of blocks (..., 16, 16).

    This solves Poisson's equation, for the gradients that lie within the quarters.
    """
    sources = np.zeros_like(blocks)
    for axis in (-2, -1):
        steps = blocks.take(SIDE, axis) - blocks.take(SIDE - 1, axis)
        np.moveaxis(sources, axis, 0)[SIDE] += steps
        np.moveaxis(sources, axis, 0)[SIDE - 1] -= steps
    basis = cosines(BLOCK)
    curvatures = 2 - 2 * np.cos(np.pi * np.arange(BLOCK) / BLOCK)
    laplacian = np.add.outer(curvatures, curvatures)
    laplacian[0, 0] = np.inf
    return blocks - basis @ (basis.T @ sources @ basis / laplacian) @ basis.T


def _joined(tiles: Array) -> Array:
    """Join tiles (bands, B, C, h, w) in fours, like with like, to blocks of 16 x 16."""
    tiles = tiles[:, : tiles.shape[1] // 4 * 4, :, :SIDE, :SIDE]
    hidden = np.ma.getmaskarray(tiles)
    values = np.where(hidden, 0, np.ma.getdata(tiles)).astype(float)
    brightness = values.mean(axis=(0, 2, 3, 4)).argsort().argsort()
    eighths = 8 * brightness // len(brightness)
    detail = values.var(axis=(3, 4)).mean(axis=(0, 2))
    order = np.lexsort([detail, eighths, hidden.any(axis=(0, 2, 3, 4))])

    def join(array: Array) -> Array:
        fours = array[:, order].reshape(len(array), -1, 2, 2, *array.shape[2:])
        in_rows = fours.transpose(0, 1, 4, 2, 5, 3, 6)
        return in_rows.reshape(*in_rows.shape[:3], BLOCK, BLOCK)

    blocks = _without_seams(join(values))
    if (dtype := kept_type(tiles.dtype)).kind == "u":
        blocks = np.rint(blocks).clip(0, np.iinfo(dtype).max).astype(dtype)
    return np.ma.MaskedArray(blocks, join(hidden)) if hidden.any() else blocks


def _least_deviation(tiles: Array) -> float:
    """Return that of tiles (B, C, h, w) along their weakest principal components."""
    rows = np.ma.compress_rows(np.ma.asarray(tiles).reshape(len(tiles), -1)).astype(
        float
    )
    if len(rows) < 2 * tiles[0].size:
        return 0
    variances = np.linalg.eigvalsh(np.cov(rows.T))
    return float(np.sqrt(variances[: len(variances) // 8].mean().clip(0)))


def _sample(batch: Batch, kind: Kind) -> Array:
    """Return the blocks (bands, B, C, h, w) of all the stacks of a batch."""
    sampler = Sampler.of(batch.shape, kind, batch.shape)
    sampled = sampler.take(batch, sampler.choose(batch, MOST_BLOCKS)).swapaxes(0, 1)
    return sampled.reshape(batch.shape[2], -1, *sampled.shape[4:])


def _pool(batches: Sequence[Batch], kind: Kind) -> tuple[Blocks, NoiseTable]:
    """Return the blocks of small stacks as those of one, and their noise; a row a band.

    If the blocks differ in shape or type, those with the most values decide.
    """
    alike = defaultdict(list)
    for batch in batches:
        sampled = _sample(batch, kind)
        alike[len(sampled), sampled.shape[2:], sampled.dtype].append(sampled)
    most = max(alike.values(), key=lambda parts: sum(part.size for part in parts))
    sampled = np.ma.concatenate(most, axis=1)
    are_tiles = (
        SIDE <= min(sampled.shape[3:]) < BLOCK and sampled.shape[1] >= _LEAST_TILES
    )
    blocks = clean_blocks(
        _joined(sampled) if are_tiles else sampled, kind.in_logarithms
    )
    corners = np.zeros((1, blocks.values.shape[1], 2), np.intp)
    noise = estimate_stacks(blocks, corners, (BLOCK, BLOCK), kind)
    if not are_tiles:
        return blocks, noise
    # Sharp little shapes, such as digits, can hide a noise that all their pixels have.
    floor = np.zeros_like(noise.sigma) + [[_least_deviation(band)] for band in sampled]
    white = kind.label(NoiseTable.white(floor, blocks.extent))
    return blocks, noise.where(floor[:, 0] > root_mean_square(noise.sigma), white)


def finest_detail(batch: Batch, units: Floats, kind: Kind) -> Floats:
    """Return the sigma of each stack in the user's units, were its noise white."""
    sampler, size = Sampler.of(batch.shape, kind, batch.shape), group_size(batch.shape)
    some_planes = batch[:, :: -(-batch.shape[1] // SLABS.most)]

    def measure(first: int) -> NoiseTable:
        blocks, _ = sampler.pooled(some_planes[first : first + size])
        return NoiseTable.white(white_sigma(blocks), blocks.extent)

    tables = share(measure, range(0, len(batch), size))
    sigma = scaled(kind.label(NoiseTable.join(tables)), units).sigma
    return root_mean_square(sigma.reshape(len(batch), -1))


def _pool_ends(batches: Sequence[Batch], kind: Kind) -> list[tuple[Blocks, NoiseTable]]:
    """Pool the quietest of some stacks, and the busiest."""
    details = [finest_detail(batch, np.ones(len(batch)), kind) for batch in batches]
    low, high = np.quantile(np.hstack(details), [_TUNED.ends, 1 - _TUNED.ends])

    def pool(marks: list[Mask]) -> tuple[Blocks, NoiseTable]:
        pairs = zip(batches, marks, strict=True)
        return _pool([batch[marked] for batch, marked in pairs if marked.any()], kind)

    return share(pool, [[d <= low for d in details], [d >= high for d in details]])


def _mismatch(blocks: Blocks, own: NoiseTable, common: NoiseTable) -> float:
    """Return how far the noise of some blocks is from a common one, as a log ratio."""
    if own.sigma.shape != common.sigma.shape:
        return 0

    def level(noise: NoiseTable) -> float:
        levels = noise.sigma[:, None] * np.sqrt(noise.variance_at(blocks.means()))
        return float(root_mean_square(levels.ravel()))

    # Where texture leaves a doubt, the noise lies between what would be removed and
    # what was measured. Faint noise is removed on no evidence at all.
    faint = TUNED.estimate.faint * np.ptp(common.extent)
    least = max(level(own) - faint, 0)
    most = level(own._replace(sigma=own.sigma / own.share[:, None]))
    expected, floor = level(common), 2 * faint + SMALLEST
    return abs(np.log((np.clip(expected, least, most) + floor) / (expected + floor)))


def estimate_pooled(batches: Sequence[Batch], kind: Kind) -> tuple[NoiseTable, bool]:
    """Estimate small stacks as one. Also tell whether they do share their noise.

    They do if the quietest and the busiest of them have it too.
    """
    (_, common), ends = side_by_side(
        lambda: _pool(batches, kind), lambda: _pool_ends(batches, kind)
    )
    mismatches = [_mismatch(blocks, own, common) for blocks, own in ends]
    return common, bool(np.less(mismatches, _TUNED.most_mismatch).all())

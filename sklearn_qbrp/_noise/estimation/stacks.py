"""The whole estimate for some stacks: their maps, and the noise that those leave."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Floats, Indices
from ..._constants import TUNED
from ..._workers import side_by_side
from ..kinds import Kind
from ..maps import NoiseMap, as_maps
from ..rings import SIDE, SMALLEST, split_blocks
from ..table import NoiseTable, root_mean_square
from .bands import estimate_bands
from .blocks import Blocks
from .images import Measured, estimate_images, measure_image
from .sampling import BLOCK
from .unevenness import Detail, can_be_mapped

# Where there is no signal, Rician noise varies by this share of its sigma, and the mean
# of a quarter block by the other.
_RAYLEIGH, _OF_A_MEAN = 0.655, 0.655 / SIDE
_RICIAN_ROUNDS = 3


def _estimate_even(blocks: Blocks, n_bands: int) -> NoiseTable:
    return estimate_bands(blocks) if n_bands > 1 else estimate_images(blocks)


def _estimate_stack(
    bands: Blocks, corners: Indices, sides: tuple[int, ...], kind: Kind
) -> tuple[NoiseTable, Floats]:
    """Return one stack's noise, and the level of its blocks' pixels (B, 1, 16, 16)."""
    n_bands, usable = len(bands.values), bands.usable_in_most()
    even = np.ones((len(usable), 1, BLOCK, BLOCK))
    if not can_be_mapped(int(usable.sum()), sides):
        return _estimate_even(bands, n_bands), even

    def judge_the_middle() -> tuple[Detail, Measured]:
        detail = Detail.measure(bands, corners, sides, by_light=kind.has_free_law)
        evidence = detail.by_place()
        return detail, measure_image(
            bands._replace(usable=np.tile(usable, (n_bands, 1))).image(n_bands // 2),
            evidence._replace(levels=evidence.levels[usable]),
        )

    if n_bands > 1:  # Their noise is seldom uneven, so it is measured meanwhile.
        noise, (detail, middle) = side_by_side(
            lambda: estimate_bands(bands), judge_the_middle
        )
    else:
        detail, middle = judge_the_middle()
        noise = middle.cheapest()
    if not middle.uneven:
        return noise, even
    grid, levels = detail.levels()
    noise = _estimate_even(bands.divided(levels), n_bands)
    maps = as_maps([NoiseMap(grid[..., None], sides)] * n_bands)
    return noise._replace(map=maps), levels


def _with_maps(
    blocks: Blocks, corners: Indices, sides: tuple[int, ...], kind: Kind
) -> tuple[NoiseTable, Floats]:
    """Return the noise, and the level of the blocks' pixels by its maps."""
    n_bands = len(blocks.values) // len(corners)
    if not can_be_mapped(corners.shape[1], sides):  # Small images are measured at once.
        return _estimate_even(blocks, n_bands), np.ones(1)
    firsts = range(0, len(blocks.values), n_bands)
    found = [
        _estimate_stack(blocks.take(slice(first, first + n_bands)), own, sides, kind)
        for first, own in zip(firsts, corners, strict=True)
    ]
    tables, levels = zip(*found, strict=True)
    return NoiseTable.join(tables), np.repeat(levels, n_bands, axis=0)


def _from_one_receiver(noise: NoiseTable, n_stacks: int) -> NoiseTable:
    """Give a stack's bands one spectrum, and one sigma unless theirs is far from it."""

    def median(values: Array) -> Array:
        by_stack = values.reshape(n_stacks, -1, *values.shape[1:])
        return np.median(by_stack, axis=1).repeat(by_stack.shape[1], axis=0)

    usual, apart = median(noise.sigma), TUNED.rician.most_apart
    alike = (noise.sigma / apart <= usual) & (usual / apart <= noise.sigma)
    pooled = root_mean_square(np.where(alike, noise.sigma, usual).reshape(n_stacks, -1))
    usual = pooled.repeat(len(usual) // n_stacks)[:, None]
    return noise._replace(
        sigma=np.where(alike, usual, noise.sigma),
        spectrum=median(noise.spectrum),
        directivity=median(noise.directivity),
    )


def estimate_stacks(
    blocks: Blocks, corners: Indices, sides: tuple[int, ...], kind: Kind
) -> NoiseTable:
    """Estimate each band of each stack. Its blocks' corners are (stacks, B, 2)."""
    noise, levels = _with_maps(blocks, corners, sides, kind)
    if kind.weakens_in_the_dark and blocks.values.shape[3:] == (BLOCK, BLOCK):
        # Give dark quarters the variation that they would have if bright. That takes
        # sigma, so it is repeated.
        quarters = split_blocks(blocks.values).mean(axis=(4, 5))
        means = (
            quarters.reshape(*quarters.shape[:3], 2, 2).repeat(SIDE, 3).repeat(SIDE, 4)
        )
        # From below, the rounds would take long to rise.
        noise = noise._replace(sigma=noise.sigma / _RAYLEIGH)
        for _ in range(_RICIAN_ROUNDS):
            sigma = np.maximum(noise.sigma[:, None, :, None, None] * levels, SMALLEST)
            # The mean of correlated noise varies more, by its power at low frequencies.
            by_chance = _OF_A_MEAN * np.sqrt(noise.spectrum[:, None, :1, :1, None])
            variance = np.asarray(kind.variance(means / sigma - by_chance))
            noise, levels = _with_maps(
                blocks.divided(np.sqrt(variance)), corners, sides, kind
            )
        noise = _from_one_receiver(noise, len(corners))
    return kind.label(noise)

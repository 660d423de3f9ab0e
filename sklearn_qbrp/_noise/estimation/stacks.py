"""The whole estimate for some stacks: their maps, and the noise that those leave."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Floats, Indices
from ..._constants import TUNED
from ..kinds import Kind
from ..maps import as_maps
from ..rings import SIDE, SMALLEST, split_blocks
from ..table import NoiseTable, root_mean_square
from .bands import estimate_bands
from .blocks import Blocks
from .images import estimate_images
from .sampling import BLOCK
from .unevenness import find_map

# Where there is no signal, Rician noise varies by this share of its sigma, and the mean
# of a quarter block by the other.
_RAYLEIGH, _OF_A_MEAN = 0.655, 0.655 / SIDE
_RICIAN_ROUNDS = 3


def _with_maps(
    blocks: Blocks, corners: Indices, sides: tuple[int, ...], kind: Kind
) -> tuple[NoiseTable, Floats]:
    """Return the noise, and the level of the blocks' pixels if there is a map."""
    n_bands = len(blocks.values) // len(corners)
    estimate = estimate_bands if n_bands > 1 else estimate_images
    stacks = [
        blocks.take(slice(i * n_bands, (i + 1) * n_bands)) for i in range(len(corners))
    ]
    found = [
        find_map(*pair, sides, kind.has_free_law)
        for pair in zip(stacks, corners, strict=True)
    ]
    if not any(found):
        return estimate(blocks), np.ones(1)
    tables, levels = [], np.ones((len(stacks), n_bands, *blocks.values.shape[1:]))
    for index, (stack, mapped) in enumerate(zip(stacks, found, strict=True)):
        if not mapped:
            tables.append(estimate(stack))
            continue
        levels[index] = mapped[1]
        noise = estimate(stack.divided(mapped[1]))
        tables.append(noise._replace(map=as_maps([mapped[0]] * n_bands)))
    return NoiseTable.join(tables), levels.reshape(blocks.values.shape)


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
            variance = np.asarray(kind.variance(means / sigma - _OF_A_MEAN))
            noise, levels = _with_maps(
                blocks.divided(np.sqrt(variance)), corners, sides, kind
            )
        noise = _from_one_receiver(noise, len(corners))
    return kind.label(noise)

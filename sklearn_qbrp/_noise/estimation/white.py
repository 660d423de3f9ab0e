"""Estimating white noise, from the highest frequencies of flat blocks."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Floats, Mask, Singles
from ..._constants import TUNED
from .. import clipping
from ..rings import SMALLEST, quarter_terms, split_blocks
from ..table import NoiseTable, root_mean_square
from .blocks import Blocks

_CLIPPING_STEPS = 4


def estimate_white(blocks: Blocks) -> NoiseTable:
    """Measure white noise in images of which some may be drawings, and have none."""
    return NoiseTable.join(
        blocks.by_parts(lambda some: _measure(some, _most_sigma(some)))
    )


def measure_white(blocks: Blocks) -> NoiseTable:
    """Measure each image's noise, which is white and of one variance."""
    return NoiseTable.join(blocks.by_parts(_measure))


def _measure(blocks: Blocks, most: Floats | float = np.inf) -> NoiseTable:
    sigma = np.minimum(white_sigma(blocks), most)
    noise = NoiseTable.white(sigma, blocks.extent)
    return noise._replace(clipped=looks_clipped(blocks, sigma))


def white_sigma(blocks: Blocks) -> Floats:
    """Return the sigma (n, C) alone."""
    values, unit = blocks.scaled()
    terms = quarter_terms(values)
    n_images, _, n_channels, n_parts, n_terms = terms.shape
    parts = split_blocks(values[:1, :1])
    # From here on, each part of 8 x 8 pixels is a block.
    terms = terms.swapaxes(2, 3).reshape(n_images, -1, n_channels, n_terms)
    high = high_terms((*terms.shape[:3], *parts.shape[-2:]))
    if not high.any():
        return np.zeros((n_images, n_channels))

    weights = flat_blocks(terms, high, blocks.usable.repeat(n_parts, axis=1))
    power = independent_power(terms[..., high], weights) / blocks.visible[:, None, None]
    full_scale, means = clipping.full_scale_of(blocks.dtype), np.empty(0)
    if full_scale:
        means = split_blocks(values).mean(axis=(4, 5), dtype=float).swapaxes(2, 3)
        means = (
            means.reshape(power.shape) * unit[:, None, None]
            + blocks.extent[:, :1, None]
        )
    sigma = allow_for_clipping(power, weights, unit, means, full_scale)
    return equalize(sigma, weights.sum(axis=1) * high.sum())


def _most_sigma(blocks: Blocks) -> Floats:
    """Bound the noise (n, 1) of images, such as small drawings, with many equals."""
    equal = (blocks.equal * blocks.usable).sum(axis=1)
    quiet = equal > TUNED.blocks.many_equal * blocks.usable.sum(axis=1)
    faint = np.diff(TUNED.white.faint_share * blocks.extent)[:, 0]
    if blocks.dtype.kind == "u":
        faint = np.maximum(faint, TUNED.white.faint_steps)
    return np.where(quiet, faint, np.inf)[:, None]


def high_terms(shape: tuple[int, ...]) -> Mask:
    """Mark the high frequencies of blocks (n, B, C, h, w), where images have least."""
    _, n_blocks, n_channels, height, width = shape
    # Grey has no other channel to cancel its detail against, so where there are
    # blocks to spare it keeps to the very highest.
    share = 0.7 if n_channels == 1 and n_blocks >= 256 else 0.45
    order = np.add.outer(np.arange(height), np.arange(width)).ravel()
    return order > order.max() * share


def flat_blocks(terms: Singles, high: Mask, usable: Mask) -> Mask:
    """Mark the blocks whose low frequencies hold little more than noise.

    White noise is independent across frequencies, so choosing by the low ones does
    not bias the high ones.
    """
    low = ~high
    low[0] = False
    if not low.any():
        return usable
    power = np.einsum("nbck,nbck->nbk", terms, terms)
    detail, noise = (
        np.where(usable, np.einsum("nbk,k->nb", power, part / part.sum()), np.inf)
        for part in (low, high)
    )
    count = np.count_nonzero(usable, axis=1)[:, None]
    typical = np.take_along_axis(np.sort(noise), count // 2, 1)
    flattest = (count // 8).clip(3, count - 1)
    limit = np.maximum(1.15 * typical, np.take_along_axis(np.sort(detail), flattest, 1))
    return usable & (detail <= limit)


def independent_power(terms: Singles, weights: Mask) -> Floats:
    """Return each block's power in each channel, less what the channels share.

    Fine detail is nearly the same in all channels, and white noise is not.
    """
    count = np.float64(terms.shape[3])
    power: Floats = np.einsum("nbck,nbck->nbc", terms, terms).astype(float) / count
    if terms.shape[2] == 1:
        return power
    total = terms.sum(axis=2)
    shared = (np.einsum("nbk,nbk->nb", total, total) / count - power.sum(axis=2)) / 6
    # When much is shared, the noise itself is: grey noise in a colour file.
    overall = (weights * shared).sum(axis=1, keepdims=True)
    own = (weights[..., None] * power).sum(axis=1)
    share = np.clip(5 - 5 * overall / np.maximum(own, np.abs(overall) + SMALLEST), 0, 1)
    share[own == 0] = 0
    return power - share[:, None] * shared[..., None]


def allow_for_clipping(
    power: Floats,
    weights: Mask,
    unit: Floats,
    means: Floats,
    full_scale: float | None,
) -> Floats:
    """Return sigma (n, C) from blocks' powers (n, B, C) that ``full_scale`` has cut."""
    kept = np.ones_like(power)
    for step in range(_CLIPPING_STEPS if full_scale else 1):
        total = (weights[..., None] * power).sum(axis=1)
        variance = np.maximum(total, 0) / (weights[..., None] * kept).sum(axis=1)
        sigma = np.sqrt(variance) * unit[:, None]
        if full_scale and step < _CLIPPING_STEPS - 1:
            kept = clipping.moments_at(means, sigma, full_scale).variance
            # No noise that is merely clipped leaves a channel without variance.
            kept[power <= 0.01 * variance[:, None]] = 1e-6
    return sigma


def sigma_left(noise: NoiseTable, blocks: Blocks) -> Floats:
    """Return the sigma (n,) that clipping leaves, over all blocks and channels."""
    sigma, full_scale = noise.sigma, clipping.full_scale_of(blocks.dtype)
    if full_scale and noise.clipped.any():
        kept = clipping.moments_at(blocks.means(), sigma, full_scale).variance
        kept = kept.mean(axis=1, where=blocks.usable[..., None])
        sigma = sigma * np.where(noise.clipped[:, None], np.sqrt(kept), 1)
    return root_mean_square(sigma)


def equalize(sigma: Floats, n_terms: Array) -> Floats:
    """Give the channels one sigma where they differ no more than by chance."""
    largest = np.maximum(sigma.max(axis=1, keepdims=True), SMALLEST)
    relative = sigma / largest
    tolerance = np.minimum(0.04 + 4 / np.sqrt(n_terms), 0.5)[:, None]
    alike = relative.min(axis=1, keepdims=True) > 1 - tolerance
    common = largest * np.sqrt(np.mean(relative**2, axis=1, keepdims=True))
    return np.where(alike, common, sigma)


def looks_clipped(blocks: Blocks, sigma: Floats) -> Mask:
    """Tell whether each image reaches the ends as noise of ``sigma`` would make it.

    A sigma that is only a setting for a cleaner image must not stretch its tones.
    """
    full_scale = clipping.full_scale_of(blocks.dtype)
    if full_scale is None:
        return np.zeros(len(sigma), bool)
    parts = split_blocks(blocks.values.astype(np.float32))
    n_images, n_blocks, n_channels, n_parts = parts.shape[:4]
    values = parts.swapaxes(2, 3).reshape(n_images, n_blocks * n_parts, n_channels, -1)
    means = values.mean(axis=3, dtype=float)
    expected = 1 - clipping.moments_at(means, sigma, full_scale).inside
    seen = ((values == 0) | (values == full_scale)).mean(axis=3)
    # Saturated blocks say nothing, and edges reach the ends without any noise.
    telling = (expected > 0.03) & (seen < 0.75)
    telling &= blocks.usable.repeat(n_parts, axis=1)[..., None]
    agrees = telling & (seen > expected / 3) & (seen < expected * 3)
    result: Mask = agrees.sum(axis=(1, 2)) > 0.6 * telling.sum(axis=(1, 2))
    return result & (sigma.max(axis=1) >= TUNED.white.least_clipped)

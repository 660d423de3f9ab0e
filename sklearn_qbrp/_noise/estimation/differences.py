"""Checking the noise of a stack against what differs between its planes.

In one plane, fine texture can pass for noise. Where the scene stays put, it cancels.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Floats, Indices, Mask
from ..._constants import TUNED
from ..._data.pixels import split_alpha
from ..._workers import share
from ..kinds import kind_of
from ..table import NoiseTable, root_mean_square
from .blocks import Blocks, clean_blocks
from .pure import measure_repeats
from .sampling import MOST_BLOCKS
from .stacks import estimate_stacks
from .white import estimate_white, sigma_left

_TUNED = TUNED.planes
MOST_PAIRS = 8  # of planes


class _Change(NamedTuple):
    """What differences show of the noise, for each band and channel."""

    ratio: Floats  # of their variance, to what the noise predicts
    shared: Mask  # Neighbours share their noise, so the ratio is that of planes apart.
    telling: Mask  # The scene changes so little that the ratio is the noise's own.

    @classmethod
    def between(cls, variances: Sequence[Floats], lag: int) -> _Change:
        """Judge by planes that are 1, ``lag`` and ``2 * lag`` apart."""
        nearest, near, far = variances
        # A scene that changes does so steadily. Shared noise makes neighbours closer
        # than that, and is gone a few planes on.
        shared = nearest < _TUNED.steadily * (2 * near - far)
        ratio = np.where(shared, far, nearest)
        still = (far < _TUNED.unchanged * near) & (lag > 0)
        slow = (nearest > _TUNED.mostly_noise * near) & ~shared & (lag > 1)
        return cls(ratio, shared, (still | slow) & (ratio > _TUNED.duplicate**2))

    def finds_less(self, expected: Floats | float) -> Mask:
        """Mark the bands whose noise is clearly less than a ratio."""
        less = self.telling & (self.ratio < _TUNED.overstated * expected)
        return np.all(less, axis=1)


def _difference(values: Array, noise: NoiseTable, lag: int) -> Blocks:
    """Return the differences at a lag, over the sigma that the noise predicts."""
    step = max((values.shape[1] - lag) * values.shape[2] // MOST_BLOCKS, 1)
    first, second = (
        part.reshape(len(values), -1, *values.shape[3:])
        for part in (values[:, :-lag:step], values[:, lag::step])
    )
    expected = np.sqrt(2 * noise.variance_at(_means(first, second).filled(0)))
    expected *= noise.sigma[:, None]
    expected = np.where(expected > 0, expected, np.inf)[..., None, None]
    return clean_blocks((first - second) / expected, keep_spikes=True)


def _whole_variance(blocks: Blocks) -> Floats:
    """Return the variance (bands, C) of the calmest blocks, at all their scales."""
    values, unit = blocks.scaled()
    variances = np.where(blocks.usable[..., None], values.var(axis=(3, 4)), np.nan)
    calm = np.nanquantile(variances, _TUNED.calmest, axis=1)
    return calm * (unit**2 / blocks.visible)[:, None]


def _means(first: Array, second: Array) -> np.ma.MaskedArray:
    """Return the mean of each pair of blocks."""
    return np.ma.mean(first + second, axis=(-2, -1)) / 2


def _some_pairs(values: Array, lag: int) -> tuple[Array, Array]:
    """Return some planes (bands, pairs, B, C, h, w), and those that are a lag later."""
    n_pairs = values.shape[1] - lag
    chosen = np.arange(0, n_pairs, -(-n_pairs // MOST_PAIRS))
    return values[:, chosen], values[:, chosen + lag]


def _measured_directly(noise: NoiseTable, values: Array) -> NoiseTable | None:
    """Take neighbouring planes for repeated shots, if they agree with the estimate."""
    bands = []
    for index, pair in enumerate(zip(*_some_pairs(values, 1), strict=True)):
        shots = np.ma.stack(pair).reshape(2, -1, *values.shape[3:])
        blocks = clean_blocks(shots, keep_spikes=True)
        bands.append(measure_repeats(blocks, noise.take(np.array([index])))[0])
    found = NoiseTable.join(bands)._replace(scene=noise.scene, kind=noise.kind)
    low, high = np.sort(root_mean_square(np.array([found.sigma, noise.sigma])), axis=0)
    return found if np.all(low > _TUNED.overstated * high) else None


def _without_scene(values: Array, lag: int) -> Blocks:
    """Return blocks with the planes' brightness, and their differences for detail."""
    first, second = _some_pairs(values, lag)
    blocks = (first - second) * 0.5**0.5 + _means(first, second)[..., None, None]
    pooled = blocks.reshape(len(blocks), -1, *blocks.shape[3:])
    return clean_blocks(pooled, keep_spikes=True)


def _estimate_anew(
    noise: NoiseTable, blocks: Blocks, corners: Indices, sides: tuple[int, ...]
) -> tuple[NoiseTable, Floats]:
    """Estimate from differences. Also return the deviation of their median block."""
    corners = np.tile(corners, (1, blocks.usable.shape[1] // corners.shape[1], 1))
    blocks = blocks._replace(extent=noise.scene)
    anew = estimate_stacks(blocks, corners, sides, kind_of(noise))
    values, unit = blocks.scaled()
    variances = np.ma.array(values.var(axis=(3, 4)).mean(axis=2), mask=~blocks.usable)
    usual = unit * np.sqrt(np.ma.median(variances, axis=1).filled(0) / blocks.visible)
    return anew, usual


def _lowered(noise: NoiseTable, ratio: Floats, where: Mask) -> NoiseTable:
    """Scale the variance of white and even noise, which has only a level to correct."""
    plain = noise.is_white & ~noise.clipped & (not noise.map.any())
    shares = np.where(where & plain[:, None], np.minimum(ratio, 1), 1)
    return noise._replace(sigma=noise.sigma * np.sqrt(shares))


def with_differences(
    noise: NoiseTable, sampled: Array, corners: Indices, sides: tuple[int, ...]
) -> NoiseTable:
    """Correct the noise of bands, given their blocks (bands, planes, B, C, h, w).

    The blocks' ``corners`` are (1, B, 2), in images with these ``sides``.
    """
    colours = split_alpha(sampled, 3)[0]
    # Masked values take part in sums, and so must be finite.
    values = np.ma.filled(colours, 0).astype(float)
    values = np.ma.array(values, mask=np.ma.getmask(colours))
    lag = min(_TUNED.apart, (sampled.shape[1] - 1) // 2)
    differences = [_difference(values, noise, 1)]
    nearest = estimate_white(differences[0]).sigma ** 2
    finest = noise.spectrum[:, 0, -2:].mean(axis=1, keepdims=True)
    most = np.where(noise.is_white[:, None], 1, finest)
    # One plane shows the spectrum and the law of correlated noise only roughly.
    is_correlated = not noise.is_white.any()
    rough = is_correlated and kind_of(noise).has_free_law and not noise.map.any()
    if np.all(nearest >= most) and not rough:
        return noise
    differences += share(lambda k: _difference(values, noise, max(k * lag, 1)), (1, 2))
    apart = share(lambda each: estimate_white(each).sigma ** 2, differences[1:])
    fine = _Change.between([nearest, *apart], lag)
    # Correlated noise may leave the finest detail to the scene, however slow that is.
    whole = _Change.between(share(_whole_variance, differences), lag)
    still = np.all(whole.telling & ~whole.shared)
    if rough and still and (measured := _measured_directly(noise, values)):
        return measured
    by_finest = fine.finds_less(most)
    doubtful = by_finest | (whole.finds_less(1) & ~noise.is_white)
    ratio, telling = fine.ratio, fine.telling
    believed = ratio > _TUNED.least_difference
    if not doubtful.any():
        return _lowered(noise, ratio, believed | telling)

    # The ratio is that of the flattest blocks, and knows of no spectrum and no map.
    shared = (fine if by_finest.any() else whole).shared.any()
    blocks = _without_scene(values, lag if shared else 1)
    anew, usual = _estimate_anew(noise, blocks, corners, sides)
    found = root_mean_square(anew.sigma)
    cancelled = usual / _TUNED.most_left < found
    noise = _lowered(noise, ratio, believed | (telling & ~cancelled[:, None]))
    before = sigma_left(noise, blocks._replace(dtype=sampled.dtype))
    # The differences themselves must be less, since the estimate may miss some noise.
    less = np.maximum(found, usual) < _TUNED.overstated * before
    better = doubtful & cancelled & less
    if noise.map.any() or anew.map.any():  # One map serves all the bands.
        return anew if better.mean() > 0.5 else noise
    return noise.where(better, anew)

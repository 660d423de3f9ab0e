"""Clearing sampled blocks of what is not noise: masks, flat areas and stuck pixels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._arrays import Array, Floats, Indices, Mask, Singles
from ..._constants import TUNED
from ..._data.pixels import for_kernels, split_alpha
from ..._kernels import _blocks
from ..._workers import by_parts
from ..rings import SMALLEST
from ..waves import REACH, project_out, to_remove

Result = TypeVar("Result")

_PART = 4  # pixels a side that are averaged to see the scene through its noise
_FARTHEST = 1e6  # in extents; the fourth powers of values must fit float32


class Blocks(NamedTuple):
    """The blocks of some images, ready to be measured."""

    values: Floats  # (n, B, C, h, w), mended
    usable: Mask  # (n, B)
    equal: Floats  # (n, B): the share of pixels that equal the next
    spikes: Floats  # (n, B): the share that stood out alone, and were flattened
    visible: Floats  # (n,): the share of the usable blocks' pixels that are not hidden
    extent: Floats  # (n, 2): the scene's darkest and brightest values
    dtype: np.dtype[Any]  # of the images

    def take(self, chosen: Indices | slice) -> Blocks:
        """Return the blocks of some of the images."""
        return Blocks._make([*(array[chosen] for array in self[:-1]), self.dtype])

    def by_parts(self, function: Callable[[Blocks], Result]) -> list[Result]:
        """Share out the images, a few at a time."""
        return by_parts(
            lambda some: function(self.take(some)),
            len(self.values),
            self.values[0].size // 2,
        )

    def image(self, index: int) -> Blocks:
        """Return the usable blocks of one image."""
        kept = self.usable[index]
        return self._replace(
            values=self.values[index, None]
            if kept.all()
            else self.values[index, kept][None],
            usable=self.usable[index, kept][None],
            equal=self.equal[index, kept][None],
            spikes=self.spikes[index, kept][None],
            visible=self.visible[index, None],
            extent=self.extent[index, None],
        )

    def usable_in_most(self) -> Mask:
        """Mark the places (B,) that are usable in most of the images."""
        return np.asarray(2 * self.usable.sum(axis=0) > len(self.usable))

    def thinned(self, most: int) -> Blocks:
        """Leave at most so many blocks usable, spread evenly over the brightness.

        That choice, unlike one by place, is the same for a mirrored image.
        """
        usable = self.usable.copy()
        for kept, values in zip(usable, self.values, strict=True):
            if (count := np.count_nonzero(kept)) > most:
                ranked = np.argsort(np.where(kept, values.sum(axis=(1, 2, 3)), np.inf))
                kept[:] = False
                kept[ranked[np.linspace(0, count - 1, most).astype(np.intp)]] = True
        return self._replace(usable=usable)

    def means(self) -> Floats:
        """Return the mean (n, B, C) of each block's values."""
        return self.values.mean(axis=(3, 4))

    def finest(self) -> Floats:
        """Return the sigma (n, B, C) of white noise with each block's finest detail."""
        bends = np.abs(np.diff(np.diff(self.values, axis=3), axis=4))
        mean = bends.sum(axis=(3, 4)) / max(bends[0, 0, 0].size, 1)
        return np.sqrt(np.pi / 2) * mean / 2

    def divided(self, levels: Floats) -> Blocks:
        """Divide each block's variation about its mean by the level of its pixels."""
        means = self.means()[..., None, None]
        return self._replace(values=means + (self.values - means) / levels)

    def without_waves(self, waves: Floats) -> Blocks:
        """Project each image's waves (n, MOST_WAVES, 4) out of its blocks."""
        if not waves[..., REACH].any():
            return self
        values = self.values.copy()
        for index in np.flatnonzero(waves[..., REACH].any(axis=1)):
            values[index] = project_out(values[index], to_remove(waves[index]))
        return self._replace(values=values)

    def scaled(self) -> tuple[Singles, Floats]:
        """Return the values in a unit (n,) that puts the extent at 0 to 4, and it."""
        low, high = self.extent.T
        values = self.values - low[:, None, None, None, None]
        span = high - low
        if not span.all():
            span = np.where(span > 0, span, np.abs(values).max(axis=(1, 2, 3, 4)))
        unit = np.maximum(span / 4, SMALLEST)
        scaled = np.empty(values.shape, np.float32)
        with np.errstate(over="ignore"):  # What does not fit float32 is clipped anyway.
            np.multiply(values, 1 / unit[:, None, None, None, None], out=scaled)
        return scaled.clip(-_FARTHEST, _FARTHEST, out=scaled), unit


def _hidden_pixels(blocks: Array) -> Mask | None:
    """Mark the colours that are masked or transparent, if any are."""
    colour, alpha = split_alpha(blocks, axis=2)
    hidden = np.ma.getmask(colour)
    if alpha is not None:
        clear = np.ma.filled(alpha, 1) <= 0
        clear[clear.all(axis=(1, 2, 3, 4))] = False  # Such an alpha means nothing.
        hidden = hidden | np.broadcast_to(clear, colour.shape)
    return np.ascontiguousarray(hidden) if np.any(hidden) else None


def _usable_blocks(colour: Array, candidates: Mask) -> tuple[Mask, Floats]:
    """Set aside the blocks that touch a flat area; also return each one's ``equal``."""
    if min(colour.shape[3:]) == 1:
        colour = colour.reshape(*colour.shape[:3], 1, -1)
    across = (colour[..., 1:] == colour[..., :-1]).all(axis=2)
    down = (colour[..., 1:, :] == colour[..., :-1, :]).all(axis=2)
    equal = across.sum(axis=(2, 3)) / max(across[0, 0].size, 1)
    shown = candidates & ~(across.all(axis=(2, 3)) & down.all(axis=(2, 3)))
    # A flat area that reaches into a block takes one of its sides or corners.
    touched = np.zeros_like(shown)
    if min(colour.shape[3:]) >= 2 * _PART:
        ends = (slice(_PART - 1), slice(1 - _PART, None))
        for end in (0, -1):
            touched |= across[:, :, end].all(axis=2) | down[..., end].all(axis=2)
            for other in ends:
                corner = across[:, :, ends[end], other] & down[:, :, ends[end], other]
                touched |= corner.all(axis=(2, 3))
    inner = shown & ~touched
    n_inner, n_rim = inner.sum(axis=1), (shown & touched).sum(axis=1)
    # The rim of a picture is short. In a drawing, a page of text or a few photons
    # the blanks lie all among the rest, and are part of the scene.
    sparse = (equal * inner).sum(axis=1) >= TUNED.blocks.many_equal * n_inner
    scattered = (n_rim > 2 * n_inner + 8) | (sparse & (n_rim >= n_inner))
    usable = np.where(scattered[:, None], shown, inner)
    return np.where(usable.any(axis=1, keepdims=True), usable, candidates), equal


def _measure_extent(values: Floats, usable: Mask) -> Floats:
    """Return each scene's darkest and brightest values, (n, 2), despite its noise."""
    height, width = values.shape[-2:]
    part = np.add.outer(np.arange(height) // _PART * width, np.arange(width) // _PART)
    members = part.reshape(-1, 1) == np.unique(part)
    means = values.reshape(*values.shape[:3], -1) @ (members / members.sum(axis=0))
    means[~usable] = np.inf
    count = usable.sum(axis=1) * means[0, 0].size
    # Past a few outliers, in any but the smallest image.
    trim = np.maximum(count // 500, (count // 64).clip(max=values.shape[2]))
    means = np.sort(means.reshape(len(means), -1))
    return np.take_along_axis(means, np.column_stack([trim, count - 1 - trim]), 1)


def clean_blocks(blocks: Array, keep_spikes: bool = False) -> Blocks:
    """Prepare blocks (n, B, C, h, w), which may be masked and have alpha."""
    values = np.empty(split_alpha(blocks, axis=2)[0].shape)
    parts = by_parts(
        lambda some: _clean(blocks[some], keep_spikes, values[some]),
        len(blocks),
        blocks[0].size // 2,
    )
    _, *arrays, dtypes = zip(*parts, strict=True)
    return Blocks._make([values, *map(np.concatenate, arrays), dtypes[0]])


def _clean(blocks: Array, keep_spikes: bool, values: Floats) -> Blocks:
    """Prepare some of the blocks, and write their colours into ``values``."""
    blocks = for_kernels(blocks)
    hidden = _hidden_pixels(blocks)
    colour = split_alpha(np.ma.getdata(blocks), axis=2)[0]
    visible = np.ones(colour.shape[:2])
    candidates = np.ones(colour.shape[:2], bool)
    if hidden is not None:
        colour = np.where(hidden, colour.dtype.type(0), colour)
        # A channel that is hidden throughout hides nothing of the others.
        seen = ~np.all(hidden, axis=(1, 3, 4), keepdims=True)[..., 0, 0]
        shares = hidden.mean(axis=(3, 4)) * seen
        visible = 1 - shares.sum(axis=2) / np.maximum(seen.sum(axis=2), 1)
        count = np.count_nonzero(visible, axis=1, keepdims=True)
        rank = np.maximum(np.ceil(TUNED.blocks.most_visible * count), 1).astype(np.intp)
        least = np.take_along_axis(np.sort(visible), -rank, 1)
        candidates = visible >= np.minimum(least, TUNED.blocks.visible_enough)
    usable, equal = _usable_blocks(colour, candidates)

    values[...] = colour
    squares = values.reshape(-1, *values.shape[3:])
    if hidden is not None:
        _blocks.fill_hidden(squares, hidden.reshape(squares.shape).view(np.uint8))
    height = np.inf if keep_spikes else TUNED.blocks.spike_height
    counts = _blocks.flatten_spikes(squares, height)
    spikes = counts.reshape(values.shape[:3]).mean(axis=2) / squares[0].size
    share = np.maximum((visible * usable).sum(axis=1) / usable.sum(axis=1), 0.01)
    extent = _measure_extent(values, usable)
    return Blocks(values, usable, equal, spikes, share, extent, blocks.dtype)

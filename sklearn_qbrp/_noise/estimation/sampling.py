"""Choosing the blocks of an image from which its noise and contrast are measured."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._arrays import Array, Indices
from ..._constants import TUNED

BLOCK = 16  # pixels a side
MOST_BLOCKS = 512
# The blocks are chosen among this many, so that a picture is found in wide padding.
_MOST_CANDIDATES = 16384
_GOLDEN_RATIO = (5**0.5 - 1) / 2

Starts = Sequence[Indices]


def block_starts(height: int, width: int, most: int = _MOST_CANDIDATES) -> Starts:
    """Spread the candidate blocks evenly, down and across."""
    most = min(most, _MOST_CANDIDATES)
    counts = np.ceil(np.array([height, width]) / BLOCK)
    # The short side first, so that a strip spends its share along its length.
    short = int(counts.argmin())
    thinning = min(np.sqrt(most / counts.prod()), 1)
    counts[short] = np.ceil(counts[short] * thinning)
    counts[1 - short] = min(counts[1 - short], np.ceil(most / counts[short]))
    starts = []
    for length, count in zip((height, width), counts.astype(int), strict=True):
        last = max(length - BLOCK, 0)
        # Off the grid of 8, on which JPEG has quantised the noise away.
        margin = 3 if count > 4 else 0
        starts.append(np.linspace(margin, last - margin, count).astype(np.intp))
    return starts


def _choose(images: Array, rows: Any, columns: Any, most: int) -> Indices:
    """Choose (n, B) of the candidates, evenly, and those that show something first."""
    n_images, height, width, _ = images.shape
    if len(rows) <= most:
        return np.broadcast_to(np.arange(len(rows)), (n_images, len(rows)))
    steps = np.arange(0, BLOCK, 3)
    diagonals = images[
        :,
        rows[:, None] + np.minimum(steps, height - 1),
        columns[:, None] + np.minimum(steps, width - 1),
    ]
    values = np.ma.filled(diagonals, 0).reshape(n_images, len(rows), len(steps), -1)
    blank = (values == values[:, :, :1]).all(axis=(2, 3))
    # Multiples of the golden ratio never fall into step with the rows of the grid.
    order = blank + np.arange(len(rows)) * _GOLDEN_RATIO % 1
    brightness = np.sort(values.max(axis=3))[..., len(steps) // 2].astype(float)
    brightness[blank] = -np.inf
    ranked = np.argsort(brightness, kind="stable")
    n_brightest = math.ceil(TUNED.sampling.brightest * most)
    np.put_along_axis(order, ranked[:, -n_brightest:], -1, axis=1)
    return np.sort(np.argpartition(order, most)[:, :most])


def choose_blocks(images: Array, starts: Starts, most: int = MOST_BLOCKS) -> Indices:
    """Choose among the candidates: (n, B, 2), as indices into ``starts``."""
    rows, columns = (axis.ravel() for axis in np.meshgrid(*starts, indexing="ij"))
    return np.stack(np.divmod(_choose(images, rows, columns, most), len(starts[1])), 2)


def sample_blocks(
    images: Array, starts: Starts | None = None, chosen: Indices | None = None
) -> Array:
    """Take blocks (n, B, C, h, w) from images (n, H, W, C), with their mask if any.

    If ``chosen`` is that of one image, all give their blocks from the same places.
    """
    n_images, height, width, _ = images.shape
    starts = starts or block_starts(height, width)
    chosen = choose_blocks(images, starts) if chosen is None else chosen
    index = (
        np.arange(n_images)[:, None],
        starts[0][chosen[..., 0]],
        starts[1][chosen[..., 1]],
    )
    shape = (min(BLOCK, height), min(BLOCK, width))

    def take(array: Array) -> Array:
        windows = sliding_window_view(array, shape, axis=(1, 2))
        return np.ascontiguousarray(windows[index])

    blocks = take(np.ma.getdata(images))
    if np.ma.getmask(images) is np.ma.nomask:
        return blocks
    return np.ma.MaskedArray(blocks, take(np.ma.getmaskarray(images)))


def gather_known(images: Array, visible: float) -> Array:
    """Shrink images with so small a share unmasked, to one known pixel a square.

    That leaves few gaps, and pixels that have all the noise that they had.
    """
    wanted = math.ceil(math.sqrt(TUNED.sampling.known_a_square / visible))
    side = min(wanted, *images.shape[1:3])
    height, width = (length // side for length in images.shape[1:3])
    shape = (len(images), height, width, images.shape[3])
    values, gaps = np.zeros(shape, images.dtype), np.ones(shape, bool)
    for y, x in np.ndindex(side, side):
        part = images[:, y::side, x::side][:, :height, :width]
        known = ~np.ma.getmaskarray(part)
        np.copyto(values, np.ma.getdata(part), where=known)
        gaps &= ~known
    return np.ma.MaskedArray(values, gaps)

"""Choosing the blocks of an image from which its noise and contrast are measured."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._arrays import Array, Indices, Singles
from ..._constants import TUNED
from ..._data.pixels import split_alpha

BLOCK = 16  # pixels a side
MOST_BLOCKS = 512
# The blocks are chosen among this many, so that a picture is found in wide padding.
_MOST_CANDIDATES = 16384
# Pixels a side, and panes down and across.
_PANE, _LEAST_PANE, _MOST_PANES = 128, 64, 3
_GOLDEN_RATIO = (5**0.5 - 1) / 2
# The rows and the columns of the few pixels by which a candidate is judged.
_PROBES = np.array([[0, 0, 5, 5, 10, 10, 15, 15], [0, 15, 5, 10, 5, 10, 0, 15]])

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
    starts: list[Array] = []
    for length, count in zip((height, width), counts.astype(int), strict=True):
        last = max(length - BLOCK, 0)
        # Off the grid of 8, on which JPEG has quantised the noise away.
        margin = 3 if count > 4 else 0
        # A mirrored image gives the same blocks. An odd count needs an exact middle.
        count += count % 2 * (last % 2)
        first = np.linspace(margin, last - margin, count)[: (count + 1) // 2]
        first = (first + 1e-9).astype(np.intp)
        starts.append(np.concatenate([first, last - first[: count // 2][::-1]]))
    return starts


def _choose(images: Array, starts: Starts, most: int) -> Indices:
    """Choose (n, B) of the candidates, evenly, and those that show something first."""
    n_images, height, width, _ = images.shape
    rows, columns = (axis.ravel() for axis in np.meshgrid(*starts, indexing="ij"))
    if len(rows) <= most:
        return np.broadcast_to(np.arange(len(rows)), (n_images, len(rows)))
    probes = images[
        :,
        rows[:, None] + np.minimum(_PROBES[0], height - 1),
        columns[:, None] + np.minimum(_PROBES[1], width - 1),
    ]
    values = np.ma.filled(probes, 0)
    blank = (values == values[:, :, :1]).all(axis=(2, 3))
    # Blocks are numbered from the nearest corner, so a mirror changes nothing.
    # Multiples of the golden ratio never fall into step with the rows of the grid.
    down, across = (np.minimum(i, i[::-1]) for i in map(np.arange, map(len, starts)))
    numbers = np.add.outer(down * (across.max() + 1), across).ravel()
    order = blank + numbers * _GOLDEN_RATIO % 1
    brightness = np.sort(values.max(axis=3))[..., len(_PROBES[0]) // 2].astype(float)
    brightness[blank] = -np.inf
    ranked = np.lexsort([order, brightness])
    n_brightest = math.ceil(TUNED.sampling.brightest * most)
    np.put_along_axis(order, ranked[:, -n_brightest:], -1, axis=1)
    return np.sort(np.argpartition(order, most)[:, :most])


def choose_blocks(images: Array, starts: Starts, most: int = MOST_BLOCKS) -> Indices:
    """Choose among the candidates: (n, B, 2), as indices into ``starts``."""
    return np.stack(np.divmod(_choose(images, starts, most), len(starts[1])), 2)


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


def pane_lines(height: int, width: int) -> Starts:
    """Return the rows and the columns, (panes, side) each, of a grid of square panes.

    Panes are far larger than blocks, and show the damage that spans a picture. They
    overlap by up to a half. A small image has none.
    """
    side = min(height, width, _PANE) // 32 * 32
    if side < _LEAST_PANE:
        return [np.zeros((0, 0), np.intp)] * 2
    lines = []
    for length in height, width:
        count = min(2 * length // side - 1, _MOST_PANES)
        starts = np.linspace(0, length - side, count).round().astype(np.intp)
        lines.append(starts[:, None] + np.arange(side))
    return lines


def sample_panes(images: Array, lines: Starts) -> Array:
    """Take the panes (n, down, across, C, side, side) of the colours of some images."""
    colours = np.moveaxis(split_alpha(images)[0], 3, 1)
    side = lines[0].shape[1]
    rows, columns = (axis[:, 0] for axis in lines)
    panes = [colours[..., y : y + side, x : x + side] for y in rows for x in columns]
    stacked = np.ma.stack(panes, 1) if np.ma.is_masked(colours) else np.stack(panes, 1)
    return stacked.reshape(len(images), len(rows), len(columns), -1, side, side)


def as_float32(panes: Array) -> tuple[Singles, float]:
    """Return panes less their median and over their range, and that range.

    Masked pixels become 0, and outliers are clipped.
    """
    sample = np.ma.compressed(panes[..., ::7, ::7]).astype(float)
    if not sample.size:
        return np.zeros(panes.shape, np.float32), 1.0
    low, middle, high = np.quantile(
        sample, [0.01, 0.5, 0.99], method="nearest"
    ).tolist()
    unit = high - low or 1.0
    exact = np.result_type(panes, np.float32)
    with np.errstate(over="ignore", under="ignore"):  # What overflows is clipped.
        values = np.subtract(np.ma.filled(panes, middle), middle, dtype=exact)
        values *= min(1 / unit, float(np.finfo(exact).max))
    return values.clip(-2, 2, out=values).astype(np.float32, copy=False), unit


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

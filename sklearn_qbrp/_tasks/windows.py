"""Covering the holes of an image with windows, so that the rest costs nothing."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._arrays import Mask
from .._data.regions import Box, Cut, Span

Squares = tuple[range, range]  # down and across

SQUARE = 16  # pixels a side; windows are made of whole squares
# These are in squares: the overlap of windows, their largest side, which bounds the
# memory, and the area that takes as long as starting a window does.
_HALO, _MOST_SIDE, _OVERHEAD = 2, 48, 50
# The boxes within which windows are looked for.
WINDOWS = Cut(4 * _MOST_SIDE * SQUARE, _HALO * SQUARE)


def by_square(reduce: np.ufunc, pixels: NDArray[np.generic]) -> NDArray[np.generic]:
    """Reduce an array (H, W, ...) over each square."""
    starts = range(0, len(pixels), SQUARE)
    rows = np.array([reduce.reduce(pixels[top : top + SQUARE]) for top in starts])
    return reduce.reduceat(rows, np.arange(0, rows.shape[1], SQUARE), axis=1)


def _cost(windows: list[Squares]) -> int:
    return sum(
        (len(a) + 2 * _HALO) * (len(b) + 2 * _HALO) + _OVERHEAD for a, b in windows
    )


def _cover(marked: Mask, rows: range, columns: range, most: int) -> list[Squares]:
    """Enclose a part's marked squares, and halve the window where that saves work."""
    part = marked[rows.start : rows.stop, columns.start : columns.stop]
    down, across = (np.flatnonzero(part.any(axis=axis)) for axis in (1, 0))
    if not len(down):
        return []
    rows, columns = rows[down[0] : down[-1] + 1], columns[across[0] : across[-1] + 1]
    whole, side = [(rows, columns)], max(len(rows), len(columns))
    if _cost(whole) < 2 * _OVERHEAD and side <= most:
        return whole
    halves = (slice(side // 2), slice(side // 2, None))
    parts = [
        (rows[h], columns) if side == len(rows) else (rows, columns[h]) for h in halves
    ]
    split = [window for half in parts for window in _cover(marked, *half, most)]
    return split if side > most or _cost(split) < _cost(whole) else whole


def find_windows(holes: Mask, box: Box) -> list[Box]:
    """Return windows that cover the holes (D, B, H, W, C) in the written part of a box.

    They are smaller if each goes through several images.
    """
    n_images = holes.shape[0] * holes.shape[1]
    most = max(round(_MOST_SIDE / np.sqrt(max(n_images / 3, 1))), min(_MOST_SIDE, 4))

    def span(squares: range, within: Span) -> Span:
        first, stop = within.written.start, within.written.stop
        last = min(first + SQUARE * squares.stop, stop)
        return Span.between(first + SQUARE * squares.start, last, WINDOWS.halo)

    squares = by_square(np.logical_or, np.moveaxis(holes, (2, 3), (0, 1)))
    marked = np.any(squares, axis=(2, 3, 4))
    rows, columns = map(range, marked.shape)
    return [
        box._replace(rows=span(down, box.rows), columns=span(across, box.columns))
        for down, across in _cover(marked, rows, columns, most)
    ]

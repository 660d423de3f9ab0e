"""Covering the holes of an image with windows, so that the rest costs nothing."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._engine.regions import Span, spans_between
from .._noise.gaps import Mask

Box = tuple[range, range]  # of squares, down and across

SQUARE = 16  # pixels a side; windows are made of whole squares
# These are in squares: the overlap of windows, their largest side, which bounds the
# memory, and the area that takes as long as starting a window does.
_HALO, _MOST_SIDE, _OVERHEAD = 2, 48, 50


def by_square(reduce: np.ufunc, pixels: NDArray[np.generic]) -> NDArray[np.generic]:
    """Reduce an array (H, W, ...) over each square."""
    starts = range(0, len(pixels), SQUARE)
    rows = np.array([reduce.reduce(pixels[top : top + SQUARE]) for top in starts])
    return reduce.reduceat(rows, np.arange(0, rows.shape[1], SQUARE), axis=1)


def _cost(boxes: list[Box]) -> int:
    return sum(
        (len(a) + 2 * _HALO) * (len(b) + 2 * _HALO) + _OVERHEAD for a, b in boxes
    )


def _cover(marked: Mask, rows: range, columns: range) -> list[Box]:
    """Box in the marked squares of a part, and halve the box where that saves work."""
    part = marked[rows.start : rows.stop, columns.start : columns.stop]
    down, across = (np.flatnonzero(part.any(axis=axis)) for axis in (1, 0))
    if not len(down):
        return []
    rows, columns = rows[down[0] : down[-1] + 1], columns[across[0] : across[-1] + 1]
    whole, side = [(rows, columns)], max(len(rows), len(columns))
    if _cost(whole) < 2 * _OVERHEAD:
        return whole
    halves = (slice(side // 2), slice(side // 2, None))
    parts = [
        (rows[h], columns) if side == len(rows) else (rows, columns[h]) for h in halves
    ]
    split = [box for part_box in parts for box in _cover(marked, *part_box)]
    return split if side > _MOST_SIDE or _cost(split) < _cost(whole) else whole


def find_windows(holes: Mask) -> list[list[Span]]:
    """Return spans down and across, whose written parts cover the holes (H, W, C)."""
    marked = np.any(by_square(np.logical_or, holes), axis=2)
    return [
        [
            spans_between([SQUARE * r.start, SQUARE * r.stop], SQUARE * _HALO)[0]
            for r in box
        ]
        for box in _cover(marked, *map(range, marked.shape))
    ]

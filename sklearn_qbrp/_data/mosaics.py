"""A sample of a large image that keeps whole panes of it, and their place on a grid."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Batch, Indices
from .containers import take_crossings

PANE = 256  # pixels a side
_GRID = 32  # Panes start on its multiples, as the largest blocks of a JPEG do.


def _lines(length: int, count: int) -> Indices:
    if length <= count * PANE:
        return np.arange(length)
    centres = (np.arange(count) + 0.5) * length / count
    starts = (centres - PANE / 2).astype(np.intp) // _GRID * _GRID
    return (starts[:, None] + np.arange(PANE)).ravel()


def mosaic(batch: Batch, count: int) -> Batch:
    """Join so many panes down and across of each middle plane, or take it whole."""
    middle = batch.shape[1] // 2
    rows, columns = (_lines(length, count) for length in batch.shape[3:5])
    return take_crossings(batch[:, middle : middle + 1], rows, columns)


def panes_of(image: Array) -> list[Array]:
    """Cut a mosaic (h, w, ...) at its seams. The last panes take what is left."""
    down, across = (range(PANE, side - PANE // 2, PANE) for side in image.shape[:2])
    return [pane for row in np.split(image, down) for pane in np.split(row, across, 1)]

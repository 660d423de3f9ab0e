"""Telling the lookup table of grey measurements from a colour picture's palette."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# In a ramp no colour travels more than this many times its range. A short palette
# could do that by chance, so there each colour must only rise or only fall.
_MOST_TRAVEL, _LONG, _SHORTEST = 5, 64, 8


def _is_ramp(table: NDArray[Any]) -> bool:
    """Tell whether neighbours in a table (3, n) are alike, in steps or smoothly."""
    changes = np.flatnonzero(np.diff(table).any(axis=0)) + 1
    if len(changes) < _SHORTEST:
        return False
    runs = np.diff(changes)
    if runs.min() > 1:  # A picture has no use for a colour twice.
        return True
    # The last run may only fill up the table.
    used = table[:, : changes[-1]].astype(int)
    travel, reach = np.abs(np.diff(used)).sum(axis=1), np.ptp(used, axis=1)
    if len(changes) < _LONG:
        return bool(np.all(travel == reach))
    return bool(travel.max() <= _MOST_TRAVEL * reach.max())


def is_lookup_table(page: Any) -> bool:
    """Tell whether the samples of a page with a palette are measurements."""
    tiff, table = page.parent, page.colormap
    if table is None or table.shape[-1] < 2**page.bitspersample:
        return True
    stack = tiff.is_imagej and tiff.imagej_metadata.get("images", 1) > 1
    return bool(tiff.is_ome or tiff.is_lsm or tiff.is_stk or stack or _is_ramp(table))


def apply_palette(
    page: Any, indices: NDArray[Any]
) -> tuple[NDArray[Any], dict[str, Any]]:
    """Return the pixels of a page with a palette, and the fields that this settles."""
    measured, table = is_lookup_table(page), page.colormap
    if table is None or (measured and page.bitspersample > 8):
        return indices, {}  # The table stays a tag.
    table = table * np.uint16(257 if table.max() < 256 else 1)
    if measured:
        table = np.pad(table[:, :256], ((0, 0), (0, max(256 - table.shape[1], 0))))
        return indices.astype(np.uint8), {"lookup_table": tuple(table.ravel().tolist())}
    if np.all((table % 257 == 0) | (table % 256 == 0)):
        table = (table >> 8).astype(np.uint8)
    lost = ("the palette and its indices, since the picture becomes RGB",)
    return table.T[indices[..., 0].astype(np.intp)], {"no_data": None, "left_out": lost}

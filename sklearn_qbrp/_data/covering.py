"""Covering masked pixels, so that code which knows no masks is not misled by them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from .._arrays import Images, Mask
from .._kernels import _blocks


def count_around(
    marked: Mask, side: int = 3, mode: str = "constant"
) -> NDArray[np.uint8]:
    """Count the marked pixels of each channel in the square around each."""
    counts = marked.view(np.uint8)
    for axis in (0, 1):
        counts = scipy.ndimage.correlate1d(counts, np.ones(side), axis, mode=mode)
    return counts


def _mirror_sources(hidden: Mask, wanted: Mask) -> tuple[Any, ...]:
    """Return, for each wanted pixel, its mirror image in the nearest visible one."""
    # To save time, look only in a box around the wanted pixels, if it shows any other.
    lines = [np.flatnonzero(wanted.any(axis=axis)) for axis in (1, 0)]
    box = tuple(slice(max(each[0] - 2, 0), each[-1] + 3) for each in lines)
    box = (slice(0, None),) * 2 if hidden[box].all() else box
    nearest = scipy.ndimage.distance_transform_edt(
        hidden[box], return_distances=False, return_indices=True
    )[:, wanted[box]]
    nearest += [[part.start] for part in box]
    mirrored = 2 * nearest - np.nonzero(wanted)
    mirrored = mirrored.clip(0, np.subtract(hidden.shape, 1)[:, None])
    return tuple(np.where(hidden[tuple(mirrored)], nearest, mirrored))


def cover(images: Images) -> Images:
    """Return plain images (n, H, W, C), with masked pixels like their surroundings."""
    if not np.ma.is_masked(images):
        return np.ma.getdata(images)
    hidden = np.ma.getmaskarray(images)
    covered = np.where(hidden, images.dtype.type(0), np.ma.getdata(images))
    for index in np.flatnonzero(hidden.any(axis=(1, 2, 3))):
        last = None
        for channel in range(images.shape[3]):
            values, gaps = covered[index, :, :, channel], hidden[index, :, :, channel]
            if gaps.all() or not gaps.any():
                continue
            if last is None or not np.array_equal(gaps, last):
                # A mirror carries the picture and its noise on into a wide gap.
                last, wide = gaps, gaps & (count_around(gaps) > 4)
                sources = _mirror_sources(gaps, wide) if wide.any() else None
            if sources:
                values[wide] = values[sources]
            filled = values[None].astype(np.float64, order="C")
            narrow = np.ascontiguousarray(gaps & ~wide)
            _blocks.fill_hidden(filled, narrow[None].view(np.uint8))
            values[narrow] = filled[0, narrow]
    return covered

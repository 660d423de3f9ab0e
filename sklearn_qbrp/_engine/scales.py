"""Merging a result with the one at half its size."""

from __future__ import annotations

from functools import lru_cache
from itertools import product

import numpy as np

from .._arrays import Planes, Singles
from .._data.regions import Cut, Span
from .._kernels import simd
from .._noise.cells import CELL, add_cells, cell_means
from .._workers import share
from .plan import HalfSize

_FILTER_REACH = 3  # half-size pixels
# Strips of rows keep the temporary arrays small. No pixel's influence crosses the halo.
_STRIPS = Cut(160, 24)
_STRIP_VALUES = 1 << 19


def merge(half: HalfSize, coarse: Planes, fine: Planes, variance: Planes) -> Planes:
    """Take the low frequencies from ``coarse``, and the rest too where it is flat."""
    merged = np.empty_like(fine)

    def merge_strip(job: tuple[Span, Span]) -> None:
        (images, _, _), strip = job
        top, stop = strip.read.start, strip.read.stop
        small = coarse[images, :, top // 2 : stop // 2]
        planes = fine[images, :, top:stop].copy()
        low = _doubling_taps(half.cutoffs, half.gains)
        simd.add_doubled(small - simd.halve(planes), low, planes)
        if any(half.floors):
            _fade(
                planes,
                small,
                variance[images, :, top // CELL : stop // CELL],
                half.floors,
            )
        merged[images, :, strip.written] = planes[:, :, strip.inner]

    n_images = max(_STRIP_VALUES // fine[0, :, : _STRIPS.most].size, 1)
    images = Cut(n_images, alignment=1).spans(len(fine))
    jobs = list(product(images, _STRIPS.spans(fine.shape[2])))
    share(merge_strip, jobs, 32 * _STRIP_VALUES)
    return merged


def _fade(
    planes: Planes, coarse: Planes, variance: Planes, floors: tuple[float, float]
) -> None:
    """Remove what the planes have beyond ``coarse``, where that is under the floors."""
    detail = planes.copy()
    simd.add_doubled(-coarse, _doubling_taps((1, 1), (1, 1)), detail)
    energy = cell_means(detail * detail) / variance
    if energy.shape[1] > 1:
        energy[:, 1:] = energy[:, 1:].mean(axis=1, keepdims=True)
    energy /= np.array(floors, np.float32)[[0, 1, 1][: energy.shape[1]], None, None]
    faded = np.zeros_like(planes)
    add_cells(1 / (1 + np.square(np.minimum(energy, 1e9))), faded)
    detail *= faded
    planes -= detail


@lru_cache(maxsize=64)
def _doubling_taps(cutoffs: tuple[float, float], gains: tuple[float, float]) -> Singles:
    """Return windowed sinc filters, (channel, phase, tap), that also undo halving."""
    cutoff, gain = (np.array(pair)[[0, 1, 1], None, None] for pair in (cutoffs, gains))
    # A full-size pixel lies a quarter of a half-size one to either side of it.
    distance = np.arange(-_FILTER_REACH, _FILTER_REACH + 1) + np.array(
        [[0.25], [-0.25]]
    )
    window = np.cos(np.pi * distance / (2 * _FILTER_REACH + 1))
    taps = np.sinc(cutoff * distance) * window
    taps *= np.sqrt(gain / 2) / taps.sum(axis=-1, keepdims=True)
    return taps.astype(np.float32)

"""Finding stuck pixels, and salt-and-pepper noise."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from .._arrays import Array, Indices, Mask
from .._constants import TUNED
from .._data.containers import is_lazy
from .._data.pixels import count_colours, for_kernels
from .._noise import gaps

_TUNED = TUNED.hot_pixels
_STRIP = 256  # rows at a time, which bounds the memory

_AROUND = np.argwhere(np.ones((5, 5))) - 2
_RING = np.abs(_AROUND).max(axis=1)


def _around(padded: Array, places: Indices) -> Array:
    """Return the 5 x 5 values (n, 25) around places (n, 2) of a channel padded by 2."""
    return padded[*(places.T[..., None] + 2 + _AROUND.T[:, None])]


def _lone_peaks(padded: Array) -> Indices:
    """Return the places of peaks over 1 high that are narrow, and have no wings."""
    centre = padded[2:-2, 2:-2]
    lowered, rivals = centre - 1, np.zeros(centre.shape, np.uint8)
    for y, x in _AROUND[_RING == 1] + 2:
        rivals += padded[y:, x:][: len(centre), : centre.shape[1]] > lowered
    places = np.argwhere(rivals <= 1)
    values = _around(padded, places)
    peak, near = values[:, 12], np.sort(values[:, _RING == 1])
    others, ground = np.sort(values[:, _RING > 0]), np.median(values[:, _RING == 2], 1)
    alone = peak - near[:, -2] > _TUNED.spreads * (others[:, -5] - others[:, 4])
    wings = np.minimum(values[:, 11] + values[:, 13], values[:, 7] + values[:, 17]) / 2
    winged = wings - ground >= np.maximum(_TUNED.wing * (peak - ground), 0.25)
    return places[alone & ~winged]


def _grains(channel: Array, shown: Mask, value: float, other: float) -> Mask | bool:
    """Mark an extreme value where it is strewn at random, as no scene would be."""
    height, width = channel.shape
    chosen = np.random.RandomState(0).randint(channel.size, size=1 << 15)
    places = np.column_stack(np.divmod(np.unique(chosen), width))
    places = places[shown[*places.T]]
    index = (places.T[..., None] + _AROUND.T[:, None]).clip(0)
    values = channel[np.minimum(index[0], height - 1), np.minimum(index[1], width - 1)]
    distance = (values.astype(float) / 2 - value / 2) / (other / 2 - value / 2)
    far = distance[np.median(distance[:, _RING < 2], axis=1) > _TUNED.far]
    grains = far[:, 12] == 0
    nearly = np.count_nonzero(far[:, 12] < 0.1) - grains.sum()
    if grains.sum() < max(_TUNED.least_grains, _TUNED.spike * nearly):
        return False
    # The pixels of a stroke or a star lie together, and grains do so only by chance.
    density, beside = grains.mean(), far[grains][:, _RING == 1] == 0
    alone = np.mean(~beside.any(axis=1))
    if beside.mean() > 1.5 * density + 0.04 or alone <= (1 - density) ** 8 / 2:
        return False
    by_chance = np.count_nonzero(scipy.special.bdtrc(np.arange(25), 24, density) > 1e-5)
    marked = (channel == value) & shown
    return marked & (gaps.count_around(marked, 5, "mirror") <= by_chance + 1)


def _least_height(channel: Array, span: float) -> tuple[float, float]:
    """Return half a channel's median, and half the height of the lowest stuck pixel."""
    halves = channel[:: -(-len(channel) // 64)].astype(float) / 2
    low, middle, high = np.quantile(halves, [0.1, 0.5, 0.9], method="nearest")
    step = np.median(np.abs(np.diff(halves / 2))) * 2
    if span > 1 and not np.any(halves % 0.5):  # One photon is no fault.
        step = max(step, 0.5)
    return middle, max(
        _TUNED.steps * step, _TUNED.share * (high - low)
    ) or _TUNED.share * span


def _find_in_channel(channel: Array, shown: Mask) -> Mask:
    """Mark the faulty pixels among those shown; the others must look like these."""
    found = np.zeros(channel.shape, bool)
    low, high = float(channel.min()), float(channel.max())
    if low / 2 == high / 2 or min(channel.shape) < 3:
        return found
    found |= _grains(channel, shown, low, high)
    found |= _grains(channel, shown, high, low)

    middle, height = _least_height(channel, high / 2 - low / 2)
    for top in range(0, len(channel), _STRIP):
        rows = np.abs(np.arange(top - 2, min(top + _STRIP, len(channel)) + 2))
        strip = channel[np.minimum(rows, 2 * len(channel) - 2 - rows)].astype(float)
        with np.errstate(over="ignore"):
            scaled = ((strip / 2 - middle) / height).clip(-1e30, 1e30)
        padded = np.pad(scaled.astype(np.float32), [(0, 0), (2, 2)], "reflect")
        for signed in (padded, -padded):
            found[top:][*_lone_peaks(signed).T] = True
    return found & shown


def find_in_batch(batch: Any) -> Mask:
    """Mark the faulty pixels of each colour of each image, lazily for a Dask array."""
    if is_lazy(batch):
        # The thresholds come from the whole of an image.
        whole = batch.rechunk((1, 1, 1, -1, -1, -1))
        marks = whole.map_blocks(find_in_batch, meta=np.empty((0,) * 6, bool))
        return marks.rechunk(batch.chunks)
    found, n_colours = np.zeros(batch.shape, bool), count_colours(batch.shape[5])
    for index in np.ndindex(batch.shape[:3]):
        colours = for_kernels(batch[index][None, :, :, :n_colours])
        covered, shown = (
            gaps.cover(colours, None)[0][0],
            ~np.ma.getmaskarray(colours[0]),
        )
        for c in range(n_colours):
            found[index][..., c] = _find_in_channel(covered[..., c], shown[..., c])
    return found

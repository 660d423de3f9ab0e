"""Finding stuck pixels and impulses: which tests an image gets, and in what units."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, Indices, Mask, Singles
from .._constants import TUNED
from .._data.containers import is_lazy
from .._data.covering import count_around, cover
from .._data.pixels import count_colours, for_kernels
from . import peaks
from .impulses import find_impulses
from .peaks import REACH, RING

_TUNED = TUNED.hot_pixels
_STRIP_PIXELS = 1 << 19  # so many at a time, which bounds the memory
_INNER = np.s_[..., REACH:-REACH, REACH:-REACH]
_ENDS = (0.001, 0.999)  # the quantiles between which impulses are taken to lie


def _sample(channel: Array, shown: Mask) -> tuple[Indices, Array]:
    """Return some of the places shown (n, 2), and the 5 x 5 values around them."""
    height, width = channel.shape
    chosen = np.random.RandomState(0).randint(channel.size, size=1 << 15)
    places = np.column_stack(np.divmod(np.unique(chosen), width))
    places = places[shown[*places.T]]
    rows, columns = (places.T[..., None] + np.arange(-2, 3)).clip(0)
    rows, columns = np.minimum(rows, height - 1), np.minimum(columns, width - 1)
    return places, channel[rows[:, :, None], columns[:, None]]


def _grains(channel: Array, windows: Array, value: float, other: float) -> Mask | bool:
    """Mark an extreme value where it is strewn at random, as no scene would be."""
    if np.count_nonzero(windows[:, 2, 2] == value) < _TUNED.least_grains:
        return False
    distance = (windows.astype(float) / 2 - value / 2) / (other / 2 - value / 2)
    far = distance[np.median(distance[:, RING < 2], axis=1) > _TUNED.far]
    grains = far[:, 2, 2] == 0
    nearly = np.count_nonzero(far[:, 2, 2] < 0.1) - grains.sum()
    if grains.sum() < max(_TUNED.least_grains, _TUNED.spike * nearly):
        return False
    # The pixels of a stroke or a star lie together, and grains do so only by chance.
    density, beside = grains.mean(), far[grains][:, RING == 1] == 0
    alone = np.mean(~beside.any(axis=1))
    if beside.mean() > 1.5 * density + 0.04 or alone <= (1 - density) ** 8 / 2:
        return False
    if density > _TUNED.paper and np.mean(windows[:, 2, 2] == value) > 0.5:
        return False
    by_chance = np.count_nonzero(scipy.special.bdtrc(np.arange(25), 24, density) > 1e-5)
    marked = channel == value
    return marked & (count_around(marked, 5, "mirror") <= by_chance + 1)


def _event_height(channel: Array, low: float) -> float:
    """Return half the height of an event, if the channel counts sparse ones, or 0."""
    lit = channel > low
    events = channel[lit & (count_around(lit) <= 4)]
    if 2 * len(events) <= np.count_nonzero(lit):
        return 0
    usual = float(np.quantile(events, 0.5, method="lower"))
    is_salt = low == 0 and usual in (255, 65535)
    is_common = len(events) >= _TUNED.least_events or usual == low + 1
    return usual / 2 - low / 2 if is_common and not is_salt else 0


def _measure_channel(channel: Array, shown: Mask) -> tuple[Mask, float, float, Array]:
    """Return a channel's grains, its middle, its unit, and windows on other pixels.

    The unit is the height of the lowest fault. It and the middle are halved, so that no
    difference overflows.
    """
    low, high = float(channel.min()), float(channel.max())
    halves = channel[:: -(-len(channel) // 64)].astype(float) / 2
    dark, middle, bright = np.quantile(halves, [0.1, 0.5, 0.9], method="nearest")
    step, span = np.median(np.abs(np.diff(halves / 2))) * 2, high / 2 - low / 2
    if span > 1 and not np.any(halves % 0.5):  # One photon is no fault.
        step = max(step, 0.5)
    event = _event_height(channel, low) if middle == low / 2 else 0
    with np.errstate(over="ignore"):
        least = max(_TUNED.steps * step, _TUNED.events * event)
    least = max(least, _TUNED.share * (bright - dark)) or _TUNED.share * span
    places, windows = _sample(channel, shown)
    grains = np.zeros(channel.shape, bool)
    if span > _TUNED.events * event:
        grains |= _grains(channel, windows, low, high)
        grains |= _grains(channel, windows, high, low)
    return grains, middle, min(least, sys.float_info.max), windows[~grains[*places.T]]


def _scaled(values: Array, middle: float, unit: float) -> Singles:
    with np.errstate(over="ignore"):
        scaled = (values.astype(float) / 2 - middle) / (unit or 1)
    return scaled.clip(-1e30, 1e30).astype(np.float32)


def _density(windows: Singles) -> float:
    """Return the share of lone outliers where a scene is calm, and so has none."""
    windows = windows[:: len(windows) // 16384 + 1]
    # Noise that is clipped at black is calm too, but for its tail.
    black = np.count_nonzero(windows == windows.min(initial=np.inf), axis=(1, 2))
    centres, windows = windows[:, 2, 2], windows[black <= _TUNED.most_black]
    if len(windows) < _TUNED.least_grains:
        return 0
    least = max(_TUNED.reach * np.ptp(np.quantile(centres, _ENDS)), 1)
    lifts = windows - np.sort(windows[:, RING > 0])[:, 12, None, None]
    deviations = np.abs(lifts[:, RING > 0])
    roughness = deviations.mean(axis=1)
    calm = roughness <= np.quantile(roughness, _TUNED.calm)
    lifts = lifts[calm] * np.sign(lifts[calm, 2, 2])[:, None, None]
    height = lifts[:, 2, 2]
    usual = np.sort(deviations[calm])[:, 12]
    far = height > np.maximum(_TUNED.deviations * usual, least)
    alone = lifts[:, RING == 1].max(axis=1) < height / 2
    wings = np.minimum(lifts[:, 2, 1::2].mean(axis=1), lifts[:, 1::2, 2].mean(axis=1))
    outliers = far & alone & (wings < _TUNED.thin_wing * height)
    return outliers.mean() if outliers.sum() >= _TUNED.least_grains else 0


def _strips(image: Array) -> Iterator[tuple[int, Array]]:
    """Yield the first row of each strip, and its channels padded by ``REACH``."""
    height, width = image.shape[:2]
    rows = np.pad(np.arange(height), REACH, "reflect")
    n_strips = -(-height // max(_STRIP_PIXELS // width, 32))
    n_rows = -(-height // n_strips)
    for top in range(0, height, n_rows):
        strip = np.moveaxis(image[rows[top : top + n_rows + 2 * REACH]], 2, 0)
        yield top, np.pad(strip, [(0, 0), (0, 0), (REACH, REACH)], "reflect")


def _mark(mask: Mask, places: Indices, value: bool = True) -> None:
    """Set the places that lie inside the mask."""
    mask[*places[((places >= 0) & (places < mask.shape)).all(axis=1)].T] = value


def _find_in_image(image: Array, shown: Mask) -> Mask:
    """Mark the faults of an image (H, W, C), whose hidden pixels have been covered."""
    found = np.zeros(image.shape, bool)
    middles, units = np.zeros((2, image.shape[2]))
    densities, ends = [], []  # The ends are those of the impulses' values, if dense.
    for c in range(image.shape[2]):
        grains, middles[c], units[c], windows = _measure_channel(
            image[..., c], shown[..., c]
        )
        found[..., c] = grains
        densities.append(_density(_scaled(windows, middles[c], units[c])))
        if densities[-1] > _TUNED.dense:
            ends += [*np.quantile(windows[:, 2, 2], _ENDS, method="nearest")]
    if not units.any():
        return found
    density = max(densities)
    crowded = max(density, np.count_nonzero(found) / found.size) > _TUNED.crowded
    if density > _TUNED.crowded:  # What passed for salt and pepper was clipped noise.
        found[:] = False
    ratios = (units / units.max()).astype(np.float32)
    for top, strip in _strips(image):
        colours = np.array([*map(_scaled, strip, middles, units)])
        impulses = np.zeros(colours.shape, bool)
        strokes = np.zeros(colours.shape[1:], bool)
        if ends and min(ends) < max(ends):
            low, high = float(min(ends)) / 2, float(max(ends)) / 2
            spanned = _scaled(strip, low, high - low).clip(-100, 100)
            impulses, strokes = find_impulses(spanned, density)
        impulses, strokes = impulses[_INNER], strokes[_INNER]
        for sign, signed in ((1, colours), (-1, -colours)):
            for c, channel in enumerate(signed):
                summits = peaks.find_summits(channel)
                if ends and sign > 0:
                    _mark(
                        impulses[c], peaks.find_stars(channel, summits, density), False
                    )
                # Dense impulses break strokes into what look like peaks.
                lone = peaks.find_lone(channel)
                _mark(impulses[c], lone[~strokes[*lone.T]])
                if crowded:  # Impulses make such shapes with the scene by chance.
                    continue
                clumps = peaks.find_clumps(channel, summits)
                _mark(found[..., c], np.add(clumps, (top, 0)))
                if len(signed) == 3:
                    spots = peaks.find_spots(signed, ratios, c, summits)
                    _mark(found, np.add(spots, (top, 0, 0)))
        found[top : top + len(strokes)] |= np.moveaxis(impulses, 0, 2)
    return found


def find_in_batch(batch: Any) -> Mask:
    """Mark the faulty pixels of each colour of each image, lazily for a Dask array."""
    if is_lazy(batch):
        # The thresholds come from the whole of an image.
        whole = batch.rechunk((1, 1, 1, -1, -1, -1))
        marks = whole.map_blocks(find_in_batch, meta=np.empty((0,) * 6, bool))
        return marks.rechunk(batch.chunks)
    found, n_colours = np.zeros(batch.shape, bool), count_colours(batch.shape[5])
    if min(batch.shape[3:5]) < 3:
        return found
    for index in np.ndindex(batch.shape[:3]):
        colours = for_kernels(batch[index][None, :, :, :n_colours])
        shown = ~np.ma.getmaskarray(colours[0])
        marks = _find_in_image(cover(colours)[0], shown)
        np.logical_and(marks, shown, out=found[index][..., :n_colours])
    return found

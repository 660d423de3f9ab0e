"""Finding stuck pixels and impulses: which tests an image gets, and in what units.

Salt and pepper are found by their values, and other sparse faults by their shapes, in
``peaks``. If even the calm parts of an image hold many outliers, ``impulses`` tests
every pixel as well.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, Mask, Singles
from .._constants import TUNED
from .._data.covering import count_around, cover
from .._data.pixels import count_colours, for_kernels
from .._workers import share
from . import peaks
from .impulses import find_impulses, most_by_chance
from .peaks import REACH, RING

_TUNED = TUNED.hot_pixels
_STRIP_PIXELS = 1 << 17  # so many at a time, which bounds the memory
_N_SAMPLES = 1 << 15  # of the windows that describe a channel
_INNER = np.s_[..., REACH:-REACH, REACH:-REACH]
_RESOLUTION = 1e-15  # of float64, as a share of a channel's range


def _sample(channel: Array, shown: Mask) -> tuple[Indices, Array]:
    """Return random places (n, 2) that are shown, and their windows (n, 5, 5)."""
    height, width = channel.shape
    chosen = np.random.RandomState(0).randint(channel.size, size=_N_SAMPLES)
    places = np.column_stack(np.divmod(np.unique(chosen), width))
    places = places[shown[*places.T]]
    rows = (places[:, :1] + np.arange(-2, 3)).clip(0, height - 1)
    columns = (places[:, 1:] + np.arange(-2, 3)).clip(0, width - 1)
    return places, channel[rows[:, :, None], columns[:, None]]


def _grains(channel: Array, windows: Array, value: float, other: float) -> Mask | bool:
    """Mark one extreme of a channel (H, W) if it is strewn at random, as salt is.

    ``value`` is that extreme and ``other`` the opposite one. ``windows`` is a sample.
    """
    if np.count_nonzero(windows[:, 2, 2] == value) < _TUNED.least_count:
        return False
    # Judge where the scene is far from the value, and so would not take it itself.
    distances = (windows.astype(float) - value) / (other - value)
    far = distances[np.median(distances[:, RING < 2], axis=1) > _TUNED.far]
    grains = far[:, 2, 2] == 0
    # The tail of clipped noise would also give many values just short of the extreme.
    n_near = np.count_nonzero(far[:, 2, 2] < _TUNED.near) - grains.sum()
    if grains.sum() < max(_TUNED.least_count, _TUNED.spike * n_near):
        return False
    # The pixels of a stroke or a star lie together, and grains do so only by chance.
    density = grains.mean()
    alone = far[grains][:, RING == 1].all(axis=1)
    if alone.mean() <= (1 - density) ** 8 / 2:
        return False
    # The paper shows between the strokes of small print.
    if density > _TUNED.paper and np.mean(windows[:, 2, 2] == value) > 0.5:
        return False
    marked = channel == value
    return marked & (count_around(marked, 5, "mirror") - 1 <= most_by_chance(density))


def _event_height(channel: Array, empty: float) -> float:
    """Return the height of an event, if a channel (H, W) counts sparse ones, or 0."""
    lit = channel > empty
    events = channel[lit & (count_around(lit) <= 4)]  # Most around them are empty.
    if 2 * len(events) <= np.count_nonzero(lit):
        return 0
    height = float(np.quantile(events, 0.5, method="lower")) - empty
    is_salt = height in (255, 65535)
    is_common = len(events) >= _TUNED.least_events and not is_salt
    return height if is_common or height == 1 else 0


def _measure_channel(channel: Array, shown: Mask) -> tuple[Mask, float, float, Array]:
    """Measure a channel (H, W), whose hidden pixels have been covered.

    Returns
    -------
    grains : ndarray of bool, of shape (H, W)
        The salt and pepper.
    median, unit : float
        The channel's median, and the height of the lowest fault. That is 0 if the
        channel is constant.
    windows : ndarray of shape (n, 5, 5)
        A sample of the windows around other pixels than the grains.
    """
    low = float(channel.min())
    high = float(channel.max())
    rows = channel[:: -(-len(channel) // 64)].astype(float)
    dark, median, bright = np.quantile(rows, [0.1, 0.5, 0.9], method="nearest")
    event = _event_height(channel, low) if median == low else 0
    unit = max(
        _TUNED.steps * np.median(np.abs(np.diff(rows))),
        _TUNED.share * (bright - dark),
        _TUNED.events * event,
    )
    if unit <= _RESOLUTION * (high - low):  # Most of the channel is flat.
        unit = _TUNED.share * (high - low)
    places, windows = _sample(channel, shown)
    grains = np.zeros(channel.shape, bool)
    if high - low > _TUNED.events * event:
        grains |= _grains(channel, windows, low, high)
        grains |= _grains(channel, windows, high, low)
    return grains, median, unit, windows[~grains[*places.T]]


def _scaled(values: Array, origin: float, unit: float) -> Singles:
    return ((values.astype(float) - origin) / (unit or 1)).astype(np.float32)


def _value_range(windows: Array) -> Array:
    """Return the lowest and the highest centre of windows (n, 5, 5), but for a few."""
    shares = _TUNED.tail, 1 - _TUNED.tail
    return np.quantile(windows[:, 2, 2], shares, method="nearest").astype(float)


def _density(windows: Singles) -> float:
    """Return the share of the calmest windows (n, 5, 5) whose centre is an impulse.

    The windows are in units of the lowest fault.
    """
    if len(windows) < _TUNED.least_count:
        return 0
    windows = windows[:: 2 * len(windows) // _N_SAMPLES + 1]
    least = max(TUNED.impulses.outlier * np.ptp(_value_range(windows)), 1)
    lifts = windows - np.sort(windows[:, RING > 0])[:, 12, None, None]
    roughness = np.abs(lifts[:, RING > 0]).mean(axis=1)
    lifts = lifts[roughness <= np.quantile(roughness, _TUNED.calm)]
    lifts *= np.sign(lifts[:, 2, 2])[:, None, None]  # Pits become peaks.
    heights = lifts[:, 2, 2]
    alone = lifts[:, RING == 1].max(axis=1) < heights / 2
    wingless = peaks.wing_heights(lifts) < _TUNED.thin_wing * heights
    impulses = (heights > least) & alone & wingless
    return impulses.mean() if impulses.sum() >= _TUNED.least_count else 0


def _padded(image: Array, rows: slice) -> Array:
    """Return the channels of some rows, padded by ``REACH``."""
    lines = np.pad(np.arange(len(image)), REACH, "reflect")
    strip = np.moveaxis(image[lines[rows.start : rows.stop + 2 * REACH]], 2, 0)
    return np.pad(strip, [(0, 0), (0, 0), (REACH, REACH)], "reflect")


def _mark(mask: Mask, places: Indices, value: bool = True) -> None:
    """Set the places (n, mask.ndim) that lie inside the mask."""
    mask[*places[((places >= 0) & (places < mask.shape)).all(axis=1)].T] = value


def _find_in_image(image: Array, shown: Mask) -> Mask:
    """Mark the faults of an image (H, W, C), whose hidden pixels have been covered."""
    n_channels = image.shape[2]
    found = np.zeros(image.shape, bool)
    medians, units, densities = np.zeros((3, n_channels))
    ends: list[float] = []  # of the impulses' values, in the channels that have many

    def measure(c: int) -> None:
        found[..., c], medians[c], units[c], windows = _measure_channel(
            image[..., c], shown[..., c]
        )
        densities[c] = _density(_scaled(windows, medians[c], units[c]))
        if densities[c] > _TUNED.dense:
            ends.extend(_value_range(windows))

    share(measure, range(n_channels))
    if not units.any():
        return found
    low = min(ends, default=0)
    span = max(ends, default=0) - low
    density = densities.max()
    ratios = (units / units.max()).astype(np.float32)

    def search(top: int) -> None:
        """Search a strip. Marks are only ever set, so strips may reach each other."""
        strip = _padded(image, slice(top, top + n_rows))
        colours = np.array([*map(_scaled, strip, medians, units)])
        impulses = np.zeros(colours.shape, bool)
        strokes = np.zeros(colours.shape[1:], bool)
        if span:
            # One very hot pixel must not rule the least squares.
            values = _scaled(strip, low, span).clip(-1, 2)
            impulses, strokes = find_impulses(values, density)
        impulses = impulses[_INNER]
        strokes = strokes[_INNER]
        for sign in (1, -1):
            signed = sign * colours
            for c, channel in enumerate(signed):
                summits = peaks.find_summits(channel)
                if span and sign > 0:
                    _mark(
                        impulses[c], peaks.find_stars(channel, summits, density), False
                    )
                # Dense impulses break strokes into what look like peaks.
                lone = peaks.find_lone(channel)
                _mark(impulses[c], lone[~strokes[*lone.T]])
                clumps = peaks.find_clumps(channel, summits)
                _mark(found[..., c], np.add(clumps, (top, 0)))
                if n_channels == 3:
                    spots = peaks.find_spots(signed, ratios, c, summits)
                    _mark(found, np.add(spots, (top, 0, 0)))
        np.copyto(found[top : top + n_rows], True, where=np.moveaxis(impulses, 0, 2))

    height, width = image.shape[:2]
    n_strips = -(-height // max(_STRIP_PIXELS // width, 32))
    n_rows = -(-height // n_strips)
    share(search, range(0, height, n_rows))
    return found


def find_in_batch(batch: Array) -> Mask:
    """Mark the faulty pixels of each colour of each image."""
    found = np.zeros(batch.shape, bool)
    n_colours = count_colours(batch.shape[5])
    if min(batch.shape[3:5]) < 3:
        return found

    def search(index: tuple[int, ...]) -> None:
        colours = for_kernels(batch[index][None, :, :, :n_colours])
        shown = ~np.ma.getmaskarray(colours[0])
        marks = _find_in_image(cover(colours)[0], shown)
        np.logical_and(marks, shown, out=found[index][..., :n_colours])

    share(search, list(np.ndindex(batch.shape[:3])))
    return found

"""Telling a stuck pixel, a clump or a demosaiced spot from a star, by its shape.

Optics spread a star's light to the pixels beside it, which are called its *wings*. A
fault of the sensor has none.

A channel here is padded by ``REACH`` on each side, and its unit is the height of the
lowest fault. *Places* are rows and columns (n, 2), counted without the padding. Only
peaks are found: for pits, negate the channel.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Indices, Mask, Singles
from .._constants import TUNED

_TUNED = TUNED.hot_pixels
REACH = 5
_NEIGHBOURS = np.delete(np.argwhere(np.ones((3, 3))) - 1, 4, axis=0)
# How far each pixel of a 5 x 5 window lies from its centre.
RING = np.abs(np.indices((5, 5)) - 2).max(axis=0)
# The outermost pixels of a window of the full reach.
_FRAME = np.pad(np.zeros((2 * REACH - 1,) * 2, bool), 1, constant_values=True)


def _windows(padded: Singles, places: Indices, reach: int) -> Singles:
    """Return the squares (..., n, side, side) around some places."""
    side = 2 * reach + 1
    views = np.lib.stride_tricks.sliding_window_view(padded, (side, side), (-2, -1))
    rows, columns = places.T + REACH - reach
    return views[..., rows, columns, :, :]


def _above_all_but_one(padded: Singles, distance: int, height: float) -> Indices:
    """Return the places that exceed 7 of the 8 pixels at a distance by some height."""
    lowered = padded[REACH:-REACH, REACH:-REACH] - height
    rivals = np.zeros(lowered.shape, np.uint8)
    for y, x in distance * _NEIGHBOURS + REACH:
        rivals += padded[y:, x:][: len(lowered), : lowered.shape[1]] > lowered
    return np.column_stack(np.divmod(np.flatnonzero(rivals <= 1), lowered.shape[1]))


def _median(values: Singles) -> Singles:
    """Return the median of each row of even length, faster than ``np.median``."""
    ordered = np.sort(values)
    half = values.shape[-1] // 2
    return (ordered[..., half - 1] + ordered[..., half]) / 2


def _spread(values: Singles) -> Singles:
    """Return the range of the middle two thirds of each row: 2 σ, for normal noise."""
    ordered = np.sort(values)
    sixth = values.shape[1] // 6
    return ordered[:, -1 - sixth] - ordered[:, sixth]


def wing_heights(lifts: Singles) -> Singles:
    """Return the wings (n,) of 5 x 5 windows, across or down, whichever are lower."""
    return np.minimum(lifts[:, 2, 1::2].mean(axis=1), lifts[:, 1::2, 2].mean(axis=1))


def _are_wingless(
    heights: Singles, wings: Singles, spreads: Singles, noise: float
) -> Mask:
    """Mark the peaks whose wings are too low for a star's. All arrays are (n,).

    ``spreads`` are those of the background, and ``noise`` is the share of a spread that
    the wings may reach by chance.
    """
    # On a smooth background even thin wings show a star. On a rough one, wide ones do.
    limits = np.clip(noise * spreads, _TUNED.thin_wing * heights, _TUNED.wing * heights)
    wingless = wings < np.maximum(limits, noise * _TUNED.least_wing)
    if len(heights) >= _TUNED.least_stars:
        # In a field of stars, a faint peak gets the benefit of the doubt: it is marked
        # only if the usual wings would show above the background.
        usual = np.median(wings / np.maximum(heights, 1))
        if usual > _TUNED.thin_wing:
            wingless &= 2 * wings + spreads < usual * heights
    return wingless


def find_lone(padded: Singles) -> Indices:
    """Return the places of peaks that are one or two pixels wide, and have no wings."""
    places = _above_all_but_one(padded, 1, 1)
    windows = _windows(padded, places, 2)
    margins = windows[:, 2, 2] - np.sort(windows[:, RING == 1])[:, -2]
    alone = margins > _TUNED.spreads * _spread(windows[:, RING > 0])
    windows = windows[alone]
    background = windows[:, RING == 2]
    lifts = windows - _median(background)[:, None, None]
    wingless = _are_wingless(
        lifts[:, 2, 2], wing_heights(lifts), _spread(background), 1
    )
    return places[alone][wingless]


def find_summits(padded: Singles) -> Indices:
    """Return the highest pixel of each small bright thing: a clump, spot or star."""
    places = _above_all_but_one(padded, 3, _TUNED.summit)
    windows = _windows(padded, places, 1)
    return places[windows[:, 1, 1] == windows.max(axis=(1, 2))]


def find_stars(padded: Singles, summits: Indices, density: float) -> Indices:
    """Return the 3 x 3 places around each summit with wings, amid impulses so dense."""
    windows = _windows(padded, summits, 2)
    background = windows[:, RING == 2]
    lifts = windows - _median(background)[:, None, None]
    if density > _TUNED.crowded:  # Other impulses pass for wings, but not on all sides.
        wings = np.minimum(lifts[:, 2, 1::2], lifts[:, 1::2, 2]).min(axis=1)
    else:
        wings = wing_heights(lifts)
    stars = summits[wings > np.maximum(_spread(background), _TUNED.least_wing) / 2]
    return np.concatenate([stars, *(stars + _NEIGHBOURS[:, None])])


def find_clumps(padded: Singles, summits: Indices) -> Indices:
    """Return the places of a few high pixels together, on a flat background."""
    windows = _windows(padded, summits, REACH)
    lifts = windows - _median(windows[:, _FRAME])[:, None, None]
    members = lifts > _TUNED.member * lifts[:, REACH, REACH, None, None]
    sizes = members.sum(axis=(1, 2))
    small = (sizes > 1) & (sizes <= _TUNED.clump) & ~members[:, _FRAME].any(axis=1)
    lifts = lifts[small]
    members = members[small]
    cross = scipy.ndimage.generate_binary_structure(2, 1)[None]
    rims = scipy.ndimage.binary_dilation(members, cross) & ~members
    wingless = _are_wingless(
        heights=lifts.mean(axis=(1, 2), where=members),
        wings=lifts.mean(axis=(1, 2), where=rims),
        spreads=_spread(lifts[:, _FRAME]),
        noise=_TUNED.rim,
    )
    which, *offsets = np.nonzero(members & wingless[:, None, None])
    return summits[small][which] + np.transpose(offsets) - REACH


def find_spots(
    colours: Singles, units: Singles, channel: int, summits: Indices
) -> Indices:
    """Find the spots of 3 x 3 pixels that demosaicing makes of one stuck site.

    Parameters
    ----------
    colours : ndarray of shape (3, H, W)
        The padded channels.
    units : ndarray of shape (3,)
        The factors that bring the channels to a common scale.
    channel : int
        The colour of the site. The spot lies almost wholly in it.
    summits : ndarray of shape (n, 2)
        The summits of that channel.

    Returns
    -------
    ndarray of shape (m, 3)
        The row, the column and the channel of each value that a spot raises.
    """
    windows = _windows(colours, summits, 2) * units[:, None, None, None]
    lifts = windows - _median(windows[..., RING == 2])[..., None, None]
    own = lifts[channel]
    others = np.delete(lifts, channel, axis=0)
    heights = own[:, 2, 2]
    leaked = np.abs(others[..., RING < 2].sum(axis=2)).max(axis=0)
    pure = leaked < _TUNED.leak * own[:, RING < 2].sum(axis=1)
    # The scene's texture is much the same in every colour, and cancels here.
    excess = own - others.mean(axis=0)
    narrow = np.abs(excess[:, RING == 2]).max(axis=1) < _TUNED.leak * heights
    raised = (lifts > _TUNED.wing * heights[:, None, None]) & (RING < 2)
    channels, which, *offsets = np.nonzero(raised & (pure & narrow)[:, None, None])
    return np.column_stack([summits[which] + np.transpose(offsets) - 2, channels])

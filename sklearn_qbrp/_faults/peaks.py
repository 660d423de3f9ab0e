"""Telling a stuck pixel, a clump or a demosaiced spot from a star, by its shape.

A channel here is padded by ``REACH``. Its unit is the height of the lowest fault.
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
_FRAME = np.pad(np.zeros((2 * REACH - 1,) * 2, bool), 1, constant_values=True)


def _windows(padded: Singles, places: Indices, reach: int) -> Singles:
    """Return the squares (..., n, side, side) around some places (n, 2)."""
    side = 2 * reach + 1
    views = np.lib.stride_tricks.sliding_window_view(padded, (side, side), (-2, -1))
    rows, columns = places.T + REACH - reach
    return views[..., rows, columns, :, :]


def _above_all_but_one(padded: Singles, distance: int, height: float) -> Indices:
    """Return the places that pass 7 of the 8 pixels at a distance by some height."""
    lowered = padded[REACH:-REACH, REACH:-REACH] - height
    rivals = np.zeros(lowered.shape, np.uint8)
    for y, x in distance * _NEIGHBOURS + REACH:
        rivals += padded[y:, x:][: len(lowered), : lowered.shape[1]] > lowered
    return np.column_stack(np.divmod(np.flatnonzero(rivals <= 1), lowered.shape[1]))


def _wings(windows: Singles) -> tuple[Singles, Singles]:
    """Return the height of the centres, and of their neighbours on the lower axis."""
    ground = _median(windows[:, RING == 2])
    across, down = windows[:, 2, 1::2].mean(axis=1), windows[:, 1::2, 2].mean(axis=1)
    return windows[:, 2, 2] - ground, np.minimum(across, down) - ground


def _median(values: Singles) -> Singles:
    """Return the median of each row of even length, faster than ``np.median``."""
    ordered, half = np.sort(values), values.shape[-1] // 2
    return (ordered[..., half - 1] + ordered[..., half]) / 2


def _spread(values: Singles) -> Singles:
    """Return the range of the middle two thirds of each row."""
    ordered, sixth = np.sort(values), values.shape[1] // 6
    return ordered[:, -1 - sixth] - ordered[:, sixth]


def _unlike_the_rest(height: Singles, wings: Singles, spread: Singles) -> Mask | bool:
    """Where most peaks have wings, mark those that would show them if they had any."""
    if len(height) < _TUNED.least_stars:
        return True
    usual = np.median(wings / np.maximum(height, 1))
    return bool(usual < _TUNED.thin_wing) or wings + spread / 2 < usual * height / 2


def find_lone(padded: Singles) -> Indices:
    """Return the places of peaks that are one or two pixels wide, and have no wings."""
    places = _above_all_but_one(padded, 1, 1)
    windows = _windows(padded, places, 2)
    margin = windows[:, 2, 2] - np.sort(windows[:, RING == 1])[:, -2]
    alone = margin > _TUNED.spreads * _spread(windows[:, RING > 0])
    places, windows = places[alone], windows[alone]
    height, wings = _wings(windows)
    # Thin wings count only where they are clear of the ground's own roughness.
    spread = _spread(windows[:, RING == 2])
    thin = np.maximum(_TUNED.thin_wing * height, spread)
    needed = np.maximum(np.minimum(_TUNED.wing * height, thin), _TUNED.least_wing)
    return places[(wings < needed) & _unlike_the_rest(height, wings, spread)]


def find_summits(padded: Singles) -> Indices:
    """Return the highest pixel of each small bright thing, which may be a fault."""
    places = _above_all_but_one(padded, 3, _TUNED.summit)
    windows = _windows(padded, places, 1)
    return places[windows[:, 1, 1] == windows.max(axis=(1, 2))]


def find_stars(padded: Singles, summits: Indices, density: float) -> Indices:
    """Return the 3 x 3 places of each summit with wings, amid impulses so dense."""
    windows = _windows(padded, summits, 2)
    outer, wings = windows[:, RING == 2], _wings(windows)[1]
    if density > _TUNED.crowded:  # Other impulses pass for wings, but not on all sides.
        sides = np.minimum(windows[:, 2, 1::2], windows[:, 1::2, 2])
        wings = sides.min(axis=1) - _median(outer)
    stars = summits[wings > np.maximum(_spread(outer), _TUNED.least_wing) / 2]
    return np.concatenate([stars, *(stars + _NEIGHBOURS[:, None])])


def find_clumps(padded: Singles, summits: Indices) -> Indices:
    """Return the places of a few high pixels together, with flat ground all round."""
    windows = _windows(padded, summits, REACH)
    lifts = windows - _median(windows[:, _FRAME])[:, None, None]
    members = lifts > _TUNED.member * lifts[:, REACH, REACH, None, None]
    sizes = members.sum(axis=(1, 2))
    small = (sizes > 1) & (sizes <= _TUNED.clump) & ~members[:, _FRAME].any(axis=1)
    summits, lifts, members = summits[small], lifts[small], members[small]
    cross = scipy.ndimage.generate_binary_structure(2, 1)[None]
    rims = scipy.ndimage.binary_dilation(members, cross) & ~members
    height, wings = (lifts.mean(axis=(1, 2), where=part) for part in (members, rims))
    spread = _spread(lifts[:, _FRAME])
    doubt = np.minimum(_TUNED.rim * spread, _TUNED.wing * height)
    sharp = wings < np.maximum(_TUNED.thin_wing * height, doubt)
    sharp &= (height > _TUNED.clump_height) & _unlike_the_rest(height, wings, spread)
    which, *offsets = np.nonzero(members & sharp[:, None, None])
    return summits[which] + np.transpose(offsets) - REACH


def find_spots(
    colours: Singles, units: Singles, channel: int, summits: Indices
) -> Indices:
    """Return the places (n, 3) of spots of 3 x 3 that lie in one colour alone."""
    windows = _windows(colours, summits, 2) * units[:, None, None, None]
    lifts = windows - _median(windows[..., RING == 2])[..., None, None]
    own, others = lifts[channel], np.delete(lifts, channel, axis=0)
    # The scene's texture is much the same in every colour, and cancels here.
    excess, height = own - others.mean(axis=0), own[:, 2, 2]
    light = np.abs(others[..., RING < 2].sum(axis=2)).max(axis=0)
    pure = light < _TUNED.leak * own[:, RING < 2].sum(axis=1)
    narrow = np.abs(excess[:, RING == 2]).max(axis=1) < _TUNED.spot_edge * height
    sides = np.minimum(excess[:, 2, 1::2], excess[:, 1::2, 2]).min(axis=1)
    spots = pure & narrow & (sides > _TUNED.wing * height)
    lifted = (lifts > _TUNED.wing * height[:, None, None]) & (RING < 2)
    channels, which, *offsets = np.nonzero(lifted & spots[:, None, None])
    return np.column_stack([summits[which] + np.transpose(offsets) - 2, channels])

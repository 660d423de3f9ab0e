"""Removing the stripes of each band, by what the other bands show in its lines.

Within a column no stripe changes, so there the bands show how the scene ties them
together. What those ties cannot explain of the columns' means is stripes.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Floats
from .._constants import TUNED
from .stripes import LINE_AXES, subtract_offsets

_TUNED = TUNED.band_stripes
_N_ROUNDS = 12
_LEAST_SAMPLES = 3  # for each band
_TINY = 1e-9  # of a band's variance


def _strip_means(cube: Array) -> Floats:
    """Average bands (B, H, W) over strips of rows, as (strips, W, B); halved."""
    strips = np.array_split(cube, min(_TUNED.strips, cube.shape[1]), axis=1)
    means = []
    for strip in strips:
        # Dividing first keeps the largest floats finite.
        counts = np.ma.count(strip, axis=1, keepdims=True)
        shares = np.ma.filled(strip, 0) / np.where(counts > 0, 2.0 * counts, np.nan)
        means.append(shares.sum(axis=1).T)
    return np.array(means)


def _offsets(means: Floats, scene: Floats) -> Floats:
    """Return the stripes in columns' means (W, B), given the scene's covariance.

    Each band's stripes have a variance of their own, which is found by turns with them.
    For most clean bands it falls to nothing. One far stripe counts only for its column.
    """
    seen, means = ~np.isnan(means), np.nan_to_num(means)
    usual, offsets = np.diag(scene) * _TUNED.first_guess, np.zeros_like(means)
    for _ in range(_N_ROUNDS):
        inverse = np.linalg.inv(scene + np.diag(usual))
        # What the other bands leave of each mean, and how large that is by chance.
        left = (means @ inverse) / np.diag(inverse)
        chance = np.maximum(1 / np.diag(inverse) - usual, _TINY)
        power = np.nanmedian(np.where(seen, left**2, np.nan), axis=0) / 0.455
        usual = np.sqrt(usual * np.maximum(power - chance, _TINY))
        far = ~seen | (left**2 > _TUNED.far**2 * (usual + chance))
        moved = far * left * _TUNED.step
        means, offsets = means - moved, offsets + moved
    return seen * (offsets + means @ np.linalg.inv(scene + np.diag(usual)) * usual)


def _measure(cube: Array) -> Floats:
    """Return half the offsets (B, W) of the columns of bands (B, H, W)."""
    strips = _strip_means(cube)
    means = strips.mean(axis=0)
    departures = strips - means
    # A column that does not vary is dead, and is mended later.
    means[~(np.abs(departures).max(axis=0) > _TINY * np.abs(means))] = np.nan
    live = np.flatnonzero(np.isnan(means).mean(axis=0) < 0.5)
    whole = ~np.isnan(means[:, live]).any(axis=1)
    rows = departures[:, whole][..., live].reshape(whole.sum() * len(strips), len(live))
    offsets = np.zeros_like(means)
    if len(live) < _TUNED.least_bands or len(rows) < _LEAST_SAMPLES * len(live):
        return offsets.T
    unit = np.abs(rows).max(axis=0)
    rows, means = rows / unit, means[:, live] / unit
    scene = rows.T @ rows / len(rows) + _TINY * np.eye(len(live))
    found = _offsets(means - means[whole].mean(axis=0), scene)
    # Of a band that the others know little of, the scene itself would pass for stripes.
    known = np.diag(scene) * np.diag(np.linalg.inv(scene)) > 1 / _TUNED.most_left
    offsets[:, live] = (found - found.mean(axis=0)) * (found != 0) * known * unit
    return offsets.T


def level_bands(cube: Array, direction: str) -> None:
    """Take the stripes out of bands (B, H, W), which may be masked, in place."""
    for axis in LINE_AXES[direction]:
        view = cube.swapaxes(2, 1 + axis)
        for band, offsets in zip(view, _measure(view), strict=True):
            halves = np.ma.filled(band, 0) / 2
            moved = ~np.ma.getmaskarray(band) & (offsets != 0)
            subtract_offsets(np.ma.getdata(band), halves, offsets, moved)

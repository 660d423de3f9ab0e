"""Removing the stripes of each band, by what the other bands show in its lines.

A stripe is constant along its column, so the variation within columns gives the scene's
covariance between bands. Each band's column means are then regressed on those of the
other bands, and the residual is taken for stripes.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Floats
from .._constants import NORMAL_MEDIAN, TUNED
from .stripes import LINE_AXES, shown_box, subtract_offsets

_TUNED = TUNED.band_stripes
_TINY = 1e-9  # of a band's variance


def _strip_means(cube: Array) -> Floats:
    """Average bands (B, H, W) over strips of rows: (strips, W, B), NaN without data."""
    strips = np.array_split(cube, min(TUNED.stripes.strips, cube.shape[1]), axis=1)
    means = []
    for strip in strips:
        counts = np.ma.count(strip, axis=1)
        sums = np.ma.filled(strip, 0).sum(axis=1, dtype=float)
        divisors = np.where(counts > 0, counts, np.nan)
        mean = sums / divisors
        means.append(mean.T)
    return np.array(means)


def _offsets(means: Floats, scene: Floats) -> Floats:
    """Return the stripes in the columns' means (W, B), which may hold NaN.

    ``scene`` is the scene's covariance (B, B). Each band's stripes have a variance of
    their own, which is estimated in turn with them. In a clean band it falls to 0.
    """
    seen = ~np.isnan(means)
    means = np.nan_to_num(means)
    variances = np.diag(scene)
    outliers = np.zeros_like(means)
    for _ in range(_TUNED.rounds):
        precision = np.linalg.inv(scene + np.diag(variances))
        residuals = (means - outliers) @ precision / np.diag(precision)
        # The variance that the residuals would have in a band without stripes.
        by_chance = np.maximum(1 / np.diag(precision) - variances, _TINY)
        squares = np.where(seen, residuals**2, np.nan)
        observed = np.nanmedian(squares, axis=0) / NORMAL_MEDIAN**2
        # The geometric mean with the last value damps the iteration.
        variances = np.sqrt(variances * np.maximum(observed - by_chance, _TINY))
        # A lone strong stripe is set aside, so that it does not leak into other bands.
        far = ~seen | (residuals**2 > _TUNED.far**2 * (variances + by_chance))
        outliers += far * residuals
    precision = np.linalg.inv(scene + np.diag(variances))
    return seen * (outliers + (means - outliers) @ precision * variances)


def _measure(cube: Array) -> Floats:
    """Return the offsets (B, W) of the columns of bands (B, H, W)."""
    strips = _strip_means(cube)
    means = strips.mean(axis=0)
    departures = strips - means
    # A column that does not vary is dead, and is filled later.
    varies = np.abs(departures).max(axis=0) > _TINY * np.abs(means)
    means[~varies] = np.nan
    live = np.flatnonzero(varies.mean(axis=0) > 0.5)  # bands
    whole = varies[:, live].all(axis=1)  # columns
    offsets = np.zeros_like(means)
    n_samples = whole.sum() * len(strips)
    if len(live) < _TUNED.least_bands or n_samples < _TUNED.least_samples * len(live):
        return offsets.T

    samples = departures[:, whole][..., live].reshape(n_samples, len(live))
    units = np.abs(samples).max(axis=0)
    samples = samples / units
    means = means[:, live] / units
    scene = samples.T @ samples / n_samples + _TINY * np.eye(len(live))
    found = _offsets(means - means[whole].mean(axis=0), scene)
    # Skip bands that the others predict badly: their scene would pass for stripes.
    unexplained = 1 / (np.diag(scene) * np.diag(np.linalg.inv(scene)))
    found[:, unexplained > _TUNED.most_unexplained] = 0
    offsets[:, live] = (found - found.mean(axis=0)) * (found != 0) * units
    return offsets.T


def level_bands(cube: Array, direction: str) -> None:
    """Take the stripes out of bands (B, H, W), which may be masked, in place."""
    cube = cube[:, *shown_box(cube.transpose(1, 2, 0))]
    for axis in LINE_AXES[direction]:
        view = cube.swapaxes(2, 1 + axis)
        for band, offsets in zip(view, _measure(view), strict=True):
            if offsets.any():
                moved = ~np.ma.getmaskarray(band) & (offsets != 0)
                subtract_offsets(np.ma.getdata(band), offsets, moved)

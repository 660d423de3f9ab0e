"""Giving faint points of light, such as stars, their height back.

A lone point is like no other patch, and each of its pixels is within the noise. Summed
over its own shape, it still stands out.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, Planes
from .._constants import NORMAL_MEDIAN, TUNED
from .._kernels import simd
from .._noise.cells import CELL, add_cells, add_doubled, blur, cell_averages

_TUNED = TUNED.points
_REACH = 4  # pixels from the centre of a patch to its edge
_DOWN, _ACROSS = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1].reshape(2, -1)
_AROUND = np.hypot(_DOWN, _ACROSS) > _REACH - 0.5
_PROFILE = np.exp(-0.5 * (np.arange(-_REACH, _REACH + 1) / _TUNED.width) ** 2)
_PROFILE = (_PROFILE / np.linalg.norm(_PROFILE)).astype(np.float32)
_SHAPE = np.outer(_PROFILE, _PROFILE).ravel()


def _matched(images: Planes) -> Planes:
    """Sum (n, H, W) over the shape of a point at each pixel; edges run on."""
    flat = images.ravel()
    for step in (1, images.shape[2]):
        total = flat * _PROFILE[_REACH]
        for distance in range(1, _REACH):
            shift = step * distance
            pairs = flat[2 * shift :] + flat[: -2 * shift]
            total[shift:-shift] += _PROFILE[_REACH + distance] * pairs
        flat = total
    return flat.reshape(images.shape)


def _peaks(size: Array) -> Indices:
    """Return the flat places of the tall peaks in (n, H, W), away from the edges."""
    tall, inner = np.zeros(size.shape, bool), np.s_[:, _REACH:-_REACH, _REACH:-_REACH]
    tall[inner] = size[inner] > _TUNED.least_lost
    places, flat, width = np.flatnonzero(tall), size.ravel(), size.shape[2]
    for step in (1, width, width - 1, width + 1):
        neighbours = np.maximum(flat[places - step], flat[places + step])
        places = places[flat[places] > neighbours]
    return places


def _lost_points(removed: Planes, result: Planes, sigma: Planes, cell: int) -> Planes:
    """Return the points in what was removed from grey images (n, H, W)."""
    lost = _matched(removed)
    height, width = lost.shape[1:]
    # Real noise may be stronger at this scale than its model says.
    usual = np.median(
        np.abs(lost[:, ::cell, ::cell]) / sigma, axis=(1, 2), keepdims=True
    )
    sigma = sigma * np.maximum(usual / np.float32(NORMAL_MEDIAN), 1)
    sigma = sigma.repeat(cell, axis=2).repeat(cell, axis=1)[:, :height, :width]
    size = np.abs(lost) / sigma
    places = _peaks(size)
    amounts, patches = lost.take(places), places[:, None] + _DOWN * width + _ACROSS

    kept = result.take(patches)
    ground = kept[:, _AROUND]
    parts = removed.take(patches) + kept - ground.mean(axis=1, keepdims=True)
    parts *= np.sign(amounts)[:, None] * _SHAPE
    totals = parts.sum(axis=1)
    shares = np.interp(
        totals * size.take(places) / np.abs(amounts), _TUNED.significant, (0, 1)
    )
    # It is no part of a texture, and no single pixel that was hit.
    shares *= ground.std(axis=1) < _TUNED.most_ground * totals * _SHAPE.max()
    shares *= parts.max(axis=1) < _TUNED.most_in_a_pixel * totals
    points, found = np.zeros(removed.size, np.float32), shares > 0
    np.add.at(points, patches[found], (shares * amounts)[found, None] * _SHAPE)
    return points.reshape(removed.shape)


def restore_points(noisy: Planes, result: Planes, variance: Planes) -> None:
    """Add to grey images (n, 1, H, W) the points that they have lost, in place."""
    removed, sigma = noisy - result, np.sqrt(variance[:, 0])
    points = _lost_points(removed[:, 0], result[:, 0], sigma, CELL)[:, None]
    # At half the size, the same shape finds points twice as wide.
    rest, halved = (simd.halve(a)[:, 0] for a in (removed - points, result + points))
    wide = _lost_points(rest, halved, sigma, CELL // 2)[:, None]
    if points.any() or wide.any():
        add_doubled(wide / 2, points)
        # Their light was not lost but spread around them, and is taken back from there.
        add_cells(-blur(cell_averages(points), _TUNED.spread), points)
        result += points

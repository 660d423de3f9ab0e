"""Judging how alike the planes of a volume are, and so how to denoise them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Array, Floats, Planes
from .._constants import TUNED
from .._noise.rings import RING_SHARES

_TUNED = TUNED.motion
# Planes are compared in a grid of windows, at shifts up to a reach.
_WINDOW = 32
_MOST_WINDOWS = 5
_REACH = 8
# The share of each ring in the detail that is compared.
_DETAIL_SHARES = np.array([0.01, 0.06, 0.24, 0.42, 0.24, 0.03])


def _windows(planes: Planes) -> Planes:
    """Return windows (planes, n, h, w) that are spread over the planes."""
    shape = [min(side, _WINDOW) for side in planes.shape[1:]]
    rows, columns = (
        np.linspace(0, side - size, min(-(-side // size), _MOST_WINDOWS)).astype(int)
        for side, size in zip(planes.shape[1:], shape, strict=True)
    )
    windows = sliding_window_view(planes, shape, axis=(1, 2))[:, rows[:, None], columns]
    return np.ascontiguousarray(windows.reshape(len(planes), -1, *shape))


def _detail(windows: Planes) -> Planes:
    """Return the Laplacian of sums of 2 x 2 pixels; white noise keeps its variance.

    Unrelated scenes do not have it in common. It is taken at every pixel, so that an
    odd shift matches too.
    """
    if min(windows.shape[2:]) < 3:
        windows = np.pad(windows, [(0, 0), (0, 0), (1, 1), (1, 1)], "edge")
    sums = windows[..., 1:, :] + windows[..., :-1, :]
    sums = sums[..., 1:] + sums[..., :-1]
    # At an edge, a sum stands in for the neighbour that it lacks.
    down = np.concatenate([sums[..., :2, :], sums, sums[..., -2:, :]], axis=2)
    across = np.concatenate([sums[..., :2], sums, sums[..., -2:]], axis=3)
    around = down[..., 4:, :] + down[..., :-4, :] + across[..., 4:] + across[..., :-4]
    return (4 * sums - around) / np.float32(np.sqrt(80))


def compare(planes: Planes, power: Floats) -> tuple[Floats, Floats, Array]:
    """Compare each of the planes (n, H, W) to the next, given their noise by ring.

    Returns the share of their detail that differs by more than noise, in place and at
    the best shift, and the variance of their differences over that of the noise.
    """
    windows = _windows(planes)
    difference = np.square(np.diff(windows, axis=0)).mean(axis=(1, 2, 3)) / 2
    difference /= power @ RING_SHARES
    # Correlated noise has more in the detail that is compared than it has on average.
    variance = power @ _DETAIL_SHARES
    detail = _detail(windows)

    size = np.add(detail.shape[2:], _REACH)
    terms, ones = (
        scipy.fft.rfft2(a, size) for a in (detail, np.ones_like(detail[0, 0]))
    )
    shifts = np.s_[..., *np.ix_(*[np.arange(-_REACH, _REACH + 1)] * 2)]
    overlap = np.maximum(scipy.fft.irfft2(ones * ones.conj(), size)[shifts], 1)
    shared = scipy.fft.irfft2(terms[:-1] * terms[1:].conj(), size)[shifts] / overlap
    # Turned upside down, a window matches only by chance.
    chance = (
        scipy.fft.irfft2(terms[:-1] * terms[1:], size).std(axis=(2, 3)) / overlap.mean()
    )
    unmoved = shared[..., _REACH, _REACH]
    best = shared.max(axis=(2, 3))
    best = np.where(best > _TUNED.sure * chance, best, unmoved)

    whole = np.square(detail).mean(axis=(2, 3))
    whole = (whole[:-1] + whole[1:]) / 2
    weights = 1 / np.maximum(whole, variance, dtype=float)
    signal = ((whole - variance) * weights).mean(axis=1).clip(0)
    # Planes with next to no detail are alike if they differ by noise alone.
    guess = _TUNED.faint * np.interp(difference, _TUNED.noise_alone, (1, 0))
    in_place, at_best = (
        1 - ((common * weights).mean(axis=1) + guess) / (signal + _TUNED.faint)
        for common in (unmoved, best)
    )
    return in_place, at_best, difference


def _spacing(planes: Planes, variance: float) -> int:
    """Return how far apart planes must be to share next to no noise."""
    some = _windows(planes)[:, ::2]
    finest = np.diff(np.diff(some, axis=2)[:, :, ::2], axis=3)[..., ::2] / 2
    if len(planes) < 4 or not finest.size:
        return 1

    def differing(lag: int) -> float:
        """Return the variance of independent noise that would differ as much."""
        return np.pi / 4 * float(np.abs(finest[lag:] - finest[:-lag]).mean()) ** 2

    far = differing(min(_TUNED.unshared_lag, len(planes) - 1))
    first, further = _TUNED.most_shared
    # A scene that moves also differs more and more, but by at least the noise.
    if differing(1) >= (1 - first) * min(far, variance):
        return 1
    apart = (
        k for k in (2, 3) if 2 * k < len(planes) and differing(k) > (1 - further) * far
    )
    return next(apart, len(planes))


def _runs(planes: Planes, power: Floats) -> Iterator[tuple[int, int, str]]:
    """Yield the ends of each run of planes that are alike, and its motion."""
    if len(planes) == 1:
        yield 0, 1, ""
        return
    in_place, at_best, difference = compare(planes, power)
    linked = (at_best < _TUNED.cut) & (difference > TUNED.planes.least_difference)
    for start, stop in pairwise(np.flatnonzero([True, *~linked, True]).tolist()):
        motion = ""
        if stop - start > 1:
            steady = in_place[start : stop - 1].mean() < _TUNED.steady
            motion = "steady" if steady else "moving"
        yield start, stop, motion


def find_scenes(planes: Planes, power: Floats) -> list[tuple[slice, str]]:
    """Split planes (n, H, W) into those that are denoised together, with their motion.

    That is "steady", "moving", or "" if the planes gain nothing from each other. Where
    neighbours share their noise, a scene has only every second or third plane.
    ``power`` is that of the noise in each ring.
    """
    power = np.maximum(power, 1e-12)
    step = _spacing(planes, float(power[-1]))
    if step == len(planes):
        return [(slice(0, step, 1), "")]
    return [
        (slice(first + step * start, first + step * stop, step), motion)
        for first in range(step)
        for start, stop, motion in _runs(planes[first::step], power)
    ]

"""Spectra by Welch's method: the mean power of windows that overlap and taper."""

from __future__ import annotations

from functools import reduce
from math import prod

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ..._arrays import Floats, Planes
from ..._constants import TUNED
from .grid import SPACE

_MOST_VALUES = 1 << 21  # in all the windows of a spectrum


def _taper(length: int) -> Floats:
    taper = np.hanning(length + 2)[1:-1]
    return taper / np.linalg.norm(taper)


def window_for(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape (d, 1, h, w) of the windows for some planes."""
    deep = shape[0] > 1
    depth, side = TUNED.misfit.volume_window if deep else (1, TUNED.misfit.window)
    return min(depth, shape[0]), 1, *(min(side, -(-2 * n // 3)) for n in shape[2:])


def measure_power(planes: Planes, window: tuple[int, ...]) -> Floats:
    """Return the spectrum of grey planes, in which white noise has its variance."""
    most = int((_MOST_VALUES / prod(window)) ** (1 / (2 + (window[0] > 1))))
    starts = (
        np.linspace(0, n - side, min(-(-2 * (n - side) // side) + 1, most)).astype(int)
        for n, side in zip(planes.shape, window, strict=True)
    )
    windows = sliding_window_view(planes, window)[np.ix_(*starts)].reshape(-1, *window)
    windows -= windows.mean(axis=(1, 3, 4), keepdims=True)
    windows *= reduce(np.multiply.outer, map(_taper, window)).astype(np.float32)
    terms = scipy.fft.rfftn(windows, axes=(1, 3, 4))
    return np.square(np.abs(terms), dtype=float).mean(axis=0)


def kept_power(kernel: Floats, window: tuple[int, ...]) -> Floats:
    """Return what ``measure_power`` would find, on average, in blurred white noise."""
    sides = [scipy.fft.next_fast_len(kernel.shape[a] + window[a] - 1) for a in SPACE]
    terms = scipy.fft.rfftn(kernel.mean(axis=1, keepdims=True), sides, SPACE)
    covariance = scipy.fft.irfftn(np.abs(terms) ** 2, sides, SPACE)
    for axis in SPACE:
        side, lags = window[axis], np.moveaxis(covariance, axis, 3)
        overlap = np.correlate(_taper(side), _taper(side), "full")
        # In a window's FFT, a lag backwards is one forwards that lacks a whole side.
        folded = lags[..., :side] * overlap[side - 1 :]
        folded[..., 1:] += lags[..., np.arange(1 - side, 0)] * overlap[: side - 1]
        covariance = np.moveaxis(folded, 3, axis)
    return scipy.fft.rfftn(covariance, axes=SPACE).real.clip(1e-14)

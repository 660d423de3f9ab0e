"""Checking a point-spread function, and making a Gaussian one."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Floats
from .._validation import check_number, check_real

_REACH = 4  # of a Gaussian, in standard deviations
_TAIL = 0.005  # the share of a kernel's light that each of its tails holds
_WIDEST = 250  # Its kernel then has four million values.


def _gaussian(width: float) -> Floats:
    if width > _WIDEST:
        raise ValueError(
            f"A Gaussian of width {width:g} is larger than any image that can be "
            f"deblurred. Give its standard deviation in pixels, up to {_WIDEST}."
        )
    reach = int(_REACH * width + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(width, 0.1)) ** 2)
    return np.outer(taps, taps)


def check_psf(psf: Any) -> Floats:
    """Return a 2-D kernel that sums to 1, from one or from a Gaussian's width."""
    if np.isscalar(psf) or psf is None:
        psf = _gaussian(check_number(psf, "psf, unless it is a 2-D kernel,"))
    if np.size(psf) == 0:
        raise ValueError("psf is empty. Give a 2-D kernel, or a Gaussian's width.")
    kernel = check_real(psf, "psf").astype(np.float64)
    if kernel.ndim != 2:
        raise ValueError(
            f"psf must be a 2-D kernel or a Gaussian's width, got shape "
            f"{kernel.shape}. One kernel serves all the channels; for a blur along "
            "rows, pass psf[None]."
        )
    kernel /= max(np.abs(kernel).max(), np.finfo(float).tiny)
    if abs(kernel.sum()) <= 1e-6 * np.abs(kernel).sum():
        raise ValueError(
            "psf sums to zero, so it keeps no light and is no blur. Give the image of "
            "a single point."
        )
    return kernel / kernel.sum()


def check_fits(kernel: Floats, shape: tuple[int, ...]) -> None:
    """Refuse a kernel that, without its faint tails, is larger than an image (H, W)."""
    for axis, length in enumerate(shape):
        light = np.abs(kernel).sum(axis=1 - axis).cumsum()
        first, last = np.searchsorted(light / light[-1], [_TAIL, 1 - _TAIL])
        if last - first >= length:
            raise ValueError(
                f"psf has shape {kernel.shape}, larger than the image's {shape}. "
                "Crop the kernel, or give a narrower Gaussian or a larger image."
            )

"""The usual faults of a measured kernel (d, h, w), which are mended with a warning."""

from __future__ import annotations

import numpy as np
import scipy

from ..._arrays import Floats
from ..._constants import NORMAL_MEDIAN, TUNED
from ..._warnings import warn

_TUNED = TUNED.psf
# The median size of the second difference of noise whose standard deviation is 1.
_MEDIAN_BEND = NORMAL_MEDIAN * 6**0.5


def _ground(kernel: Floats) -> tuple[float, float]:
    """Return the median of the first and last rows and columns, and their noise."""
    if min(kernel.shape[1:]) < _TUNED.least_side:
        return 0, 0
    edges = kernel[:, [0, -1]], kernel[:, :, [0, -1]].swapaxes(1, 2)
    ground = float(np.median(np.concatenate([edge.ravel() for edge in edges])))
    steps = [np.diff(edge) for edge in edges]
    pairs = np.hstack([[s[..., :-1].ravel(), s[..., 1:].ravel()] for s in steps])
    # The slope of noise changes sign at most pixels. That of a wide spot does not.
    if np.mean(pairs.prod(axis=0) < 0) < _TUNED.turns:
        return ground, 0
    return ground, float(np.median(np.abs(pairs[1] - pairs[0]))) / _MEDIAN_BEND


def _has_pedestal(kernel: Floats, ground: float, noise: float) -> bool:
    """Tell whether most of a kernel is flat. True wings would go on falling."""
    heights = np.abs(kernel - ground)
    tolerance = _TUNED.level * abs(ground)
    is_mostly_flat = np.median(heights) <= tolerance + _TUNED.faint * noise
    has_spot = heights.max() > tolerance + _TUNED.sure * noise
    is_significant = abs(ground) > _TUNED.sure * noise / np.sqrt(sum(kernel.shape))
    matters = abs(ground) * kernel.size > _TUNED.least_pedestal * abs(kernel.sum())
    return bool(is_mostly_flat and has_spot and is_significant and matters)


def _spread(light: Floats) -> float:
    """Return the variance in position of the light along a line."""
    return float(np.cov(np.arange(len(light)), aweights=light, ddof=0))


def _is_wrapped(kernel: Floats) -> bool:
    """Tell whether a spot lies across the corners, as an inverse FFT leaves it."""
    strong = kernel.clip(0) ** 2  # The square leaves out most of the noise.
    lines = [strong.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
    lines = [line for line in lines if len(line) >= _TUNED.least_side]
    # Two lone points, one at each end, are a double image.
    return bool(lines and strong.any()) and all(
        line[0]
        and line[-1]
        and (line[1] or line[-2])
        and _spread(np.fft.fftshift(line)) < _TUNED.tighter * _spread(line)
        for line in lines
    )


def _without_noise(kernel: Floats, noise: float) -> Floats:
    """Keep only what stands out from the noise, and the pixels around that."""
    sides = [min(3, side) for side in kernel.shape]
    sums = scipy.ndimage.uniform_filter(kernel, sides, mode="constant")
    sums = (sums - np.median(sums)) * np.sqrt(np.prod(sides))
    spot = scipy.ndimage.binary_propagation(
        sums > _TUNED.sure * noise, mask=sums > _TUNED.faint * noise
    )
    if not spot.any():
        warn(
            "psf is mostly noise, with no spot that stands out, so the result may be "
            "wrong. Measure it on a brighter point, or give a Gaussian's width."
        )
        return kernel
    warn(
        "psf is noisy, so all but its spot was set to 0. For its faint wings, average "
        "several beads or stars."
    )
    return kernel * scipy.ndimage.maximum_filter(spot, sides)


def mended(kernel: Floats) -> Floats:
    """Remove a pedestal, move a spot from the corners to the centre, and clean it."""
    ground, noise = _ground(kernel)
    if _has_pedestal(kernel, ground, noise):
        kernel = kernel - ground
        is_dark = -kernel.min() > kernel.max()
        warn(
            "psf is dark on a bright ground, and was inverted. Give it bright on black."
            if is_dark
            else "psf lies on a pedestal, such as a camera's offset, which was taken "
            "off. Subtract its background yourself to silence this."
        )
        kernel = -kernel if is_dark else kernel
    if _is_wrapped(kernel):
        warn(
            "psf is centred on its first element, as an inverse FFT leaves it, and was "
            "moved to the middle. Pass numpy.fft.fftshift(psf) to silence this."
        )
        kernel = np.fft.fftshift(kernel)
    _, noise = _ground(kernel)
    if noise > _TUNED.noisy * abs(kernel.mean()):
        kernel = _without_noise(kernel, noise)
    return kernel

"""From the ``psf`` parameter to a kernel (d, 1 or C, h, w), whose channels sum to 1."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from ..._arrays import Array, Floats
from ..._data.axes import Places
from ..._validation import check_number, check_real
from ..._warnings import warn
from .grid import SPACE
from .mending import mended

_REACH = 4  # of a Gaussian, in standard deviations
_TAIL = 0.005  # the share of a kernel's light that each of its tails holds
_NEGLIGIBLE = 1e-6  # the same, for a margin that counts as empty
_MOST_PEAK = 1.1  # of a kernel that sums to 1
_MOST_VALUES = 2001**2  # of a Gaussian kernel


def _gaussian(widths: list[float]) -> Floats:
    reaches = np.floor(_REACH * np.minimum(widths, _MOST_VALUES) + 0.5)
    if np.prod(2 * reaches + 1) > _MOST_VALUES:
        raise ValueError(
            f"A Gaussian of width {max(widths):g} is larger than any image that can be "
            "deblurred. Give its standard deviation in pixels."
        )
    taps = (
        np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(width, 0.1)) ** 2)
        for reach, width in zip(reaches, widths, strict=True)
    )
    return reduce(np.multiply.outer, taps)


def _from_widths(given: Array, places: Places) -> Floats:
    """Make a Gaussian whose axes are the image's, but for that of its channels."""
    widths = [check_number(width, "Each width in psf") for width in given.tolist()]
    n_axes = 2 if places.depth is None else 3
    if places.channel and len(widths) == n_axes + 1 and not widths[places.channel]:
        del widths[places.channel]  # as scipy.ndimage.gaussian_filter takes them
    if len(widths) != n_axes:
        raise ValueError(
            "A 1-D psf gives a Gaussian's width along each axis, but it has "
            f"{len(widths)} values, and the image has {n_axes} axes beside its "
            "channels. For a volume, pass depth_axis too. For a kernel along rows, "
            "pass it as 2-D: psf[None]. For a blur that differs by channel, give a "
            "list of kernels."
        )
    return _gaussian(widths)


def _arranged(kernel: Array, places: Places, n_channels: int) -> Array:
    """Bring a kernel's axes from the image's order into that of planes."""
    depth, channel = places
    n_axes = 2 + (depth is not None) + (channel is not None)
    if kernel.ndim == 2:
        return kernel[None, None]
    if kernel.ndim == 3 and depth is not None:
        depth += channel is not None and depth < channel
        return np.moveaxis(kernel, depth, 0)[:, None]
    if kernel.ndim == n_axes and channel is not None:
        if kernel.shape[channel] not in (1, n_channels) and len(kernel) == n_channels:
            kernel = np.moveaxis(kernel, 0, channel)  # as a list of kernels would be
        if kernel.shape[channel] in (1, n_channels):
            if depth is None:
                return np.moveaxis(kernel, channel, 0)[None]
            return np.moveaxis(kernel, (depth, channel), (0, 1))
    raise ValueError(
        f"psf has shape {kernel.shape}, which does not suit an image of {n_channels} "
        "colour(s) or band(s). Give a 2-D kernel, or one for each of those. A 3-D "
        "kernel needs depth_axis. The last of 2 or 4 channels is alpha, unless you "
        'pass channels="bands".'
    )


def _normalised(kernel: Floats) -> Floats:
    total = kernel.sum(SPACE, keepdims=True)
    if np.any(np.abs(total) <= 1e-6 * np.abs(kernel).sum(SPACE, keepdims=True)):
        raise ValueError(
            "psf sums to zero, so it keeps no light and is no blur. Give the image of "
            "a single point."
        )
    return kernel / total


def _refuse_sharpening(kernel: Floats) -> None:
    """Refuse a kernel whose peak, which is 1, passes more than all the light."""
    total, energy = np.abs(kernel.sum(SPACE)), np.square(kernel).sum(SPACE)
    # Noise may cancel the sum too, but then no single value holds most of the energy.
    if np.any((total > 1e-6) & (total < 1 / _MOST_PEAK) & (energy < 2)):
        raise ValueError(
            "psf is a filter that sharpens, and no blur. Give what the blur made of a "
            "single point, and deblur will undo that."
        )


def _ends(kernel: Floats, axis: int, tail: float) -> list[int]:
    """Return the first and last place along an axis, but for a share of the light."""
    light = np.abs(np.moveaxis(kernel, axis, 0)).sum(axis=(1, 2, 3)).cumsum()
    return np.searchsorted(light / light[-1], [tail, 1 - tail]).tolist()


def _cropped(kernel: Floats) -> Floats:
    """Cut off the empty margins, which would only cost time; the centre stays."""
    for axis in SPACE:
        length = kernel.shape[axis]
        first, last = _ends(kernel, axis, _NEGLIGIBLE)
        reach = max(length // 2 - first, last - length // 2)
        if 2 * reach + 1 < length:
            kernel = kernel.take(length // 2 + np.arange(-reach, reach + 1), axis)
    return kernel


def check_psf(psf: Any, places: Places, n_channels: int) -> Floats:
    """Return the kernel for images with so many colours or bands, and such axes."""
    if isinstance(psf, str):
        raise TypeError(
            f'psf must be "auto", a kernel of real numbers or a width, got {psf!r}. If '
            "that is a file, read it with sklearn_qbrp.io.read_image."
        )
    if psf is None or np.isscalar(psf):
        width = check_number(psf, "psf, unless it is a kernel,")
        return _normalised(_gaussian([width, width])[None, None])
    if isinstance(psf, list | tuple) and len({np.shape(part) for part in psf}) > 1:
        raise ValueError("The parts of psf differ in shape. Pad them to one size.")
    if np.size(psf) == 0:
        raise ValueError("psf is empty. Give a 2-D kernel, or a Gaussian's width.")
    given = check_real(psf, "psf").astype(float)
    if given.ndim == 0:
        return check_psf(float(given), places, n_channels)
    if given.ndim == 1:
        return _normalised(_arranged(_from_widths(given, places), places, n_channels))
    is_list = isinstance(psf, list | tuple) and isinstance(psf[0], np.ndarray)
    if is_list and given.ndim > 2 and len(given) == n_channels:
        kernel = np.hstack([_arranged(part, places, 1) for part in given])
    else:
        kernel = _arranged(given, places, n_channels)
    largest = np.abs(kernel).max(SPACE, keepdims=True)
    kernel = kernel / np.maximum(largest, np.finfo(float).tiny)
    _refuse_sharpening(kernel)
    kernel = np.stack([mended(one) for one in kernel.swapaxes(0, 1)], axis=1)
    return _normalised(_cropped(_normalised(kernel)))


def narrowed(kernel: Floats, share: float) -> Floats:
    """Shrink a kernel towards its centre, to a share of its width."""
    for axis in SPACE if share < 1 else ():
        places = np.arange(kernel.shape[axis]) - kernel.shape[axis] // 2
        resample = np.sinc(places[:, None] - share * places)
        resample /= resample.sum(axis=0)
        kernel = np.moveaxis(np.tensordot(resample, kernel, (1, axis)), 0, axis)
    return kernel


def resampled(kernel: Floats, ratios: Floats) -> Floats:
    """Bring a kernel onto voxels that are so many times as deep, high and wide."""
    for axis, ratio in zip(SPACE, ratios, strict=True):
        old = np.arange(kernel.shape[axis]) - kernel.shape[axis] // 2
        reach = int(np.abs(old).max() / ratio + 0.5)
        new = np.arange(-reach, reach + 1) * ratio
        # Lanczos's filter, which neither widens the kernel nor aliases it.
        distances = (new[:, None] - old) / max(ratio, 1)
        weights = np.sinc(distances) * np.sinc(distances / 3) * (np.abs(distances) < 3)
        kernel = np.moveaxis(np.tensordot(weights, kernel, (1, axis)), 0, axis)
    return _normalised(kernel.clip(0))


def check_fits(kernel: Floats, shape: tuple[int, ...]) -> None:
    """Refuse a kernel that, without its faint tails, is larger than a batch's images.

    It may be deeper than a volume, since the blur of a wide-field microscope is.
    """
    deep, *spans = (int(np.ptp(_ends(kernel, axis, _TAIL))) + 1 for axis in SPACE)
    if np.any(np.greater(spans, shape[3:5])):
        raise ValueError(
            f"psf spans {tuple(spans)} pixels without its faint tails, larger than the "
            f"image's {shape[3:5]}. Crop the kernel, give a larger image, or give a "
            "narrower Gaussian, which may have a width for each axis."
        )
    if deep > shape[1] == 1:
        warn(
            "psf mixes several planes, but the volume has only one, so the result may "
            "be worse than the input. Give the whole stack, or a 2-D psf."
        )

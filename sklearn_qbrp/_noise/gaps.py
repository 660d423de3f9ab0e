"""Pixels that are no part of the picture: masked, stuck, or filled for lack of data.

They are covered before the passes, so that they affect nothing, and put back after.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Floats, Images, Mask
from .._constants import TUNED
from .._data import covering
from .table import NoiseTable


def plausible_range(noise: NoiseTable) -> tuple[Floats, Floats]:
    """Return, for each image, the values beyond which a pixel is far from its scene."""
    with np.errstate(over="ignore"):
        low, high = noise.scene.T
        sigma = (noise.sigma + noise.gain).max(axis=1)
        margin = np.maximum(high - low, TUNED.encoding.stray_distance * sigma)
        return low - margin, high + margin


def _find_strays(images: Images, noise: NoiseTable) -> Mask | None:
    """Mark pixels far outside the scene that stand alone, or repeat an extreme value.

    Small bright things, such as stars, do neither.
    """
    low, high = plausible_range(noise)
    least, most = images.min(axis=(1, 2, 3)), images.max(axis=(1, 2, 3))
    suspects = np.flatnonzero((least < low) | (most > high))
    if not len(suspects):
        return None
    strays = np.zeros(images.shape, bool)
    for index in suspects:
        for channel in range(images.shape[3]):
            values = images[index, :, :, channel]
            far = (values < low[index, None]) | (values > high[index, None])
            if not far.any():
                continue
            found = far & (covering.count_around(far) <= 2)
            for extreme in (values.min(), values.max()):
                filled = far & (values == extreme)
                if np.count_nonzero(filled) >= TUNED.encoding.least_repeats:
                    found |= filled
            strays[index, :, :, channel] = found
    return strays if strays.any() else None


def find_no_data(images: Images, noise: NoiseTable) -> Mask:
    """Mark the masked pixels, and a code for no data, such as -9999, that is not.

    That is an extreme far outside the scene, with no other value near it; a star has
    wings. In 8 bits, black and white are taken as part of the picture.
    """
    values, found = np.ma.getdata(images), np.ma.getmaskarray(images).copy()
    rows = zip(values, found, noise.scene, *plausible_range(noise), strict=True)
    for image, hidden, scene, low, high in rows if values.dtype != np.uint8 else ():
        for far, end in ((image < low, np.min), (image > high, np.max)):
            if len(beyond := image[far & ~hidden]) and low < high:
                is_code, edge = image == end(beyond), end(scene)
                nearest = end(np.append(image[~(is_code | hidden)], edge))
                gap, whole = (abs(end(beyond) / 2 - v / 2) for v in (nearest, edge))
                could_be_a_star = end is np.max and len(beyond) == 1
                if gap > TUNED.encoding.code_gap * whole and not could_be_a_star:
                    hidden |= is_code
    return found


def cover(images: Images, noise: NoiseTable | None) -> tuple[Images, Mask | None]:
    """Return plain images with their masked and stray pixels covered, and those.

    Without ``noise``, no pixel is taken for a stray.
    """
    pixels, hidden = np.ma.getdata(images), None
    if np.ma.is_masked(images):
        hidden = np.ma.getmaskarray(images)
        pixels = covering.cover(np.ma.MaskedArray(pixels, hidden))
    if noise and (found := _find_strays(pixels, noise)) is not None:
        hidden = found if hidden is None else hidden | found
        pixels = covering.cover(np.ma.MaskedArray(pixels, hidden))
    return pixels, hidden


def constant_channels(images: Images) -> Mask:
    """Mark the channels (n, C) that hold one value."""
    first = images[:, :1, :1]
    down, across = (max(side // 8, 1) for side in images.shape[1:3])
    constant = (images[:, ::down, ::across] == first).all(axis=(1, 2))
    for channel in np.flatnonzero(constant.any(axis=0)):
        constant[:, channel] = (images[..., channel] == first[..., channel]).all((1, 2))
    return constant

"""From a change to encoded planes, to the pixels of the result."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._arrays import Images, Planes
from .._kernels import _pixels
from . import light
from .encoding import Encoding, Strength
from .filtering import filter_planes
from .spectra import colouring, working_spectrum


def decode(
    encoding: Encoding,
    change: Planes,
    limit: float = np.inf,
    weights: Strength | None = None,
) -> Images:
    """Return the images plus a change to their planes, which is overwritten.

    No pixel moves by more than ``limit`` standard deviations. ``weights`` scale the
    changes to the luma and to the chroma.
    """
    noise = encoding.noise
    filter_planes(change, working_spectrum(noise), colouring)
    basis = np.ascontiguousarray(encoding.basis.swapaxes(1, 2))
    units = encoding.shot, encoding.scale, encoding.divisor
    limit *= max(encoding.levels.max(), 1)
    unbiasing = min(max(encoding.strength), 1)
    encoding.by_strips(
        partial(
            _pixels.decode, encoding.images, *units, basis, limit, unbiasing, change
        )
    )
    if encoding.counted.any():
        light.keep_light(encoding.heights(noise.shot[..., 0]), change, encoding.counted)
    if noise.shadows.any():
        heights = encoding.heights(noise.shadows[:, :1])
        light.lift_shadows(heights, change, noise.shadows[:, 1:])
    if weights:
        _weigh(encoding, change, weights)
    return _add(encoding, change)


def _weigh(encoding: Encoding, change: Planes, weights: Strength) -> None:
    """Scale the channels' mean change, and the rest of it, each by its weight."""
    luma, chroma = np.divide(weights, max(weights))
    noisy = encoding.noisy
    unit = noisy * encoding.divisor / encoding.divisor.max(axis=1, keepdims=True)
    to_mean = unit / np.maximum(noisy.sum(axis=1, keepdims=True), 1)
    mean = np.einsum("nc,nchw->nhw", to_mean.astype(np.float32), change)
    from_mean = (luma - chroma) / np.where(noisy, unit, np.inf)
    change *= np.float32(chroma)
    change += np.einsum("nc,nhw->nchw", from_mean.astype(np.float32), mean)


def _add(encoding: Encoding, change: Planes) -> Images:
    """Add the change to the pixels. ``to_type`` is left to round films and counts."""
    images = encoding.images
    is_integer = images.dtype.kind == "u"
    limits = np.iinfo(images.dtype) if is_integer else np.finfo(images.dtype)
    if is_integer and (encoding.n_planes > 1 or encoding.counted.any()):
        images = out = images.astype(np.float32, order="C")
    else:
        out = np.empty(images.shape, images.dtype)
    # Bending each channel's tones would change both the luma and the chroma.
    bent = encoding.full_scale and min(encoding.strength) > 0
    curve = encoding.true_value.astype(np.float32) if bent else None
    low, high = (0, encoding.full_scale) if bent else (limits.min, limits.max)
    settings = encoding.unit, low, high, curve
    encoding.by_strips(partial(_pixels.add_change, images, change, *settings, out))
    return out

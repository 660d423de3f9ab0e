"""From a change to whitened planes, to the pixels of the result."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._constants import TUNED
from .._kernels import _pixels
from . import light
from .model import Planes
from .whitening import Whitening


def finish(
    whitening: Whitening, change: Planes, origin: tuple[int, int], published: bool
) -> NDArray[Any]:
    """Return the images plus a change to their planes, which is overwritten."""
    noise, strength = whitening.noise, whitening.strength
    whitening.decode(change, np.inf if published else TUNED.encoding.most_change)
    if whitening.counted.any():
        light.keep_light(
            whitening.heights(noise.shot[..., 0]), change, whitening.counted
        )
    if noise.shadows.any():
        heights = whitening.heights(noise.shadows[:, :1])
        light.lift_shadows(heights, change, noise.shadows[:, 1:])
    # The extension's passes obey two strengths above 0; the paper's have one rank.
    if min(strength) == 0 or (published and min(strength) < max(strength)):
        _weigh_luma_and_chroma(whitening, change)
    return _add(whitening, change, origin)


def _weigh_luma_and_chroma(whitening: Whitening, change: Planes) -> None:
    """Scale the channels' mean change, and the rest of it, each by its strength."""
    luma, chroma = np.divide(whitening.strength, max(whitening.strength))
    noisy = whitening.noisy
    unit = noisy * whitening.divisor / whitening.divisor.max(axis=1, keepdims=True)
    to_mean = unit / np.maximum(noisy.sum(axis=1, keepdims=True), 1)
    mean = np.einsum("nc,nchw->nhw", to_mean.astype(np.float32), change)
    from_mean = (luma - chroma) / np.where(noisy, unit, np.inf)
    change *= np.float32(chroma)
    change += np.einsum("nc,nhw->nchw", from_mean.astype(np.float32), mean)


def _add(whitening: Whitening, change: Planes, origin: tuple[int, int]) -> NDArray[Any]:
    images, unit, counted = whitening.images, whitening.unit, whitening.counted
    out = np.empty(images.shape, images.dtype)
    limits = np.iinfo(out.dtype) if out.dtype.kind == "u" else np.finfo(out.dtype)
    # Bending each channel's tones would change both the luma and the chroma.
    bent = whitening.white and min(whitening.strength) > 0
    curve = whitening.true_value.astype(np.float32) if bent else None
    add = partial(
        _pixels.add_change, images, change, unit, limits.min, limits.max, curve
    )

    def write(dithered: NDArray[np.bool_]) -> None:
        whitening.by_bands(partial(add, dithered.view(np.uint8), origin, out))

    write(np.zeros_like(counted))
    if out.dtype.kind == "u" and counted.any():
        meant = images.mean(axis=(1, 2)) + unit * change.mean(axis=(2, 3), dtype=float)
        allowed = TUNED.encoding.most_light_lost * (
            meant - whitening.noise.shot[..., 0]
        )
        lost = counted & (np.abs(out.mean(axis=(1, 2)) - meant) > allowed)
        if lost.any():
            write(lost)
    return out

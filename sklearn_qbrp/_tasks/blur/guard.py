"""The last guard, which tells a sharpened picture from one that was overdone."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Floats, Mask, Planes
from ..._constants import TUNED
from .grid import Grid
from .misfit import Misfit
from .picture import Picture
from .psf import narrowed

_TUNED = TUNED.overdoing


def _rms(values: Array) -> float:
    """Return the root mean square, kept above 0 so that it can divide."""
    return float(np.sqrt(np.mean(np.square(values, dtype=float)))) + 1e-9


def roughness(kernel: Floats) -> float:
    """Return by what share a kernel changes when it is made a little narrower."""
    return _rms(narrowed(kernel, _TUNED.narrower) - kernel) / _rms(kernel)


def find_signs(
    picture: Picture, sharp: Planes, trusted: Mask, misfit: Misfit
) -> Floats | None:
    """Measure the signs that a result was overdone; None if the picture is blank.

    Parameters
    ----------
    sharp : (D, C, H, W)
        The light of the result.
    trusted : (D, C, H, W)
        Marks the values that are neither hidden nor clipped.
    """
    # A channel without any data must not rule out every place.
    n_trusted = trusted.sum(axis=1, keepdims=True)
    places = n_trusted == max(n_trusted.max(), 1)
    # The result is compared with what a blur does, so that must do something.
    kernel = narrowed(picture.kernel, max(misfit.width, TUNED.misfit.far_narrower))
    grid = Grid(picture.light.shape, kernel.shape)
    twice = grid.filter(grid.transfer(kernel), grid.pad(picture.light))
    before, blurred_again, after = (
        picture.luma(picture.curve.tones(light))[places]
        for light in (picture.light, twice[grid.around_picture()], sharp)
    )
    if not before.size or not np.ptp(before):
        return None

    # Undoing a blur changes a picture only a few times as much as repeating it does.
    # A larger change is more plausible if it is large beside the noise and the scene,
    # and less so if the kernel has fine detail.
    change = _rms(after - before)
    return np.array(
        [
            np.log(change / _rms(blurred_again - before)),
            np.log(max(change / misfit.level, _TUNED.least_change)),
            np.log(change / _rms(before - before.mean())),
            np.log(roughness(kernel) + 0.01),
            np.clip(misfit.doubt, *_TUNED.doubts),
        ]
    )


def overdoing(picture: Picture, sharp: Planes, trusted: Mask, misfit: Misfit) -> float:
    """Score the signs of a result. Above 0, it may well be worse than the input."""
    signs = find_signs(picture, sharp, trusted, misfit)
    return -np.inf if signs is None else float(signs @ _TUNED.weights - _TUNED.limit)

"""The last guard, which tells a sharpened picture from one that was overdone."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Floats, Planes
from ..._constants import TUNED
from ..._workers import Workers
from .grid import Grid
from .misfit import Misfit
from .picture import Picture
from .psf import narrowed

_TUNED = TUNED.overdoing


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=float)))) + 1e-9


def roughness(kernel: Floats) -> float:
    """Return by what share a kernel changes when it is made a little narrower."""
    return _size(narrowed(kernel, _TUNED.narrower) - kernel) / _size(kernel)


def overdoing(
    picture: Picture, sharp: Planes, kernel: Floats, misfit: Misfit, workers: Workers
) -> float:
    """Score some sharp light. Above 0, it may well be worse than the picture was."""
    grid = Grid(picture.light.shape, kernel.shape, workers)
    twice = grid.filter(grid.transfer(kernel), grid.pad(picture.light))
    before, blurred_again, after = (
        picture.luma(picture.curve.tones(light))[picture.sound]
        for light in (picture.light, twice[grid.around_picture()], sharp)
    )
    if not before.size or not np.ptp(before):
        return -np.inf
    change = _size(after - before)
    # Undoing a blur changes a picture only a few times as much as repeating it does.
    # More is believed of a change that is large beside the noise and the scene.
    ratios = [
        change / _size(blurred_again - before),
        max(change / misfit.level, _TUNED.least_change),
        change / _size(before - before.mean()),
        roughness(kernel) + 0.01,
    ]
    doubt = np.clip(misfit.doubt, *_TUNED.doubts)
    return float(np.dot([*np.log(ratios), doubt], _TUNED.weights) - _TUNED.limit)

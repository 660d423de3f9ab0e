"""Warning of a given noise that cannot be the image's own."""

from __future__ import annotations

import numpy as np

from ..._arrays import Floats
from ..._constants import TUNED
from ..._warnings import warn
from ..kinds import kind_of
from ..maps import NoiseMap
from ..table import NoiseTable
from .blocks import Blocks

_LEAST_BLOCKS, _MOST_BLOCKS = 12, 64  # that are looked at
_MOST_CELLS = 512  # a side of a map, likewise


def _sample(levels: NoiseMap) -> Floats:
    steps = (side // _MOST_CELLS + 1 for side in levels.values.shape[:2])
    return levels.grid(tuple(slice(None, None, step) for step in steps))


def warn_if_far_off(noise: NoiseTable, blocks: Blocks, unit: float) -> None:
    """Compare the noise of some images with bounds that their blocks set on it.

    Both were divided by ``unit``.
    """
    if np.array_equal(noise.extent, noise.scene):  # It was measured on this very image.
        return None
    unit = 1 if kind_of(noise).in_logarithms else unit
    sizes = [unit * float(np.abs(ends).max()) for ends in (noise.extent, noise.scene)]
    suspect, sure = (0 < min(sizes) < max(sizes) / f for f in TUNED.given.other_units)
    other_units = (
        f"The noise was measured on values up to {sizes[0]:.4g}, but this image's "
        f"reach {sizes[1]:.4g}. If its units or bit depth differ, the result is "
        "wrong: measure the noise on an image like this one."
    )
    if sure:
        return warn(other_units)
    some = np.s_[:, :: -(-blocks.usable.shape[1] // _MOST_BLOCKS)]
    blocks = blocks._replace(values=blocks.values[some], usable=blocks.usable[some])
    counted = blocks.usable[..., None] & (noise.sigma[:, None] > 0)
    if counted.sum() < _LEAST_BLOCKS or min(blocks.values.shape[3:]) < 4:
        return None

    means = blocks.means()
    deviations = np.abs(blocks.values - means[..., None, None])
    whole = np.sqrt(np.pi / 2) * deviations.mean(axis=(3, 4))
    typical = np.broadcast_to(noise.sigma[:, None], means.shape)
    grids = [_sample(one) for one in set(noise.map) if one] or [np.ones(1)]
    given = typical * np.sqrt(noise.variance_at(means))
    usual = given * np.median(grids[0])
    most = given * max(map(np.max, grids))
    factor, finest = TUNED.given.most_error, blocks.finest()
    if suspect and np.mean((typical / factor > finest)[counted]) > 0.5:
        return warn(other_units)
    too_high = np.mean((usual / factor > whole)[counted]) > 0.5
    too_low = np.mean((most < finest / factor)[counted]) > 0.9
    if too_high or too_low:
        seen = unit * float(np.median((whole if too_high else finest)[counted]))
        told = unit * float(np.median(typical[counted]))
        bound = (
            "noise is at most" if too_high else "finest detail, be it noise or not, is"
        )
        warn(
            f"The given sigma is {told:.3g}, but the "
            f"image's {bound} {seen:.3g}. Give a standard deviation in the units of "
            'the image, or of its logarithm for speckle; or pass sigma="auto".'
        )
    return None

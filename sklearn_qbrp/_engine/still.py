"""The part of some planes that stays the same through the whole of their series.

The mean of the series shows it far better than a few planes can. So it is taken out
before they are denoised, and comes back afterwards.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Planes
from .._constants import TUNED
from .._noise.cells import add_cells, blur, cell_averages

_TUNED = TUNED.still
_TINY = 1e-6


def _detail(planes: Planes) -> Planes:
    """Leave out the broad shapes, which the planes show well enough themselves."""
    detail = planes.copy()
    add_cells(-blur(cell_averages(planes), _TUNED.broadest), detail)
    return detail


def _nearby(products: Planes) -> Planes:
    """Average over the channels and over a neighbourhood, for each cell."""
    return blur(cell_averages(products).mean(axis=1, keepdims=True), _TUNED.window)


def _power(planes: Planes) -> Planes:
    """Return the power of the detail that lasts for a few planes, in each cell.

    Even planes are multiplied by odd ones, whose noise is independent of theirs.
    """
    groups = np.array_split(planes, max(len(planes) // _TUNED.group, 1))
    products = (
        _detail(g[::2].mean(axis=0)) * _detail(g[1::2].mean(axis=0)) for g in groups
    )
    return _nearby(sum(products, np.zeros_like(planes[0])) / len(groups))


def _shaking(planes: Planes, mean: Planes, still: Planes) -> Planes:
    """Return the power of what small shifts of the scene change, in each cell."""
    some = planes[:: -(-len(planes) // _TUNED.shaken_planes)]

    def along(axis: int) -> Planes:
        slope = (np.roll(still, 1, axis) - np.roll(still, -1, axis)) / 2
        shifts = sum(_nearby((plane - mean) * slope) ** 2 for plane in some) / len(some)
        return shifts / (_nearby(slope * slope) + _TINY)

    return along(2) + along(3)


def _spread(gain: Planes, still: Planes) -> Planes:
    """Multiply by a gain for each cell."""
    weights = np.zeros_like(still[:, :1])
    add_cells(gain, weights)
    return weights * still


def still_part(planes: Planes, series: Planes) -> Planes:
    """Return what the planes (n, bands, C, H, W) have of their series' denoised mean.

    That is nothing where the scene moves or is another.
    """
    mean = planes.mean(axis=0)
    still = _detail(series)
    common = _nearby(_detail(mean) * still)
    own = _nearby(still * still)
    signal = np.maximum(_power(planes), _TINY)
    # The light may have faded, or grown.
    gain = (common / (own + _TINY)).clip(0)
    fitted = _spread(gain, still)
    gain *= np.interp(gain * common / signal, _TUNED.explained, (0, 1))
    gain *= np.interp(_shaking(planes, mean, still), _TUNED.shaking, (1, 0))
    # What came or went during the series is in its mean, and would be a ghost here.
    even, odd = (_detail(planes[k::2].mean(axis=0)) - fitted for k in (0, 1))
    ghost = _nearby(even * odd) / (_nearby(np.square(even - odd)) / 4 + _TINY)
    ghost = scipy.ndimage.maximum_filter(ghost, _TUNED.ghost_width, axes=(2, 3))
    return _spread(gain * np.interp(ghost, _TUNED.ghost, (1, 0)), still)

"""Scaling very large or very small floats by a power of two, which is exact.

All later arithmetic can then square and sum the values without a thought of overflow.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Batch, Floats
from .pixels import count_colours, extremes, kept_type

# Data whose largest value has a binary exponent within this is left as it is.
_USUAL_EXPONENT = 40
_MOST_EXPONENT = 1000  # of a unit, whose inverse must be a float too
_LARGEST = 2.0**60  # of the scaled values; its square fits float32


def _largest_sizes(batch: Batch) -> Floats:
    """Return the largest absolute value with data in each stack, or 0 without any."""
    if not np.ma.is_masked(batch):
        least, most = extremes(batch)
        return np.maximum(most, -least).astype(float)
    sizes = [0.0] * len(batch)
    for stack, plane in np.ndindex(batch.shape[:2]):
        known = np.ma.compressed(batch[stack, plane])
        sizes[stack] = max(sizes[stack], known.max(initial=0), -known.min(initial=0))
    return np.array(sizes, float)


def find_units(batch: Batch) -> Floats:
    """Return what each stack is to be divided by. It is 1 for all ordinary data."""
    if batch.dtype.kind != "f":
        return np.ones(len(batch))
    colours = batch[..., : count_colours(batch.shape[5])]
    exponents = np.frexp(_largest_sizes(colours))[1]
    exponents[np.abs(exponents) <= _USUAL_EXPONENT] = 0
    return 2.0 ** exponents.clip(-_MOST_EXPONENT, _MOST_EXPONENT)


def _multiplied(batch: Batch, factors: Floats) -> Batch:
    """Multiply the colours that have data; masked values stay exactly as they were."""
    result = batch.astype(kept_type(batch.dtype), "K")
    colours = result[..., : count_colours(batch.shape[5])]
    values, largest = np.ma.getdata(colours), np.finfo(result.dtype).max
    with np.errstate(over="ignore", invalid="ignore"):
        products = values * factors.reshape(-1, 1, 1, 1, 1, 1)
    np.copyto(values, products.clip(-largest, largest), where=~np.ma.getmask(colours))
    return result


def scale(batch: Batch, units: Floats) -> Batch:
    """Divide each stack by its unit, and mask the values that this cannot keep."""
    if np.all(units == 1):
        return batch
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(np.ma.getdata(batch) / units.reshape(-1, 1, 1, 1, 1, 1))
    # The unit of a Dask array comes from some of its lines, which may miss a value.
    lost = (sizes > _LARGEST) | ((sizes == 0) & (np.ma.getdata(batch) != 0))
    lost[..., count_colours(batch.shape[5]) :] = False
    return _multiplied(
        np.ma.masked_where(lost, batch) if lost.any() else batch, 1 / units
    )


def unscale(batch: Batch, units: Floats) -> Batch:
    """Multiply each stack by its unit again."""
    return batch if np.all(units == 1) else _multiplied(batch, units)

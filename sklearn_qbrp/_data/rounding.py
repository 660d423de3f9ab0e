"""Rounding a result to an integer type, without spoiling the sums that users take.

Noise dithers the raw data, so its means are finer than one step. A denoised film has
the same rounding error in every frame, and faint light rounds to none at all. There the
error is diffused instead: each frame passes on what it could not hold to the next.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, Batch, Floats, Mask
from .._constants import TUNED

# Multiples of these, for planes, rows and columns, spread evenly from 0 to 1. They are
# powers of the golden and the plastic ratio.
_PHASES = (0.6180339887498949, 0.5698402909980532, 0.7548776662466927)
_SUMMED = (1, 3, 4)  # the planes, rows and columns
_MOST_ROWS = 128  # that are looked at


def _limits(dtype: np.dtype[Any]) -> tuple[float, float]:
    """Return the least and the greatest float that a type holds."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    return least, most if float(most) == most else float(np.nextafter(most, 0))


def to_whole_type(values: Array, dtype: np.dtype[Any]) -> Array:
    """Give a chunk of values a type, by plain rounding and clipping."""
    if values.dtype.kind == "f" and dtype.kind in "iu":
        values = np.rint(values).clip(*_limits(dtype))
    return values.astype(dtype, copy=False)


def _spoilt_by_rounding(
    values: Batch, noisy: Batch, n_planes: int, black: Floats | float
) -> Mask:
    """Mark the channels (stacks, 1, bands, 1, 1, C) that plain rounding would spoil."""
    some = np.s_[:, :, :, :: values.shape[3] // _MOST_ROWS + 1]
    values, known = values[some], ~np.ma.getmaskarray(noisy)[some]
    share = np.maximum(known.mean(axis=_SUMMED, keepdims=True), 1e-9)

    def mean(terms: Array) -> Floats:
        return terms.mean(axis=_SUMMED, keepdims=True, dtype=float) / share

    errors = (np.rint(values) - values) * known
    light = mean(values * known) - black
    loses_light = np.abs(mean(errors)) > TUNED.rounding.most_light_lost * light
    # Take off what errors that are independent from plane to plane would give.
    lasting = mean(errors.mean(axis=1, keepdims=True) ** 2)
    lasting -= mean(errors**2) / values.shape[1]
    noise = mean(((np.ma.getdata(noisy)[some] - values) * known) ** 2) / n_planes
    spoils_mean = lasting > TUNED.rounding.most_error**2 * noise
    return np.asarray(loses_light | (spoils_mean & (values.shape[1] > 1)))


def _diffused(values: Batch, origin: tuple[int, int, int]) -> Batch:
    """Round each plane, and carry its error to the next. The first is dithered."""
    down = _PHASES[1] * (origin[1] + np.arange(values.shape[3]))
    across = _PHASES[2] * (origin[2] + np.arange(values.shape[4]))
    carry = (_PHASES[0] * origin[0] + np.add.outer(down, across))[..., None] % 1
    result = np.empty_like(values)
    for plane in range(values.shape[1]):
        result[:, plane], carry = np.divmod(values[:, plane] + carry, 1)
    return result


def to_type(
    values: Batch,
    noisy: Batch,
    dtype: np.dtype[Any],
    *,
    n_planes: int,
    origin: tuple[int, int, int] = (0, 0, 0),
    black: Floats | float = -np.inf,
) -> Batch:
    """Give the restored ``values`` of some ``noisy`` pixels a type.

    Parameters
    ----------
    n_planes : the length of the whole film, of which these may be a part
    origin : the place of their first plane, row and column in it
    black : (stacks, 1, bands, 1, 1, C), the value of no light, or -inf if not counts
    """
    if values.dtype == dtype:
        return values
    values = values.clip(*_limits(dtype))
    if dtype.kind == "f":
        return values.astype(dtype)
    result = np.rint(values)
    if (spoilt := _spoilt_by_rounding(values, noisy, n_planes, black)).any():
        np.copyto(result, _diffused(values, origin), where=spoilt)
    return result.astype(dtype)

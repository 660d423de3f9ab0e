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
from .._workers import by_parts

# Multiples of these, for planes, rows and columns, spread evenly from 0 to 1. They are
# powers of the golden and the plastic ratio.
_PHASES = (0.6180339887498949, 0.5698402909980532, 0.7548776662466927)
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
    values: Batch,
    noisy: Batch,
    n_planes: int,
    black: Floats | float,
    limits: tuple[float, float],
) -> Mask:
    """Mark the channels (stacks, 1, bands, 1, 1, C) that plain rounding would spoil."""
    step = values.shape[3] // _MOST_ROWS + 1
    values, noisy = values[:, :, :, ::step], noisy[:, :, :, ::step]

    def sums(rows: slice) -> Floats:
        own, given = values[:, :, :, rows].clip(*limits), noisy[:, :, :, rows]
        known = ~np.ma.getmaskarray(given)
        errors = (np.rint(own) - own) * known
        removed = (np.ma.getdata(given) - own) * known
        lasting = errors.mean(axis=1, keepdims=True) ** 2 * own.shape[1]
        terms = known, own * known, errors, errors**2, lasting, removed**2
        # One axis at a time is faster, since the channels come last.
        columns = (term.sum(axis=(1, 3), keepdims=True, dtype=float) for term in terms)
        return np.array([each.sum(axis=4, keepdims=True) for each in columns])

    parts = by_parts(sums, values.shape[3], values[:, :, :, 0].size)
    count, *totals = np.sum(parts, axis=0)
    light, error, squares, lasting, removed = totals / np.maximum(count, 1)
    loses_light = np.abs(error) > TUNED.rounding.most_light_lost * (light - black)
    # Take off what errors that are independent from plane to plane would give.
    lasting -= squares / values.shape[1]
    spoils_mean = lasting > TUNED.rounding.most_error**2 * removed / n_planes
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
    if dtype.kind == "f":
        return values.clip(*_limits(dtype)).astype(dtype)
    spoilt = _spoilt_by_rounding(values, noisy, n_planes, black, _limits(dtype))
    result = np.empty(values.shape, dtype)

    def round_rows(rows: slice) -> None:
        own = values[:, :, :, rows].clip(*_limits(dtype))
        whole = np.rint(own)
        if spoilt.any():
            first = (origin[0], origin[1] + rows.start, origin[2])
            np.copyto(whole, _diffused(own, first), where=spoilt)
        result[:, :, :, rows] = whole

    by_parts(round_rows, values.shape[3], values[:, :, :, 0].size)
    return result

"""Finding codes for missing data, such as -9999, which nothing has marked as such.

A code is a repeated value that lies far from the data, with nothing in between. A star
is far from the sky too, but it has wings, and its pixels differ from each other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Batch, Floats, Mask

_MOST_SAMPLES = 2048  # of each stack
# A gap must be wider than so many steps between values, so 8-bit data has no codes.
_LEAST_STEPS = 256
# No instrument has such a range, so a value beyond such a gap need not repeat.
_VAST = 2.0**32


class Bulk(NamedTuple):
    """The range of each stack's values, as far as it has no wide gap.

    The values are quartered, since codes may be the largest floats.
    """

    low: Floats
    high: Floats
    least_gap: Floats  # before a code


def find_bulk(samples: Array) -> Bulk:
    """Measure it on some values (stacks, n) of each stack, which may be masked.

    Each distinct value counts once, so it does not matter how much a code covers.
    """
    samples = samples[:, :: (samples.shape[1] // _MOST_SAMPLES) | 1]
    values = np.sort(np.ma.filled(samples.astype(float), np.nan) / 4)
    gaps = np.diff(values, append=np.nan)  # Masked values sort last, as NaN.
    ranks = np.cumsum(gaps > 0, axis=1) - (gaps > 0)
    first = (ranks[:, -1:] + 2) // 4
    last = ranks[:, -1:] - first

    def at(rank: Array) -> Floats:
        return np.take_along_axis(values, (ranks >= rank).argmax(axis=1)[:, None], 1)

    # From the quartiles, go outward until a gap is wider than all that was crossed.
    lower, upper = at(first), at(last)
    finest = gaps.min(axis=1, keepdims=True, where=gaps > 0, initial=np.inf)
    step = np.maximum((upper - lower) / np.maximum(last - first, 1), finest)
    is_wide = gaps / _LEAST_STEPS > step
    ends_above = (values >= upper) & (
        is_wide & (gaps > values - lower) | np.isnan(gaps)
    )
    above = values + gaps
    ends_below = (above <= lower) & is_wide & (gaps > upper - above)
    high = values[np.arange(len(values)), ends_above.argmax(axis=1)]
    following = np.roll(values, -1, axis=1)
    low = np.fmax(
        following.max(axis=1, where=ends_below, initial=-np.inf), values[:, 0]
    )
    with np.errstate(over="ignore"):
        return Bulk(low, high, np.maximum(high - low, _LEAST_STEPS * step[:, 0]))


def _first_code(values: Floats, counts: Array, bulk: Bulk, sign: int) -> float:
    """Return where the codes begin, among rising values above the bulk, or infinity.

    The values below the bulk come with their ``sign`` changed, as does the bulk.
    """
    before = np.append(bulk.high, values[:-1])
    gaps, crossed = values - before, np.maximum(before - bulk.low, bulk.least_gap)
    # Light makes lone bright pixels, but nothing makes lone negative whole numbers.
    is_negative_whole = (sign * values < 0) & (values % 0.25 == 0)
    beyond_vast = np.logical_or.accumulate(gaps / _VAST > crossed)
    could_be_code = (counts > 1) | is_negative_whole | beyond_vast
    only_codes_follow = np.logical_and.accumulate(could_be_code[::-1])[::-1]
    return float(values.min(where=only_codes_follow & (gaps > crossed), initial=np.inf))


def mark_codes(stack: Batch, bulk: Bulk) -> Mask:
    """Mark the codes of one stack, or of a chunk of it, given that stack's bulk."""
    values, known = np.ma.getdata(stack), ~np.ma.getmask(stack)
    found = np.zeros(values.shape, bool)
    for sign, low, high in ((1, bulk.low, bulk.high), (-1, -bulk.high, -bulk.low)):
        outside = (values > 4 * high if sign > 0 else values < -4 * high) & known
        distinct, counts = np.unique(values[outside], return_counts=True)
        rising = sign * (distinct[::sign].astype(float) / 4)
        if not len(rising):
            continue
        first = _first_code(
            rising, counts[::sign], Bulk(low, high, bulk.least_gap), sign
        )
        if first == np.inf:
            continue
        codes = (values >= 4 * first if sign > 0 else values <= -4 * first) & known
        # In a small bright object without noise, values repeat by symmetry. Unlike
        # codes, they mostly lie beside other such values.
        beside = codes[..., 1:, :] & codes[..., :-1, :]
        beside &= values[..., 1:, :] != values[..., :-1, :]
        if 3 * np.count_nonzero(beside) <= np.count_nonzero(codes):
            found |= codes
    return found

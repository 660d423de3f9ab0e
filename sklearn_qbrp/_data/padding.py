"""Finding constant padding, and telling it from the flat parts of a scene.

A scene approaches a value before it is clipped there, and noise scatters that value
among the others nearby. Padding is simply cut off: beside it, the picture is as it is
further in. So each value that fills long runs is judged by the pixels past their ends.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._arrays import Array, Floats, Indices, Mask
from .._constants import TUNED

_TUNED = TUNED.padding
_REACH = 6  # pixels past the end of a run that are looked at
# No two colours of integers have the same sum. The total is under a quarter, so that
# the largest floats can be compared.
_WEIGHTS = np.sqrt([0.005, 0.013, 0.002])


class Fill(NamedTuple):
    """A value that pads a stack."""

    stack: int
    value: float  # as from ``as_grey``
    exclusive: bool  # The data does not have it, so every such pixel is padding.
    blended: bool  # Resampling has mixed it into the pixels beside it.


class _Ends(NamedTuple):
    """What the pixels past some values' runs show, as means over each value's ends."""

    n_ends: Indices
    recurring: Floats  # the share of those pixels that have the value again
    flat: Floats  # the share of them that equal their neighbour
    step: Floats  # between neighbours
    abrupt: Floats  # the share of the ends that jump by far more than such a step
    # The first pixel's distance from the value, as a share of the first two's. It is a
    # half where the picture is cut off, and less where it approaches the value.
    rise: Floats
    rise_error: Floats  # its standard error


def as_grey(colours: Array) -> Floats:
    """Give each colour (..., C) one number, which is NaN if any of it is masked."""
    values = np.ma.getdata(colours)
    with np.errstate(invalid="ignore"):  # Anything may lie under a mask.
        grey = values[..., 0] * _WEIGHTS[0]
        for channel in range(1, values.shape[-1]):
            grey += values[..., channel] * _WEIGHTS[channel]
    if np.ma.is_masked(colours):
        grey[np.ma.getmaskarray(colours).any(axis=-1)] = np.nan
    return grey


def _joined(rows: Floats, columns: Floats) -> tuple[Floats, Mask]:
    """Join each stack's lines (stacks, images, lines, length), with NaN between them.

    Also mark the places that belong to an image's first or last line.
    """
    parts, outer = [], []
    for lines in (rows, columns):
        padded = np.full((*lines.shape[:3], lines.shape[3] + 2 * _REACH), np.nan)
        padded[..., _REACH:-_REACH] = lines
        is_outer = np.zeros(padded.shape[1:], bool)
        is_outer[:, [0, -1]] = True
        parts.append(padded.reshape(len(lines), -1))
        outer.append(is_outer.ravel())
    return np.hstack(parts), np.concatenate(outer)


def _has_long_run(lines: Floats) -> Mask:
    """Mark the lines (n, length) that hold one value for ``least_run`` pixels."""
    equal, length = lines[:, 1:] == lines[:, :-1], 2
    while length < _TUNED.least_run:
        shift = min(length - 1, _TUNED.least_run - length)
        equal = equal[:, shift:] & equal[:, :-shift]
        length += shift
    return np.asarray(equal.any(axis=1))


def _measure_ends(
    beyond: Floats, owners: Indices, values: Floats, least_step: Floats
) -> _Ends:
    """Average over the pixels (ends, ``_REACH``) past the runs of ``values[owners]``.

    No value's steps count as smaller than its ``least_step``.
    """
    count = np.bincount(owners, minlength=len(values))

    def mean(measures: Array) -> Floats:
        return np.bincount(owners, measures / count[owners], len(values))

    distances = np.abs(beyond - values[owners, None])
    # Where the second pixel has the value again, the picture has not risen at all.
    rises = np.sign(distances[:, 1]) * distances[:, 0] / distances[:, :2].sum(axis=1)
    rise = mean(rises)
    # Resampling may have blended the first pixel with the padding, so it is left out.
    steps = np.abs(np.diff(beyond[:, 1:]))
    step = (steps / steps.shape[1]).sum(axis=1)
    jumps = distances[:, 1] / _TUNED.jump > np.maximum(step, least_step[owners])
    return _Ends(
        n_ends=count,
        recurring=mean((distances[:, 1:] == 0).mean(axis=1)),
        flat=mean((steps == 0).mean(axis=1)),
        step=mean(step),
        abrupt=mean(jumps),
        rise=rise,
        rise_error=np.sqrt(mean((rises - rise[owners]) ** 2) / count.clip(1)),
    )


def _is_exclusive(line: Floats, value: float, step: float) -> bool:
    """Tell whether the data keeps away from a value, or next to never has it."""
    distances = np.abs(line - value)
    if distances.min(where=distances > 0, initial=np.inf) / _TUNED.jump > step:
        return True
    alone = (distances[1:-1] == 0) & (distances[:-2] > 0) & (distances[2:] > 0)
    return bool(alone.sum() < _TUNED.most_alone * np.count_nonzero(distances > 0))


def find_fills(rows: Floats, columns: Floats) -> list[Fill]:
    """Return the values that pad some stacks.

    ``rows`` and ``columns`` are lines of ``as_grey`` (stacks, images, lines, length),
    spread over each image from its first line to its last.
    """
    lines, is_outer = _joined(rows, columns)
    stacks = np.flatnonzero(_has_long_run(lines))
    if not len(stacks):
        return []
    pixels = lines[stacks].ravel()
    changes = np.flatnonzero(pixels[1:] != pixels[:-1]) + 1
    starts, stops = changes[:-1], changes[1:]
    is_long = stops - starts >= _TUNED.least_run
    # A line crosses a narrow border in a short run, which begins where the line does.
    at_edge = np.isnan(pixels[starts - 1]) | np.isnan(pixels[stops])
    chosen = (is_long | at_edge) & ~np.isnan(pixels[starts])
    starts, stops, is_long = starts[chosen], stops[chosen], is_long[chosen]
    indices, places = np.divmod(starts, lines.shape[1])

    # Complex numbers sort by their real part first, so these name a value in a stack.
    keys, owners = np.unique(indices + 1j * pixels[starts], return_inverse=True)
    area = np.bincount(owners, is_long * (stops - starts))
    on_border = np.bincount(owners, is_long & is_outer[places]) > 0
    outward = np.arange(_REACH)
    beyond = pixels[
        np.vstack([stops[:, None] + outward, starts[:, None] - 1 - outward])
    ]
    known = ~np.isnan(beyond).any(axis=1)
    low = np.nanmin(lines[stacks], axis=1)[keys.real.astype(np.intp)]
    high = np.nanmax(lines[stacks], axis=1)[keys.real.astype(np.intp)]
    least_step = _TUNED.least_step * (high - low)
    ends = _measure_ends(
        beyond[known], np.tile(owners, 2)[known], keys.imag, least_step
    )

    is_abrupt = (ends.abrupt > _TUNED.least_abrupt) & (ends.flat < _TUNED.most_flat)
    # Only an extreme can come from clipping, so other values need less proof.
    is_extreme = np.minimum(keys.imag - low, high - keys.imag) < least_step
    doubt = ends.rise_error * np.where(is_extreme & ~is_abrupt, 1, _TUNED.sure)
    approached = ends.rise + doubt < _TUNED.least_rise
    is_cut_off = on_border & ~approached & (ends.flat < TUNED.blocks.many_equal)
    is_padding = (is_abrupt | is_cut_off) & (ends.recurring < _TUNED.most_recurring)
    is_padding &= (area >= _TUNED.least_area) & (ends.n_ends >= _TUNED.least_ends)

    fills = []
    for key in np.flatnonzero(is_padding):
        stack = int(stacks[int(keys[key].real)])
        value = float(keys[key].imag)
        exclusive = _is_exclusive(lines[stack], value, ends.step[key])
        fills.append(Fill(stack, value, exclusive, blended=bool(approached[key])))
    return fills


def mark_padding(grey: Floats, fill: Fill) -> Mask:
    """Mark the padding of one image (H, W) of ``as_grey``."""
    padding = grey == fill.value
    if not fill.exclusive and padding.any():
        # Data may have this value too, but then it neither fills a square nor, except
        # by chance, lies on the border.
        seeds = scipy.ndimage.minimum_filter(padding, _TUNED.square)
        for edge in (np.s_[[0, -1]], np.s_[:, [0, -1]]):
            seeds[edge] = padding[edge]
        labels, count = scipy.ndimage.label(padding)
        padding = (np.bincount(labels[seeds], minlength=count + 1) > 0)[labels]
    return scipy.ndimage.binary_dilation(padding) if fill.blended else padding


def _runs_of_holes(holes: Mask, padding: Mask) -> tuple[Indices, Mask]:
    """Return the length of each hole's run in its row, and whether padding ends it."""
    width = holes.shape[1]
    columns = np.arange(width)
    before = np.maximum.accumulate(np.where(holes, 0, columns), axis=1)
    after = np.minimum.accumulate(np.where(holes, width - 1, columns)[:, ::-1], axis=1)
    after = after[:, ::-1]
    # A run that reaches the edge of the image is judged by its other end.
    is_padding = [np.take_along_axis(padding, end, 1) for end in (before, after)]
    is_edge = [np.take_along_axis(holes, end, 1) for end in (before, after)]
    enclosed = is_padding[0] & (is_padding[1] | is_edge[1]) | is_edge[0] & is_padding[1]
    return after - before, enclosed


def holes_within(holes: Mask, padding: Mask) -> Mask:
    """Mark the holes (H, W) that have padding on both sides, the short way across."""
    width, across = _runs_of_holes(holes, padding)
    height, down = _runs_of_holes(holes.T, padding.T)
    return holes & np.where(width <= height.T, across, down.T)

"""Finding constant padding, and telling it from the flat parts of a scene.

A scene approaches a value before it is clipped there, and noise scatters that value
among the others nearby. Padding is simply cut off: beside it, the picture is as it is
further in. So each value that fills long runs is judged by the pixels past their ends.
It is padding if two of these hold: the picture does not approach it, the picture jumps
to it, and it lies around the picture.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._arrays import Array, Floats, Indices, Mask
from .._constants import TUNED
from .._workers import share

_TUNED = TUNED.padding
_REACH = 6  # pixels past the end of a run that are looked at
_BLENDED = 2  # of those, the most that resampling may have mixed with padding
# No two colours of integers have the same sum. The total is under a quarter, so that
# the largest floats can be compared.
_WEIGHTS = np.sqrt([0.005, 0.013, 0.002])


class Fill(NamedTuple):
    """A value that pads a stack."""

    stack: int
    colour: Array  # (C,)
    exclusive: bool  # The data does not have it, so every such pixel is padding.
    outside_only: bool  # The scene has flat areas of it too, within the border.
    blended: bool  # Resampling has mixed it into the pixels beside it.


class _Runs(NamedTuple):
    """Runs of one value in the lines of some stacks."""

    stacks: Indices
    values: Floats
    lengths: Indices  # 0 for a short run
    at_edge: Mask  # It ends at the image's edge, or at a masked pixel.
    on_border: Mask  # It lies in the first or the last line.
    beyond: Floats  # (2, runs, ``_REACH``): the pixels past each end, going outward


class _Ends(NamedTuple):
    """What the pixels past some values' runs show, as means over each value's ends."""

    n_ends: Indices
    flat: Floats  # the share of those pixels that equal their neighbour
    step: Floats  # between neighbours
    abrupt: Floats  # the share of the ends that jump by far more than such a step
    # The first pixel's distance from the value, as a share of the first two's. It is a
    # half where the picture is cut off, and less where it approaches the value.
    rise: Floats
    rise_error: Floats  # its standard error


def _as_grey(colours: Array) -> Floats:
    """Give each colour (..., C) one number, which is NaN if any of it is masked."""
    values = np.ma.filled(colours, 0)
    grey = values[..., 0] * _WEIGHTS[0]
    for channel in range(1, values.shape[-1]):
        grey += values[..., channel] * _WEIGHTS[channel]
    if np.ma.is_masked(colours):
        grey[np.ma.getmaskarray(colours).any(axis=-1)] = np.nan
    return grey


def _colour_of(value: float, rows: Array, columns: Array) -> Array:
    """Return the colour in some lines (..., C) that has this value in ``_as_grey``."""
    matches = [np.ma.getdata(a)[_as_grey(a) == value] for a in (rows, columns)]
    return np.concatenate(matches)[0]


def _has_colour(image: Array, colour: Array) -> Mask:
    """Mark the pixels (H, W) of an image that have a colour, and are not masked."""
    same = np.ones(image.shape[:2], bool)
    for channel, value in zip(np.moveaxis(image, 2, 0), colour, strict=True):
        same &= np.ma.getdata(channel) == value
        same &= ~np.ma.getmask(channel)
    return same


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


def _has_long_run(colours: Array) -> Mask:
    """Mark the stacks with a line that holds one colour for ``least_run`` pixels."""
    lines = _as_grey(colours)
    equal, length = lines[..., 1:] == lines[..., :-1], 2
    while length < _TUNED.least_run:
        shift = min(length - 1, _TUNED.least_run - length)
        equal = equal[..., shift:] & equal[..., :-shift]
        length += shift
    return np.asarray(equal.any(axis=(1, 2, 3)))


def _measure_ends(
    beyond: Floats, owners: Indices, values: Floats, least_step: Floats
) -> _Ends:
    """Average over the pixels ``beyond`` the runs of ``values[owners]``.

    No value's steps count as smaller than its ``least_step``.
    """
    known = ~np.isnan(beyond).any(axis=2)
    beyond, owners = beyond[known], np.broadcast_to(owners, known.shape)[known]
    count = np.bincount(owners, minlength=len(values))

    def mean(measures: Array) -> Floats:
        return np.bincount(owners, measures / count[owners], len(values))

    distances = np.abs(beyond - values[owners, None])
    # Where the second pixel has the value again, the picture has not risen at all.
    rises = np.sign(distances[:, 1]) * distances[:, 0] / distances[:, :2].sum(axis=1)
    rise = mean(rises)
    steps = np.abs(np.diff(beyond[:, _BLENDED:]))
    step = (steps / steps.shape[1]).sum(axis=1)
    jumps = distances[:, _BLENDED] / _TUNED.jump > np.maximum(step, least_step[owners])
    return _Ends(
        n_ends=count,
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


def _find_runs(lines: Floats, is_outer: Mask) -> _Runs:
    """List the runs in lines (stacks, length) that are long, or lie at an edge.

    A line crosses a narrow border in a short run, which begins where the line does.
    """
    pixels = lines.ravel()
    changes = np.flatnonzero(pixels[1:] != pixels[:-1]) + 1
    starts, stops = changes[:-1], changes[1:]
    is_long = stops - starts >= _TUNED.least_run
    at_edge = np.isnan(pixels[starts - 1]) | np.isnan(pixels[stops])
    chosen = (is_long | at_edge) & ~np.isnan(pixels[starts])
    starts, stops = starts[chosen], stops[chosen]
    stacks, places = np.divmod(starts, lines.shape[1])
    outward = np.arange(_REACH)
    return _Runs(
        stacks=stacks,
        values=pixels[starts],
        lengths=(stops - starts) * is_long[chosen],
        at_edge=at_edge[chosen],
        on_border=is_outer[places],
        beyond=pixels[
            np.array([stops[:, None] + outward, starts[:, None] - 1 - outward])
        ],
    )


def find_fills(rows: Array, columns: Array) -> list[Fill]:
    """Return the values that pad some stacks.

    ``rows`` and ``columns`` are colours (stacks, images, lines, length, C). The lines
    are spread over each image from its first line to its last.
    """
    long_runs = share(_has_long_run, [rows, columns])
    suspects = np.flatnonzero(long_runs[0] | long_runs[1])
    if not len(suspects):
        return []
    lines, is_outer = _joined(_as_grey(rows[suspects]), _as_grey(columns[suspects]))
    runs = _find_runs(lines, is_outer)
    # Complex numbers sort by their real part first, so these name a value in a stack.
    keys, owners = np.unique(runs.stacks + 1j * runs.values, return_inverse=True)
    stacks, values = keys.real.astype(np.intp), keys.imag
    area = np.bincount(owners, runs.lengths)
    on_border = np.bincount(owners, runs.lengths * runs.on_border) > 0
    inner = np.bincount(owners, ~runs.at_edge) / np.bincount(owners)
    is_around = on_border & (inner <= _TUNED.most_inner)

    # The scene within a border may be clipped at the border's value, and has no say.
    counted = runs.at_edge | ~on_border[owners]
    extent = np.nanmax(lines, axis=1) - np.nanmin(lines, axis=1)
    least_step = _TUNED.least_step * extent[stacks]
    ends = _measure_ends(runs.beyond[:, counted], owners[counted], values, least_step)
    approached = ends.rise + _TUNED.sure * ends.rise_error < _TUNED.least_rise
    # The edges of a drawing are abrupt too, but its other values also fill long runs.
    other_runs = np.bincount(runs.stacks, runs.lengths)[stacks] - area
    other_pixels = np.count_nonzero(~np.isnan(lines), axis=1)[stacks] - area
    is_drawing = other_runs > _TUNED.most_flat * other_pixels
    is_abrupt = (ends.abrupt > _TUNED.least_abrupt) & ~is_drawing
    is_noisy = ends.flat < TUNED.blocks.many_equal

    fills = []
    judged = (area > 0) & (ends.n_ends >= _TUNED.least_ends) & (is_abrupt | is_noisy)
    for key in np.flatnonzero(judged & (is_around | ~approached)):
        exclusive = _is_exclusive(lines[stacks[key]], values[key], ends.step[key])
        is_apart = is_around[key] or (on_border[key] and exclusive)
        if is_abrupt[key] or (is_apart and not approached[key]):
            stack = int(suspects[stacks[key]])
            colour = _colour_of(values[key], rows[stack], columns[stack])
            fill = Fill(
                stack=stack,
                colour=colour,
                exclusive=exclusive,
                outside_only=bool(on_border[key] and not is_around[key]),
                blended=bool(approached[key]),
            )
            fills.append(fill)
    return fills


def mark_padding(image: Array, fill: Fill) -> Mask:
    """Mark the padding (H, W) of one image."""
    padding = _has_colour(image, fill.colour)
    if not fill.exclusive and padding.any():
        # Data has this value too, so keep what fills a square or reaches the edge.
        seeds = np.zeros_like(padding)
        if not fill.outside_only:
            seeds = scipy.ndimage.minimum_filter(padding, _TUNED.square)
        for edge in (np.s_[[0, -1]], np.s_[:, [0, -1]]):
            seeds[edge] = padding[edge]
        labels, count = scipy.ndimage.label(padding)
        padding = (np.bincount(labels[seeds], minlength=count + 1) > 0)[labels]
    return scipy.ndimage.maximum_filter(padding, 3) if fill.blended else padding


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
    down = (holes[1:] & padding[:-1]) | (holes[:-1] & padding[1:])
    across = (holes[:, 1:] & padding[:, :-1]) | (holes[:, :-1] & padding[:, 1:])
    if not (down.any() or across.any()):
        return np.zeros_like(holes)
    width, across = _runs_of_holes(holes, padding)
    height, down = _runs_of_holes(holes.T, padding.T)
    return holes & np.where(width <= height.T, across, down.T)

"""The one mask of the pixels that have no data.

NaN and a user's mask come masked already. Codes and padding are found here, in two
steps, so that all the chunks of a large array agree: some lines of each whole stack are
surveyed, and then each chunk is marked by that survey.
"""

from __future__ import annotations

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Batch, Indices, Mask
from .._workers import share
from .codes import Bulk, find_bulk, mark_codes
from .containers import gather, take_lines
from .padding import Fill, find_fills, holes_within, mark_padding
from .pixels import count_colours, extremes

# The lines lie so many pixels apart, within these limits on their number.
_SPACING, _LEAST_LINES, _MOST_LINES = 16, 8, 64
_MOST_PLANES = 32  # that are surveyed
_VALUES_AT_ONCE = 1 << 19  # of a batch's lines, which bounds the memory


class Lines(NamedTuple):
    """Some rows and some columns of a batch's colours, each with all six axes."""

    rows: Batch
    columns: Batch


class Survey(NamedTuple):
    """What some lines of each stack of a batch show."""

    bulk: Bulk
    fills: list[Fill]


class Marked(NamedTuple):
    """A batch or a chunk, masked wherever it has no data."""

    pixels: Batch
    holes: Mask | None  # those of the masked pixels that are to be filled
    found: Mask | None = None  # the codes and the padding, if there are any


def _spread(length: int) -> Indices:
    count = np.clip(length // _SPACING + 1, _LEAST_LINES, _MOST_LINES)
    return np.linspace(0, length - 1, min(count, length)).astype(np.intp)


def sample_lines(batch: Any) -> Lines:
    """Spread lines over each image of a batch; later, if it is lazy."""
    _, n_planes, _, height, width, n_channels = batch.shape
    some = batch[:, :: -(-n_planes // _MOST_PLANES), ..., : count_colours(n_channels)]
    return gather(Lines, *take_lines(some, {3: _spread(height), 4: _spread(width)}))


def survey(sampled: Lines) -> Survey:
    """Find each stack's range and its padding, from its ``sample_lines``."""
    rows, columns = sampled
    size = max(_VALUES_AT_ONCE // (rows[0].size + columns[0].size), 1)

    def of_some(first: int) -> tuple[Bulk, list[Fill]]:
        some = [a[first : first + size] for a in (rows, columns.swapaxes(3, 4))]
        lines = [a.reshape(len(a), -1, *a.shape[3:]) for a in some]
        bulk = find_bulk(lines[0].reshape(len(lines[0]), -1))
        return bulk, [f._replace(stack=first + f.stack) for f in find_fills(*lines)]

    bulks, fills = zip(*share(of_some, range(0, len(rows), size)), strict=True)
    bulk = Bulk._make(map(np.concatenate, zip(*bulks, strict=True)))
    return Survey(bulk, [fill for some in fills for fill in some])


def _find_gaps(batch: Batch, seen: Survey) -> Mask | None:
    """Mark the codes and the padding of a batch or a chunk; None if it has neither."""
    colours = batch[..., : count_colours(batch.shape[5])]
    # What lies under a mask can only add a suspect, in which nothing is then found.
    least, most = (end.astype(float) / 4 for end in extremes(colours))
    low, high, least_gap = seen.bulk
    suspects = np.flatnonzero((low - least > least_gap) | (most - high > least_gap))
    if not (len(suspects) or seen.fills):
        return None
    found = np.zeros(batch.shape, bool)  # Pages that stay 0 take no memory.
    marks = found[..., : colours.shape[5]]
    for stack in suspects:
        bulk = Bulk._make(column[stack] for column in seen.bulk)
        marks[stack] = mark_codes(colours[stack], bulk)
    for fill in seen.fills:
        for index in np.ndindex(batch.shape[1:3]):
            padding = mark_padding(colours[fill.stack][index], fill)
            marks[fill.stack][index][padding] = True
    found &= ~np.ma.getmask(batch)
    return found if found.any() else None


def _continue_padding(pixels: Batch, holes: Mask, seen: Survey) -> None:
    """Give the holes that lie within padding its colour, and unmark them, in place.

    Text on the white ground around a product, say, is to become white.
    """
    n_colours = count_colours(pixels.shape[5])
    for fill in seen.fills:
        for index in np.ndindex(pixels.shape[1:3]):
            image = pixels[fill.stack][index][..., :n_colours]
            marks = holes[fill.stack][index][..., :n_colours]
            if not marks.any():
                continue
            padding = mark_padding(image, fill._replace(blended=False))
            anywhere = reduce(np.logical_or, np.moveaxis(marks, 2, 0))
            if (within := holes_within(anywhere, padding)).any():
                continued = within[..., None] & marks
                np.copyto(np.ma.getdata(image), fill.colour, where=continued)
                marks &= ~continued


def _continue_empty_channels(
    values: Batch, holes: Mask, found: Mask, mask: Mask
) -> None:
    """Do the same in a channel or band that holds nothing but a code."""
    for stack, band, channel in np.argwhere(mask[:, :, :, 0].all(axis=(1, 3))):
        place: Any = np.s_[stack, :, band, :, :, channel]
        if mask[place].all() and found[place].any():
            np.copyto(values[place], values[place][found[place]][0], where=holes[place])
            holes[place] = False


def mark_gaps(batch: Batch, seen: Survey, holes: Mask | None = None) -> Marked:
    """Mask the codes and the padding of a batch or a chunk, whose holes are masked."""
    found = _find_gaps(batch, seen) if batch.size else None
    if found is None:
        return Marked(batch, holes)
    mask = found | np.ma.getmask(batch)
    if holes is not None and holes.any():
        batch, holes = batch.copy(), holes.copy()
        _continue_padding(batch, holes, seen)
        _continue_empty_channels(np.ma.getdata(batch), holes, found, mask)
    return Marked(np.ma.MaskedArray(np.ma.getdata(batch), mask), holes, found)

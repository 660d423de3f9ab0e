"""Removing stripes, and marking dead lines and hot pixels as holes to be filled."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import Batch, Mask
from .._constants import TUNED
from .._data.containers import is_lazy
from .._data.gaps import Marked
from .._data.pixels import count_colours, kept_type
from .._data.rounding import to_type
from .._noise.kinds import Kind
from .._workers import share
from .band_stripes import level_bands
from .hot_pixels import find_in_batch
from .stripes import LINE_AXES, remove_stripes

# A detector gives nothing under 0 or over this, so any other value is a code.
_MOST_READING = 2.0**32


def _small_parts(marked: Mask, most: int) -> Mask:
    """Mark the connected parts of a mask that have no more than so many pixels."""
    labels = scipy.ndimage.label(marked)[0]
    return marked & (np.bincount(labels.ravel()) <= most)[labels]


def _dead_columns(masked: Mask) -> Mask:
    """Mark the narrow runs of masked columns in an image (H, W), but not its border."""
    columns = masked.all(axis=0)
    inner = scipy.ndimage.binary_fill_holes(~columns)
    dead = inner & _small_parts(columns, TUNED.stripes.widest)
    rows = scipy.ndimage.binary_fill_holes(~masked.all(axis=1))
    return np.outer(rows, dead)


class Faults(NamedTuple):
    """The parameters ``stripes`` and ``hot_pixels``."""

    stripes: str | None
    hot_pixels: bool

    def in_whole_images(self, batch: Any, holes: Any) -> tuple[Any, Any]:
        """Give a Dask array and its holes the chunks that faults are judged from."""
        if not (any(self) and is_lazy(batch)):
            return batch, holes
        # Stripes are judged from all the bands together.
        chunks = (1, 1, -1 if self.stripes else 1, -1, -1, -1)
        return batch.rechunk(chunks), None if holes is None else holes.rechunk(chunks)

    def mark(self, marked: Marked, kind: Kind) -> Marked:
        """Return a batch without its stripes, whose faults are masked and are holes."""
        if not any(self):
            return marked
        batch = marked.pixels
        pixels = np.ma.getdata(batch).astype(kept_type(batch.dtype))
        found, suspects = self.among_gaps(marked)
        if direction := self.stripes:

            def level(index: tuple[int, ...]) -> None:
                mask = np.ma.getmaskarray(batch[index])
                plane = np.ma.MaskedArray(pixels[index], mask)
                _remove_stripes(plane, found[index], direction, kind)

            share(level, list(np.ndindex(batch.shape[:2])))
        if self.hot_pixels:
            hidden = found | (np.ma.getmask(batch) & ~suspects)
            found |= find_in_batch(np.ma.MaskedArray(pixels, hidden))
        masked = np.ma.MaskedArray(pixels, found | np.ma.getmask(batch))
        return Marked(masked, found if marked.holes is None else found | marked.holes)

    def among_gaps(self, marked: Marked) -> tuple[Mask, Mask]:
        """Look among the codes and the padding for what a detector may have made.

        Returns the dead lines, and the small clumps that may be stuck pixels.
        """
        batch, _, gaps = marked
        # Pages that stay 0 take no memory.
        lines, clumps = np.zeros(batch.shape, bool), np.zeros(batch.shape, bool)
        if gaps is None:
            return lines, clumps
        for *index, channel in np.argwhere(gaps.any(axis=(3, 4))):
            place: Any = np.s_[*index, :, :, channel]
            values = np.ma.getdata(batch[place]).astype(float)
            masked = np.ma.getmaskarray(batch[place])
            readings = gaps[place] & (values >= 0) & (values <= _MOST_READING)
            for axis in LINE_AXES[self.stripes] if self.stripes else ():
                dead = _dead_columns(masked.swapaxes(1, axis)).swapaxes(1, axis)
                lines[place] |= readings & dead
            if self.hot_pixels:
                rest = readings & ~lines[place]
                clumps[place] = _small_parts(rest, TUNED.faults.largest_clump)
        return lines, clumps


NO_FAULTS = Faults(None, False)


def _remove_stripes(plane: Batch, dead: Mask, direction: str, kind: Kind) -> None:
    """Level the bands (B, H, W, C) of one plane, and mark its dead lines; in place.

    A stripe is an offset where the noise is added: under speckle, it is a factor.
    """
    colours = plane[..., : count_colours(plane.shape[3])]
    values = kind.forward(colours)
    if len(values) > 1:
        level_bands(values[..., 0], direction)

    def level(band: int) -> None:
        image = values[band]
        np.ma.getdata(image)[:], lines = remove_stripes(image, direction)
        np.copyto(dead[band, ..., : lines.shape[2]], True, where=lines)

    share(level, range(len(values)))
    if values is not colours:
        levelled = kind.backward(np.ma.getdata(values))[None, None]
        levelled = to_type(levelled, colours[None, None], plane.dtype, n_planes=1)
        known = ~np.ma.getmaskarray(colours)
        np.copyto(np.ma.getdata(colours), levelled[0, 0], where=known)

"""Finding what is no part of the scene and no random noise: stripes and hot pixels."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Batch, Mask
from .._data.containers import blockwise, is_lazy
from .._data.pixels import count_colours, kept_type
from .band_stripes import level_bands
from .hot_pixels import find_in_batch
from .stripes import remove_stripes


class Faults(NamedTuple):
    """The parameters ``stripes`` and ``hot_pixels``."""

    stripes: str | None
    hot_pixels: bool

    def mark(self, batch: Any) -> tuple[Batch, Mask | None]:
        """Return the batch with no stripes and with its faults masked, and those.

        They are None if nothing else is masked, as in a ``Source``.
        """
        if is_lazy(batch):
            # Both are judged from a whole image, and stripes from all its bands.
            whole = batch.rechunk((1, 1, -1 if self.stripes else 1, -1, -1, -1))
            marked = blockwise(self._mask, kept_type(batch.dtype), whole)
            marked = marked.rechunk(batch.chunks)
        else:
            marked = self._mask(batch)
            if not np.ma.isMaskedArray(batch):
                return marked, None
        return marked, blockwise(_newly_masked, bool, marked, batch)

    def _mask(self, batch: Batch) -> Batch:
        mask = np.zeros(batch.shape, bool)  # Pages that stay 0 take no memory.
        np.copyto(mask, True, where=np.ma.getmask(batch))
        pixels = np.ma.getdata(batch).astype(kept_type(batch.dtype))
        colours = np.ma.MaskedArray(pixels, mask)[..., : count_colours(batch.shape[5])]
        if self.stripes:
            for index in np.ndindex(batch.shape[:2]) if batch.shape[2] > 1 else ():
                level_bands(colours[index][..., 0], self.stripes)
            for index in np.ndindex(batch.shape[:3]):
                colours.data[index], dead = remove_stripes(colours[index], self.stripes)
                np.copyto(mask[index][..., : dead.shape[2]], True, where=dead)
                del dead  # Hot pixels need the memory.
        if self.hot_pixels:
            mask |= find_in_batch(np.ma.MaskedArray(pixels, mask))
        return np.ma.MaskedArray(pixels, mask)


def _newly_masked(marked: Batch, batch: Batch) -> Mask:
    return np.ma.getmaskarray(marked) & ~np.ma.getmaskarray(batch)

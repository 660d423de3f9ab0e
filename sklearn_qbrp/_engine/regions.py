"""One region of a stack, from its pixels to their denoised values."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._layouts import for_kernels
from .._noise import gaps
from .._noise.finishing import finish
from .._noise.model import Planes
from .._noise.stack import NoiseStack
from .._noise.whitening import Whitening

Stack = NDArray[Any]  # (n, H, W, C)

# Regions start on multiples of this, so that their half-size grids agree.
ALIGNMENT = 16


class Span(NamedTuple):
    """A region along one axis."""

    written: slice
    read: slice  # that, with its halo
    inner: slice  # where the first lies within the second


def spans_between(cuts: Iterable[int], halo: int) -> list[Span]:
    """Return the regions from each cut to the next."""
    regions = []
    for start, stop in pairwise(cuts):
        first = max(start - halo, 0)
        inner = slice(start - first, stop - first)
        regions.append(Span(slice(start, stop), slice(first, stop + halo), inner))
    return regions


def spans(length: int, most: int, halo: int, alignment: int = ALIGNMENT) -> list[Span]:
    """Cut an axis into nearly equal regions, of about ``most`` or less."""
    count = -(-length // most)
    cuts = [i * length // count // alignment * alignment for i in range(count)]
    return spans_between([*cuts, length], halo)


class Region:
    """Images whose masked and stray pixels are covered while they are denoised."""

    def __init__(self, images: Stack, noise: NoiseStack, published: bool) -> None:
        self._given, self._published = for_kernels(images), published
        self.pixels, self.hidden = gaps.cover(self._given, None if published else noise)
        # Whatever sigma says, a constant channel has no noise.
        varies = ~gaps.constant_channels(self.pixels)
        self.noise = noise._replace(sigma=noise.sigma * varies)

    def result(
        self,
        whitening: Whitening,
        change: Planes,
        corner: tuple[int, int],
        part: slice = slice(None),
    ) -> Stack:
        """Return some of the images, with a change to their whitened planes."""
        result = finish(whitening, change, corner, self._published)
        if self.hidden is not None:
            given = np.ma.getdata(self._given)
            np.copyto(result, given[part], where=self.hidden[part])
        return result

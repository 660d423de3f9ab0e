"""The search of a volume, a tile of references at a time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Indices, Singles
from .._engine.tiling import Grid, lay_out
from .._kernels import simd
from .._workers import Workers

_TILE = (4, 10, 10)  # references through the planes, down and across
_WIDEST = 256  # pixels that those may span
_MOST_ROOM = 1 << 28  # pixels that a tile reads; the kernel counts them in 32 bits
_PADDING = 48  # the most that it adds to a side
# As powers of 2: the size that the largest value is given, and that at which a code is
# cut off. Sums of their squares fit float32.
_TOP, _CUT = 25, 45


class Tile(NamedTuple):
    """Some references, and the part of the volume in which their neighbours lie."""

    box: tuple[slice, ...]  # that part
    references: NDArray[np.int32]  # (groups, 3), in the box
    corners: NDArray[np.int32]  # (groups, 3): the first candidate of each

    @property
    def origin(self) -> list[int]:
        """Where the box begins."""
        return [span.start for span in self.box]


def _comparable(pixels: Array) -> Singles:
    """Return pixels in float32, with their differences as exact as can be.

    A code for missing data, however large or common, must not cost the others' digits.
    """
    values = pixels.astype(np.float64, order="C")
    for channel in values:
        channel -= np.clip(0, channel.min(), channel.max())
    sizes = np.abs(values)
    largest = sizes.max()
    second = sizes.max(where=sizes < largest, initial=0)
    is_code = 0 < second < largest / 2 ** (_CUT - _TOP)
    exponent = np.frexp(second if is_code else largest)[1]
    with np.errstate(over="ignore"):
        np.ldexp(values, _TOP - exponent, out=values)
    return values.clip(-(2.0**_CUT), 2.0**_CUT).astype(np.float32)


class Search:
    """Finds the groups of a volume (channels, planes, rows, columns)."""

    def __init__(self, guide: Array, grids: Sequence[Grid], n_neighbors: int) -> None:
        self.guide = guide
        self.axes = [
            lay_out(length, 0, grid, 0, min(count * grid.stride, _WIDEST))
            for length, grid, count in zip(guide.shape[1:], grids, _TILE, strict=True)
        ]
        planes, rows, columns = (axis.room for axis in self.axes)
        if planes * (rows + _PADDING) * (columns + _PADDING) > _MOST_ROOM:
            raise ValueError("The search is too large to hold. Lower search_radius.")
        self.patch = [axis.patch for axis in self.axes]
        self.candidates = [axis.n_candidates for axis in self.axes]
        self.n_neighbors = min(n_neighbors, prod(self.candidates))
        # The references' starts along each axis.
        self.starts = [np.concatenate(axis.tiles)[:, 0] for axis in self.axes]
        self._tiles = list(product(*(axis.tiles for axis in self.axes)))

    def __len__(self) -> int:
        return len(self._tiles)

    def tile(self, index: int) -> Tile:
        """Return a tile. Its references are in the order of the volume's pixels."""
        places = self._tiles[index]
        box = tuple(
            slice(own[0, 1], own[-1, 1] + axis.n_candidates + axis.patch - 1)
            for own, axis in zip(places, self.axes, strict=True)
        )
        within = [own[:, :2] - own[0, 1] for own in places]
        references, corners = (
            np.stack(np.meshgrid(*(own[:, k] for own in within), indexing="ij"), axis=3)
            for k in (0, 1)
        )
        return Tile(box, references.reshape(-1, 3), corners.reshape(-1, 3))

    def find(self, tile: Tile, workers: Workers) -> Indices:
        """Return positions (groups, neighbours, 3) in a tile's box, nearest first."""
        shape = (len(tile.references), self.n_neighbors)
        positions = np.empty((*shape, 3), np.intp)
        distances = np.empty(shape, np.float32)
        simd.find_neighbors(
            _comparable(self.guide[:, *tile.box]),
            tile.references,
            tile.corners,
            self.patch,
            self.candidates,
            positions,
            distances,
            workers.stop,
        )
        workers.check()
        order = distances.argsort(kind="stable")
        order += self.n_neighbors * np.arange(len(order))[:, None]
        return positions.reshape(-1, 3).take(order, axis=0)

    def find_all(self, n_coordinates: int, workers: Workers) -> Indices:
        """Return the last coordinates of all the groups, in the pixels' order."""
        counts = [len(starts) for starts in self.starts]
        positions = np.empty((*counts, self.n_neighbors, n_coordinates), np.intp)

        def find_in_tile(index: int) -> None:
            tile = self.tile(index)
            found = self.find(tile, workers) + tile.origin
            places = map(np.searchsorted, self.starts, found[:, 0].T)
            positions[*places] = found[..., -n_coordinates:]

        workers.map(find_in_tile, range(len(self)))
        return positions.reshape(-1, *positions.shape[3:])

"""One pass over some planes, cut into tiles for the threads."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Mask, Planes, Singles
from .._kernels import _pixels, simd
from .._workers import Workers
from .plan import Depth, Pass, Search

# The rows of a tile that are in use stay in the second-level cache. The tiling fixes
# the order of the sums, so it must not depend on the number of threads.
TILE_SIDE = 128
# With so many tiles the threads have enough, and half as many spend less on margins.
_PLENTY_OF_TILES = 40
_MOST_SPARES = 3  # tiles that are kept to be used again
VOLUME_TILE = (16, 32, 64)  # planes, rows and columns


class Grid(NamedTuple):
    """The references along one axis, and how far each is searched for."""

    patch: int
    radius: int
    stride: int
    has_extras: bool = False  # There are also references halfway between.

    @classmethod
    def of(cls, search: Search | Depth, length: int) -> Grid:
        """Shrink a search to fit a length, and leave no gap between its references."""
        patch = min(search.patch_size, length)
        has_extras = isinstance(search, Search) and search.extra_detail > 0
        return cls(patch, search.radius, min(search.stride, patch), has_extras)


class Axis(NamedTuple):
    """A search along one axis, cut into tiles."""

    patch: int
    n_candidates: int
    window: Singles
    # For each tile and reference: its start, that of its first candidate, and whether
    # it lies between those of the grid.
    tiles: list[NDArray[np.int32]]
    room: int  # the most pixels that a tile reads


@lru_cache(maxsize=256)
def lay_out(
    length: int, origin: int, grid: Grid, kaiser_beta: float, tile: int
) -> Axis:
    """Place the references on the whole image's grid, and on both edges."""
    patch, radius, stride, has_extras = grid
    last = length - patch
    starts = regular = np.union1d(np.arange(-origin % stride, last, stride), [0, last])
    if has_extras:
        between = np.arange((stride // 2 - origin) % stride, last, stride)
        starts = np.union1d(regular, between)
    n_candidates = min(2 * radius, last) + 1
    # Near an edge the window slides inwards, and so keeps its size.
    firsts = np.clip(starts - n_candidates // 2, 0, last + 1 - n_candidates)
    places = np.column_stack([starts, firsts, ~np.isin(starts, regular)]).astype(
        np.int32
    )
    tiles = np.array_split(places, min(max(round(length / tile), 1), len(places)))
    room = max(int(t[-1, 1] - t[0, 1]) for t in tiles) + n_candidates + patch - 1
    window = np.kaiser(patch, kaiser_beta).astype(np.float32)
    return Axis(patch, n_candidates, window, tiles, room)


def _reach(
    tile: Sequence[NDArray[np.int32]], axes: Sequence[Axis], length: int
) -> tuple[slice, ...]:
    """Return the pixels of a tile's references, in every image or in one volume."""
    deep, *flat = (
        slice(places[0, 0], places[-1, 0] + axis.patch)
        for places, axis in zip(tile, axes, strict=True)
    )
    return deep if length > 1 else slice(None), *flat


def run_pass(
    step: Pass,
    noisy: Planes,
    pilot: Planes,
    guide: Planes,
    variance: Planes,
    origin: tuple[int, int],
    workers: Workers,
    work: float,
    wanted: Mask | None = None,
) -> Planes:
    """Denoise ``noisy`` with groups that are matched on ``guide``.

    ``variance`` has one value for each cell of pixels, ``origin`` is where the planes
    lie in the whole image, and ``work`` is the progress that the pass stands for.
    With ``wanted`` (n, H, W), only references that hold such a pixel get a group.
    """
    n_images, n_channels, height, width = noisy.shape
    search = step.search
    # The images are the planes of one volume if the search reaches through them.
    length = n_images if search.depth.radius else 1
    tall = height * width >= _PLENTY_OF_TILES * TILE_SIDE**2
    sides = VOLUME_TILE if length > 1 else (1, (1 + tall) * TILE_SIDE, TILE_SIDE)
    axes = deep, down, across = (
        lay_out(length, 0, Grid.of(search.depth, length), step.kaiser_beta, sides[0]),
        lay_out(height, origin[0], Grid.of(search, height), step.kaiser_beta, sides[1]),
        lay_out(width, origin[1], Grid.of(search, width), step.kaiser_beta, sides[2]),
    )
    candidates = [axis.n_candidates for axis in axes]
    followed = [min(2 * search.depth.follow_radius + 1, n) for n in candidates[1:]]
    n_candidates = prod(candidates[1:]) + (candidates[0] - 1) * prod(followed)
    n_patches = min(search.n_neighbors, n_candidates)
    n_pixels = prod(axis.patch for axis in axes)
    weights = (1.0, search.chroma_weight, search.chroma_weight)
    # A patch is matched on at least 2 x 2 sums.
    coarsest = max(min(down.patch, across.patch) // 2, 1)
    steps = [
        min(size, coarsest) for size in (search.luma_step, *[search.chroma_step] * 2)
    ]
    n_updated = 1 if step.luma_only else n_channels

    result = np.empty(noisy.shape, np.float32)
    # They hold the rows that one row of tiles reaches, and are used again for the next.
    sums, totals = np.zeros((2, n_images, n_updated, down.room, width), np.float32)
    # What a pixel is if no patch reaches it.
    fallback = pilot if wanted is None else noisy
    tiles = [(z, y, x) for y, z, x in product(down.tiles, deep.tiles, across.tiles)]
    marks = None
    if wanted is not None:
        marks = wanted.view(np.uint8)
        reached = [t for t in tiles if wanted[_reach(t, axes, length)].any()]
        tiles = reached or tiles[:1]
    # No tile reaches above the first row of one before it.
    tops = [0, *(rows[0, 1] for _, rows, _ in tiles), height]
    finish_rows = partial(_pixels.divide, sums, totals, fallback, pilot, result)

    spares: list[simd.Tile] = []

    def run_tile(index: int) -> simd.Tile:
        try:
            tile = spares.pop()
        except IndexError:
            tile = simd.Tile(
                step.make_rule(n_patches, n_pixels),
                n_channels,
                n_patches,
                n_updated,
                n_images // length,
                length,
                [axis.room for axis in axes],
                candidates,
                followed,
                [axis.window for axis in axes],
                weights,
                steps,
                (search.least_detail, search.extra_detail),
                search.chroma_thinning,
                origin,
            )
        tile.run(tiles[index], noisy, pilot, guide, variance, marks, workers.stop)
        workers.check()
        return tile

    def add_tile(index: int, tile: simd.Tile) -> None:
        finish_rows(tops[index], tops[index + 1])
        tile.add_to(sums, totals)
        if len(spares) < _MOST_SPARES:
            spares.append(tile)
        workers.advance(work / len(tiles))

    # Three copies of the pixels, and sums and weights for each image.
    n_layers = 3 * n_channels + 2 * n_updated * (n_images // length)
    n_bytes = 4 * n_layers * deep.room * (down.room + 8) * (across.room + 16)
    workers.run_in_order(run_tile, add_tile, len(tiles), n_bytes)
    finish_rows(*tops[-2:])
    return result

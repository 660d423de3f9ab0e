"""One pass over a stack of planes, cut into tiles for the threads."""

from __future__ import annotations

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import simd
from .._noise.model import Planes
from .._workers import Workers
from .plan import Pass, Search

# A tile with its margins stays in the second-level cache. The tiling fixes the
# order of the sums, so it must not depend on the number of threads.
TILE_SIDE = 128


class Axis(NamedTuple):
    """A search along one axis, shrunk to fit the image."""

    patch: int
    n_candidates: int
    window: NDArray[np.float32]
    # For each tile, the starts of each reference and of its first candidate.
    tiles: list[NDArray[np.int32]]


@lru_cache(maxsize=256)
def lay_out(length: int, origin: int, search: Search, kaiser_beta: float) -> Axis:
    """Place the references on the whole image's grid, and on both edges."""
    patch = min(search.patch_size, length)
    stride = min(search.stride, patch)
    last = length - patch
    starts = np.union1d(np.arange(-origin % stride, last, stride), [0, last])
    n_candidates = min(2 * search.radius, last) + 1
    # Near an edge the window slides inwards, and so keeps its size.
    firsts = np.clip(starts - n_candidates // 2, 0, last + 1 - n_candidates)
    places = np.column_stack([starts, firsts]).astype(np.int32)
    n_tiles = min(max(round(length / TILE_SIDE), 1), len(places))
    window = np.kaiser(patch, kaiser_beta).astype(np.float32)
    return Axis(patch, n_candidates, window, np.array_split(places, n_tiles))


def run_pass(
    step: Pass,
    noisy: Planes,
    pilot: Planes,
    guide: Planes,
    variance: Planes,
    origin: tuple[int, int],
    workers: Workers,
    work: float,
) -> Planes:
    """Denoise ``noisy`` with groups that are matched on ``guide``.

    ``variance`` has one value for each cell of pixels, ``origin`` is where the planes
    lie in the whole image, and ``work`` is the progress that the pass stands for.
    """
    n_images, n_channels, height, width = noisy.shape
    search = step.search
    down = lay_out(height, origin[0], search, step.kaiser_beta)
    across = lay_out(width, origin[1], search, step.kaiser_beta)
    n_patches = min(search.n_neighbors, down.n_candidates * across.n_candidates)
    n_pixels = down.patch * across.patch
    weights = (1.0, search.chroma_weight, search.chroma_weight)
    steps = (search.luma_step, search.chroma_step, search.chroma_step)
    if min(down.patch, across.patch) < 4:
        steps = (1, 1, 1)
    n_updated = 1 if step.luma_only else n_channels

    sums = np.zeros(noisy.shape, np.float32)
    totals = np.zeros((n_images, n_updated, height, width), np.float32)
    tiles = list(product(down.tiles, across.tiles))
    # Once a tile is added, no later one reaches above the next one's first row.
    tops = [rows[0, 1] for rows, _ in tiles] + [height]

    def run_tile(index: int) -> simd.Tile:
        tile = simd.Tile(
            step.make_rule(n_patches, n_pixels),
            n_channels,
            n_patches,
            *tiles[index],
            (down.n_candidates, across.n_candidates),
            (down.window, across.window),
            weights,
            steps,
            origin,
        )
        tile.run(noisy, pilot, guide, variance, n_updated, workers.stop)
        workers.check()
        return tile

    def add_tile(index: int, tile: simd.Tile) -> None:
        tile.add_to(sums, totals)
        if tops[index] < tops[index + 1]:
            done = slice(tops[index], tops[index + 1])
            sums[:, :n_updated, done] /= totals[:, :, done]
            sums[:, n_updated:, done] = pilot[:, n_updated:, done]
        workers.advance(work / len(tiles))

    workers.run_in_order(run_tile, add_tile, len(tiles))
    return sums

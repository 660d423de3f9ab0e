"""Reading groups from a volume, and averaging them back into one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product
from math import prod

import numpy as np

from .._arrays import Array, Floats, Indices
from .._kernels import _patches
from .._workers import Workers
from .search import Search, Tile

# From groups to their estimates, and a weight for each (groups, pixels, patches).
Shrink = Callable[[Array], tuple[Array, Floats]]

_BATCH_VALUES = 1 << 19  # in the groups that are worked on at once


def _batches(n_groups: int, group_values: int) -> list[slice]:
    """Split groups into batches of about one size."""
    count = min(-(-n_groups * group_values // _BATCH_VALUES), n_groups)
    ends = np.linspace(0, n_groups, count + 1).astype(int).tolist()
    return list(map(slice, ends, ends[1:]))


def read_groups(
    volume: Array, positions: Indices, patch: Sequence[int], workers: Workers
) -> Array:
    """Return the groups of a volume of floats."""
    n_groups, n_patches, _ = positions.shape
    groups = np.empty((n_groups, len(volume), prod(patch), n_patches), volume.dtype)

    def read(job: tuple[slice, int]) -> None:
        some, channel = job
        _patches.read_patches(
            volume[channel], positions[some], patch, groups[some, channel]
        )

    batches = _batches(n_groups, prod(patch) * n_patches)
    workers.map(read, list(product(batches, range(len(volume)))))
    return groups


def add_groups(
    groups: Array,
    weights: Floats,
    positions: Indices,
    patch: Sequence[int],
    sums: Floats,
    workers: Workers,
) -> None:
    """Add weighted groups to ``sums``, which has one more channel, for the weights."""

    def add(channel: int) -> None:
        if channel == groups.shape[1]:
            _patches.add_weights(weights, positions, patch, sums[channel])
        else:
            own = groups[:, channel]
            _patches.add_patches(own, weights, positions, patch, sums[channel])

    workers.map(add, range(len(sums)))


def update_mean(mean: Array, totals: Floats, sums: Floats, name: str) -> None:
    """Take more patches into a volume's mean and total weights; ``sums`` is spoilt."""
    with np.errstate(over="ignore", invalid="ignore"):
        sums[:-1] += totals * mean
        totals += sums[-1]
        np.divide(sums[:-1], totals, out=mean, where=sums[-1] > 0)
    if not (np.isfinite(sums).all() and np.isfinite(mean).all()):
        raise ValueError(
            f"{name} contains NaN or infinity, or the values or their weights are too "
            f"large to average in {mean.dtype}."
        )


def shrink_groups(
    shrink: Shrink, volume: Array, search: Search, result: Array, workers: Workers
) -> None:
    """Search, shrink and aggregate. ``result`` stays as it is where no patch counts."""
    patch, totals = search.patch, np.zeros(volume.shape[1:])
    group_values = len(volume) * prod(patch) * search.n_neighbors

    def shrink_tile(index: int) -> tuple[Tile, Floats]:
        tile = search.tile(index)
        positions = search.find(tile, workers)
        pixels = volume[:, *tile.box].astype(result.dtype, order="C")
        sums = np.zeros((len(pixels) + 1, *pixels.shape[1:]))
        for some in _batches(len(positions), group_values):
            groups, weights = shrink(
                read_groups(pixels, positions[some], patch, workers)
            )
            add_groups(groups, weights, positions[some], patch, sums, workers)
        return tile, sums

    def add_tile(_: int, found: tuple[Tile, Floats]) -> None:
        tile, sums = found
        update_mean(result[:, *tile.box], totals[tile.box], sums, "The rule's result")

    workers.run_in_order(shrink_tile, add_tile, len(search))

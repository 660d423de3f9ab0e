"""A map of how the noise level changes across a picture."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, Floats


@dataclass(frozen=True, eq=False)
class NoiseMap:
    """The level at each place, as a multiple of sigma."""

    # (h, w, 1 or C): at the centres of equal cells, which may be the pixels themselves.
    values: Array
    sides: tuple[int, ...]  # of the picture, in pixels
    # A user's map is large, so it is divided and limited only as it is read.
    unit: Floats | float = 1.0
    most: float = np.inf

    def grid(self, index: Any = ...) -> Floats:
        """Return the level in the cells, or in some of them."""
        with np.errstate(over="ignore"):
            return np.minimum(self.values[index] / self.unit, self.most)

    def at(self, rows: Array, columns: Array) -> Floats:
        """Interpolate the level (rows, columns, 1 or C) at some pixels."""
        (upper, lower, down), (left, right, across) = map(
            _between, (rows, columns), self.values.shape, self.sides
        )
        down, across = down[:, None, None], across[:, None]
        # Only the columns of cells that are needed are read.
        needed, places = np.unique([left, right], return_inverse=True)
        lines = self.grid(np.ix_(upper, needed)) * (1 - down)
        lines += self.grid(np.ix_(lower, needed)) * down
        left, right = places.reshape(2, -1)
        return lines.take(left, 1) * (1 - across) + lines.take(right, 1) * across


def _between(pixels: Array, n_cells: int, side: int) -> tuple[Array, Array, Floats]:
    """Return the cell before and after each pixel, and the share of the second."""
    place = ((pixels + 0.5) * n_cells / side - 0.5).clip(0, n_cells - 1)
    before = place.astype(np.intp)
    return before, np.minimum(before + 1, n_cells - 1), place - before


def as_maps(maps: list[NoiseMap | None]) -> Array:
    """Return the column of a ``NoiseTable`` that holds these maps."""
    return np.array(maps, object)


def median_map(maps: Array) -> NoiseMap | None:
    """Return the median of the maps, if most images have one and share its size."""
    first = next(filter(None, maps), None)
    alike = [one for one in maps if one and first and one.sides == first.sides]
    if not first or 2 * len(alike) <= len(maps):
        return None
    pairs = zip(first.values.shape, first.sides, strict=False)
    rows, columns = ((np.arange(n) + 0.5) * side / n - 0.5 for n, side in pairs)
    return NoiseMap(np.median([one.at(rows, columns) for one in alike], 0), first.sides)


def levels_at(
    maps: Array, origin: tuple[int, int], shape: tuple[int, ...], step: int = 1
) -> Floats:
    """Return the levels for images (n, H, W, C), amid every ``step`` pixels."""
    rows, columns = (
        first + np.arange(0, length, step) + (step - 1) / 2
        for first, length in zip(origin, shape[1:3], strict=True)
    )
    levels = np.ones((len(maps), len(rows), len(columns), shape[3]))
    found = {one: one.at(rows, columns) for one in set(maps) if one}
    for index in np.flatnonzero(maps):
        levels[index] = found[maps[index]][..., : shape[3]]
    return levels

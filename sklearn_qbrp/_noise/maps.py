"""A map of how the noise level changes across a picture."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Floats


@dataclass(frozen=True, eq=False)
class NoiseMap:
    """The level at each place, as a multiple of sigma."""

    # (h, w, 1 or C): at the centres of equal cells, which may be the pixels themselves.
    grid: Array
    sides: tuple[int, ...]  # of the picture, in pixels

    def at(self, rows: Array, columns: Array) -> Floats:
        """Interpolate the level (rows, columns, 1 or C) at some pixels."""
        values = self.grid
        for axis, pixels in enumerate((rows, columns)):
            length = values.shape[axis]
            place = ((pixels + 0.5) * length / self.sides[axis] - 0.5).clip(
                0, length - 1
            )
            below = place.astype(np.intp)
            share = (place - below).reshape(-1, *[1] * (2 - axis))
            above = np.minimum(below + 1, length - 1)
            values = (
                values.take(below, axis) * (1 - share)
                + values.take(above, axis) * share
            )
        return values


def as_maps(maps: list[NoiseMap | None]) -> Array:
    """Return the column of a ``NoiseTable`` that holds these maps."""
    return np.array(maps, object)


def median_map(maps: Array) -> NoiseMap | None:
    """Return the median of the maps, if most images have one and share its size."""
    first = next(filter(None, maps), None)
    alike = [one for one in maps if one and first and one.sides == first.sides]
    if not first or 2 * len(alike) <= len(maps):
        return None
    pairs = zip(first.grid.shape, first.sides, strict=False)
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

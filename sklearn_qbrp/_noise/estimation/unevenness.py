"""Finding out whether the noise level changes across a picture, and mapping it.

The finest detail of each block suggests a map. Texture has fine detail too, so the
network is shown the suggestion, and decides whether to believe it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Floats, Indices
from ..._constants import TUNED
from ..rings import SIDE, quarter_terms, split_blocks
from .blocks import Blocks
from .features import ByPlace
from .sampling import BLOCK

_ORDER = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel()
_COARSE, _FINE = (_ORDER > 0) & (_ORDER < 5), _ORDER > 6
# Times a block's terms, this averages them over each of those.
_SCALES = np.column_stack([_COARSE / _COARSE.sum(), _FINE / _FINE.sum()]).astype("f")
_MOST_BANDS = 24  # that are looked at
_N_ROUNDS = 3
_LEAST_BLOCKS = 48  # for a map


def can_be_mapped(n_blocks: int, sides: tuple[int, ...]) -> bool:
    """Tell whether so many blocks, of an image with these sides, can show a map."""
    return n_blocks >= _LEAST_BLOCKS and min(sides) >= 2 * BLOCK


def _powers(blocks: Blocks) -> tuple[Floats, Floats]:
    """Return each quarter block's log power at those scales, and its brightness."""
    values = blocks.scaled()[0].swapaxes(0, 1)
    values = values.reshape(len(values), -1, BLOCK, BLOCK)
    terms = quarter_terms(values).swapaxes(1, 2).reshape(-1, values.shape[1], SIDE**2)
    powers = np.square(terms) @ _SCALES
    typical: Array = np.median(powers[..., 1], axis=0)
    scale = np.sqrt(typical)
    mix = np.diag(1 / np.where(scale > 0, scale, np.inf))
    if len(mix) >= 3:
        # Detail lies in a few mixtures of the channels, and noise in all of them.
        some = terms[:: len(terms) // 512 + 1, :, _FINE]
        rows = (some.swapaxes(1, 2) @ mix).reshape(-1, len(mix))
        powers, mixtures = np.linalg.eigh(np.einsum("ia,ib->ab", rows, rows))
        kept = len(mix) - len(mix) // 3
        if powers[:kept].sum() > TUNED.maps.least_independent * powers.sum():
            mix = mixtures[:, :kept].T @ mix
    mixed = mix.astype(np.float32) @ terms
    means = (np.square(mixed) @ _SCALES).mean(axis=1, dtype=float).T
    brightness = split_blocks(values).mean(axis=(3, 4), dtype=float).swapaxes(0, 1)
    brightness = brightness.reshape(len(brightness), -1)
    if len(brightness) > 3:
        brightness = brightness.mean(axis=0, keepdims=True)
    return np.log(means + 1e-4), brightness


def _smooth(values: Floats, weights: Floats, cells: Indices, shape: Indices) -> Floats:
    """Average values over a grid. Where they have little weight, from further away."""
    sums = np.array(
        [np.bincount(cells, w, shape.prod()) for w in (weights * values, weights)]
    )
    grid = np.full(shape, np.average(values, weights=weights))
    for width, doubt in zip(TUNED.maps.widths, TUNED.maps.doubts, strict=True):
        down, across = (
            np.exp(-0.5 * (np.subtract.outer(np.arange(n), np.arange(n)) / width) ** 2)
            for n in shape
        )
        total, weight = down @ sums.reshape(2, *shape) @ across
        grid = (total + doubt * grid) / (weight + doubt)
    return grid


def _by_brightness(values: Floats, weights: Floats, brightness: Floats) -> Floats:
    """Return what a curve of each channel's brightness explains of the values."""
    hats = []
    for channel in brightness:
        knots = np.quantile(channel, [0, 0.05, 0.2, 0.5, 0.8, 0.95, 1])
        hats += [np.interp(channel, knots, row) for row in np.eye(len(knots))]
    basis = np.array(hats)
    gram = np.einsum("ai,bi->ab", basis * weights, basis) + 0.1 * np.eye(len(basis))
    return np.linalg.solve(gram, np.einsum("ai,i->a", basis, weights * values)) @ basis


class Detail(NamedTuple):
    """The finest detail in each quarter of a stack's blocks, and where that lies."""

    fine: Floats  # its log power
    weights: Floats  # how far that can be trusted to be noise
    brightness: Floats | None  # (C, quarters), if the noise may depend on it
    cells: Indices  # of a grid, flattened
    shape: Indices  # of that grid

    @classmethod
    def measure(
        cls, blocks: Blocks, corners: Indices, sides: tuple[int, ...], by_light: bool
    ) -> Detail:
        """Measure some bands together. ``corners`` (B, 2) are where the blocks lie."""
        some = blocks.take(slice(0, None, len(blocks.values) // _MOST_BANDS + 1))
        (coarse, fine), brightness = _powers(some)
        side = max(SIDE, np.sqrt(np.prod(sides) / len(corners)) / 2)
        shape = np.ceil(np.divide(sides, side)).astype(np.intp)
        centres = corners[:, None] + SIDE * np.argwhere(np.ones((2, 2))) + SIDE // 2
        cells = (centres.reshape(-1, 2) * shape // sides) @ [shape[1], 1]

        # Texture has more coarse detail for its fine detail than noise has.
        slopes, counted = coarse - fine, blocks.usable_in_most().repeat(4)
        excess = (slopes - np.quantile(slopes[counted], 0.25)).clip(0)
        n_channels = some.values.shape[0] * some.values.shape[2]
        weights = n_channels * counted / (1 + (excess / TUNED.maps.texture) ** 4)
        return cls(fine, weights, brightness if by_light else None, cells, shape)

    def _grid(self, values: Floats, shown: Floats | float = 1) -> Floats:
        return _smooth(values, self.weights * shown, self.cells, self.shape)

    def _light(self, values: Floats) -> Floats:
        if self.brightness is None:
            return np.zeros_like(values)
        return _by_brightness(values, self.weights, self.brightness)

    def by_place(self) -> ByPlace:
        """Return the evidence for a map, as the network takes it."""
        fine, light = self.fine, self._light(self.fine)
        # Brightness can go with the place by chance. Then half of each block predicts
        # the other half better than the brightness does.
        diagonal = np.tile([1.0, 0, 0, 1], len(fine) // 4)
        halves = [
            self._grid(fine, d).flat[self.cells] for d in (diagonal, 1 - diagonal)
        ]
        crossed = np.where(diagonal, halves[1], halves[0])
        rest = fine - light
        rest -= np.average(rest, weights=self.weights)
        errors = np.abs([rest, fine - crossed]) @ self.weights + 1e-9
        levels = np.array([crossed, light, self._grid(rest).flat[self.cells]])
        by_block = levels.reshape(3, -1, 4).mean(axis=2).T
        return ByPlace(by_block, float(np.log(errors[0] / errors[1])))

    def levels(self) -> tuple[Floats, Floats]:
        """Return the map's grid, and the level of each block's pixels (B, 1, 16, 16).

        The place and the brightness are fitted in turn, the place first.
        """
        light, grid = np.zeros_like(self.fine), self._grid(self.fine)
        for _ in range(0 if self.brightness is None else _N_ROUNDS):
            light += self._light(self.fine - light - grid.flat[self.cells])
            grid = self._grid(self.fine - light)
        levels = np.exp((grid - np.max(grid)) / 2)
        levels /= np.sqrt(np.mean(levels.flat[self.cells[self.weights > 0]] ** 2))
        levels = levels.clip(TUNED.maps.least_level)
        own = levels.flat[self.cells].reshape(-1, 1, 2, 2)
        return levels, own.repeat(SIDE, 2).repeat(SIDE, 3)

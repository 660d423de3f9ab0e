"""JPEG's way from pixels to the terms that it rounds, and back.

It turns RGB into a luma and two chromas, may average the chromas over a few pixels, and
takes the cosine transform of each block of 8 x 8 samples.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Floats, Singles
from ..._constants import TUNED
from ..._noise.rings import SIDE, cosines

WHITE, GREY = 255, 128
# From red, green and blue, less GREY.
TO_YCBCR = np.array(
    [
        [0.299, 0.587, 0.114],
        [-0.168736, -0.331264, 0.5],
        [0.5, -0.418688, -0.081312],
    ]
)
DCT = np.kron(cosines(SIDE), cosines(SIDE)).astype(np.float32)


class Tables(NamedTuple):
    """The steps (64,) to which a file's luma and each chroma were rounded."""

    steps: tuple[Floats, ...]
    factors: tuple[int, int]  # the pixels, down and across, in a sample of chroma


class Grid(NamedTuple):
    """Where the blocks of one channel lie."""

    corner: tuple[int, int]  # the pixel at which one of them starts
    factors: tuple[int, int] = (1, 1)  # the pixels in a sample, down and across
    is_smoothed: bool = False  # The decoder interpolated between pairs of samples.

    def moved(self, origin: tuple[int, int]) -> Grid:
        """Return the grid of a part that starts at another pixel."""
        return self._replace(
            corner=(self.corner[0] - origin[0], self.corner[1] - origin[1])
        )

    def margins(self, shape: tuple[int, ...]) -> list[tuple[int, int]]:
        """Return the pixels that a plane lacks of whole blocks, before and after."""
        sides = [SIDE * factor for factor in self.factors]
        return [
            (-start % side, (start - length) % side)
            for start, side, length in zip(self.corner, sides, shape, strict=True)
        ]

    def whole_blocks(self, shape: tuple[int, ...]) -> tuple[slice, ...]:
        """Index the blocks that a plane holds whole."""
        return tuple(
            slice(1 if before else 0, -1 if after else None)
            for before, after in self.margins(shape)
        )

    def samples(self, plane: Singles, decoded: bool = False) -> Singles:
        """Return a plane's samples in whole blocks; ``decoded`` undoes smoothing."""
        samples = np.pad(plane, self.margins(plane.shape), "edge")
        for factor in self.factors:
            if factor == 2 and decoded and self.is_smoothed:
                wide = np.pad(samples, [(1, 1), (0, 0)], "edge")
                inner, outer = wide[1:-1:2] + wide[2::2], wide[:-2:2] + wide[3::2]
                samples = 0.75 * inner - 0.25 * outer
            elif factor > 1:
                samples = samples.reshape(-1, factor, samples.shape[1]).mean(axis=1)
            samples = samples.T
        return samples

    def pixels(
        self, samples: Singles, shape: tuple[int, ...], decoded: bool = False
    ) -> Singles:
        """Repeat samples for a plane of a shape; ``decoded`` smooths as a decoder."""
        for factor in self.factors:
            if factor > 1:
                samples = samples.repeat(factor, axis=0)
            if factor == 2 and decoded and self.is_smoothed:
                wide = np.pad(samples, [(1, 1), (0, 0)], "edge")
                samples = 0.5 * samples + 0.25 * (wide[:-2] + wide[2:])
            samples = samples.T
        (top, _), (left, _) = self.margins(shape)
        return samples[top : top + shape[0], left : left + shape[1]]


def to_terms(samples: Singles) -> Singles:
    """Transform whole blocks of samples to terms (rows, columns, 64)."""
    rows, columns = (length // SIDE for length in samples.shape)
    blocks = samples.reshape(rows, SIDE, columns, SIDE).swapaxes(1, 2)
    return blocks.reshape(rows, columns, SIDE**2) @ DCT


def from_terms(terms: Singles) -> Singles:
    """Undo ``to_terms``."""
    rows, columns, _ = terms.shape
    blocks = (terms @ DCT.T).reshape(rows, columns, SIDE, SIDE)
    return blocks.swapaxes(1, 2).reshape(rows * SIDE, columns * SIDE)


@dataclass(frozen=True, eq=False)
class Coding:
    """All that was found of how a picture was stored."""

    unit: float  # one step of 8 bits, in the picture's values
    matrix: Floats  # from the picture's channels to the luma and the chromas
    grids: tuple[Grid, ...] = ()  # of each of those
    steps: tuple[Floats, ...] = ()  # likewise; (64,) each

    @property
    def level(self) -> float:
        """The level at which its errors are denoised, on the scale of 8 bits."""
        low = self.steps[0].reshape(SIDE, SIDE)[:3, :3].mean()
        return float(TUNED.deblocking.factor * low**TUNED.deblocking.power)

    def planes(self, image: Array) -> Singles:
        """Return the luma and the chromas (C, H, W) of a picture (H, W, C)."""
        values = np.moveaxis(image, 2, 0).astype(np.float32, order="C")
        values = values / np.float32(self.unit) - GREY
        return np.einsum("kc,chw->khw", self.matrix.astype(np.float32), values)

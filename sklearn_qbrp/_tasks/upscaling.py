"""Upscaling: finding the picture that a bicubic filter would reduce to this one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import floor
from typing import NamedTuple

import numpy as np
from PIL import Image

from .._arrays import Batch, Images, Planes
from .._constants import TUNED
from .._data.covering import cover
from .._data.enlarged import enlarged, nearest_lines
from .._data.pixels import kept_type, split_alpha
from .._data.regions import EACH_ALONE, Box, Cut, Region
from .._noise.cells import smooth
from .._noise.kinds import KINDS, Kind
from .._noise.levels import TYPICAL_EXTENT
from .._noise.rings import OPPONENT
from .._noise.table import NoiseTable, root_mean_square
from .._validation import check_number
from .._workers import Workers
from .aliasing import find_aliasing
from .loop import Loop, Schedule
from .task import Piece, Source, Task, each_band_alone

_TUNED = TUNED.upscaling
_CUT = Cut(768, 32)
MOST_FACTOR = 4

Sides = tuple[int, ...]
Window = tuple[float, float, float, float]  # left, top, right and bottom, as in Pillow


def enlarged_sides(sides: Sides, factor: float) -> Sides:
    """Check a factor, and return the height and the width that it gives."""
    if not 1 <= check_number(factor, "factor") <= MOST_FACTOR:
        raise ValueError(
            f"factor must be from 1 to {MOST_FACTOR}, got {factor!r}. To reduce a "
            "picture, or to enlarge it further, resize it with Pillow."
        )
    return tuple(floor(side * factor + 0.5) for side in sides)


def _resized(planes: Planes, shape: Sides, window: Window) -> Planes:
    """Resample a window of planes (1, C, H, W) by Pillow's bicubic filter."""
    size, how = (shape[1], shape[0]), Image.Resampling.BICUBIC
    return np.array([[Image.fromarray(p).resize(size, how, window) for p in planes[0]]])


class SmallPixels:
    """Fits an estimate by adding what its reduced copy lacks of the small picture.

    Parameters
    ----------
    small : (1, C, h, w)
        The small pixels that lie wholly within the estimate.
    window : tuple
        Where those lie, in the estimate's pixels.
    shape : tuple
        The estimate's height and width.
    """

    def __init__(self, small: Planes, window: Window, shape: Sides) -> None:
        self._small, self._window, self._shape = small, window, shape

    def bicubic(self, small: Planes) -> Planes:
        """Enlarge planes like the small ones."""
        (left, top, right, bottom), (height, width) = self._window, small.shape[2:]
        down, across = height / (bottom - top), width / (right - left)
        # The estimate reaches up to one small pixel further.
        first = 1 - left * across, 1 - top * down
        last = first[0] + self._shape[1] * across, first[1] + self._shape[0] * down
        padded = np.pad(small, [(0, 0), (0, 0), (1, 1), (1, 1)], "edge")
        return _resized(padded, self._shape, (*first, *last))

    def __call__(self, estimate: Planes, level: float) -> Planes:
        """Trust the data fully, whatever the level."""
        lacking = self._small - _resized(estimate, self._small.shape[2:], self._window)
        # Reducing and enlarging both soften, so this first undoes that.
        side = -_TUNED.sharpening
        return estimate + self.bicubic(smooth(lacking, [side, 1 - 2 * side, side]))


class Small(NamedTuple):
    """A piece that is ready to be enlarged. Pixels are ``offset + unit * planes``."""

    piece: Piece
    fit: SmallPixels
    plain: Planes  # the bicubic enlargement
    aliasing: float
    offset: float
    unit: float
    workers: Workers


@dataclass(frozen=True)
class Upscale(Task[Small]):
    """Enlarges each image from one height and width to another."""

    schedule: Schedule
    sides: Sides
    new_sides: Sides

    label = "Upscaling"
    n_panes = 3

    def examine(self, images: Images, noise: NoiseTable) -> NoiseTable:
        """Find how aliased each band is."""
        colours = cover(split_alpha(images)[0])
        sigma = root_mean_square(noise.sigma)[: len(colours)] / colours.shape[3] ** 0.5
        return noise.with_finding(self.label, list(map(find_aliasing, colours, sigma)))

    def resized(self, batch: Batch) -> Batch:
        """Repeat each pixel, so that a region holds all that it needs."""
        return enlarged(batch, self.new_sides)

    def copy(self, source: Source) -> Batch:
        """Repeat the pixels."""
        return source.pixels.astype(kept_type(source.pixels.dtype), "K")

    def cuts(self, shape: tuple[int, ...]) -> tuple[Cut, Cut, Cut, Cut]:
        """Take each plane alone, and keep the bands together."""
        return EACH_ALONE, Cut(shape[2]), _CUT, _CUT

    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Yield the colours of each band, and then any alpha."""
        for region in (
            each_band_alone(source, boxes) if self.sides != self.new_sides else ()
        ):
            yield region
            if region.channels.stop < source.pixels.shape[5]:
                yield region._replace(channels=slice(region.channels.stop, None))

    def assumed(self, noise: NoiseTable) -> tuple[NoiseTable, Kind]:
        """Work on the pixels themselves; an earlier task has removed their noise."""
        return noise, KINDS["auto"]

    def transform(self, piece: Piece, workers: Workers) -> Small | None:
        """Pick the small pixels out of the repeated ones."""
        picks, ends = [], []
        rows = zip(
            self.sides, self.new_sides, piece.origin, piece.shape[3:5], strict=True
        )
        for side, new_side, start, length in rows:
            first = -(-start * side // new_side)
            last = (start + length) * side // new_side
            nearest = nearest_lines(side, new_side)[start : start + length]
            picks.append(np.searchsorted(nearest, np.arange(first, last)))
            ends.append([edge * new_side / side - start for edge in (first, last)])
        small = cover(piece.images[:, picks[0][:, None], picks[1]]).astype(float)
        if not np.ptp(small):
            return None
        is_alpha = piece.region.channels.start is not None
        scene = (small.min(), small.max()) if is_alpha else piece.noise.scene[0]
        # A few stars may lie far beyond the scene, and must fit float32 too.
        extent = max(np.ptp(scene), np.ptp(small) / 1000)
        offset, unit = (
            float(np.median(small[:, ::4, ::4])),
            float(extent / TYPICAL_EXTENT),
        )
        planes = np.ascontiguousarray(
            np.moveaxis((small - offset) / unit, 3, 1), np.float32
        )
        aliasing = piece.noise.found[0][self.label][piece.region.box.bands.read.start]
        tap = _TUNED.softening * aliasing
        (top, bottom), (left, right) = ends
        softened = smooth(planes, [tap, 1 - 2 * tap, tap])
        fit = SmallPixels(softened, (left, top, right, bottom), piece.shape[3:5])
        return Small(piece, fit, fit.bicubic(planes), aliasing, offset, unit, workers)

    def restore(self, problem: Small) -> Planes:
        """Denoise, and go back to what reduces to the data, in turn."""
        piece, fit, plain, aliasing, _, _, workers = problem
        loop = Loop(OPPONENT if plain.shape[1] == 3 else np.eye(1), workers)
        change = (
            fit(loop.run(self.schedule.steps(0), plain, fit, piece.work), 0) - plain
        )
        # Little of an aliased picture's detail is worth sharpening.
        return plain + np.float32(1 - _TUNED.held_back * aliasing**2) * change

    def invert(self, problem: Small, estimate: Planes) -> Images:
        """Return pixels, and leave those without data as they were repeated."""
        images = (
            np.moveaxis(estimate, 1, 3).astype(float) * problem.unit + problem.offset
        )
        return np.ma.MaskedArray(images, np.ma.getmask(problem.piece.images))

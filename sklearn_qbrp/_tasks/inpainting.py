"""Inpainting: filling masked pixels from the patches of their own image or stack."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import scipy

from .._arrays import Batch, Floats, Images, Indices, Mask, Planes
from .._constants import TUNED
from .._data.pixels import as_images, count_colours, kept_type
from .._data.regions import SLABS, Box, Cut, Region, group_size, groups
from .._engine.components import find_families
from .._engine.motion import compare
from .._noise.encoding import Encoding, Strength
from .._noise.kinds import KINDS, Kind, kind_of
from .._noise.levels import TYPICAL_EXTENT, noise_levels
from .._noise.rings import RING_SHARES, SMALLEST
from .._noise.table import NoiseTable
from .._workers import Workers
from .loop import ImageLoop, Schedule
from .solving import fill_smoothly
from .task import Piece, Source, Task
from .windows import SQUARE, WINDOWS, by_square, find_windows

# Images up to this area go through the loop whole, and many at a time.
_SMALL = 64 * 64


def _check_something_is_known(source: Source, box: Box) -> None:
    """Refuse holes in a channel of which no plane in a box has any pixel."""
    unknown = np.ma.getmaskarray(source.pixels)[:, box.planes.read]
    if not unknown[:, :, :, ::SQUARE].all(axis=(1, 3, 4)).any():
        return
    overview = np.ma.getdata(source.overview)[:, box.planes.read]
    hopeless = np.asarray(np.isnan(overview).all(axis=(1, 3, 4)))
    wanted = source.to_fill[:, box.planes.written].any(axis=(1, 3, 4))
    for stack, band, channel in np.argwhere(hopeless & wanted)[:1]:
        whole = hopeless[stack, band].all()
        what = "every pixel" if whole else f"all of channel {channel}"
        what += f" of band {band}" if hopeless.shape[1] > 1 else ""
        n_planes = unknown.shape[1]
        what += f" in {n_planes} planes in a row" if n_planes > 1 else ""
        what += f" of image {stack}" if len(hopeless) > 1 else ""
        raise ValueError(
            f"The mask hides {what}, which leaves nothing to fill it from. The mask "
            "must be True only where pixels are missing."
        )


def _scenes(piece: Piece) -> Floats:
    """Return each image's darkest and brightest values (n, 2); planes share them."""
    is_alpha = piece.region.channels.start > 0
    scenes = np.where(is_alpha, 0, piece.noise.scene)
    for index in np.flatnonzero(scenes[:, 0] == scenes[:, 1]):
        known = np.ma.compressed(piece.images[index])
        scenes[index] = (known.min(), known.max()) if len(known) else np.nan
    darkest, brightest = np.moveaxis(scenes.reshape(*piece.shape[:3], 2), 3, 0)
    for ends, extreme in ((darkest, np.fmin), (brightest, np.fmax)):
        shared = extreme.reduce(ends, axis=1, keepdims=True)
        ends[:] = shared
    return np.nan_to_num(scenes)


def _fill_wide_holes(piece: Piece, images: Images, unknown: Mask) -> None:
    """Give the pixels deep in a hole their values in the overview, as though known.

    Where another plane is known, that is the better guide.
    """
    read = piece.region.read
    overview = as_images(piece.source.overview[*read[:3], :, :, read[5]])
    places = np.indices(images.shape[1:3]) + np.reshape(piece.origin, (2, 1, 1))
    in_all_planes = np.asarray(unknown.reshape(piece.shape)[0].all(axis=0))
    for index, channel in np.ndindex(len(images), images.shape[3]):
        squares = overview[index, :, :, channel]
        deep = ~np.ma.getmaskarray(squares)[*(places // SQUARE)]
        deep &= in_all_planes[index % len(in_all_planes), :, :, channel]
        centres = (places[:, deep] + 0.5) / SQUARE - 0.5
        images[index, deep, channel] = scipy.ndimage.map_coordinates(
            squares.data, centres, order=1, mode="nearest"
        )
        unknown[index, deep, channel] = False


def _motion(planes: Planes) -> str:
    """Say how most of a volume's planes move; see ``find_scenes``."""
    power = np.full(len(RING_SHARES), TUNED.inpainting.fill_error**2)
    in_place, at_best, _ = compare(planes.mean(axis=1), power)
    if np.median(in_place) < TUNED.motion.steady:
        return "steady"
    return "moving" if np.median(at_best) < TUNED.motion.cut else ""


def _families(planes: Planes, unknown: Mask, n_bands: int) -> list[Indices]:
    """Group the channels that are filled together: colours, or related bands."""
    channels = np.arange(planes.shape[1])
    if n_bands == 1:
        return [channels]
    scaled = planes / np.float32(TUNED.inpainting.fill_error)
    # Away from known pixels, the smooth fill has no detail to compare.
    scaled[scipy.ndimage.minimum_filter(unknown, (1, 1, 7, 7))] = np.nan
    return find_families(scaled, np.ones((1, n_bands, 1, 1), np.float32), channels)


class KnownPixels:
    """Fits an estimate by putting the known values back."""

    def __init__(self, known: Planes, unknown: Mask) -> None:
        self._known, self._holes = known, np.flatnonzero(unknown)

    def __call__(self, estimate: Planes, level: float) -> Planes:
        """Keep the estimate in the holes alone, whatever its level."""
        result = self._known.copy()
        result.put(self._holes, estimate.take(self._holes))
        return result


class Holed(NamedTuple):
    """A piece that is ready to be filled. The arrays are (planes, channels, H, W)."""

    piece: Piece
    loop: ImageLoop
    known: Planes  # with anything in the holes
    unknown: Mask
    near: Mask  # the unknown values that the overview has not filled


@dataclass(frozen=True)
class Inpaint(Task[Holed]):
    """Fills the holes, by denoising and putting the known pixels back in turn."""

    schedule: Schedule

    label = "Inpainting"
    reads_overview = True

    def cuts(self, shape: tuple[int, ...]) -> tuple[Cut, Cut, Cut, Cut]:
        """Keep all the bands together, and a slab of the planes."""
        return SLABS, Cut(shape[2]), WINDOWS, WINDOWS

    def copy(self, source: Source) -> Batch:
        """Keep the mask of those pixels alone that are not to be filled."""
        pixels = source.pixels
        result = np.ma.getdata(pixels).astype(kept_type(pixels.dtype), "K")
        left = np.ma.getmaskarray(pixels) & ~source.to_fill
        return np.ma.MaskedArray(result, left) if left.any() else result

    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Yield windows around the holes, in the colours and then in the alpha."""
        shape, n_colours = source.pixels.shape, count_colours(source.pixels.shape[5])
        size = group_size(shape) if prod(shape[3:5]) <= _SMALL else 1
        levels = noise_levels(source.noise, 1).reshape(shape[0], -1).max(axis=1)
        colours, alpha = slice(0, n_colours), slice(n_colours, None)
        for box, channels in product(boxes, (colours, alpha)):
            _check_something_is_known(source, box)
            holes = source.to_fill[Region(slice(None), box, channels).written]
            # One mask that was broadcast to every channel need be read only once.
            holes = holes[..., :1] if holes.strides[5] == 0 else holes
            damaged = np.flatnonzero(holes.any(axis=(1, 2, 3, 4, 5)))
            for stacks in groups(damaged, levels, size):
                windows = [box] if size > 1 else find_windows(holes[stacks][0], box)
                yield from (Region(stacks, window, channels) for window in windows)

    def assumed(self, noise: NoiseTable) -> tuple[NoiseTable, Kind]:
        """Fill the pixels as they are, and leave their noise to a later task."""
        return kind_of(noise).linear(noise), KINDS["auto"]

    def transform(self, piece: Piece, workers: Workers) -> Holed:
        """Fill the widest holes from the overview, and encode."""
        _, n_planes, n_bands = piece.shape[:3]
        missing, scenes = np.ma.getmaskarray(piece.images), _scenes(piece)
        centre = scenes.mean(axis=1).astype(piece.images.dtype)[:, None, None, None]
        images = np.where(missing, centre, np.ma.getdata(piece.images))
        near = missing.copy()
        is_large = prod(images.shape[1:3]) > _SMALL
        if is_large and by_square(np.logical_and, np.moveaxis(near, 0, 2)).any():
            _fill_wide_holes(piece, images, near)

        # The loop removes no noise of the data's, so the unit is half the extent.
        unit = np.maximum(np.diff(scenes) / 2, 2 * SMALLEST).repeat(images.shape[3], 1)
        scale = NoiseTable.white(unit, scenes)
        encoding = Encoding(images, scale, Strength(), piece.origin, workers, n_planes)
        loop = ImageLoop(encoding, TYPICAL_EXTENT / 2, n_bands)
        known = loop.data()
        unknown, near = (
            np.moveaxis(mask, 3, 1).reshape(known.shape) for mask in (missing, near)
        )
        return Holed(piece, loop, known, unknown, near)

    def restore(self, problem: Holed) -> Planes:
        """Start from a smooth fill, and let the loop carry edges and textures in."""
        piece, loop, known, unknown, near = problem
        _, n_planes, n_bands = piece.shape[:3]
        # The sheet may overshoot, but nothing is to lie beyond all that is known.
        space = (0, 2, 3) if n_planes > 1 else (2, 3)
        least = np.where(near, np.inf, known).min(space, keepdims=True)
        most = np.where(near, -np.inf, known).max(space, keepdims=True)
        ends = np.nan_to_num([least, most], posinf=0, neginf=0)
        fill_smoothly(known, np.ascontiguousarray(near), n_planes > 1)
        known.clip(*ends, out=known)

        is_alpha = piece.region.channels.start > 0
        level = 0 if is_alpha else float(np.median(noise_levels(piece.noise, 1)))
        for family in _families(known, unknown, n_bands):
            start, holes = known.take(family, axis=1), unknown.take(family, axis=1)
            # Patches have nothing to hold on to in a plane that is wholly missing.
            holes &= ~holes.all(axis=(1, 2, 3), keepdims=True) | (n_planes == 1)
            if holes.any():
                motion = _motion(start) if n_planes > 1 else ""
                steps = self.schedule.steps(level, motion)
                work = piece.work * len(family) / known.shape[1]
                fit, wanted = KnownPixels(start, holes), holes.any(axis=1)
                known[:, family] = loop.run(
                    steps, start, fit, work, np.ascontiguousarray(wanted)
                )
        return known.clip(*ends, out=known)

    def invert(self, problem: Holed, estimate: Planes) -> Images:
        """Decode the holes alone."""
        piece = problem.piece
        holes = as_images(piece.source.to_fill[piece.region.read])
        return np.ma.MaskedArray(problem.loop.decode(estimate), ~holes)

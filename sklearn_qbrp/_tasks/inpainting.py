"""Inpainting: filling the masked pixels of each image from its own patches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import scipy

from .._arrays import Batch, Floats, Images, Mask, Planes
from .._data.pixels import as_images, count_colours, kept_type
from .._data.regions import EACH_ALONE, GROUP_PIXELS, Box, Cut, Region, groups
from .._noise.encoding import Encoding, Strength
from .._noise.kinds import on_linear_scale
from .._noise.levels import TYPICAL_EXTENT, noise_levels
from .._noise.rings import SMALLEST
from .._noise.table import NoiseTable
from .._workers import Workers
from .loop import Loop, Schedule
from .solving import fill_smoothly
from .task import Piece, Source, Task
from .windows import SQUARE, WINDOWS, by_square, find_windows

# Images up to this area go through the loop whole, and many at a time.
_SMALL = 64 * 64


def _check_something_is_known(source: Source) -> None:
    unknown = np.ma.getmaskarray(source.pixels)
    if not unknown[:, :, :, ::SQUARE].all(axis=(3, 4)).any():
        return
    hopeless = np.asarray(np.isnan(np.ma.getdata(source.overview)).all(axis=(3, 4)))
    for index in np.argwhere(hopeless & source.to_fill.any(axis=(3, 4)))[:1]:
        whole = hopeless[*index[:3]].all()
        what = "every pixel" if whole else f"all of channel {index[3]}"
        names = zip(("image", "plane", "band"), index, hopeless.shape, strict=False)
        where = "".join(f" of {name} {i}" for name, i, n in [*names][::-1] if n > 1)
        raise ValueError(
            f"The mask hides {what}{where}, which leaves nothing to fill it from: each "
            "plane and band is filled from its own pixels. The mask must be True only "
            "where pixels are missing."
        )


def _scenes(piece: Piece) -> Floats:
    """Return each image's darkest and brightest values, (n, 2)."""
    is_alpha = piece.region.channels.start > 0
    scenes = np.where(is_alpha, 0, on_linear_scale(piece.noise).scene)
    for index in np.flatnonzero(scenes[:, 0] == scenes[:, 1]):
        if len(known := np.ma.compressed(piece.images[index])):
            scenes[index] = known.min(), known.max()
    return scenes


def _fill_wide_holes(piece: Piece, image: Images, unknown: Mask) -> None:
    """Give the pixels deep in a hole their values in the overview, as though known."""
    read = piece.region.read
    overview = piece.source.overview[*read[:3], :, :, read[5]][0, 0, 0]
    places = np.indices(image.shape[:2]) + np.reshape(piece.origin, (2, 1, 1))
    for channel, squares in enumerate(np.moveaxis(overview, 2, 0)):
        deep = ~np.ma.getmaskarray(squares)[*(places // SQUARE)]
        centres = (places[:, deep] + 0.5) / SQUARE - 0.5
        image[deep, channel] = scipy.ndimage.map_coordinates(
            squares.data, centres, order=1, mode="nearest"
        )
        unknown[deep, channel] = False


@dataclass(frozen=True)
class Inpaint(Task):
    """Fills the holes, by denoising and putting the known pixels back in turn."""

    schedule: Schedule

    label = "Inpainting"
    reads_overview = True

    def cuts(self, shape: tuple[int, ...]) -> tuple[Cut, Cut, Cut, Cut]:
        """Take each plane and each band alone."""
        return EACH_ALONE, EACH_ALONE, WINDOWS, WINDOWS

    def copy(self, source: Source) -> Batch:
        """Keep the mask of those pixels alone that are not to be filled."""
        pixels = source.pixels
        result = np.ma.getdata(pixels).astype(kept_type(pixels.dtype), "K")
        if source.holes is None:
            return result
        return np.ma.MaskedArray(result, np.ma.getmaskarray(pixels) & ~source.holes)

    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Yield windows around the holes, in the colours and then in the alpha."""
        _check_something_is_known(source)
        shape, n_colours = source.pixels.shape, count_colours(source.pixels.shape[5])
        size = GROUP_PIXELS // prod(shape[3:5]) if prod(shape[3:5]) <= _SMALL else 1
        levels = noise_levels(source.noise, 1).reshape(shape[:3])
        colours, alpha = slice(0, n_colours), slice(n_colours, None)
        for box, channels in product(boxes, (colours, alpha)):
            holes = source.to_fill[Region(slice(None), box, channels).written][:, 0, 0]
            # One mask that was broadcast to every channel need be read only once.
            holes = holes[..., :1] if holes.strides[3] == 0 else holes
            damaged = np.flatnonzero(holes.any(axis=(1, 2, 3)))
            level = levels[:, box.planes.written.start, box.bands.written.start]
            for stacks in groups(damaged, level, size):
                windows = [box] if size > 1 else find_windows(holes[stacks][0], box)
                yield from (Region(stacks, window, channels) for window in windows)

    def restore(self, piece: Piece, workers: Workers) -> Images:
        """Start from a smooth fill, and let the loop carry edges and textures in."""
        missing, (low, high) = np.ma.getmaskarray(piece.images), _scenes(piece).T / 2
        centre = (low + high).astype(piece.images.dtype)[:, None, None, None]
        images = np.where(missing, centre, np.ma.getdata(piece.images))
        near = missing.copy()  # the missing pixels that have known ones nearby
        if near[0, ..., 0].size > _SMALL and by_square(np.logical_and, near[0]).any():
            _fill_wide_holes(piece, images[0], near[0])

        # The loop removes no noise of the data's, so the unit is half the extent.
        unit = np.maximum(high - low, 2 * SMALLEST)[:, None].repeat(images.shape[3], 1)
        scale = NoiseTable.white(unit, 2 * np.column_stack([low, high]))
        loop = Loop(
            Encoding(images, scale, Strength(), piece.origin, workers),
            TYPICAL_EXTENT / 2,
        )
        known, (unknown, near) = (
            loop.data(),
            np.moveaxis(np.array([missing, near]), 4, 2),
        )
        # The sheet may overshoot, but nothing is to lie beyond all that is known.
        least = np.where(near, np.inf, known).min(axis=(2, 3), keepdims=True)
        most = np.where(near, -np.inf, known).max(axis=(2, 3), keepdims=True)
        ends = np.nan_to_num([least, most], posinf=0, neginf=0)
        fill_smoothly(known, np.ascontiguousarray(near))
        known.clip(*ends, out=known)
        places = np.flatnonzero(unknown)

        def put_known_back(estimate: Planes, _: float) -> Planes:
            result = known.copy()
            result.put(places, estimate.take(places))
            return result

        is_alpha = piece.region.channels.start > 0
        level = 0 if is_alpha else noise_levels(piece.noise, 1)[0]
        wanted = np.ascontiguousarray(unknown.any(axis=1))
        steps = self.schedule.steps(level)
        filled = loop.run(steps, known, put_known_back, piece.work, wanted)
        result = loop.decode(filled.clip(*ends))
        holes = as_images(piece.source.to_fill[piece.region.read])
        return np.ma.MaskedArray(result, ~holes)

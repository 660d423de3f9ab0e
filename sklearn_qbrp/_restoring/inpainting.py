"""Filling the masked pixels of stacks of images."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from .._denoising.options import Options
from .._engine.levels import TYPICAL_EXTENT, noise_levels
from .._engine.regions import Span, Stack, spans_between
from .._engine.stacks import STACK_PIXELS
from .._layouts import for_kernels, kept_type, split_alpha
from .._noise.gaps import Mask
from .._noise.model import Floats, Planes
from .._noise.stack import NoiseStack
from .._workers import Workers
from .loop import Schedule, alternate
from .solving import fill_smoothly
from .units import Units
from .windows import SQUARE, by_square, find_windows

# Images up to this area go through the loop whole, and many at a time.
_SMALL = 64 * 64


def _units(scene: Floats, images: Stack) -> Units:
    """Give each image's scene the extent of a typical photograph."""
    low, high = scene.T.copy()
    for index in np.flatnonzero(low == high):
        values = images[index].compressed()
        low[index], high[index] = values.min(), values.max()
    step = np.maximum((high / 2 - low / 2) / (TYPICAL_EXTENT / 2), np.finfo(float).tiny)
    return Units(*(a[:, None, None, None] for a in (low / 2 + high / 2, step)))


@dataclass
class _Damaged:
    """Masked images (n, H, W, C) that share their windows and their noise level."""

    images: Stack
    units: Units
    level: float

    def read(self, rows: slice, columns: slice) -> tuple[Stack, Mask]:
        part = self.images[:, rows, columns]
        return for_kernels(np.ma.filled(part, 0)), np.ma.getmaskarray(part)

    @cached_property
    def _far_fill(self) -> tuple[Planes, Mask]:
        """A smooth fill of one large image by squares, and those deep in a hole."""
        sums, counts = [], []
        for top in range(0, self.images.shape[1], 8 * SQUARE):
            pixels, unknown = self.read(slice(top, top + 8 * SQUARE), slice(None))
            values = np.moveaxis(self.units.planes(pixels)[0], 0, 2) * ~unknown[0]
            sums.append(by_square(np.add, values))
            counts.append(by_square(np.add, (~unknown[0]).astype(np.float32)))
        total, count = (np.moveaxis(np.vstack(a), 2, 0)[None] for a in (sums, counts))
        means = np.ascontiguousarray(total / np.maximum(count, 1), np.float32)
        fill_smoothly(means, count == 0)
        return means, scipy.ndimage.minimum_filter(count == 0, (1, 1, 3, 3))

    def start(self, planes: Planes, unknown: Mask, corner: tuple[int, int]) -> None:
        """Fill a window smoothly. Deep in a hole, it follows the whole image's fill."""
        pixels = np.moveaxis(unknown[0], 0, 2)
        if planes[0, 0].size > _SMALL and by_square(np.logical_and, pixels).any():
            means, deep = self._far_fill
            places = np.indices(planes.shape[2:]) + np.reshape(corner, (2, 1, 1))
            deep = deep[..., *(places // SQUARE)]
            for plane, squares, far in zip(planes[0], means[0], deep[0], strict=True):
                centres = (places[:, far] + 0.5) / SQUARE - 0.5
                plane[far] = scipy.ndimage.map_coordinates(
                    squares, centres, None, 1, "nearest"
                )
            unknown = unknown & ~deep
        # The sheet may overshoot, but nothing is to lie beyond all that is known.
        low = np.where(unknown, np.inf, planes).min(axis=(2, 3), keepdims=True)
        high = np.where(unknown, -np.inf, planes).max(axis=(2, 3), keepdims=True)
        fill_smoothly(planes, unknown)
        planes.clip(*np.nan_to_num([low, high], posinf=0, neginf=0), out=planes)


class _Job(NamedTuple):
    damaged: _Damaged
    down: Span
    across: Span
    holes: Mask  # what is to be written, for the whole images
    out: Stack
    members: slice | NDArray[np.intp]  # of ``out``


def _jobs(
    images: Stack, holes: Mask, scene: Floats, levels: Floats, out: Stack
) -> Iterator[_Job]:
    # One mask that was broadcast to every channel need be read only once.
    holes = holes[..., :1] if holes.strides[3] == 0 else holes
    area, damaged = images.shape[1] * images.shape[2], holes.any(axis=(1, 2, 3))
    size = STACK_PIXELS // area if area <= _SMALL else 1
    whole = [spans_between([0, side], 0)[0] for side in images.shape[1:3]]
    for level in np.unique(levels[damaged]):
        members = np.flatnonzero(damaged & (levels == level))
        for start in range(0, len(members), size):
            chosen = members[start : start + size]
            index = chosen if size > 1 else slice(chosen[0], chosen[0] + 1)
            part = _Damaged(images[index], _units(scene[index], images[index]), level)
            for down, across in [whole] if size > 1 else find_windows(holes[chosen[0]]):
                yield _Job(part, down, across, holes[index], out, index)


def _check_something_is_known(unknown: Mask, holes: Mask) -> None:
    if not unknown[:, ::SQUARE].all(axis=(1, 2)).any():
        return
    hopeless = unknown.all(axis=(1, 2)) & holes.any(axis=(1, 2))
    for index, channel in np.argwhere(hopeless)[:1]:
        what = "every pixel" if unknown[index].all() else f"all of channel {channel}"
        where = f" of image {index}" * (len(unknown) > 1)
        raise ValueError(
            f"The mask hides {what}{where}, which leaves nothing to fill it from. "
            "It must be True only where pixels are missing."
        )


@dataclass(frozen=True)
class Inpainting(Options):
    """Fills the masked pixels, and then denoises the images that have noise."""

    schedule: Schedule
    # For a single stack: those of its masked pixels that are to be filled.
    only: Mask | None = None

    task = "Inpainting"

    def run(
        self, stacks: list[Stack], noises: list[NoiseStack], workers: Workers
    ) -> list[Stack]:
        """Return stacks that have no mask, but for what ``only`` leaves."""
        results: list[Stack] = []
        jobs: list[_Job] = []
        for stack, noise in zip(stacks, noises, strict=True):
            results.append(np.ma.getdata(stack).astype(kept_type(stack.dtype), "K"))
            if np.ma.is_masked(stack):
                jobs += self._plan_jobs(stack, noise, results[-1])
        noisy = any(noise.sigma.any() for noise in noises)
        work = sum(stack[..., 0].size for stack in stacks)
        share = work / max(len(jobs), 1) * (0.9 if noisy else 1)
        workers.spread(lambda job: self._fill(job, workers, share), jobs)
        if self.only is not None:
            left = np.ma.getmaskarray(stacks[0]) & ~self.only
            results = [np.ma.MaskedArray(results[0], left)]
        return super().run(results, noises, workers) if noisy else results

    def _plan_jobs(self, stack: Stack, noise: NoiseStack, out: Stack) -> Iterator[_Job]:
        unknown = np.ma.getmaskarray(stack)
        holes = unknown if self.only is None else self.only
        _check_something_is_known(unknown, holes)
        (images, alpha), (in_images, in_alpha), (to_images, to_alpha) = map(
            split_alpha, (stack, holes, out)
        )
        levels = noise_levels(noise, 1)
        yield from _jobs(images, in_images, noise.scene, levels, to_images)
        if alpha is not None and in_alpha is not None and to_alpha is not None:
            yield from _jobs(alpha, in_alpha, 0 * noise.scene, 0 * levels, to_alpha)

    def _fill(self, job: _Job, workers: Workers, work: float) -> None:
        damaged, down, across, holes, out, members = job
        pixels, hidden = damaged.read(down.read, across.read)
        known, unknown = damaged.units.planes(pixels), np.moveaxis(hidden, 3, 1).copy()
        damaged.start(known, unknown, (down.read.start, across.read.start))
        places = np.flatnonzero(unknown)

        def restore_known(estimate: Planes, _: float) -> Planes:
            result = known.copy()
            result.put(places, estimate.take(places))
            return result

        filled = alternate(
            known,
            restore_known,
            self.schedule,
            damaged.level,
            np.ones(pixels.shape[3]),
            workers,
            work,
            np.asarray(unknown.any(axis=1)),
        )
        ends = (reduce(known, (2, 3), keepdims=True) for reduce in (np.min, np.max))
        filled = filled.clip(*ends)[:, :, down.inner, across.inner]
        place = (members, down.written, across.written)
        out[place] = np.where(
            holes[:, down.written, across.written],
            damaged.units.pixels(filled, out.dtype),
            out[place],
        )

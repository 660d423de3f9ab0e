"""Denoising cubes (planes, H, W, C), a part at a time.

A cube's noise has a row for each of its images; see ``as_images``. The parts depend on
its shape alone, so a cube in chunks gets the result of one in memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._constants import TUNED
from .._layouts import as_cube, as_images, kept_type, split_alpha
from .._noise.model import Planes
from .._noise.stack import NoiseStack
from .._noise.whitening import Strength, Whitening
from .._workers import Workers
from .bands import run_bands
from .levels import noise_levels
from .motion import find_scenes
from .passes import run_plan
from .plan import Method
from .regions import Region, Span, Stack, spans

SLAB = 32  # planes in a part, at most
HALOS = (4, 24, 24)  # by which parts overlap: planes, rows and columns
# The values in a part, which bound the memory, unless its side would be less than this.
PART_VALUES, _LEAST_SIDE = 10_000_000, 128


def slabs(n_planes: int) -> list[Span]:
    """Cut the planes of a cube into parts."""
    return spans(n_planes, SLAB, HALOS[0], alignment=1)


def cube_spans(shape: tuple[int, ...]) -> list[list[Span]]:
    """Cut a cube through its planes, down and across."""
    area = PART_VALUES / (shape[3] * (SLAB if shape[0] > 1 else 1))
    side = int(np.clip(np.sqrt(area), _LEAST_SIDE, 2048))
    return [slabs(shape[0]), *(spans(n, side, HALOS[1]) for n in shape[1:3])]


class CubeDenoiser(NamedTuple):
    """A method with its settings, for cubes of colours or of bands."""

    method: Method
    strength: Strength
    bands: bool
    workers: Workers

    def denoise(self, cube: Stack, noise: NoiseStack) -> Stack:
        """Denoise a cube, and copy its alpha and its mask."""
        result = cube.astype(kept_type(cube.dtype), "K")
        for part in product(*cube_spans(cube.shape)):
            written, read, _ = zip(*part, strict=True)
            rows = noise.of_planes(read[0], len(cube))
            self.denoise_part(cube[read], rows, part, result[written])
        return result

    def denoise_part(
        self, pixels: Stack, noise: NoiseStack, part: Sequence[Span], out: Stack
    ) -> None:
        """Write the inner pixels of a part, which was read with its halos."""
        out = np.ma.getdata(out)
        if not self.bands:
            pixels, out = split_alpha(pixels)[0], split_alpha(out)[0]
        region = Region(as_images(pixels, self.bands), noise, published=False)
        deep, down, across = part
        corner = (down.read.start, across.read.start)
        each = len(region.pixels) // len(pixels)
        for start, stop in pairwise(_noise_steps(region.noise, len(pixels))):
            first, last = max(start, deep.inner.start), min(stop, deep.inner.stop)
            if first >= last:
                continue
            # To be matched with each other, the planes must be whitened alike.
            middle = (first + last) // 2 * each + np.arange(each)
            shared = region.noise.take(np.tile(middle, stop - start))
            rows = slice(start * each, stop * each)
            whitening = Whitening(
                region.pixels[rows], shared, self.strength, self.workers, stop - start
            )
            work = (last - first) * out[0, ..., 0].size
            change = self._change(whitening, each, corner, work)
            result = as_cube(
                region.result(whitening, change, corner, rows), stop - start
            )
            kept = result[first - start : last - start, down.inner, across.inner]
            out[first - deep.inner.start : last - deep.inner.start] = kept

    def _change(
        self, whitening: Whitening, each: int, corner: tuple[int, int], work: float
    ) -> Planes:
        """Return the change to whitened planes, of which each has ``each`` images."""
        levels = noise_levels(whitening.noise, max(whitening.strength))[:each]
        planes, variance = whitening.encode()
        shape = planes.shape
        true_share = whitening.true_share(planes)[:, 0].reshape(-1, each).mean(axis=0)
        planes, variance, pooled = (
            array.reshape(len(array) // each, -1, *array.shape[2:])
            for array in (planes, variance, whitening.pooled_variance(planes, variance))
        )

        def run(
            level: float, noisy: Planes, variance: Planes, pooled: Planes, share: float
        ) -> Planes:
            true_variance = float(true_share.min() * variance[:, 0].mean())
            scenes = find_scenes(noisy[:, 0], true_variance)
            results = [
                run_plan(
                    self.method.make_plan(level, motion),
                    noisy[scene],
                    variance[scene],
                    corner,
                    self.workers,
                    work * share * len(noisy[scene]) / len(noisy),
                    pooled=pooled[scene],
                )
                for scene, motion in scenes
            ]
            return np.concatenate(results) if len(results) > 1 else results[0]

        if not levels.any():
            self.workers.advance(work)
            return np.zeros(shape, np.float32)
        if self.bands:
            change = run_bands(
                planes, variance, pooled, levels, true_share, run, self.workers
            )
        else:
            change = run(levels[0], planes, variance, pooled, 1)
        change -= planes
        return change.reshape(shape)


def _noise_steps(noise: NoiseStack, n_planes: int) -> NDArray[np.intp]:
    """Return the planes at which the noise changes, with 0 and ``n_planes``."""
    sigma = noise.sigma.reshape(n_planes, -1)
    low, high = np.sort([sigma[:-1], sigma[1:]], axis=0)
    steps = (low < high / TUNED.planes.most_step).any(axis=1)
    return np.flatnonzero([True, *steps, True])

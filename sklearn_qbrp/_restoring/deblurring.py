"""Undoing a known blur, in stacks of images."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
import scipy

from .._constants import TUNED
from .._denoising.options import Options
from .._engine.levels import TYPICAL_EXTENT
from .._engine.regions import Region, Span, Stack, spans
from .._layouts import kept_type, split_alpha
from .._noise.gaps import Mask, constant_channels
from .._noise.model import Floats, Planes, root_mean_square
from .._noise.stack import NoiseStack
from .._workers import Workers
from .loop import Schedule, alternate
from .psf import check_fits
from .solving import descend
from .units import Units

# A larger image is done a region at a time. Regions overlap by a kernel and this.
_REGION_SIDE, _HALO = 1024, 24
_GAP = 4  # pixels between the margins of opposite edges
_ROUNDING = 12**-0.5  # the standard deviation of rounding to integers
_MOST_RANGE = 3e4  # of the planes


class _Blurred:
    """Blurred planes on a larger grid, on which the blur may wrap around.

    The blurred values of the margin were never seen, and are estimated with the rest.
    """

    def __init__(
        self, planes: Planes, hidden: Mask, kernel: Floats, threads: int
    ) -> None:
        sides, sizes = planes.shape[2:], kernel.shape
        grid = [
            scipy.fft.next_fast_len(n, real=True) for n in np.add(sides, sizes) + _GAP
        ]
        before = np.subtract(grid, sides) // 2
        margins = [(0, 0), (0, 0), *zip(before, grid - before - sides, strict=True)]
        self.rows, self.columns = map(slice, before, before + sides)
        self.seen = np.pad(planes, margins, "edge")
        self.unknown = np.pad(hidden, margins, constant_values=True).astype(np.float32)
        self.forward = partial(scipy.fft.rfft2, s=grid, workers=threads)
        self.inverse = partial(
            scipy.fft.irfft2, s=grid, workers=threads, overwrite_x=True
        )

        placed = np.zeros(grid, np.float32)
        placed[: sizes[0], : sizes[1]] = kernel
        self.transfer = self.forward(
            np.roll(placed, [-(n // 2) for n in sizes], (0, 1))
        )

    def _on_unknown(self, gains: Planes, planes: Planes) -> Planes:
        return self.unknown * self.inverse(gains * self.forward(planes))

    def fit(self, estimate: Planes, trust: float | Floats, n_steps: int) -> Planes:
        """Return the z of least ``|blur(z) - seen|^2 + trust * |z - estimate|^2``.

        An FFT solves that once the unknown part of ``seen`` is the one that fits best.
        """
        power = np.abs(self.transfer) ** 2 + np.asarray(trust, np.float32)
        terms = self.forward(estimate)

        def misfit() -> Planes:
            return (self.forward(self.seen) - self.transfer * terms) / power

        descend(
            self.seen,
            -self.unknown * self.inverse(misfit()),
            partial(self._on_unknown, 1 / power),
            n_steps,
            partial(self._on_unknown, power),
        )
        return self.inverse(terms + self.transfer.conj() * misfit())

    def smoothest(self, weight: float) -> Planes:
        """Return the best fit when the squares of its slopes count against it."""
        height, width = self.seen.shape[2:]
        down, across = (
            np.sin(np.pi * f) ** 2
            for f in (scipy.fft.fftfreq(height), scipy.fft.rfftfreq(width))
        )
        slopes = 4 * (down[:, None] + across)
        # This carries the jump from one edge to the opposite one, which is no slope.
        ground = scipy.ndimage.gaussian_filter(
            self.seen, (0, 0, 4, 4), mode="nearest", truncate=2
        )
        return self.fit(ground, weight * slopes, TUNED.deblurring.first_steps)

    def blur(self, planes: Planes) -> Planes:
        """Apply the blur."""
        return self.inverse(self.transfer * self.forward(planes))


def _noise_of(
    pixels: Stack, noise: NoiseStack, strength: float
) -> tuple[Floats, float]:
    """Return the sigma (C,) to assume for an image, as white noise, and its level."""
    low, high = noise.scene[0]
    step = (high / 2 - low / 2) / (TYPICAL_EXTENT / 2)
    # A few stars may lie far beyond the scene, and must fit the planes too.
    step = max(
        step, (float(pixels.max()) / 2 - float(pixels.min()) / 2) / (_MOST_RANGE / 2)
    )
    sigma, rounded = strength * noise.sigma[0], pixels.dtype.kind == "u"
    least = max(
        TUNED.deblurring.least_level * step,
        _ROUNDING * rounded,
        sigma.max() / TUNED.deblurring.most_imbalance,
    )
    sigma = np.maximum(sigma, max(least, np.finfo(float).tiny * TYPICAL_EXTENT))
    typical = float(root_mean_square(sigma))
    return sigma, typical / max(step, typical / TYPICAL_EXTENT)


@dataclass(frozen=True)
class Deblurring(Options):
    """Undoes the blur of a kernel that sums to 1."""

    schedule: Schedule
    kernel: Floats
    blur_again: bool = False

    task = "Deblurring"

    def run(
        self, stacks: list[Stack], noises: list[NoiseStack], workers: Workers
    ) -> list[Stack]:
        """Deblur stacks of images, and copy their alpha and their masks."""
        if self.kernel.size == 1:
            return super().run(stacks, noises, workers)
        results = [stack.astype(kept_type(stack.dtype), "K") for stack in stacks]
        jobs = []
        for stack, noise, result in zip(stacks, noises, results, strict=True):
            check_fits(self.kernel, stack.shape[1:3])
            images, out = split_alpha(stack)[0], split_alpha(np.ma.getdata(result))[0]
            cuts = (
                spans(side, max(_REGION_SIDE, 2 * size), size + _HALO)
                for side, size in zip(stack.shape[1:3], self.kernel.shape, strict=True)
            )
            for index, down, across in product(range(len(stack)), *cuts):
                one = slice(index, index + 1)
                jobs.append((images[one], noise.take(one), down, across, out[one]))
        workers.spread(lambda job: self._deblur(*job, workers), jobs)
        return results

    def predict(
        self, stacks: list[Stack], noises: list[NoiseStack], workers: Workers
    ) -> list[Stack]:
        """Return the results, blurred again."""
        return replace(self, blur_again=True).run(stacks, noises, workers)

    def _deblur(
        self,
        images: Stack,
        noise: NoiseStack,
        down: Span,
        across: Span,
        out: Stack,
        workers: Workers,
    ) -> None:
        region = Region(images[:, down.read, across.read], noise, published=False)
        pixels, out = region.pixels, out[:, down.written, across.written]
        hidden = np.broadcast_to(
            region.hidden is not None and region.hidden, pixels.shape
        )
        sigma, level = _noise_of(pixels, noise, self.strength.luma)
        units = Units(np.sum(noise.scene / 2, keepdims=True), sigma / level)
        data = _Blurred(
            units.planes(pixels),
            np.moveaxis(hidden, 3, 1),
            self.kernel,
            workers.threads_here,
        )
        trust = self.schedule.settings()["trust"]
        planes = alternate(
            data.smoothest((level / TUNED.deblurring.typical_slope) ** 2),
            lambda estimate, at: data.fit(
                estimate, trust * (level / at) ** 2, TUNED.deblurring.later_steps
            ),
            self.schedule,
            level,
            sigma,
            workers,
            out[..., 0].size,
        )
        planes = data.blur(planes) if self.blur_again else planes
        planes = planes[:, :, data.rows, data.columns]
        result = units.pixels(planes[:, :, down.inner, across.inner], out.dtype)
        kept = hidden | constant_channels(pixels)[:, None, None]
        np.copyto(out, result, where=~kept[:, down.inner, across.inner])

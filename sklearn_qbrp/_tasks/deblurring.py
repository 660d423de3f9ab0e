"""Deblurring: undoing a known blur in each image or volume."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .._arrays import Floats, Images, Planes
from .._constants import TUNED
from .._data.pixels import count_colours
from .._data.regions import EACH_ALONE, Box, Cut, Region, Span, is_huge
from .._noise.kinds import Kind, kind_of
from .._noise.table import NoiseTable
from .._typing import Gamma
from .._warnings import warn
from .._workers import Workers
from .blur.fitting import DataStep
from .blur.grid import frequencies, radius
from .blur.guard import overdoing, roughness
from .blur.misfit import Misfit, find_misfit
from .blur.picture import Picture
from .blur.psf import check_fits, narrowed
from .loop import Schedule
from .task import Piece, Source, Task

# A larger image is done a region at a time. Regions overlap by a kernel and this.
_REGION_SIDE, _SIDE_IF_HUGE, _HALO = 768, 480, 24
# The same for the depth and the side of a volume, with half a kernel.
_VOLUME_REGION, _VOLUME_HALO = (64, 192), 8
_LEAST_STRENGTH = 0.01
_TUNED = TUNED.overdoing

_NARROWED = (
    "The picture is much sharper than this psf would have left it, so a narrower blur "
    "was undone. Give a narrower psf."
)
_DOUBTFUL = (
    "Either the scene is unusually crisp, or psf is a little too wide. If edges in the "
    "result have halos, give a narrower psf."
)
_REDONE = (
    "Undoing this psf gave more halos or grain than the picture supports, so it was "
    "done again more gently. A narrower psf, or more strength, may be better."
)


def _variant(picture: Picture, kernel: Floats) -> str:
    """Name the variant of the schedule that suits a blur."""
    if min(len(kernel), len(picture.light)) > 1:
        return "steady"
    # Through a curve, the data step is only roughly right, and needs all its turns.
    if picture.curve.power != 1 or roughness(kernel) >= _TUNED.smooth:
        return ""
    shape = (1, 1, *(max(2 * side, 32) for side in kernel.shape[2:]))
    gains = np.abs(np.fft.rfft2(kernel.sum(axis=0), shape[2:]))
    finest, most = TUNED.deblurring.soft
    passed = (gains > most) & (radius(frequencies(shape)) > finest)
    return "" if passed.any() else "soft"


@dataclass(frozen=True)
class Deblur(Task[Picture]):
    """Undoes the blur of a kernel (d, C, h, w); see ``check_psf``."""

    schedule: Schedule
    kernel: Floats
    strength: float
    gamma: Gamma
    blur_again: bool = False

    label = "Deblurring"
    least_side = 1 << 30  # Each edge of a region costs quality under a long blur.

    def cuts(self, shape: tuple[int, ...]) -> tuple[Cut, Cut, Cut, Cut]:
        """Leave room for the kernel. Under a flat one, each plane goes alone."""
        check_fits(self.kernel, shape)
        depth, n_kernels, *sizes = self.kernel.shape
        planes, halos = EACH_ALONE, [n + _HALO for n in sizes]
        side = _SIDE_IF_HUGE if is_huge(shape) else _REGION_SIDE
        if depth > 1:
            deep, *halos = (n // 2 + _VOLUME_HALO for n in (depth, *sizes))
            planes = Cut(max(_VOLUME_REGION[0], 3 * deep), deep, alignment=1)
            side = _VOLUME_REGION[1]
        down, across = (Cut(max(side, 3 * halo), halo) for halo in halos)
        # In a box of all the bands, each still knows which kernel is its own.
        return planes, Cut(shape[2]) if n_kernels > 1 else EACH_ALONE, down, across

    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Yield the colours of each band of each box of each stack."""
        n_stacks, _, n_bands, _, _, n_channels = source.pixels.shape
        colours = slice(count_colours(n_channels))
        for index, box in product(range(n_stacks), boxes):
            for band in range(n_bands)[box.bands.written]:
                alone = box._replace(bands=Span.between(band, band + 1, 0))
                yield Region(slice(index, index + 1), alone, colours)

    def for_scoring(self) -> Deblur:
        """Blur the result again."""
        return replace(self, blur_again=True)

    def assumed(self, noise: NoiseTable) -> tuple[NoiseTable, Kind]:
        """Work on the pixels themselves, since those are what the blur has mixed."""
        linear = kind_of(noise).linear(noise)
        return linear, kind_of(linear)

    def transform(self, piece: Piece, workers: Workers) -> Picture:
        """Turn the pixels into light."""
        kernel = self.kernel
        if kernel.shape[1] > piece.images.shape[3]:
            kernel = kernel[:, piece.region.box.bands.read]
        return Picture(piece, kernel, self.gamma, workers)

    def invert(self, problem: Picture, estimate: Planes) -> Images:
        """Decode, and leave the hidden pixels and the constant channels alone."""
        untouched = problem.hidden | problem.constant
        return np.ma.MaskedArray(problem.decode(estimate), untouched)

    def restore(self, problem: Picture) -> Planes:
        """Return the sharp light, as far as the picture bears out the kernel."""
        picture = problem
        kernel, work, workers = picture.kernel, picture.work, picture.workers
        misfit = find_misfit(picture.sound_luma(), kernel, picture.noise_power)
        if misfit.width <= TUNED.misfit.far_narrower:
            warn(_NARROWED)
        # The guard measures by what a blur does, so it needs one that does something.
        yardstick = narrowed(kernel, max(misfit.width, TUNED.misfit.far_narrower))
        kernel = narrowed(kernel, misfit.width)
        fit, sharp = self._sharpen(picture, kernel, misfit, work, workers)

        # No scene at all may fit, as when a microscope's kernel is only roughly right.
        missed = fit.unexplained(sharp)
        if missed > _TUNED.missed * max(fit.level, misfit.level):
            misfit = misfit._replace(level=_TUNED.of_missed * missed)
            fit, sharp = self._sharpen(picture, kernel, misfit, 0, workers)

        score = overdoing(picture, sharp[fit.inner], yardstick, misfit, workers)
        if score > 0:
            warn(_REDONE if score > _TUNED.tolerances[0] else _DOUBTFUL)
        # A strength that is far too low needs more than the usual step.
        stronger = _TUNED.stronger / np.clip(self.strength, _LEAST_STRENGTH, 1) ** 0.5
        gentle = misfit
        for tolerance in _TUNED.tolerances:
            if score <= tolerance:
                break
            gentle = gentle._replace(level=stronger * gentle.level)
            if roughness(kernel) < _TUNED.smooth:  # A shake's path would be lost.
                kernel = narrowed(kernel, _TUNED.narrower)
            fit, sharp = self._sharpen(picture, kernel, gentle, 0, workers)
            score = overdoing(picture, sharp[fit.inner], yardstick, misfit, workers)
        return (fit.blur(sharp) if self.blur_again else sharp)[fit.inner]

    def _sharpen(
        self,
        picture: Picture,
        kernel: Floats,
        misfit: Misfit,
        work: float,
        workers: Workers,
    ) -> tuple[DataStep, Planes]:
        """Invert the blur as far as the noise allows and denoise, in turn."""
        strength = max(self.strength, _LEAST_STRENGTH)
        fit = DataStep(picture, kernel, misfit, strength, workers)
        variant = _variant(picture, kernel)
        trust = self.schedule.settings(variant=variant)["trust"]
        estimate = picture.loop.run(
            self.schedule.steps(fit.level, variant),
            fit.start(),
            lambda estimate, level: fit(estimate, level**2 / trust),
            work,
            variance=fit.variance(),
        )
        return fit, fit.finish(estimate)

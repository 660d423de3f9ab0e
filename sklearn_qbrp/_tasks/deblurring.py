"""Deblurring: undoing a known blur in each image or volume."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Images, Planes
from .._constants import TUNED
from .._data.regions import EACH_ALONE, Box, Cut, Region
from .._noise.kinds import Kind, kind_of
from .._noise.table import NoiseTable
from .._typing import Gamma
from .._warnings import warn
from .._workers import Workers
from .blur.families import LONGEST, Blur
from .blur.finding import N_PANES, find_blur, instead_of
from .blur.fitting import DataStep
from .blur.grid import frequencies, radius
from .blur.guard import overdoing, roughness
from .blur.misfit import find_misfit
from .blur.picture import Picture
from .blur.psf import check_fits, narrowed
from .loop import Schedule
from .task import HANDLED, Piece, Source, Task, each_band_alone

# A larger image is cut into regions, which overlap by a kernel and _HALO pixels.
_REGION_SIDE = 768
_HALO = 24
# The same for the depth and the side of a volume, with half a kernel.
_VOLUME_REGION = (64, 192)
_VOLUME_HALO = 8
_LEAST_STRENGTH = 0.01  # The data step divides by the level, so that must not be 0.
_TUNED = TUNED.overdoing

_NARROWED = (
    "The picture is much sharper than this psf would have left it, so a narrower blur "
    "was undone. Give a narrower psf."
)
_NONE_FOUND = (
    "No blur was found, so the picture was only denoised. It is sharp, at least in "
    "part, or its blur is slight, or is no softness, defocus or straight shake. If you "
    "know the blur, give it as psf."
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
    # Through a curve, the data step is only roughly right, and needs every step.
    if picture.curve.power != 1 or roughness(kernel) >= _TUNED.smooth:
        return ""
    shape = (1, 1, *(max(2 * side, 32) for side in kernel.shape[2:]))
    gains = np.abs(np.fft.rfft2(kernel.sum(axis=0), shape[2:]))
    finest, most = TUNED.deblurring.soft
    passed = (gains > most) & (radius(frequencies(shape)) > finest)
    return "" if passed.any() else "soft"


@dataclass(frozen=True)
class Deblur(Task[Picture]):
    """Undoes the blur of a kernel (d, C, h, w), or else the blur that it finds."""

    schedule: Schedule
    kernel: Floats | None
    strength: float
    gamma: Gamma
    blur_again: bool = False

    label = "Deblurring"
    bytes_a_value = 70
    least_side = 1 << 30  # Each edge of a region costs quality under a long blur.
    allows_for_jpeg = True

    @property
    def n_panes(self) -> int:
        """Examine a picture for its blur, or to check a kernel that may be a guess."""
        if self.kernel is None:
            return N_PANES
        is_simple = (
            self.kernel.shape[:2] == (1, 1) and roughness(self.kernel) < _TUNED.smooth
        )
        return 2 if is_simple else 0

    @property
    def is_local(self) -> bool:
        """A blur that is to be found must be the same for all parts."""
        return self.kernel is not None

    def examine(self, images: Images, noise: NoiseTable) -> NoiseTable:
        """Note the blur that a stack shows, unless the given kernel is to be used."""
        blur: Blur | None
        if self.kernel is None:
            blur = find_blur(images)
            if not blur.size:
                warn(_NONE_FOUND)
        else:
            blur = instead_of(self.kernel[0, 0], images)
        is_sharp = blur is not None and not blur.size
        return noise.with_finding(self.label, blur).with_finding(HANDLED, not is_sharp)

    def cuts(self, shape: tuple[int, ...]) -> tuple[Cut, Cut, Cut, Cut]:
        """Overlap the regions by the kernel. Under a 2-D one, each plane goes alone."""
        depth, n_kernels, *sizes = 1, 1, LONGEST, LONGEST
        if self.kernel is not None:
            check_fits(self.kernel, shape)
            depth, n_kernels, *sizes = self.kernel.shape
        planes = EACH_ALONE
        halos = [size + _HALO for size in sizes]
        side = _REGION_SIDE
        if depth > 1:
            deep, *halos = (n // 2 + _VOLUME_HALO for n in (depth, *sizes))
            planes = Cut(max(_VOLUME_REGION[0], 3 * deep), deep, alignment=1)
            side = _VOLUME_REGION[1]
        down, across = (Cut(max(side, 3 * halo), halo) for halo in halos)
        # With a kernel for each band, a box holds all the bands, so that a band's
        # index in the box is that of its kernel.
        return planes, Cut(shape[2]) if n_kernels > 1 else EACH_ALONE, down, across

    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Take each band alone."""
        return each_band_alone(source, boxes)

    def for_scoring(self) -> Deblur:
        """Blur the result again, so that it can be compared with the input."""
        return replace(self, blur_again=True)

    def assumed(self, noise: NoiseTable) -> tuple[NoiseTable, Kind]:
        """Work on the pixels themselves, since those are what the blur has mixed."""
        linear = kind_of(noise).linear(noise)
        return linear, kind_of(linear)

    def transform(self, piece: Piece, workers: Workers) -> Picture | None:
        """Turn the pixels into light, unless they are sharp."""
        blur = piece.noise.found[0].get(self.label)
        kernel = blur.kernel()[None, None] if blur else self.kernel
        if kernel is None or kernel[:, 0].size == 1:
            return None
        if kernel.shape[1] > piece.images.shape[3]:
            kernel = kernel[:, piece.region.box.bands.read]
        return Picture(piece, kernel, self.gamma, workers)

    def invert(self, problem: Picture, estimate: Planes) -> Images:
        """Decode, and leave the hidden pixels and the constant channels alone."""
        untouched = problem.hidden | problem.constant
        return np.ma.MaskedArray(problem.decode(estimate), untouched)

    def restore(self, problem: Picture) -> Planes:
        """Return the sharp light, as far as the picture supports the kernel."""
        picture = problem
        luma = picture.unclipped_luma()
        misfit = find_misfit(luma, picture.kernel, picture.noise_power)
        if misfit.width <= TUNED.misfit.far_narrower:
            warn(_NARROWED)
        kernel = narrowed(picture.kernel, misfit.width)
        fit, sharp = self._sharpen(picture, kernel, misfit.level, picture.work)

        # Two checks of the result can each ask for a second attempt at a higher level.
        level = misfit.level
        score = overdoing(picture, sharp[fit.inner], fit.trusted(), misfit)
        if score > _TUNED.tolerance:
            warn(_REDONE)
            # A strength that is far too low needs more than the usual step.
            level *= _TUNED.stronger / np.clip(self.strength, _LEAST_STRENGTH, 1) ** 0.5
            if roughness(kernel) < _TUNED.smooth:  # A shake's path would be lost.
                kernel = narrowed(kernel, _TUNED.narrower)
        elif score > 0:
            warn(_DOUBTFUL)
        # No scene at all may fit, as when a microscope's kernel is only roughly right.
        residual = fit.residual_level(sharp)
        if residual > _TUNED.missed * max(fit.level, misfit.level):
            level = max(level, _TUNED.of_missed * residual)
        if level > misfit.level:
            fit, sharp = self._sharpen(picture, kernel, level, work=0)
        return (fit.blur(sharp) if self.blur_again else sharp)[fit.inner]

    def _sharpen(
        self, picture: Picture, kernel: Floats, level: float, work: float
    ) -> tuple[DataStep, Planes]:
        """Take turns to invert the blur, as far as the level allows, and to denoise.

        ``work`` is the share of the progress bar. The light that is returned includes
        the margins of the data step's grid.
        """
        fit = DataStep(picture, kernel, level, max(self.strength, _LEAST_STRENGTH))
        variant = _variant(picture, kernel)
        trust = self.schedule.settings(variant=variant)["trust"]
        estimate = picture.loop.run(
            self.schedule.steps(fit.level, variant),
            fit.start(),
            lambda estimate, step_level: fit(estimate, step_level**2 / trust),
            work,
            variance=fit.variance(),
        )
        return fit, fit.finish(estimate)

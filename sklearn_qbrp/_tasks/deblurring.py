"""Deblurring: undoing a known blur in each image."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Images, Planes
from .._constants import TUNED
from .._data.pixels import count_colours
from .._data.regions import EACH_ALONE, Box, Cut, Region
from .._noise import gaps
from .._noise.encoding import Encoding, Strength
from .._noise.kinds import from_magnitudes, on_linear_scale, sigma_at
from .._noise.levels import TYPICAL_EXTENT
from .._noise.rings import SMALLEST
from .._noise.table import NoiseTable, root_mean_square
from .._workers import Workers
from .blur import Blur
from .loop import Loop, Schedule
from .psf import check_fits
from .task import Piece, Source, Task

# A larger image is done a region at a time. Regions overlap by a kernel and this.
_REGION_SIDE, _HALO = 1024, 24
_ROUNDING = 12**-0.5  # the standard deviation of rounding to integers
_MOST_RANGE = 3e4  # of the planes, in levels


def _assumed_noise(
    image: Images, noise: NoiseTable, strength: float
) -> tuple[NoiseTable, float]:
    """Return the white noise to assume for one image, and its level."""
    low, high = noise.scene[0]
    step = (high / 2 - low / 2) / (TYPICAL_EXTENT / 2)
    # A few stars may lie far beyond the scene, and must fit the planes too.
    half_range = float(image.max()) / 2 - float(image.min()) / 2
    step = max(step, half_range / (_MOST_RANGE / 2))
    sigma = strength * noise.sigma
    least = max(
        TUNED.deblurring.least_level * step,
        _ROUNDING if image.dtype.kind == "u" else SMALLEST * (1 + 1e-9),
        sigma.max() / TUNED.deblurring.most_imbalance,
    )
    sigma = np.maximum(sigma, least)
    typical = float(root_mean_square(sigma[0]))
    level = typical / max(step, typical / TYPICAL_EXTENT)
    return NoiseTable.white(sigma, noise.scene), level


@dataclass(frozen=True)
class Deblur(Task):
    """Undoes the blur of a kernel that sums to 1."""

    schedule: Schedule
    kernel: Floats
    strength: float
    blur_again: bool = False

    label = "Deblurring"
    least_side = 1 << 30  # Each edge of a region costs quality under a long blur.

    def cuts(self, shape: tuple[int, ...]) -> tuple[Cut, Cut, Cut, Cut]:
        """Take each plane and each band alone, with room for the kernel."""
        check_fits(self.kernel, shape[3:5])
        halos = (size + _HALO for size in self.kernel.shape)
        down, across = (Cut(max(_REGION_SIDE, 3 * halo), halo) for halo in halos)
        return EACH_ALONE, EACH_ALONE, down, across

    def regions(self, source: Source, boxes: Sequence[Box]) -> Iterator[Region]:
        """Yield the colours of each box of each stack."""
        colours = slice(count_colours(source.pixels.shape[5]))
        for index in range(len(source.pixels)):
            yield from (Region(slice(index, index + 1), box, colours) for box in boxes)

    def for_scoring(self) -> Task:
        """Blur the result again."""
        return replace(self, blur_again=True)

    def restore(self, piece: Piece, workers: Workers) -> Images:
        """Invert the blur as far as the noise allows and denoise, in turn."""
        measured = on_linear_scale(piece.noise)
        image, hidden = gaps.cover(piece.images, measured)
        hidden = np.zeros(image.shape, bool) if hidden is None else hidden
        noise, level = _assumed_noise(image, measured, self.strength)
        loop = Loop(Encoding(image, noise, Strength(), piece.origin, workers), level)
        unseen = np.moveaxis(hidden, 3, 1)
        blur = Blur(loop.data(), unseen, self.kernel, workers.threads_here)
        trust = self.schedule.settings()["trust"]

        def fit(estimate: Planes, at: float) -> Planes:
            weight = trust * (level / at) ** 2
            return blur.fit(estimate, weight, TUNED.deblurring.later_steps)

        steps = self.schedule.steps(level)
        smoothness = level / TUNED.deblurring.typical_slope
        sharp = loop.run(steps, blur.smoothest(smoothness**2), fit, piece.work)
        planes = blur.apply(sharp) if self.blur_again else sharp
        result = loop.decode(planes[:, :, blur.rows, blur.columns])
        if measured.kind[0] == "rician" and not self.blur_again:
            result = from_magnitudes(
                result, sigma_at(measured, piece.origin, image.shape)
            )
        kept = hidden | gaps.constant_channels(image)[:, None, None]
        return np.ma.MaskedArray(result, kept)

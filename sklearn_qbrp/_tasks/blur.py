"""A blur, and the sharp planes that fit blurred ones best."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy

from .._arrays import Floats, Mask, Planes
from .._constants import TUNED
from .solving import descend

_GAP = 4  # pixels between the margins of opposite edges


class Blur:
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

    def apply(self, planes: Planes) -> Planes:
        """Apply the blur."""
        return self.inverse(self.transfer * self.forward(planes))

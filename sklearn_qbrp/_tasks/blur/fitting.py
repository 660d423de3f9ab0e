"""The data step of deblurring, which moves an estimate towards what was seen."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Floats, Mask, Planes
from ..._constants import NORMAL_MEDIAN, TUNED
from ..._noise.cells import cell_averages
from ..._workers import by_parts, share
from ..solving import conjugate_steps
from .grid import SPACE, Grid, frequencies, radius
from .picture import Picture

_TUNED = TUNED.deblurring


def _of_channel(array: Array, channel: int) -> Array:
    """Return one channel of planes, or an array that serves them all."""
    return array[:, channel, None] if array.shape[1] > 1 else array


class DataStep:
    """Finds the likeliest sharp tones, given an estimate of them and the picture.

    With the blur K, the covariance N of all that it leaves unexplained, and that of the
    estimate's error P, the light moves by ``P K' (K P K' + N)^-1 (seen - K light)``.
    Both covariances follow the curve's slope, so counted photons are weighed as in
    Poisson's likelihood. Hidden pixels are left out of ``seen``, and clipped ones count
    only while the estimate falls short of them.

    An estimate covers the picture and a rim. Beyond that, only this step moves light.

    Parameters
    ----------
    kernel : (d, 1 or C, h, w)
        The blur to undo.
    level : float
        The standard deviation of all that the blur leaves unexplained, in the tones.
    strength : float
        The user's factor on that level.
    """

    def __init__(
        self, picture: Picture, kernel: Floats, level: float, strength: float
    ) -> None:
        self._picture = picture
        self._grid = grid = Grid(picture.light.shape, kernel.shape)
        self._transfer = grid.transfer(kernel)
        self._adjoint = self._transfer.conj()
        self._power = np.abs(self._transfer) ** 2
        self._window = grid.around_picture(_TUNED.rim)
        self.inner = grid.around_picture()
        self.level = level * strength

        self._seen = grid.pad(picture.light)
        self._light = self._seen.copy()
        self._known = grid.pad(np.moveaxis(~picture.hidden, 3, 1), "constant")
        slack = _TUNED.clipping_slack * level
        self._clipped = grid.pad(picture.tones >= picture.ceiling - slack, "constant")
        self._unevenness = picture.unevenness
        if picture.unevenness.size > 1:
            self._unevenness = grid.pad(picture.unevenness)
        # Light that fell mostly outside the picture, or on a mask, would hardly move.
        squares = kernel**2 / np.sum(kernel**2, SPACE, keepdims=True)
        seen = grid.filter(
            grid.transfer(squares).conj(), self._known.astype(np.float32)
        )
        seen = grid.pad(seen[self.inner].clip(_TUNED.least_seen, 1))
        self._freedom = self._unevenness**2 / np.sqrt(seen)

        # Errors such as JPEG's are not Gaussian, so no frequency is trusted more than
        # those at which the level was measured.
        power = picture.noise_power(frequencies(grid.shape))
        power = np.maximum(power / level**2, 1).astype(np.float32)
        self._spectrum = power if power.max() > _TUNED.white_within else None

    def trusted(self) -> Mask:
        """Mark the values of the picture that are neither hidden nor clipped."""
        return (self._known & ~self._clipped)[self.inner]

    def start(self) -> Planes:
        """Return the first estimate."""
        return np.ascontiguousarray(self._picture.curve.tones(self._seen[self._window]))

    def variance(self) -> Planes:
        """Return the relative variance of an estimate's noise, from cell to cell."""
        variance = (self._unevenness * np.sqrt(self._freedom))[self._window]
        cells = cell_averages(np.ascontiguousarray(variance))
        return cells.mean(axis=1, keepdims=True)

    def blur(self, light: Planes) -> Planes:
        """Blur light that fills the grid."""
        return self._grid.filter(self._transfer, light)

    def _take(self, estimate: Planes) -> tuple[Planes, Mask]:
        """Put an estimate on the grid. Return it blurred, and which pixels count."""
        light, picture = self._light[self._window], self._picture

        def put(rows: slice) -> None:
            tones = np.maximum(estimate[:, :, rows], picture.least)
            light[:, :, rows] = picture.curve.light(tones)

        by_parts(put, light.shape[2], light[:, :, 0].size // 2)
        blurred = self.blur(self._light)
        return blurred, self._known & ~(self._clipped & (blurred > self._seen))

    def __call__(self, estimate: Planes, variance: float) -> Planes:
        """Improve an estimate of the tones, given the variance of its error."""
        curve = self._picture.curve
        light = self._light
        blurred, counts = self._take(estimate)

        # From here on, variances are relative to that of the noise.
        ratio = np.float32(min(variance / self.level**2, _TUNED.most_doubt))
        prior = self._freedom * (ratio * curve.slope(curve.tones(light)) ** 2)
        sigma = self._unevenness * curve.slope(curve.tones(blurred))
        spectrum = 1 if self._spectrum is None else self._spectrum
        # This would be the exact inverse if the noise were the same everywhere.
        inverse = 1 / (ratio * self._power + spectrum)

        def improve(channel: int) -> None:
            arrays = light, blurred, counts, prior, sigma, inverse
            self._solve(channel, *(_of_channel(array, channel) for array in arrays))

        share(improve, range(light.shape[1]))
        if curve.power != 1:
            np.maximum(light, curve.light(self._picture.least), out=light)
        return curve.tones(light[self._window])

    def _solve(
        self,
        channel: int,
        light: Planes,
        blurred: Planes,
        counts: Mask,
        prior: Planes,
        sigma: Planes,
        inverse: Array,
    ) -> None:
        """Move one channel's light, in place, by conjugate gradients."""
        grid = self._grid
        transfer = _of_channel(self._transfer, channel)
        adjoint = _of_channel(self._adjoint, channel)
        kept = counts.astype(np.float32)
        weights = kept / sigma
        own_noise = kept * sigma**2 if self._spectrum is None else kept * sigma
        change = light  # what the last direction does to the light

        def covariance(values: Planes) -> Planes:
            """Multiply by ``K P K' + N``."""
            nonlocal change
            change = grid.filter(adjoint, values, prior)
            result = grid.filter(transfer, change, kept)
            if self._spectrum is None:
                result += own_noise * values
            else:
                result += grid.filter(self._spectrum, sigma * values, own_noise)
            return result

        residual = np.subtract(_of_channel(self._seen, channel), blurred)
        residual *= kept
        for length, _ in conjugate_steps(
            residual,
            covariance,
            n_steps=_TUNED.solver_steps,
            precondition=lambda values: grid.filter(inverse, weights * values, weights),
            axes=SPACE,
            enough=(_TUNED.solved * self.level) ** 2,
        ):
            change *= length
            light += change

    def residual_level(self, light: Planes) -> float:
        """Return a robust standard deviation of blurred light less the picture."""
        curve = self._picture.curve
        residual = curve.tones(self.blur(light)) - curve.tones(self._seen)
        sizes = np.abs(residual / self._unevenness)[self.inner][self.trusted()]
        # A median is slow, and a sample will do.
        return float(np.median(sizes[::7])) / NORMAL_MEDIAN if sizes.size else 0

    def finish(self, estimate: Planes) -> Planes:
        """Return the light on the whole grid, with as much in each place as was seen.

        Denoising a square root loses light, and cutting off what is negative adds some.
        One Richardson-Lucy step, on smoothed values, corrects both.
        """
        blurred, counts = self._take(estimate)
        if not self._picture.is_bounded:
            return self._light
        grid = self._grid
        black = self._picture.curve.light(self._picture.least)
        frequency = radius(frequencies(grid.shape))
        smooth = np.exp(-2 * (np.pi * _TUNED.light_width * frequency) ** 2)
        lacking = grid.filter(smooth, counts * (self._seen - blurred))
        found = grid.filter(smooth, counts * (blurred - black))
        # Far below the brightest, only the rounding errors of the FFT are left.
        growth = lacking / np.maximum(found, 1e-5 * found.max() + 1e-20)
        growth = growth.clip(*_TUNED.light_change)
        growth = grid.filter(smooth * self._adjoint, growth)
        return self._light + growth * np.maximum(self._light - black, 0)

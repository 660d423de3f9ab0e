"""The data step of deblurring, which moves an estimate towards what was seen."""

from __future__ import annotations

import numpy as np

from ..._arrays import Floats, Mask, Planes
from ..._constants import NORMAL_MEDIAN, TUNED
from ..._noise.cells import cell_averages
from ..._workers import Workers
from ..solving import descend
from .grid import SPACE, Grid, frequencies, radius
from .misfit import Misfit
from .picture import Picture

_TUNED = TUNED.deblurring


class DataStep:
    """Finds the likeliest sharp tones, given an estimate of them and the picture.

    With the blur K, the covariance N of all that it leaves unexplained, and that of the
    estimate's error P, the light moves by ``P K' (K P K' + N)^-1 (seen - K light)``.
    Both covariances follow the curve's slope, so counted photons are weighed as in
    Poisson's likelihood. Hidden pixels are left out of ``seen``, and clipped ones count
    only while the estimate falls short of them.

    An estimate covers the picture and a rim. Beyond that, only this step moves light.
    """

    def __init__(
        self,
        picture: Picture,
        kernel: Floats,
        misfit: Misfit,
        strength: float,
        workers: Workers,
    ) -> None:
        self._grid = grid = Grid(picture.light.shape, kernel.shape, workers)
        self._transfer, self._picture = grid.transfer(kernel), picture
        self._window = grid.around_picture(_TUNED.rim)
        self.inner = grid.around_picture()
        self._light = grid.pad(picture.light)
        self._seen = self._light.copy()
        self._known = grid.pad(np.moveaxis(~picture.hidden, 3, 1), "constant")
        slack = _TUNED.clipping_slack * misfit.level
        self._clipped = grid.pad(picture.tones >= picture.ceiling - slack, "constant")

        # The errors that noise lacks, such as JPEG's, are not Gaussian. So no frequency
        # is trusted more than those at which the blurred scene fades into them.
        waves = frequencies(grid.shape)
        power = picture.noise_power(waves) + misfit.power(waves)
        power = np.maximum(power / misfit.level**2, 1).astype(np.float32)
        self._spectrum = power if power.max() > _TUNED.white_within else None
        self.level = misfit.level * strength

        uneven = picture.unevenness
        if uneven.size > 1:
            uneven = grid.pad(np.broadcast_to(uneven, picture.light.shape))
        self._unevenness = uneven
        # Light that fell mostly outside the picture, or on a mask, would hardly move.
        squares = kernel**2 / np.sum(kernel**2, SPACE, keepdims=True)
        seen = grid.filter(
            grid.transfer(squares).conj(), self._known.astype(np.float32)
        )
        seen = grid.pad(seen[self.inner].clip(_TUNED.least_seen, 1))
        self._freedom = uneven**2 / np.sqrt(seen)

    def start(self) -> Planes:
        """Return the first estimate."""
        return np.ascontiguousarray(self._picture.curve.tones(self._seen[self._window]))

    def variance(self) -> Planes:
        """Return how the variance of an estimate's noise changes from cell to cell."""
        variance = (self._unevenness * np.sqrt(self._freedom))[self._window]
        cells = cell_averages(np.ascontiguousarray(variance))
        return cells.mean(axis=1, keepdims=True)

    def blur(self, light: Planes) -> Planes:
        """Blur light that fills the grid."""
        return self._grid.filter(self._transfer, light)

    def _take(self, estimate: Planes) -> tuple[Planes, Mask]:
        """Put an estimate on the grid. Return it blurred, and which pixels count."""
        tones = np.maximum(estimate, self._picture.least)
        self._light[self._window] = self._picture.curve.light(tones)
        blurred = self.blur(self._light)
        return blurred, self._known & ~(self._clipped & (blurred > self._seen))

    def __call__(self, estimate: Planes, doubt: float) -> Planes:
        """Improve an estimate whose error has the variance ``doubt``."""
        grid, curve, light = self._grid, self._picture.curve, self._light
        blurred, counts = self._take(estimate)
        # From here on, variances are relative to that of the noise.
        ratio = np.float32(min(doubt / self.level**2, _TUNED.most_doubt))
        freedom = ratio * self._freedom * curve.slope(curve.tones(light)) ** 2
        spread = self._unevenness * curve.slope(curve.tones(blurred))
        back, weights, spectrum = self._transfer.conj(), counts / spread, self._spectrum
        # The inverse if all were even, which FFTs give, speeds the solver up.
        inverse = 1 / (
            ratio * np.abs(back) ** 2 + (1 if spectrum is None else spectrum)
        )

        def covary(pull: Planes) -> Planes:
            of_noise = spread * pull
            if spectrum is not None:
                of_noise = grid.filter(spectrum, of_noise)
            of_noise *= spread
            of_noise += self.blur(grid.filter(back, pull, freedom))
            of_noise *= counts
            return of_noise

        def precondition(values: Planes) -> Planes:
            return grid.filter(inverse, weights * values, weights)

        residual = np.subtract(self._seen, blurred, out=blurred)
        residual *= counts
        pull = np.zeros_like(residual)
        enough = (_TUNED.solved * self.level) ** 2
        descend(
            pull, residual, covary, _TUNED.solver_steps, precondition, SPACE, enough
        )
        light += grid.filter(back, pull, freedom)
        if curve.power != 1:
            np.maximum(light, curve.light(self._picture.least), out=light)
        return curve.tones(light[self._window])

    def unexplained(self, light: Planes) -> float:
        """Return the level by which some light, once blurred, misses most pixels."""
        curve, counts = self._picture.curve, self._known & ~self._clipped
        misses = curve.tones(self.blur(light)) - curve.tones(self._seen)
        misses = np.abs(misses / self._unevenness)[counts]
        return float(np.median(misses[::7])) / NORMAL_MEDIAN if misses.size else 0

    def finish(self, estimate: Planes) -> Planes:
        """Return the light on the whole grid, with as much in each place as was seen.

        Denoising a square root loses light, and cutting off what is negative adds some.
        One step of Richardson and Lucy's iteration, on smoothed values, corrects both.
        """
        blurred, counts = self._take(estimate)
        if not self._picture.is_bounded:
            return self._light
        grid, black = self._grid, self._picture.curve.light(self._picture.least)
        frequency = radius(frequencies(grid.shape))
        smooth = np.exp(-2 * (np.pi * _TUNED.light_width * frequency) ** 2)
        lacking = grid.filter(smooth, counts * (self._seen - blurred))
        found = grid.filter(smooth, counts * (blurred - black))
        # Beside the brightest, the FFT's rounding leaves nothing to go by.
        share = lacking / np.maximum(found, 1e-5 * found.max() + 1e-20)
        share = grid.filter(smooth * self._transfer.conj(), share.clip(-0.5, 1))
        return self._light + share * np.maximum(self._light - black, 0)

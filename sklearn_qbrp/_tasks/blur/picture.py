"""A blurred picture as the loop sees it: its light, its noise, and what it hides."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array, Floats, Images, Planes
from ..._constants import TUNED
from ..._data.covering import cover
from ..._data.pixels import constant_channels
from ..._engine.passes import mix
from ..._noise.encoding import Encoding, Strength
from ..._noise.levels import TYPICAL_EXTENT
from ..._noise.maps import levels_at
from ..._noise.rings import FREQUENCIES, SMALLEST
from ..._noise.table import NoiseTable, median_noise, root_mean_square
from ..._typing import Gamma
from ..._workers import Workers
from ..loop import Loop
from ..solving import fill_smoothly
from ..task import Piece
from .curves import Curve, choose_curve
from .grid import radius
from .noise import believed_spectrum, sigma_by_pixel, unevenness
from .unseen import find_ceiling, find_faults, find_sound

_TUNED = TUNED.deblurring
_ROUNDING = 12**-0.5  # the standard deviation of rounding to integers
_MOST_RANGE = 3e4  # of the planes, in levels
# Further from black, a curve is straight over a scene, and float32 is too coarse.
_FAR_FROM_BLACK = 1e5


class Picture:
    """The colours of a piece, as planes (D, C, H, W) in the unit of the levels.

    Attributes
    ----------
    light, tones : the pixels on each side of ``curve``
    constant : marks the channels that hold one value
    least, ceiling : the tones under which none can lie, and at which they were cut off
    level : the standard deviation of the noise in the tones
    unevenness : what that is multiplied by at each place; a single 1 if it is even
    hidden : marks the pixels, as (D, H, W, C), that are no part of the picture
    sound : marks the places that are neither hidden nor near a clipped value
    """

    def __init__(
        self, piece: Piece, kernel: Floats, gamma: Gamma, workers: Workers
    ) -> None:
        self.kernel, self.work, self.workers = kernel, piece.work, workers
        noise = median_noise([piece.noise])
        self.hidden = np.ma.getmaskarray(piece.images)
        image = cover(piece.images)
        local = sigma_by_pixel(image, piece.noise, piece.origin)
        # A few photons are no fault.
        if (faults := find_faults(image, local + noise.gain, kernel)).any():
            self.hidden = self.hidden | faults
            image = cover(np.ma.MaskedArray(image, self.hidden))
        self.constant = constant_channels(image).all(axis=0)
        self._is_positive = image.min() >= 0

        self.curve, black = choose_curve(noise, gamma, image.dtype)
        self._counted = not gamma and black is not None
        sigma, self.level = self._scale(image, noise, black)
        white = NoiseTable.white(sigma, noise.scene).take(np.zeros(len(image), int))
        encoding = Encoding(image, white, Strength(), piece.origin, workers, len(image))
        self.loop, self._luma = Loop(encoding, self.level), encoding.basis[0, :1]
        if black is not None and self.loop.place_of(black).min() < -_FAR_FROM_BLACK:
            self.curve, black, self._counted = Curve(), None, False
        self._black = self.loop.place_of(encoding.offset[0] if black is None else black)
        if black is not None:
            pivot = self.loop.place_of(black + self.curve.pivot) - self._black
            toe = np.array(self.curve.toe, np.float32)[..., None, None]
            self.curve = Curve(self.curve.power, pivot.clip(_TUNED.least_level), toe)

        self.tones = self._as_tones(self.loop.data())
        unseen = np.ascontiguousarray(np.moveaxis(self.hidden, 3, 1))
        # The cover has creases, which no blur would have left.
        fill_smoothly(self.tones, unseen)
        self.light = self.curve.light(self.tones)
        self.least, self.is_bounded = self._find_least()
        self.ceiling = self._as_tones(self.loop.place_of(find_ceiling(image)))
        self.sound = find_sound(unseen, self.tones >= self.ceiling - self.level, kernel)

        if self._counted:  # The curve evens out what brightness does.
            local = noise.sigma * levels_at(piece.noise.map, piece.origin, image.shape)
        self.unevenness = unevenness(local, noise.sigma)
        self._spectrum = believed_spectrum(noise.spectrum[0, 0])

    def _scale(
        self, image: Images, noise: NoiseTable, black: Any
    ) -> tuple[Floats, float]:
        """Return the sigma (1, C) to assume, and the level that stands for it."""
        ends = np.array([*noise.scene[0], image.min(), image.max()], float)[:, None]
        if self._counted:
            ends = self.curve.tones(ends - black)
        scene, whole = ((ends[1::2] - ends[::2]) / 2).max(axis=1)
        # A few stars may lie far beyond the scene, and must fit the planes too.
        step = max(scene / (TYPICAL_EXTENT / 2), whole / (_MOST_RANGE / 2))
        rounded = image.dtype.kind == "u" and not self._counted
        least = max(
            _TUNED.least_level * step,
            _ROUNDING if rounded else SMALLEST * (1 + 1e-9),
            noise.sigma.max() / _TUNED.most_imbalance,
        )
        sigma = np.maximum(noise.sigma, least)
        typical = float(root_mean_square(sigma[0]))
        return sigma, typical / max(step, typical / TYPICAL_EXTENT)

    def _find_least(self) -> tuple[Planes, bool]:
        """Return the tone under which no result may lie, and whether there is one."""
        zero = self.loop.place_of(0.0)
        # Far from zero, no result comes near it, and float32 could not place it.
        is_near = bool(self._is_positive and zero.min() > -_MOST_RANGE)
        least = self._as_tones(zero if is_near else self.loop.place_of(-np.inf))
        if self.curve.power == 1:
            return least, is_near
        # Under the toe, a little light is a great many tones.
        darkest = np.minimum(self.light.min(axis=(0, 2, 3))[:, None, None], 0)
        return np.maximum(least, self.curve.tones(darkest)), True

    def _as_tones(self, values: Planes) -> Planes:
        heights = values - self._black
        return self.curve.tones(heights) if self._counted else heights

    def noise_power(self, waves: list[Array]) -> Array:
        """Return the power of the noise in the luma of the tones."""
        logarithms = np.interp(radius(waves), FREQUENCIES, np.log(self._spectrum))
        return self.level**2 * np.exp(logarithms)

    def luma(self, planes: Planes) -> Planes:
        """Mix the channels into one, whose noise is as strong as theirs."""
        return mix(self._luma, planes)

    def sound_luma(self) -> Planes:
        """Return the luma of the tones, filled smoothly wherever it is not sound."""
        luma = self.luma(self.tones)
        if self.sound.any():
            fill_smoothly(luma, ~self.sound)
        return luma

    def decode(self, light: Planes) -> Images:
        """Return the pixels of some light."""
        heights = light if self._counted else self.curve.tones(light)
        pixels = self.loop.decode(heights + self._black)
        return pixels.clip(0) if self._is_positive else pixels

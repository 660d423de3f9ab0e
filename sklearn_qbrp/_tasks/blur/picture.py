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
from ..loop import ImageLoop
from ..solving import fill_smoothly
from ..task import Piece
from .curves import Curve, choose_curve
from .grid import radius
from .unseen import find_ceiling, find_dead_lines, find_hot_pixels

_TUNED = TUNED.deblurring
_ROUNDING = 12**-0.5  # the standard deviation of rounding to integers
# Float32 is too coarse for planes that span more levels than this.
_MOST_RANGE = 3e4


def _without_texture(spectrum: Floats) -> Floats:
    """Correct a spectrum of noise, by ring, which may include some blurred texture.

    Cameras and JPEG smooth noise, so its power falls ever faster. Where it falls faster
    at low frequencies than at the highest, that is the scene.
    """
    logarithms = np.log(spectrum)[::-1]
    rises = np.diff(logarithms)
    rises[2:] = np.minimum(rises[2:], max(rises[:2].max(), 0))
    return np.exp(logarithms[0] + np.append(0, rises.cumsum()))[::-1]


class Picture:
    """The colours of a piece, as planes (D, C, H, W) in the unit of the levels.

    Attributes
    ----------
    light, tones : (D, C, H, W)
        The pixels on each side of ``curve``.
    hidden : (D, H, W, C)
        Marks the pixels that are no part of the picture.
    constant : (C,)
        Marks the channels that hold one value.
    least, ceiling : (C, 1, 1)
        The lowest tone that a result may have, and the tone that was clipped.
    level : float
        The standard deviation of the noise in the tones.
    unevenness : (D, C, H, W) or (1, 1, 1, 1)
        What a map of the noise multiplies the level by.
    """

    def __init__(
        self, piece: Piece, kernel: Floats, gamma: Gamma, workers: Workers
    ) -> None:
        self.kernel = kernel
        self.work = piece.work
        self.workers = workers
        noise = median_noise([piece.noise])

        image = cover(piece.images)
        faults = find_hot_pixels(image, piece.noise, piece.origin)
        faults |= find_dead_lines(image)
        self.hidden = np.ma.getmaskarray(piece.images) | faults
        if faults.any():
            image = cover(np.ma.MaskedArray(image, self.hidden))
        self.constant = constant_channels(image).all(axis=0)
        self._is_positive = image.min() >= 0

        self.curve, black = choose_curve(noise, gamma, image.dtype)
        self._counted = not gamma and black is not None
        sigma, self.level = self._scale(image, noise, black)
        white = NoiseTable.white(sigma, noise.scene).take(np.zeros(len(image), int))
        encoding = Encoding(image, white, Strength(), piece.origin, workers, len(image))
        self.loop = ImageLoop(encoding, self.level)
        self._luma = encoding.basis[0, :1]
        # So far from black, a curve is as good as straight over the whole scene.
        if black is not None and self.loop.place_of(black).min() < -_MOST_RANGE:
            self.curve = Curve()
            self._counted = False
            black = None
        self._black = self.loop.place_of(encoding.offset[0] if black is None else black)
        if black is not None:
            pivot = self.loop.place_of(black + self.curve.pivot) - self._black
            toe = np.array(self.curve.toe, np.float32)[..., None, None]
            self.curve = Curve(self.curve.power, pivot.clip(_TUNED.least_level), toe)

        self.tones = self._as_tones(self.loop.data())
        # The cover has creases, which no blur would have left.
        fill_smoothly(self.tones, np.ascontiguousarray(np.moveaxis(self.hidden, 3, 1)))
        self.light = self.curve.light(self.tones)
        self.least, self.is_bounded = self._find_least()
        self.ceiling = self._as_tones(self.loop.place_of(find_ceiling(image)))

        self.unevenness = np.ones((1, 1, 1, 1), np.float32)
        if piece.noise.map.any():
            shares = levels_at(piece.noise.map, piece.origin, image.shape)
            shares = shares.clip(_TUNED.least_share)
            self.unevenness = np.moveaxis(shares, 3, 1).astype(np.float32)
        power = _without_texture(noise.spectrum[0, 0].clip(1e-3))
        correlation = (1 - power.min() / power.max()) ** 2
        self._spectrum = power * (1 + (_TUNED.correlated - 1) * correlation)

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
            _ROUNDING if rounded else 2 * SMALLEST,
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

    def unclipped_luma(self) -> Planes:
        """Return the luma of the tones, filled smoothly wherever they are clipped.

        Clipping makes corners, which in a spectrum would pass for a narrower blur.
        """
        luma = self.luma(self.tones)
        clipped = (self.tones >= self.ceiling - self.level).any(axis=1, keepdims=True)
        # If most of it is clipped, as a white page is, too little would be left.
        if clipped.mean() < 0.5:
            fill_smoothly(luma, clipped)
        return luma

    def decode(self, light: Planes) -> Images:
        """Return the pixels of some light."""
        heights = light if self._counted else self.curve.tones(light)
        pixels = self.loop.decode(heights + self._black)
        return pixels.clip(0) if self._is_positive else pixels

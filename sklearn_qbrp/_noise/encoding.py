"""From pixels to planes whose noise is white with variance 1."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Images, Planes, Singles
from .._constants import TUNED
from .._kernels import _pixels
from .._workers import Workers, by_parts, by_strips
from . import clipping, counts
from .cells import CELL, cell_means, cell_shape
from .filtering import filter_planes
from .kinds import kind_of
from .maps import levels_at
from .rings import SMALLEST, is_noisy, opponent_basis
from .spectra import whitening, working_spectrum
from .table import NoiseTable

_LEAST_LEVEL = 1e-3  # of a map, for float32's sake


class Strength(NamedTuple):
    """What the noise of the luma and of the chroma is multiplied by."""

    luma: float = 1.0
    chroma: float = 1.0

    def of(self, n_channels: int) -> Strength:
        """Return the strength for an image; a grey one has only a luma."""
        return self if n_channels > 1 else Strength(self.luma, self.luma)


class Encoded(NamedTuple):
    """Planes, and the variance of their noise in each cell."""

    planes: Planes
    variance: Planes
    pooled: Planes  # the same for the passes at smaller sizes, on means of pixels

    def map(self, function: Callable[[Planes], Planes]) -> Encoded:
        """Index or reshape all three alike."""
        return Encoded._make(map(function, self))


class Encoding:
    """The change of basis for images (n, H, W, C) and their noise.

    Only the change that a task makes is decoded, and added to the original
    pixels, so float32 planes lose none of the input's precision.

    The images may be those of a stack's ``n_planes``, which then share their offsets.
    """

    def __init__(
        self,
        images: Images,
        noise: NoiseTable,
        strength: Strength,
        origin: tuple[int, int],
        workers: Workers,
        n_planes: int = 1,
    ) -> None:
        self.images, self.noise, self.workers = images, noise, workers
        self.n_planes = n_planes
        # (n, C, cells): the map of the level
        self.levels: Floats = np.ones((1, 1, 1))
        if noise.map.any():
            levels = levels_at(noise.map, origin, images.shape, CELL)
            self.levels = np.moveaxis(levels, 3, 1).reshape(*noise.sigma.shape, -1)
        self.strength = strength = strength.of(images.shape[3])
        # The change to the pixels is in this unit.
        self.unit = np.ascontiguousarray(max(strength) * noise.sigma)
        # A channel without noise is scaled like the others, and comes back as it was.
        self.noisy = noisy = is_noisy(self.unit)
        largest = np.maximum(self.unit.max(axis=1, keepdims=True), SMALLEST)
        self.divisor = np.where(noisy, self.unit, largest)
        self.basis = opponent_basis(self.unit)

        zero, gain = noise.shot[..., 0], noise.gain * noisy
        self.shot, self.counted = np.stack([zero, gain], axis=2), gain > 0
        self.scale = np.where(self.counted, max(strength), self.divisor)
        # A median keeps most pixels near 0, whatever the outliers.
        down, across = (max(side // 8, 1) for side in images.shape[1:3])
        sample = np.sort(images[:, ::down, ::across].reshape(len(images), -1))
        median = np.clip(sample[:, sample.shape[1] // 2], *noise.scene.T)
        median = np.tile(median.reshape(n_planes, -1)[n_planes // 2], n_planes)
        self.offset = counts.stabilise(median[:, None], zero, gain)

        self.full_scale = float(noise.full_scale[0]) if noise.clipped.any() else 0
        if self.full_scale:
            sigma = np.where(noise.clipped[:, None], noise.sigma, 0)
            curves = clipping.curves(sigma, self.full_scale)
            self.true_value, self.clipped_variance = curves

    def encode(self) -> Encoded:
        """Return the images as planes."""
        planes = self._planes(self.shot, self.offset, self.scale, self.basis)
        variance = self._variance(planes)
        if (shares := self._strength_shares()).min() < 1:
            variance = variance * shares.astype(np.float32)[[0, 1, 1], None, None]
        filter_planes(planes, working_spectrum(self.noise), whitening)
        if not self.counted.any():
            return Encoded(planes, variance, variance)
        few = np.maximum(self._few_photons(planes), TUNED.encoding.least_variance)
        return Encoded(planes, variance, variance * few.astype(np.float32))

    def _strength_shares(self) -> Floats:
        """Return how much of a variance of 1 is assumed in the luma and the chroma."""
        if min(self.strength) == 0:
            # That part is still denoised, to guide the search, and then not used.
            return np.ones(2)
        return np.square(np.divide(self.strength, max(self.strength))).clip(1e-4)

    def true_share(self, planes: Planes) -> Floats:
        """Return the true power (n, rings) of each luma, over that of ``encode``."""
        shares = (self.noise.spectrum / working_spectrum(self.noise).rings)[:, 0]
        shares *= self._few_photons(planes).mean(axis=(2, 3))
        strongest = np.clip(max(self.strength), 1e-6, 1e6)
        return shares / (strongest**2 * self._strength_shares()[0])

    def _few_photons(self, planes: Planes) -> Floats:
        """Return the share of ``encode``'s variance that each cell's photons have."""
        if planes.shape[1] > 1 or not self.counted.any():
            return np.ones((1, 1, 1, 1))
        scale, offset, counted = (
            array[..., None, None] for array in (self.scale, self.offset, self.counted)
        )
        few = counts.variance_at(cell_means(planes).astype(float) * scale + offset)
        return np.where(counted, few, 1)

    def _planes(
        self, shot: Floats, offset: Floats, scale: Floats, basis: Floats
    ) -> Planes:
        n_images, height, width, n_channels = self.images.shape
        planes = np.empty((n_images, n_channels, height, width), np.float32)
        self.by_strips(
            partial(_pixels.encode, self.images, shot, offset, scale, basis, planes)
        )
        return planes

    def heights(self, black: Floats) -> Planes:
        """Return how far the pixels lie above black, as planes in ``unit``."""
        same = np.zeros_like(self.basis) + np.eye(self.images.shape[3])
        black = black + np.zeros_like(self.unit)
        return self._planes(np.zeros_like(self.shot), black, self.divisor, same)

    def by_strips(self, function: Callable[[int, int], None]) -> None:
        """Share the rows among the threads, as ``function(start, stop)``."""
        height = self.images.shape[1]
        by_parts(
            lambda rows: function(rows.start, rows.stop), height, self.images[:, 0].size
        )

    def _variance(self, planes: Planes) -> Planes:
        """Return each cell's variance, by its place, its brightness and clipping."""
        noise, shape = self.noise, cell_shape(planes.shape)
        by_light = np.any(noise.brightness != 1) or kind_of(noise).weakens_in_the_dark
        if not (noise.map.any() or by_light or self.full_scale or self.counted.any()):
            return np.broadcast_to(np.float32(1), shape)
        means = cell_means(planes).reshape(*shape[:2], -1)
        levels = np.broadcast_to(self.levels, means.shape)
        variance = np.empty_like(means)

        def fill(cells: slice) -> None:
            some = means[..., cells], levels[..., cells]
            variance[..., cells] = self._variance_at(*some)

        by_strips(fill, means.shape[2], 2 * means[..., 0].size)
        return variance.reshape(shape)

    def _variance_at(self, means: Singles, levels: Floats) -> Floats:
        """Return that of cells with these means (n, C, cells) and levels in the map."""
        noise = self.noise
        values = np.einsum("nkc,nkp->ncp", self.basis, means) * self.scale[..., None]
        values += self.offset[..., None]
        low, high = noise.extent.T[..., None, None]
        position = np.clip((values - low) / np.maximum(high - low, SMALLEST), 0, 1)
        steps = noise.brightness.shape[1]
        variance = _look_up(noise.brightness[:, None], position * steps - 0.5)
        if self.full_scale:
            knots = values * ((clipping.N_KNOTS - 1) / self.full_scale)
            variance *= _look_up(self.clipped_variance, knots)
        # A few photons are too far from Gaussian for their true variance to serve,
        # unless three channels are mixed.
        few = counts.variance_at(values[self.counted]) if means.shape[1] > 1 else 1
        variance[self.counted] = few
        variance = np.maximum(variance, TUNED.encoding.least_variance)
        levels = np.maximum(levels, _LEAST_LEVEL)
        sigma = np.maximum(noise.sigma[..., None] * levels, SMALLEST)
        variance *= kind_of(noise).variance(values / sigma)
        variance *= levels**2
        return np.einsum("nkc,ncp->nkp", self.basis**2, variance)


def _look_up(table: Floats, position: Floats) -> Floats:
    """Interpolate along the last axis of a table."""
    position = np.clip(position, 0, table.shape[-1] - 1)
    index = np.minimum(position.astype(np.intp), table.shape[-1] - 2)
    below = np.take_along_axis(table, index, -1)
    return below + (position - index) * np.take_along_axis(np.diff(table), index, -1)

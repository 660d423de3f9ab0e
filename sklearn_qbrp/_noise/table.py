"""The noise of many images, as arrays that serve all of them at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Floats, Indices, Mask, Singles
from .maps import as_maps, median_map
from .periodograms import RADIUS
from .rings import FREQUENCIES
from .waves import AMPLITUDE, MOST_WAVES, REACH

N_BRIGHTNESSES = 8


class NoiseTable(NamedTuple):
    """The fields of a ``NoiseModel``, with a row for each image.

    A batch's rows are in the order of ``as_images``.
    """

    sigma: Floats
    spectrum: Floats
    brightness: Floats
    extent: Floats
    clipped: Mask
    shot: Floats
    shadows: Floats
    directivity: Singles
    waves: Floats  # (n, MOST_WAVES, 4), filled up with zeros
    kind: Array  # of strings; all the rows have the same
    map: Array  # of a NoiseMap, or None
    # The rest is not kept in a model. The first is the image's own extent, where the
    # other is that of the image that was measured.
    scene: Floats
    full_scale: Floats  # the largest value of its type, if that is an integer; or 0
    share: Floats  # of the measured sigma: under 1 where the rest may be texture
    found: Array  # of dictionaries: what each task has found in the whole stack

    @classmethod
    def white(cls, sigma: Floats, scene: Floats | None = None) -> NoiseTable:
        """Model white noise of standard deviations (n, C), in scenes (n, 2)."""
        scene = np.zeros((len(sigma), 2)) if scene is None else scene
        return cls(
            sigma,
            spectrum=np.ones((*sigma.shape, len(FREQUENCIES))),
            brightness=np.ones((len(sigma), N_BRIGHTNESSES)),
            extent=scene,
            clipped=np.zeros(len(sigma), bool),
            shot=np.zeros((*sigma.shape, 2)),
            shadows=np.zeros((len(sigma), 3)),
            directivity=np.ones((len(sigma), *RADIUS.shape), np.float32),
            waves=np.zeros((len(sigma), MOST_WAVES, 4)),
            kind=np.full(len(sigma), "auto"),
            map=np.full(len(sigma), None),
            scene=scene,
            full_scale=np.zeros(len(sigma)),
            share=np.ones(len(sigma)),
            found=np.full(len(sigma), {}),
        )

    @classmethod
    def join(cls, tables: Sequence[NoiseTable]) -> NoiseTable:
        """Return the rows of several tables."""
        return cls._make(map(np.concatenate, zip(*tables, strict=True)))

    def take(self, rows: Indices | slice) -> NoiseTable:
        """Return some of the rows."""
        return NoiseTable._make(array[rows] for array in self)

    def where(self, rows: Mask, other: NoiseTable) -> NoiseTable:
        """Return this table, with the marked rows taken from another."""
        both = NoiseTable.join([self, other])
        return both.take(np.arange(len(rows)) + len(rows) * rows)

    def take_box(self, shape: tuple[int, ...], index: Sequence[Any]) -> NoiseTable:
        """Return the rows for an index into a batch of this shape."""
        rows = np.arange(len(self.sigma)).reshape(shape[:3])
        return self.take(rows[tuple(index[:3])].ravel())

    @property
    def gain(self) -> Floats:
        """The variance for each unit of light, or 0 without shot noise."""
        light = self.shot[..., 1] - self.shot[..., 0]
        return self.sigma * (self.sigma / np.where(light > 0, light, np.inf))

    @property
    def is_white(self) -> Mask:
        """Mark the images whose noise is independent across pixels and channels."""
        return (self.spectrum == 1).all(axis=(1, 2)) & ~self.is_directed

    @property
    def is_directed(self) -> Mask:
        """Mark the images whose noise has more power in some directions."""
        return np.asarray((self.directivity != 1).any(axis=(1, 2)))

    def variance_at(self, values: Floats) -> Floats:
        """Return the variance over sigma squared, at some values (n, B, C)."""
        zero, usual = np.moveaxis(self.shot[:, None], 3, 0)
        light = (values - zero) / np.where(usual > zero, usual - zero, 1)
        low, high = self.extent.T[..., None, None]
        place = (values - low) / np.where(high > low, high - low, 1) * N_BRIGHTNESSES
        index = place.clip(0, N_BRIGHTNESSES - 1).astype(int)
        curve = np.take_along_axis(self.brightness[..., None], index, 1)
        return np.where(usual > zero, light, curve).clip(0.01)

    def with_waves(self, waves: Floats) -> NoiseTable:
        """Add waves. Their removal leaves a trace, so sigma is then not 0."""
        amplitude = np.max(waves[..., AMPLITUDE] * (waves[..., REACH] > 0), axis=1)
        trace = np.where(self.sigma.any(axis=1), 0, amplitude / 32)
        return self._replace(sigma=self.sigma + trace[:, None], waves=waves)

    def with_finding(self, name: str, finding: object) -> NoiseTable:
        """Note what a task has found in the stack that these rows belong to."""
        return self._replace(
            found=np.full(len(self.found), self.found[0] | {name: finding})
        )

    def of_channels(self, channels: slice) -> NoiseTable:
        """Return the noise of some of the channels."""
        return self._replace(
            sigma=self.sigma[:, channels],
            spectrum=self.spectrum[:, channels],
            shot=self.shot[:, channels],
        )

    def channels_as_bands(self) -> NoiseTable:
        """Turn the channels of a single row into the rows of grey images."""
        rows = self.take(np.zeros(self.sigma.shape[1], np.intp))
        return rows._replace(
            sigma=self.sigma.T,
            spectrum=rows.spectrum.mean(axis=1, keepdims=True),
            shot=self.shot.swapaxes(0, 1),
        )

    def bands_as_channels(self, n_bands: int) -> NoiseTable:
        """Turn the rows of a batch into one for each plane, with all its channels."""
        if n_bands == 1:
            return self
        bands = NoiseTable._make(a.reshape(-1, n_bands, *a.shape[1:]) for a in self)
        # With one spectrum for all, three bands cannot pass for a luma and two chromas.
        spectrum = np.median(bands.spectrum, axis=1).repeat(n_bands, axis=1)
        return NoiseTable.white(bands.sigma[..., 0], _widest(bands.scene))._replace(
            spectrum=spectrum,
            shot=bands.shot[:, :, 0],
            clipped=np.asarray(bands.clipped.any(axis=1)),
            directivity=np.median(bands.directivity, axis=1),
            waves=bands.waves[:, n_bands // 2],
            kind=bands.kind[:, 0],
            map=bands.map[:, 0],
        )


# What a ``NoiseModel`` and a profile hold as it is here, beside the map.
FIELDS = NoiseTable._fields[: NoiseTable._fields.index("map")]


def root_mean_square(values: Floats, axis: int = -1) -> Floats:
    """Compute it without the overflow or underflow of squaring."""
    return np.hypot.reduce(values / np.sqrt(values.shape[axis]), axis)


def _widest(extents: Floats) -> Floats:
    """Return the extents (n, 2) that hold those (n, several, 2)."""
    return np.column_stack([extents[..., 0].min(axis=1), extents[..., 1].max(axis=1)])


def _median(values: Array) -> Array:
    # These are in the user's units, where the sum of two may overflow.
    return 2 * np.median(values / 2, axis=0, keepdims=True)


def _median_brightness(noise: NoiseTable, extent: Floats) -> Floats:
    """Return the median curve across an extent; each row's lies across its own."""
    steps = (np.arange(N_BRIGHTNESSES) + 0.5) / N_BRIGHTNESSES
    own = noise.extent @ [1 - steps, steps]
    curves = noise.brightness.copy()
    for row in np.flatnonzero(np.ptp(curves, axis=1)):
        curves[row] = np.interp(extent[0] @ [1 - steps, steps], own[row], curves[row])
    return _median(curves)


def _usual_waves(waves: Floats) -> Floats:
    """Return the waves (1, MOST_WAVES, 4) of the image that has the median number."""
    counts = np.count_nonzero(waves[..., REACH], axis=1)
    return waves[np.argsort(counts, kind="stable")[len(counts) // 2], None]


def median_noise(tables: Sequence[NoiseTable]) -> NoiseTable:
    """Return one row for what images have in common; colour ones decide, if any."""
    n_colours = max(table.sigma.shape[1] for table in tables)
    noise = NoiseTable.join([t for t in tables if t.sigma.shape[1] == n_colours])
    if all(np.all(array == array[0]) for array in noise):
        return noise.take(slice(1))
    sigma, extent = _median(noise.sigma), _widest(noise.extent[None])
    common = NoiseTable.white(sigma, extent)._replace(
        spectrum=_median(noise.spectrum),
        brightness=_median_brightness(noise, extent),
        clipped=np.array([noise.clipped.mean() > 0.5]),
        directivity=_median(noise.directivity),
        waves=_usual_waves(noise.waves),
        kind=noise.kind[:1],
        map=as_maps([median_map(noise.map)]),
    )
    darkened, counted = noise.shadows.any(axis=1), noise.gain.any(axis=1)
    if darkened.mean() > 0.5:
        common = common._replace(shadows=_median(noise.shadows[darkened]))
    if counted.mean() > 0.5:
        gain, zero = _median(noise.gain[counted]), _median(noise.shot[counted, :, 0])
        light = sigma * (sigma / np.where(gain > 0, gain, np.inf))
        common = common._replace(shot=np.stack([zero, zero + light], axis=2))
    return common

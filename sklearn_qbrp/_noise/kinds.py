"""The kinds of noise: added to the signal, periodic, Rician, and speckle.

Each is an object that takes pixels to where its noise can be removed, and back.
"""

from __future__ import annotations

from functools import cache
from typing import ClassVar

import numpy as np
import scipy

from .._arrays import Array, Batch, Floats, Images
from .._constants import TUNED
from .._typing import NoiseKind
from .._workers import by_strips
from .cells import add_cells, blur, cell_averages
from .maps import levels_at
from .rings import SMALLEST
from .table import NoiseTable
from .waves import AMPLITUDE

_MOST_RATIO = 40.0  # of a signal to its Rician noise; past it, the noise is Gaussian
_LOOKS = np.geomspace(1e8, 1e-2, 2000)  # of speckle, in its tables


def sigma_at(
    noise: NoiseTable, origin: tuple[int, int], shape: tuple[int, ...]
) -> Floats:
    """Return sigma at each pixel of some images, as an array that broadcasts."""
    sigma = noise.sigma[:, None, None]
    return sigma * levels_at(noise.map, origin, shape) if noise.map.any() else sigma


class Kind:
    """Noise that is added to the signal, and averages 0. The others derive from it."""

    name: ClassVar[NoiseKind] = "auto"
    # Whether its variance follows the brightness by a law that has to be measured.
    has_free_law: ClassVar[bool] = True
    # Whether ``forward`` takes logarithms, which have no unit and a long tail.
    in_logarithms: ClassVar[bool] = False
    # Whether ``variance`` is anything but 1.
    weakens_in_the_dark: ClassVar[bool] = False
    # Whether a periodic pattern is noise, even if it could be part of the scene.
    takes_patterns: ClassVar[bool] = False

    def checked(self, batch: Batch) -> Batch:
        """Refuse or mask the values that such noise cannot give."""
        return batch

    def forward(self, pixels: Array) -> Array:
        """Return the values to which the noise is added; a mask stays."""
        return pixels

    def backward(self, values: Array) -> Array:
        """Undo ``forward`` exactly, for values that still have their noise."""
        return values

    def inverse(
        self, result: Images, noisy: Images, noise: NoiseTable, origin: tuple[int, int]
    ) -> Images:
        """Return the signal, given ``forward``'s values without and with their noise.

        Masked values of ``noisy`` do not count.
        """
        return result

    def tamed(self, images: Images) -> Images:
        """Cut off the tail of the noise, which the passes would keep as detail."""
        return images

    def variance(self, means: Floats) -> Floats | float:
        """Return the variance of values that have these means, both for sigma = 1."""
        return 1.0

    def label(self, noise: NoiseTable) -> NoiseTable:
        """Mark a measured noise as being of this kind."""
        return noise._replace(kind=np.full(len(noise.sigma), self.name))

    def linear(self, noise: NoiseTable) -> NoiseTable:
        """Return the noise for a task that must work on the pixels themselves."""
        return noise

    def scaled(self, noise: NoiseTable, factors: Floats, most: float) -> NoiseTable:
        """Return the noise of images that are multiplied by ``factors`` (n,).

        No value becomes larger than ``most``.
        """

        def times(values: Floats) -> Floats:
            with np.errstate(over="ignore"):
                return (values.T * factors).T.clip(-most, most)

        shadows = np.column_stack([times(noise.shadows[:, 0]), noise.shadows[:, 1:]])
        waves = noise.waves.copy()
        waves[..., AMPLITUDE] = times(waves[..., AMPLITUDE])
        return noise._replace(
            waves=waves,
            sigma=times(noise.sigma),
            extent=times(noise.extent),
            scene=times(noise.scene),
            shot=times(noise.shot),
            shadows=shadows,
        )


class Periodic(Kind):
    """Noise that is added, and that includes every periodic pattern."""

    name = "periodic"
    takes_patterns = True


class _OfMagnitudes(Kind):
    """A kind that has its own law of brightness, and gives no negative values."""

    has_free_law = False

    def checked(self, batch: Batch) -> Batch:
        if batch.size and np.ma.filled(batch, 0).min() < 0:
            raise ValueError(
                f'noise_kind="{self.name}" is for magnitudes or intensities, but the '
                "image has negative values. Undo any offset or logarithm, or mask them."
            )
        return batch

    def label(self, noise: NoiseTable) -> NoiseTable:
        return NoiseTable.white(noise.sigma, noise.scene)._replace(
            kind=np.full(len(noise.sigma), self.name),
            spectrum=noise.spectrum,
            directivity=noise.directivity,
            waves=noise.waves,
            map=noise.map,
            share=noise.share,
        )


@cache
def _rice() -> tuple[Floats, Floats, Floats]:
    """Tabulate the signal, the mean magnitude and its variance, for a sigma of 1."""
    signal = np.linspace(0, np.sqrt(_MOST_RATIO), 1024) ** 2
    z = signal**2 / 4
    bessel = (1 + 2 * z) * scipy.special.i0e(z) + 2 * z * scipy.special.i1e(z)
    mean = np.sqrt(np.pi / 2) * bessel
    return signal, mean, 2 + signal**2 - mean**2


class Rician(_OfMagnitudes):
    """The noise of a complex number's magnitude, which lifts the mean near 0."""

    name = "rician"
    weakens_in_the_dark = True

    def inverse(
        self, result: Images, noisy: Images, noise: NoiseTable, origin: tuple[int, int]
    ) -> Images:
        """Return the signal whose magnitudes have the result for their mean."""
        signal, mean, _ = _rice()
        sigma = sigma_at(noise, origin, result.shape)
        ratio = result / np.maximum(sigma, SMALLEST)
        return (result - sigma * np.interp(ratio, mean, mean - signal, right=0)).clip(0)

    def variance(self, means: Floats) -> Floats:
        """Look it up in a table of Rice's distribution."""
        return np.interp(means, *_rice()[1:], right=1)


@cache
def _speckle() -> tuple[Floats, Floats]:
    """Tabulate the variance of speckle's logarithm, and how far it rises by chance."""
    brightest = scipy.special.gammainccinv(_LOOKS, TUNED.speckle.target)
    rise = np.log(brightest) - scipy.special.digamma(_LOOKS)
    return scipy.special.polygamma(1, _LOOKS), rise


def count_looks(sigma: Floats) -> Floats:
    """Return how many looks give an intensity's logarithm this standard deviation."""
    return np.exp(np.interp(sigma**2, _speckle()[0], np.log(_LOOKS)))


def _local_means(images: Images) -> Images:
    """Average images (n, H, W, C) over a wide area around each pixel."""
    planes = np.ascontiguousarray(np.moveaxis(images, 3, 1), np.float32)
    means = np.zeros_like(planes)
    add_cells(blur(cell_averages(planes), TUNED.speckle.width), means)
    return np.moveaxis(means, 1, 3)


def _sorted_three(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    low, high = np.minimum(a, b), np.maximum(a, b)
    return np.minimum(low, c), np.clip(c, low, high), np.maximum(high, c)


def _median_of_nine(padded: Images) -> Images:
    """Return the median of each 3 x 3 pixels, several times faster than SciPy does."""
    columns = _sorted_three(padded[:, :-2], padded[:, 1:-1], padded[:, 2:])
    lows, middles, highs = (
        _sorted_three(each[:, :, :-2], each[:, :, 1:-1], each[:, :, 2:])
        for each in columns
    )
    return _sorted_three(lows[2], middles[1], highs[0])[1]


class Speckle(_OfMagnitudes):
    """Noise that multiplies the signal, and so is added to its logarithm."""

    name = "speckle"
    in_logarithms = True

    def checked(self, batch: Batch) -> Batch:
        """Mask a float that is exactly 0, which has no logarithm."""
        zeros = batch.dtype.kind == "f" and np.ma.getdata(batch) == 0
        return super().checked(
            np.ma.masked_where(zeros, batch) if np.any(zeros) else batch
        )

    def forward(self, pixels: Array) -> Array:
        """Take logarithms. An integer 0 stands for a third."""
        values = np.ma.filled(pixels, 1).astype(float)
        values[values <= 0] = 1 / 3
        np.log(values, out=values)
        masked = np.ma.is_masked(pixels)
        return np.ma.MaskedArray(values, np.ma.getmask(pixels)) if masked else values

    def backward(self, values: Array) -> Array:
        """Take exponentials."""
        return np.exp(values)

    def inverse(
        self, result: Images, noisy: Images, noise: NoiseTable, origin: tuple[int, int]
    ) -> Images:
        """Return the signal by which the speckle averages 1.

        The mean of a logarithm is less than the logarithm of the mean. Measuring by how
        much, over a wide area, serves intensities and amplitudes of any number of
        looks. Points that are too bright for speckle stay as they were.
        """
        sigma = TUNED.speckle.doubt * sigma_at(noise, origin, result.shape)
        hidden, noisy = np.ma.getmask(noisy), np.ma.getdata(noisy)
        ratios = noisy - result
        targets = ratios > np.interp(sigma**2, *_speckle())
        ratios[targets | hidden] = 0
        np.exp(ratios, out=ratios)
        if hidden.any():
            known = np.asarray(~hidden)
            means = _local_means(ratios * known) / _local_means(known).clip(1e-6)
        else:
            means = _local_means(ratios)
        signal = np.exp(result, out=ratios)
        signal *= means
        return np.exp(noisy, out=signal, where=targets)

    def tamed(self, images: Images) -> Images:
        """Raise the lone dark pixels."""
        padded = np.pad(images, [(0, 0), (1, 1), (1, 1), (0, 0)], "edge")
        result = np.empty_like(images)

        def tame(rows: slice) -> None:
            around = _median_of_nine(padded[:, rows.start : rows.stop + 2])
            floor: Array = around - TUNED.speckle.deepest
            own: Array = images[:, rows]
            result[:, rows] = np.maximum(own, floor)

        by_strips(tame, images.shape[1], images[:, 0].size)
        return result

    def linear(self, noise: NoiseTable) -> NoiseTable:
        """Return white noise that is about as strong."""
        scene = np.exp(noise.scene)
        return NoiseTable.white(noise.sigma * scene.mean(axis=1, keepdims=True), scene)

    def scaled(self, noise: NoiseTable, factors: Floats, most: float) -> NoiseTable:
        """Shift the logarithms, which leaves their sigma as it is."""
        shift = np.log(factors)[:, None]
        return noise._replace(
            sigma=np.minimum(noise.sigma, most),
            extent=noise.extent + shift * noise.extent.any(axis=1, keepdims=True),
        )


KINDS: dict[str, Kind] = {
    kind.name: kind for kind in (Kind(), Periodic(), Rician(), Speckle())
}


def kind_of(noise: NoiseTable) -> Kind:
    """Return the kind that a table's rows share."""
    return KINDS[noise.kind[0]]


def scaled(
    noise: NoiseTable, factors: Floats | float, most: float = np.finfo(float).max
) -> NoiseTable:
    """Return the noise of some stacks that are multiplied by a factor each."""
    by_row = np.repeat(factors, len(noise.sigma) // np.size(factors))
    return kind_of(noise).scaled(noise, by_row, most)

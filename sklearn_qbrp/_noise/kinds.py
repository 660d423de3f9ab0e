"""The two kinds of noise that shift the mean: Rician noise and speckle.

Speckle multiplies the signal, so it is modelled and removed in the logarithm. Rician
noise is that of a complex number's magnitude; near 0 it is weaker, and lifts the mean.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, Floats, Images
from .._constants import TUNED
from .cells import add_cells, blur, cell_averages
from .maps import levels_at
from .table import NoiseTable

_MOST_RATIO = 40.0  # of a signal to its Rician noise; past it, the noise is Gaussian
_LOOKS = np.geomspace(1e8, 1e-2, 2000)  # of speckle, in its tables


def of_kind(noise: NoiseTable, kind: str) -> NoiseTable:
    """Name the kind. One that is asked for has its own law of brightness."""
    if kind == "auto":
        return noise
    plain = NoiseTable.white(noise.sigma, noise.scene)
    kept = {name: getattr(noise, name) for name in ("spectrum", "anisotropy", "map")}
    return plain._replace(kind=np.full(len(noise.sigma), kind), **kept)


def logarithm(pixels: Array) -> Array:
    """Take logarithms. An integer 0 stands for a third, and a float 0 for no data."""
    values = np.ma.filled(pixels, 1).astype(float)
    zeros = values == 0
    values[zeros] = 1 / 3
    hidden = np.ma.getmaskarray(pixels) | (zeros & (pixels.dtype.kind == "f"))
    np.log(values, out=values)
    return np.ma.MaskedArray(values, hidden) if hidden.any() else values


def without_dips(logarithms: Images) -> Images:
    """Raise the lone dark pixels of speckle, which the passes would keep as detail."""
    around = scipy.ndimage.median_filter(logarithms, (1, 3, 3, 1))
    return np.maximum(logarithms, around - TUNED.speckle.deepest)


@cache
def _speckle() -> tuple[Floats, Floats]:
    """Tabulate the variance of speckle's logarithm, and how far it rises by chance."""
    brightest = scipy.special.gammainccinv(_LOOKS, TUNED.speckle.target)
    rise = np.log(brightest) - scipy.special.digamma(_LOOKS)
    return scipy.special.polygamma(1, _LOOKS), rise


def count_looks(sigma: Floats) -> Floats:
    """Return how many looks give an intensity's logarithm this standard deviation."""
    return np.exp(np.interp(sigma**2, _speckle()[0], np.log(_LOOKS)))


@cache
def _rice() -> tuple[Floats, Floats, Floats]:
    """Tabulate the signal, the mean magnitude and its variance, for a sigma of 1."""
    signal = np.linspace(0, np.sqrt(_MOST_RATIO), 1024) ** 2
    z = signal**2 / 4
    bessel = (1 + 2 * z) * scipy.special.i0e(z) + 2 * z * scipy.special.i1e(z)
    mean = np.sqrt(np.pi / 2) * bessel
    return signal, mean, 2 + signal**2 - mean**2


def rician_variance(mean: Floats) -> Floats:
    """Return the variance of magnitudes that have a mean, both for a sigma of 1."""
    return np.interp(mean, *_rice()[1:], right=1)


def _in_type(signal: Floats, dtype: np.dtype[Any]) -> Images:
    signal = signal.clip(0, (np.iinfo if dtype.kind == "u" else np.finfo)(dtype).max)
    return (np.rint(signal) if dtype.kind == "u" else signal).astype(dtype)


def sigma_at(
    noise: NoiseTable, origin: tuple[int, int], shape: tuple[int, ...]
) -> Floats:
    """Return sigma at each pixel of some images, as an array that broadcasts."""
    sigma = noise.sigma[:, None, None]
    return sigma * levels_at(noise.map, origin, shape) if noise.map.any() else sigma


def from_logarithms(
    result: Images, noisy: Images, sigma: Floats, dtype: np.dtype[Any]
) -> Images:
    """Turn denoised logarithms into the signal, by which the speckle averages 1.

    The mean of a logarithm is less than the logarithm of the mean. Measuring by how
    much, over a wide area, serves intensities and amplitudes of any number of looks.
    Points that are too bright for speckle of ``sigma`` stay as they were.
    """
    speckle = noisy - result
    targets = speckle > np.interp(np.square(TUNED.speckle.doubt * sigma), *_speckle())
    speckle[targets] = 0
    np.exp(speckle, out=speckle)
    planes = np.ascontiguousarray(np.moveaxis(speckle, 3, 1), np.float32)
    means = np.zeros_like(planes)
    add_cells(blur(cell_averages(planes), TUNED.speckle.width), means)
    with np.errstate(over="ignore"):
        signal = np.exp(result, out=speckle)
        signal *= np.moveaxis(means, 1, 3)
        return _in_type(np.exp(noisy, out=signal, where=targets), dtype)


def from_magnitudes(result: Images, sigma: Floats) -> Images:
    """Turn denoised Rician magnitudes into the signal that has them for its mean."""
    signal, mean, _ = _rice()
    with np.errstate(over="ignore"):
        ratio = result / np.where(sigma > 0, sigma, 1)
    bias = sigma * np.interp(ratio, mean, mean - signal, right=0)
    return _in_type(result - bias, result.dtype)


def on_linear_scale(noise: NoiseTable) -> NoiseTable:
    """Return speckle as the white noise that is about as strong; other noise stays."""
    if noise.kind[0] != "speckle":
        return noise
    scene = np.exp(noise.scene)
    return NoiseTable.white(noise.sigma * (scene / 2).sum(axis=1, keepdims=True), scene)

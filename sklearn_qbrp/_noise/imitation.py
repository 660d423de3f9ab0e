"""Drawing noise like that of some images."""

from __future__ import annotations

import numpy as np

from .._arrays import Indices, Planes
from .cells import by_pixel
from .encoding import Encoding
from .filtering import filter_planes
from .spectra import imitating, working_spectrum

# Odd numbers that scatter the bits of what they multiply.
_MIXERS = np.array([0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D], np.uint32)


def _scrambled(numbers: Indices) -> np.ndarray:
    """Hash integers to 32 bits."""
    bits = numbers.astype(np.uint32)
    for mixer in _MIXERS[:2]:
        bits ^= bits >> 15
        bits *= mixer
    return bits


def random_signs(
    numbers: Indices, shape: tuple[int, ...], origin: tuple[int, int]
) -> Planes:
    """Return planes (n, C, H, W) of -1 and 1, for images with these numbers (n,).

    A sign depends on its image and its place alone, so regions need not share a state.
    Signs have exactly the variance that normal numbers have on average.
    """
    bits = _scrambled(numbers)
    for length, first in zip(shape[1:], (0, *origin), strict=True):
        steps = np.arange(first, first + length, dtype=np.uint32) * _MIXERS[2]
        bits = _scrambled(bits[..., None] + steps)
    return 1 - 2 * (bits >> 31).astype(np.float32)


def imitate_noise(encoding: Encoding, variance: Planes, planes: Planes) -> Planes:
    """Turn white planes into the noise (n, C, H, W) that the passes assume.

    ``variance`` is that of the encoded cells, and ``planes`` are overwritten. Each
    channel of the result is in the ``unit`` of the encoding.
    """
    spectrum = working_spectrum(encoding.noise)
    filter_planes(planes, spectrum, imitating)
    if not encoding.counted.any():
        planes *= by_pixel(np.sqrt(variance), planes.shape)
    noise = np.einsum("nkhw,nkc->nchw", planes, encoding.basis.astype(np.float32))
    if encoding.counted.any():
        # A count's variance is taken from itself, as in Luisier's estimate of the risk.
        heights = encoding.heights(encoding.shot[..., 0]).clip(0)
        slope = (encoding.shot[..., 1] / encoding.divisor)[..., None, None]
        noise *= np.sqrt(np.where(slope > 0, slope * heights, 1))
        if encoding.noise.map.any():
            noise *= by_pixel(encoding.levels.reshape(variance.shape), planes.shape)
    return noise

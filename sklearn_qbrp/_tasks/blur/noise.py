"""The noise of a blurred picture, by place and by frequency."""

from __future__ import annotations

import numpy as np
import scipy

from ..._arrays import Floats, Images, Planes
from ..._constants import TUNED
from ..._noise.kinds import sigma_at
from ..._noise.rings import SMALLEST
from ..._noise.table import NoiseTable

_TUNED = TUNED.deblurring


def sigma_by_pixel(image: Images, noise: NoiseTable, origin: tuple[int, int]) -> Floats:
    """Return sigma as a map and the brightness make it, in an array that broadcasts."""
    sigma = sigma_at(noise, origin, image.shape)
    if not (np.ptp(noise.brightness) or noise.gain.any()):
        return sigma
    means = scipy.ndimage.uniform_filter(image, (1, 7, 7, 1), output=float)
    variances = noise.variance_at(means.reshape(len(image), -1, image.shape[3]))
    return sigma * np.sqrt(variances.reshape(image.shape).clip(_TUNED.least_variance))


def unevenness(local: Floats, usual: Floats) -> Planes:
    """Return each pixel's sigma over its channel's, as planes; or a single 1."""
    shares = np.where(usual > 0, local / np.maximum(usual, SMALLEST), 1)
    planes = np.moveaxis(shares.clip(_TUNED.least_share), 3, 1).astype(np.float32)
    return planes if np.ptp(planes) else np.ones((1, 1, 1, 1), np.float32)


def believed_spectrum(spectrum: Floats) -> Floats:
    """Limit a spectrum of noise, which may have taken blurred texture for noise.

    Cameras and JPEG smooth noise, so its power falls ever faster. Where it falls faster
    at low frequencies than at the highest, that is the scene.
    """
    logarithms = np.log(spectrum.clip(1e-3))[::-1]
    rises = np.diff(logarithms)
    rises[2:] = np.minimum(rises[2:], max(rises[:2].max(), 0))
    power = np.exp(logarithms[0] + np.append(0, rises.cumsum()))[::-1]
    correlation = (1 - power.min() / power.max()) ** 2
    return power * (1 + (_TUNED.correlated - 1) * correlation)

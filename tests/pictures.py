"""Pictures, noise to add to them, and measures of its removal."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage


def as_file(image, dtype=np.uint8):
    return np.clip(np.rint(image), 0, np.iinfo(dtype).max).astype(dtype)


def as_jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(as_file(image)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def correlated(rng, shape, sigma, width=1.0):
    noise = ndimage.gaussian_filter(rng.normal(size=shape), (width, width, 0))
    return noise * (sigma / noise.std())


def through_a_camera(rng, image, photons):
    """Count photons on a Bayer mosaic, interpolate, and apply a gamma of 2.2."""
    row, column = np.indices(image.shape[:2]) % 2
    sites = (row + column)[..., None] == np.arange(3)
    raw = sites * rng.poisson((image / 255) ** 2.2 * photons) / photons
    kernel = np.outer([1, 2, 1], [1, 2, 1])[..., None]
    light = ndimage.convolve(raw, kernel) / ndimage.convolve(1.0 * sites, kernel)
    return as_file(255 * light ** (1 / 2.2))


def pan(image, shape, speed):
    """Film (planes, H, W) of an image, moving across by some pixels a frame."""
    frames = [image[:, speed * i :][: shape[1], : shape[2]] for i in range(shape[0])]
    return np.array(frames, float)


def spectral_cube(image, n_bands):
    """Mix red, green and blue into smooth spectra."""
    places = np.linspace(0, 2, n_bands)
    weights = np.exp(-((places - np.arange(3)[:, None]) ** 2))
    return image @ (weights / weights.sum(axis=0))


def gain(clean, noisy, result, where=Ellipsis):
    """Return by how many decibels the error has fallen."""
    before, after = (np.mean((x - 1.0 * clean)[where] ** 2) for x in (noisy, result))
    return 10 * np.log10(before / after)

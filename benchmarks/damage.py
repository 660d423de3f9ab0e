"""Damage to do to pictures: holes, blur, and salt and pepper."""

import io

import numpy as np
from PIL import Image, ImageDraw
from protocol import as_file
from scipy import ndimage

BLUR_SIGMA = 2.55  # of the noise that follows a blur
_RADIUS = np.hypot(*np.mgrid[-12:13, -12:13])


def gaussian(width):
    kernel = np.exp(-0.5 * (_RADIUS / width) ** 2)
    return kernel / kernel.sum()


GAUSSIAN = gaussian(1.6)


def disc(radius):
    kernel = (radius + 0.5 - _RADIUS).clip(0, 1)
    return kernel / kernel.sum()


def jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(as_file(image)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def scattered(rng, side):
    return rng.random((side, side)) < 0.8


def scratches(rng, side):
    """Draw straight lines 2 to 7 pixels wide; 12 of them on a side of 256."""
    mask = Image.new("L", (side, side))
    for _ in range(12 * side // 256):
        ends = rng.integers(side, size=4).tolist()
        ImageDraw.Draw(mask).line(ends, 1, int(rng.integers(2, 8)))
    return np.array(mask) > 0


def hole(_, side):
    return np.pad(np.ones((32, 32), bool), side // 2 - 16)


def salt_and_pepper(rng, image):
    """Turn a tenth of the pixels white or black."""
    draws = rng.random((*image.shape[:2], 1))
    return np.where(draws < 0.1, 255.0 * (draws < 0.05), image)


def shake(rng, side=17):
    """Trace a hand's random path."""
    path = rng.normal(size=(400, 2)).cumsum(axis=0).cumsum(axis=0)
    path -= np.linspace(0, 1, 400)[:, None] * path[-1] * rng.random()
    kernel = ndimage.gaussian_filter(np.histogram2d(*path.T, side)[0], 0.5)
    return kernel / kernel.sum()


def central(image, side):
    top, left = ((length - side) // 2 for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def blurred(rng, image, kernel, side, sigma=BLUR_SIGMA):
    """Blur before cropping, so that nothing wraps around, and add noise."""
    wide = central(image, min(side + 2 * len(kernel), *image.shape[:2]))
    crop = central(ndimage.convolve(wide, kernel[..., None]), side)
    return crop + rng.normal(0, sigma, crop.shape)

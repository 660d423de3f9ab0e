"""Repeated noisy shots of one scene, of every kind that the estimator must know.

The difference between two shots is noise alone, whatever was done to them.
"""

from typing import NamedTuple

import numpy as np
from camera import shoot, through_jpeg
from PIL import Image
from scenes import blur, dark_field, drawing, log_uniform, photograph, scene
from scipy import fft

from sklearn_qbrp._noise.rings import OPPONENT

SIDE = 192


class Shots(NamedTuple):
    images: np.ndarray  # (shots, H, W, C)
    # What they would be without noise, where a gamma curve has moved their mean.
    clean: np.ndarray | None = None
    white: bool = False  # independent from pixel to pixel
    plain: bool = False  # that, and of one variance before any clipping


def _maybe_grey(rng, images, chance):
    if rng.random() >= chance:
        return images
    weights = np.array([[0.3], [0.6], [0.1]], np.float32)
    return images @ weights if rng.random() < 0.7 else images[..., 1:2]


def _eight_bits(images):
    return np.rint(255 * images.clip(0, 1)) / 255


def _jpeg(rng, images, least=75):
    if rng.random() < 0.25:
        return through_jpeg(images, 75, 2)  # what most programs do unless told
    quality = 100 - log_uniform(rng, 1, 100 - least)
    return through_jpeg(images, quality, rng.integers(3))


def _normal(rng, image, n_shots):
    return rng.standard_normal((n_shots, *image.shape), np.float32)


def clean(rng, folder, n_shots):
    if rng.random() < 0.35:
        image = drawing(rng, SIDE)
    else:
        image = photograph(rng, folder, SIDE, (0.35, 1.5))
        if rng.random() < 0.3:
            image = image + rng.uniform(0.2, 1.5) * (image - blur(image, 1))
    image = _maybe_grey(rng, image, 0.25)[None]
    if rng.random() < 0.35:
        image = _jpeg(rng, image, 60)
    elif rng.random() < 0.85:
        image = _eight_bits(image)
    return Shots(image.repeat(n_shots, axis=0))


def white(rng, folder, n_shots):
    image = _maybe_grey(rng, scene(rng, folder, SIDE, (0.35, 2.5)), 0.35)
    if rng.random() < 0.1:
        image = dark_field(rng, image)
    sigma = log_uniform(rng, 1.5, 110) / 255
    if rng.random() < 0.15:
        sigma = sigma * np.exp(rng.normal(0, 0.5, image.shape[2]))
    noise = _normal(rng, image, n_shots)
    if rng.random() < 0.06:
        noise = (rng.laplace, rng.uniform)[rng.integers(2)](size=(2, *noise.shape))
        noise = (noise[0] - noise[1]) / np.std(noise[0] - noise[1])
    speckled = rng.random() < 0.08
    images = image + sigma * noise * (2 * image if speckled else 1)
    if rng.random() < 0.08:
        return Shots(_jpeg(rng, images, 65))
    images = _eight_bits(images) if rng.random() < 0.45 else images
    return Shots(images, None, True, not speckled)


def photons(rng, folder, n_shots):
    """Count photons, through a detector with gain, read noise and perhaps blur."""
    light = _maybe_grey(rng, scene(rng, folder, SIDE, (0.35, 3)), 0.5)
    peak, dark = log_uniform(rng, 0.6, 2000), 0
    match rng.choice(3, p=[0.4, 0.45, 0.15]):
        case 0:
            light = light ** rng.choice([1, 2.2])
        case 1:
            light, peak = dark_field(rng, light), log_uniform(rng, 3, 3000)
            dark = log_uniform(rng, 0.001, 0.3) * (rng.random() < 0.9)
        case _:
            stops = rng.uniform(5, 16)
            light, peak = (
                2 ** (stops * (light - 1)),
                2**stops * log_uniform(rng, 0.3, 50),
            )
    gains = np.exp(rng.normal(0, 0.7 * (rng.random() < 0.35), light.shape[2]))
    mean = peak * (light + dark) / gains
    counts = rng.poisson(mean, (n_shots, *mean.shape)).astype(np.float32)
    if rng.random() < 0.3:  # A photomultiplier's gain varies from photon to photon.
        shape = log_uniform(rng, 1, 8)
        counts = rng.gamma(counts * shape) / shape
    is_white = rng.random() < 0.72
    if not is_white and rng.random() < 0.4:  # The detector lags along the scan.
        tail = blur(counts, (0, log_uniform(rng, 1, 8)))
        counts = counts + rng.uniform(0.1, 0.5) * (tail - counts)
    elif not is_white:
        width = rng.uniform(0.35, 1.2)
        counts = blur(counts, (0, width) if rng.random() < 0.3 else width)
    images = counts * gains
    if rng.random() < 0.6:
        images += log_uniform(rng, 0.03, 5) * _normal(rng, mean, n_shots)
    if rng.random() < 0.35 and peak < 1000:
        top = max(np.quantile(images, 0.998), 1) * rng.uniform(0.8, 2)
        images = _eight_bits(images / top + rng.uniform(0, 0.05))
    return Shots(images, None, is_white)


def _filtered(rng, noise, cutoff):
    """Give noise (shots, H, W, C) a spectrum that falls past a cutoff, to a floor."""
    down, across = fft.fftfreq(SIDE)[:, None], fft.rfftfreq(SIDE)
    radius = np.hypot(down * np.exp(rng.normal(0, 0.12)), across) / cutoff
    steepness = log_uniform(rng, 1.6, 6)
    power = np.exp(-(radius**steepness)) + log_uniform(rng, 1e-4, 0.1)
    if rng.random() < 0.4:
        power = 1 / (1 + radius**steepness)
    gain = np.sqrt(power / power.mean()).astype(np.float32)[..., None]
    return fft.irfft2(fft.rfft2(noise, axes=(1, 2)) * gain, axes=(1, 2))


def grain(rng, folder, n_shots):
    """Add correlated noise of no particular origin."""
    image = _maybe_grey(rng, scene(rng, folder, SIDE), 0.35)
    if rng.random() < 0.15:
        image = dark_field(rng, image) + rng.uniform(0, 0.2)
    cutoff, noise = log_uniform(rng, 0.09, 0.5), _normal(rng, image, n_shots)
    if image.shape[2] == 1 or rng.random() < 0.4:
        noise = _filtered(rng, noise, cutoff)
    else:
        chroma = _filtered(rng, noise[..., 1:], cutoff * log_uniform(rng, 0.3, 1))
        planes = [
            _filtered(rng, noise[..., :1], cutoff),
            chroma * log_uniform(rng, 0.1, 1.2),
        ]
        noise = np.concatenate(planes, axis=-1) @ OPPONENT.astype(np.float32)
    if rng.random() < 0.3:
        noise *= (2 * blur(image, 1) + 0.1) ** rng.uniform(-0.4, 0.5)
    images = image + log_uniform(rng, 2.5, 40) / 255 * noise
    if rng.random() < 0.25:
        return Shots(_jpeg(rng, images))
    return Shots(_eight_bits(images) if rng.random() < 0.6 else images)


def _resized(images, zoom):
    size = (round(images.shape[1] * zoom),) * 2
    resized = [
        [Image.fromarray(plane).resize(size, Image.BICUBIC) for plane in image]
        for image in np.moveaxis(images.astype(np.float32), -1, 1)
    ]
    return np.moveaxis(np.array(resized), 1, -1)


def _camera(rng, folder, n_shots, finished):
    zoom = log_uniform(rng, 0.7, 1.7) if rng.random() < 0.12 else 1
    image = scene(rng, folder, 2 * round(SIDE / zoom / 2), (0.7, 7))
    # Seen pixel for pixel, few lenses are as sharp as a reduced photograph.
    if rng.random() < 0.8:
        image = blur(image, log_uniform(rng, 0.5, 2))
    if rng.random() < 0.5:
        image = np.minimum(image * log_uniform(rng, 0.15, 1.6), 1)
    if rng.random() < 0.3:  # haze, or a close view of one surface
        image = image + rng.uniform(0.3, 0.9) * (image.mean(axis=(0, 1)) - image)
    images = np.concatenate([shoot(rng, image, n_shots, finished), image[None]])
    if zoom != 1:
        images = _resized(images, zoom)
    images = _maybe_grey(rng, images[..., :: rng.choice([1, 1, -1])], 0.1)
    compressed = rng.random() < (0.85 if finished else 0.2)
    shots = _jpeg(rng, images[:-1]) if compressed else _eight_bits(images[:-1])
    if compressed and rng.random() < 0.3:  # cropped, and saved again
        top, left = rng.integers(8, size=2)
        shots, images = _jpeg(rng, shots[:, top:, left:]), images[:, top:, left:]
    return Shots(shots, None if finished else images[-1])


def developed_raw(rng, folder, n_shots):
    return _camera(rng, folder, n_shots, finished=False)


def camera_file(rng, folder, n_shots):
    return _camera(rng, folder, n_shots, finished=True)


# The share of each kind among the examples.
KINDS = {
    clean: 0.14,
    white: 0.13,
    photons: 0.23,
    grain: 0.1,
    developed_raw: 0.15,
    camera_file: 0.25,
}


def recolour(rng, shots):
    """Now and then tint a grey image, or leave one channel of a colour one empty."""
    images, chance = shots.images, rng.random()
    if images.shape[3] == 1 and chance < 0.06:
        tinted = images * rng.uniform(0.1, 1, 3)
        within = tinted.min() >= 0 and tinted.max() <= 1
        return Shots(_eight_bits(tinted) if within and chance < 0.04 else tinted)
    if images.shape[3] == 3 and chance < 0.08 and shots.clean is None:
        return shots._replace(images=images * (np.arange(3) != rng.integers(3)))
    return shots


def spoil(rng, images):
    """Now and then add stuck pixels or padding, the same in every shot."""
    images = np.array(images, np.float64)
    low, high = images.min(), images.max()
    if rng.random() < 0.06:
        shape = (*images.shape[1:3], rng.choice([1, images.shape[3]]))
        stuck = rng.random(shape) < log_uniform(rng, 3e-4, 0.03)
        value = high + (high - low) * rng.choice([0, 0.3, 20]) * rng.random(shape)
        value[rng.random(shape) < rng.choice([0, 0.5])] = low
        images = np.where(stuck, value, images)
    if rng.random() < 0.04:
        y, x = np.indices(images.shape[1:3]) - SIDE / 2
        angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
        outside = np.abs(y * np.cos(angle) + x * np.sin(angle)) > rng.uniform(40, 94)
        images[:, outside] = rng.uniform(
            2 * low - high, 2 * high - low, images.shape[3]
        )
    return images

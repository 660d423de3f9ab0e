"""Repeated noisy shots of one scene, of every kind that the estimator must know.

The difference between two shots is noise alone, whatever was done to them.
"""

from typing import NamedTuple

import fields
import instruments
import numpy as np
import ultrasound
from camera import shoot
from fields import level_map, normal
from handling import compressed, eight_bits, handled, jpeg, resized
from scenes import (
    blur,
    dark_field,
    drawing,
    log_uniform,
    photograph,
    scene,
)
from textures import (
    dense_photograph,
    fabric,
    fence,
    foliage,
    lattice,
    rough_ground,
    surface,
    texture,
)

from sklearn_qbrp._noise.rings import OPPONENT

SIDE = 192


class Shots(NamedTuple):
    images: np.ndarray  # (shots, H, W, C)
    # What they would be without noise, where a gamma curve has moved their mean.
    clean: np.ndarray | None = None
    white: bool = False  # independent from pixel to pixel
    # Each channel's sigma, if it is also of one variance before any clipping.
    sigma: np.ndarray | None = None
    mapped: bool = False  # Its level was made to depend on the place.
    # Their mean, if the damage is the same in every shot. There is then only one.
    mean: np.ndarray | None = None


def _maybe_grey(rng, images, chance):
    if rng.random() >= chance:
        return images
    weights = np.array([[0.3], [0.6], [0.1]], np.float32)
    return images @ weights if rng.random() < 0.7 else images[..., 1:2]


def _maybe_mapped(rng, image, chance):
    """Return a level for each pixel, and whether it changes."""
    return (level_map(rng, image), True) if rng.random() < chance else (1, False)


def _stored(rng, images):
    """Leave the images as floats, round them, or save them as a good JPEG."""
    if rng.random() < 0.2:
        return jpeg(rng, images)
    return eight_bits(images) if rng.random() < 0.65 else images


def _published(rng, image):
    """Now and then, give a scene the traces of an earlier life as a JPEG."""
    return jpeg(rng, image[None], 70)[0] if rng.random() < 0.3 else image


def clean(rng, folder, n_shots):
    if rng.random() < 0.18:
        image = drawing(rng, SIDE)
    else:
        rough = rng.random() < 0.67
        image = texture(rng, folder, SIDE) if rough else photograph(rng, folder, SIDE)
        image = jpeg(rng, image[None], 60)[0] if rng.random() < 0.35 else image
    image = _maybe_grey(rng, image, 0.65)[None]
    image = eight_bits(image) if rng.random() < 0.85 else image
    return Shots(image.repeat(n_shots, axis=0))


def coded_drawing(rng, folder, n_shots):
    """Compress text or shapes. On their flat ground, the ringing is plainly noise."""
    image = drawing(rng, SIDE, heaps=0)
    image = eight_bits(_maybe_grey(rng, image, 0.6))
    return Shots(compressed(rng, image[None]), mean=image)


def _lightly_noisy(rng, image, n_shots):
    """Add light noise to a scene that is rougher than it, where harm is most likely."""
    image = _maybe_grey(rng, _published(rng, image), 0.75)
    sigma = np.full(image.shape[2], log_uniform(rng, 1.5, 20) / 255)
    level, mapped = _maybe_mapped(rng, image, 0.08)
    images = image + sigma * level * normal(rng, image, n_shots)
    images = eight_bits(images) if rng.random() < 0.7 else images
    return Shots(images, white=True, sigma=None if mapped else sigma, mapped=mapped)


def white_on_texture(rng, folder, n_shots):
    if rng.random() < 0.7:
        return _lightly_noisy(rng, texture(rng, folder, SIDE), n_shots)
    return _lightly_noisy(rng, photograph(rng, folder, SIDE, (0.35, 1.2)), n_shots)


def white_on_foliage(rng, folder, n_shots):
    return _lightly_noisy(rng, foliage(rng, folder, SIDE), n_shots)


def white_on_surface(rng, folder, n_shots):
    return _lightly_noisy(rng, surface(rng, folder, SIDE), n_shots)


def white_on_pattern(rng, folder, n_shots):
    """Add light noise to a periodic scene, which could pass for a printed screen."""
    make = rng.choice([lattice, fence, fabric], p=[0.6, 0.15, 0.25])
    image = make(rng, folder, SIDE)
    contrast = rng.choice([1, log_uniform(rng, 0.15, 1)])
    return _lightly_noisy(rng, 0.5 + contrast * (image - 0.5), n_shots)


def white(rng, folder, n_shots):
    image = _maybe_grey(rng, scene(rng, folder, SIDE, (0.35, 2.5)), 0.5)
    if rng.random() < 0.18:
        image = dark_field(rng, image) + rng.uniform(0, 0.3)
    sigma = np.full(image.shape[2], log_uniform(rng, 1.5, 110) / 255)
    if rng.random() < 0.15:
        sigma *= np.exp(rng.normal(0, 0.5, image.shape[2]))
    noise = normal(rng, image, n_shots)
    if rng.random() < 0.06:
        noise = (rng.laplace, rng.uniform)[rng.integers(2)](size=(2, *noise.shape))
        noise = (noise[0] - noise[1]) / np.std(noise[0] - noise[1])
    level, mapped = _maybe_mapped(rng, image, 0.35)
    speckled = rng.random() < 0.06
    images = image + sigma * level * noise * (2 * image if speckled else 1)
    if rng.random() < 0.08:
        return Shots(jpeg(rng, images, 45), mapped=mapped)
    images = eight_bits(images) if rng.random() < 0.45 else images
    sigma = None if speckled or mapped else sigma
    return Shots(images, white=True, sigma=sigma, mapped=mapped)


def photons(rng, folder, n_shots):
    """Count photons, through a detector with gain, read noise and perhaps blur."""
    if rng.random() < 0.05:
        light = lattice(rng, folder, SIDE)[..., :1]
    else:
        light = _maybe_grey(rng, scene(rng, folder, SIDE, (0.35, 3)), 0.55)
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
    level, mapped = _maybe_mapped(rng, light, 0.06)  # as after a flat field
    gains = gains * level**2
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
        images += log_uniform(rng, 0.03, 5) * normal(rng, mean, n_shots)
    if rng.random() < 0.35 and peak < 1000:
        top = max(np.quantile(images, 0.998), 1) * rng.uniform(0.8, 2)
        images = eight_bits(images / top + rng.uniform(0, 0.05))
    return Shots(images, white=is_white, mapped=mapped)


def _added(rng, folder, n_shots, shape_noise, grey):
    """Add noise to which a function gives its spectrum."""
    make_scene = texture if rng.random() < 0.12 else scene
    image = _maybe_grey(rng, make_scene(rng, folder, SIDE), grey)
    if rng.random() < 0.12:
        image = dark_field(rng, image) + rng.uniform(0, 0.2)
    noise = shape_noise(rng, normal(rng, image, n_shots))
    if image.shape[2] == 3 and rng.random() < 0.15:  # the same in every colour
        noise = noise[..., :1].repeat(3, axis=3)
    level, mapped = _maybe_mapped(rng, image, 0.15)
    if rng.random() < 0.35:
        tone = blur(image, 1).clip(0.03, 0.97)
        dark, light = rng.uniform(-0.3, 0.6), rng.uniform(0, 0.6) * rng.integers(2)
        level = level * (2 * tone) ** dark * (2 - 2 * tone) ** light
    images = image + log_uniform(rng, 3, 40) / 255 * level * noise
    return Shots(_stored(rng, images), mapped=mapped)


def _grainy(rng, noise):
    cutoff = log_uniform(rng, 0.06, 0.5)
    if noise.shape[3] == 1 or rng.random() < 0.4:
        return fields.falling(rng, noise, cutoff)
    luma = fields.falling(rng, noise[..., :1], cutoff)
    chroma = fields.falling(rng, noise[..., 1:], cutoff * log_uniform(rng, 0.3, 1))
    planes = np.concatenate([luma, chroma * log_uniform(rng, 0.1, 1.2)], axis=-1)
    return planes @ OPPONENT.astype(np.float32)


def grain(rng, folder, n_shots):
    """Add correlated noise of no particular origin."""
    return _added(rng, folder, n_shots, _grainy, grey=0.55)


def streaks(rng, folder, n_shots):
    return _added(rng, folder, n_shots, fields.streaked, grey=0.75)


def scans(rng, folder, n_shots):
    """Image a scene by MRI, ultrasound or a radio telescope."""
    shoot, dark = [
        (ultrasound.echoes, 0.2),
        (instruments.zero_filled, 0.5),
        (instruments.through_beam, 0.85),
    ][rng.choice(3, p=[0.5, 0.25, 0.25])]
    image = _maybe_grey(rng, scene(rng, folder, SIDE, (0.5, 4)), 1)
    images = shoot(
        rng, dark_field(rng, image) if rng.random() < dark else image, n_shots
    )
    return Shots(_stored(rng, images) if shoot is ultrasound.echoes else images)


def sonograms(rng, folder, n_shots):
    image = _maybe_grey(rng, photograph(rng, folder, SIDE, (0.7, 4)), 1)
    return Shots(_stored(rng, ultrasound.clinical_scan(rng, image, n_shots)))


def tomography(rng, folder, n_shots):
    image = _maybe_grey(rng, scene(rng, folder, SIDE, (0.35, 2)), 1)
    return Shots(instruments.tomograms(rng, image, n_shots), mapped=True)


def halftones(rng, folder, n_shots):
    """Print a picture. A screen of one tone could be a lattice, and is not drawn."""
    crops = [photograph(rng, folder, SIDE, (0.3, 2)) for _ in range(3)]
    image = _maybe_grey(rng, max(crops, key=lambda crop: crop[..., 1].std()), 0.7)
    images, mean = instruments.printed(rng, image)
    return Shots(_stored(rng, images), mean=mean)


def _camera(rng, folder, n_shots, finished, scene=scene):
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
        images = resized(images, zoom)
    images = _maybe_grey(rng, images[..., :: rng.choice([1, 1, -1])], 0.1)
    compressed = rng.random() < (0.85 if finished else 0.2)
    shots = jpeg(rng, images[:-1]) if compressed else eight_bits(images[:-1])
    if compressed and rng.random() < 0.3:  # cropped, and saved again
        top, left = rng.integers(8, size=2)
        shots, images = jpeg(rng, shots[:, top:, left:]), images[:, top:, left:]
    return Shots(shots, None if finished else images[-1])


def developed_raw(rng, folder, n_shots):
    return _camera(rng, folder, n_shots, finished=False)


def camera_file(rng, folder, n_shots):
    return _camera(rng, folder, n_shots, finished=True)


def camera_on_texture(rng, folder, n_shots):
    """Photograph a busy scene, which only the colour noise tells from a clean one."""

    def busy(rng, folder, side, _):
        make = rng.choice([dense_photograph, rough_ground, foliage], p=[0.5, 0.3, 0.2])
        image = make(rng, folder, SIDE).astype(np.float32)
        return resized(image[None], side / SIDE)[0].clip(0, 1)

    return _camera(rng, folder, n_shots, finished=True, scene=busy)


def pulses(rng, folder, n_shots):
    """Scan a dim specimen. A photon gives a pulse, which may saturate."""
    light = _maybe_grey(rng, scene(rng, folder, SIDE, (0.5, 4)), 0.9)
    light = (
        dark_field(rng, light) + rng.uniform(0, 0.5) if rng.random() < 0.4 else light
    )
    mean = log_uniform(rng, 0.1, 4) * (light + 0.02) / (light.mean() + 0.02)
    shape = log_uniform(rng, 1, 10)
    heights = rng.gamma(shape * rng.poisson(mean, (n_shots, *mean.shape))) / shape
    lag = rng.uniform(0, 0.4) * rng.integers(2)
    heights += lag * (np.roll(heights, 1, axis=2) - heights)
    top = log_uniform(rng, 0.7, 10) * max(mean.mean(), 1)
    heights = (
        top * np.tanh(heights / top) if rng.random() < 0.5 else heights.clip(0, top)
    )
    images = heights + log_uniform(rng, 0.003, 0.15) * normal(rng, mean, n_shots)
    return Shots(images.clip(0) if rng.random() < 0.4 else images, white=lag < 0.05)


def edited(rng, folder, n_shots):
    """Take a picture with a colour or a grey sensor, and put it through an editor."""
    zoom = rng.choice([1, 2, log_uniform(rng, 0.55, 3.3)], p=[0.5, 0.12, 0.38])
    image = scene(rng, folder, 2 * int(np.ceil(SIDE / zoom / 2)), (0.4, 2.5))
    image = blur(image, log_uniform(rng, 0.4, 1.2))
    if rng.random() < 0.45:
        images = _maybe_grey(rng, shoot(rng, image, n_shots, finished=False), 0.2)
    elif rng.random() < 0.8:
        light = _maybe_grey(rng, image, 1) ** 2.2 + log_uniform(rng, 5e-4, 0.01)
        peak = log_uniform(rng, 20, 4000)
        variance = light / peak + (log_uniform(rng, 0.5, 4) / peak) ** 2
        light = light + np.sqrt(variance) * normal(rng, light, n_shots)
        toe = log_uniform(rng, 5e-4, 0.01)
        images = (light.clip(0, 1) + toe) ** (1 / 2.2) - toe ** (1 / 2.2)
    else:
        image = _maybe_grey(rng, image, 0.7)
        images = image + log_uniform(rng, 3, 35) / 255 * normal(rng, image, n_shots)
    return Shots(handled(rng, images, zoom)[:, :SIDE, :SIDE])


# How many shots there are of each kind, in proportion.
KINDS = {
    clean: 0.13,
    coded_drawing: 0.015,
    white_on_texture: 0.14,
    white_on_foliage: 0.05,
    white_on_surface: 0.045,
    white_on_pattern: 0.04,
    white: 0.09,
    photons: 0.17,
    grain: 0.055,
    streaks: 0.05,
    scans: 0.04,
    sonograms: 0.05,
    tomography: 0.03,
    halftones: 0.02,
    developed_raw: 0.09,
    camera_file: 0.145,
    edited: 0.11,
    camera_on_texture: 0.06,
    pulses: 0.025,
}


def recolour(rng, shots):
    """Now and then tint a grey image, or leave one channel of a colour one empty."""
    images, chance = shots.images, rng.random()
    if shots.mean is not None:
        return shots
    if images.shape[3] == 1 and chance < 0.06:
        tinted = images * rng.uniform(0.1, 1, 3)
        within = tinted.min() >= 0 and tinted.max() <= 1
        tinted = eight_bits(tinted) if within and chance < 0.04 else tinted
        return Shots(tinted, mapped=shots.mapped)
    if images.shape[3] == 3 and chance < 0.08 and shots.clean is None:
        kept = np.arange(3) != rng.integers(3)
        sigma = None if shots.sigma is None else shots.sigma * kept
        return shots._replace(images=images * kept, sigma=sigma)
    return shots


def spoil(rng, shots):
    """Return the images, now and then with faulty pixels or padding that they share."""
    images = np.array(shots.images, np.float64)
    if shots.mean is not None:
        return images
    low, high = images.min(), images.max()
    if shots.white and rng.random() < 0.07:
        warm = rng.random(images.shape[1:]) < log_uniform(rng, 0.01, 0.12)
        height = np.std(images[0] - images[1]) * log_uniform(rng, 1.5, 8)
        images += warm * rng.exponential(height, warm.shape)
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

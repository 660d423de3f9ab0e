"""Gaussian noise (shots, H, W, C) with a spectrum, and maps of its level."""

import numpy as np
from scenes import blur, log_uniform, smooth_field
from scipy import fft


def normal(rng, image, n_shots):
    return rng.standard_normal((n_shots, *image.shape), np.float32)


def frequencies(side, angle=0):
    """Return the frequencies of ``rfft2`` across and along a direction."""
    down, across = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
    cosine, sine = np.cos(angle), np.sin(angle)
    return down * cosine - across * sine, across * cosine + down * sine


def filtered(images, gain):
    terms = fft.rfft2(images.astype(np.float32), axes=(-3, -2))
    return fft.irfft2(terms * gain.astype(np.float32)[..., None], axes=(-3, -2))


def with_power(noise, power):
    """Give white noise a spectrum, and keep its variance."""
    return filtered(noise, np.sqrt(power / power.mean()))


def any_direction(rng):
    """Return an angle, which is mostly that of the rows or of the columns."""
    return rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)], p=[0.35, 0.25, 0.4])


def falling(rng, noise, cutoff):
    """Give noise a spectrum that falls past a cutoff, to a floor."""
    down, across = frequencies(noise.shape[1])
    radius = np.hypot(down * np.exp(rng.normal(0, 0.12)), across) / cutoff
    steepness = 2 if rng.random() < 0.3 else log_uniform(rng, 1.6, 6)
    power = np.exp(-(radius**steepness)) + log_uniform(rng, 1e-5, 0.1)
    if rng.random() < 0.3:
        power = 1 / (1 + radius**steepness)
    return with_power(noise, power)


def streaked(rng, noise):
    """Smear noise along one direction, as a scanner or a tape does."""
    across, along = frequencies(noise.shape[1], any_direction(rng))
    phase = 2 * np.pi * log_uniform(rng, 0.6, 6) * along
    power = np.exp(-(phase**2)) if rng.random() < 0.65 else 1 / (1 + phase**2)
    if rng.random() < 0.35:
        power = power * np.exp(-((2 * np.pi * rng.uniform(0.3, 0.9) * across) ** 2))
    floor = log_uniform(rng, 0.005, 0.3) if rng.random() < 0.4 else 0
    return with_power(noise, power + floor)


def level_map(rng, image):
    """Return a level (H, W, 1) that changes by a ramp, a hill, a step or at random."""
    side = len(image)
    y, x = (np.indices((side, side))[..., None] + 0.5) / side - 0.5
    angle = any_direction(rng) + np.pi * rng.integers(2)
    ramp = y * np.sin(angle) + x * np.cos(angle)
    centre = rng.uniform(-0.5, 0.5, 2) * rng.integers(2)
    distance = np.hypot(y - centre[0], x - centre[1])
    shape = [
        ramp,
        distance ** rng.uniform(1, 3),
        np.exp(-((distance / rng.uniform(0.12, 0.5)) ** 2)),
        1.0 * (ramp > rng.uniform(-0.3, 0.3)),
        1.0 * (distance < rng.uniform(0.15, 0.4)),
        smooth_field(rng, side, 70, 200),
        blur(image.mean(axis=2, keepdims=True), 20),
    ][rng.choice(7, p=[0.22, 0.22, 0.15, 0.17, 0.07, 0.13, 0.04])]
    shape = (shape - shape.min()) / (np.ptp(shape) + 1e-9)
    ratio = log_uniform(rng, 1.5, 10)
    level = 1 + (ratio - 1) * shape if rng.random() < 0.6 else ratio**shape
    return (level / np.sqrt(np.mean(level**2))).astype(np.float32)

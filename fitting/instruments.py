"""Instruments whose noise is coarse: each makes shots (shots, H, W, C) of an image."""

import numpy as np
from fields import filtered, frequencies, normal, with_power
from scenes import blur, log_uniform, smooth_field, wave_phase
from scipy import fft


def through_beam(rng, image, n_shots):
    """Blur the sky and its noise by one elliptical beam, as a radio telescope does."""
    across, along = frequencies(len(image), rng.uniform(0, np.pi))
    width = log_uniform(rng, 0.8, 3)
    radius = width * np.hypot(across / rng.choice([1, rng.uniform(1, 2.2)]), along)
    beam = np.exp(-2 * (np.pi * radius) ** 2)
    sky = filtered(image, beam)
    noise = with_power(normal(rng, image, n_shots), beam**2)
    return sky + np.ptp(sky) * log_uniform(rng, 0.004, 0.25) * noise


def zero_filled(rng, image, n_shots):
    """Keep the middle of the image's Fourier transform, and take MRI's magnitude."""
    down, across = map(np.abs, frequencies(len(image)))
    limit = 0.25 if rng.random() < 0.5 else rng.uniform(0.16, 0.42)
    radius = np.maximum(down, across * rng.choice([1, rng.uniform(0.6, 1.3)])) / limit
    kept = (radius <= 1) * np.cos(rng.uniform(0, 1.2) * rng.integers(2) * radius)
    sigma = log_uniform(rng, 0.01, 0.2)
    real, imaginary = (with_power(normal(rng, image, n_shots), kept**2) for _ in "ri")
    return np.hypot(filtered(image, kept) + sigma * real, sigma * imaginary)


def tomograms(rng, image, n_shots):
    """Make a body of an image, and add the noise of filtered back-projection.

    The rays of each direction add a wedge of frequencies. They are the noisier, the
    more of the body they have crossed.
    """
    side, n_wedges = len(image), 8
    centre = rng.normal(0, 0.06, (2, 1, 1, 1))
    y, x = (np.indices((side, side))[..., None] / side - 0.5 - centre).astype("f")
    size = rng.uniform(0.35, 0.5) * rng.choice([1, 1, 1, rng.uniform(1, 2)])
    height, width = rng.permutation([size, size / rng.uniform(1, 1.8)])
    radius = np.hypot(y / height, x / width)
    bones = smooth_field(rng, side, 15, 60) > rng.uniform(0.8, 2.5)
    bones |= (radius > rng.uniform(0.85, 0.95)) & (rng.random() < 0.4)
    tissue = 1 + log_uniform(rng, 0.08, 0.8) * (image - image.mean())
    body = blur(((radius < 1) * (tissue + bones)).astype("f"), rng.uniform(0.5, 1))

    down, across = frequencies(side)
    ramp = np.hypot(down, across)
    cutoff, steepness = log_uniform(rng, 0.14, 0.5), rng.uniform(2, 4)
    power = (ramp + rng.uniform(0, 0.02)) * np.exp(-((ramp / cutoff) ** steepness))
    wedges = np.rint(np.arctan2(down, across) / np.pi * n_wedges) % n_wedges
    terms = fft.rfft2(normal(rng, image, n_shots)[..., 0]) * np.sqrt(power).astype("f")
    # A head takes about 4 from the logarithm of a ray's photons, and a trunk about 8.
    noise, density = 0, rng.uniform(3, 9) / size
    for wedge, angle in enumerate(np.arange(n_wedges) * np.pi / n_wedges):
        reach = np.hypot(height * np.sin(angle), width * np.cos(angle))
        offset = (y * np.sin(angle) + x * np.cos(angle)) / reach
        path = height * width / reach * np.sqrt((1 - offset**2).clip(0))
        rays = fft.irfft2(terms * (wedges == wedge))[..., None]
        noise = noise + rays * np.exp(density * path / 2)
    images = body + log_uniform(rng, 0.003, 0.05) * noise / noise.std()
    # Outside the field of view, a scanner stores a constant.
    return images * (np.hypot(y, x) < rng.choice([0.52, 1]))


def printed(rng, image):
    """Print an image in dots and scan it. Return the scan, and its mean."""
    side, period = len(image), log_uniform(rng, 2.6, 9)
    first = rng.choice([np.pi / 4, rng.uniform(0, np.pi / 2)])
    turns = rng.permutation([0, 1 / 6, rng.choice([1 / 3, 1 / 12])])
    fine = image.repeat(2, axis=0).repeat(2, axis=1)
    ink, roughness = np.empty_like(fine), rng.uniform(0, 0.1)
    for channel in range(image.shape[2]):
        angle = first + np.pi * turns[channel] * (image.shape[2] > 1)
        screen = sum(
            np.cos(wave_phase(rng, 2 * side, 2 * period, angle + turn, wobble=0.1))
            for turn in (0, np.pi / 2)
        )[..., 0]
        screen += roughness * rng.standard_normal(screen.shape, np.float32)
        levels = np.quantile(screen[::3, ::3], np.linspace(0, 1, 33))
        dots = np.interp(fine[..., channel], np.linspace(0, 1, 33), levels) - screen
        ink[..., channel] = (0.5 + dots * period / 2).clip(0, 1)
    width = rng.uniform(0.35, min(1.1, period / 4))
    scans = np.array([ink, fine]).reshape(2, side, 2, side, 2, -1).mean(axis=(2, 4))
    black, white = rng.uniform(0, 0.2), rng.uniform(0.8, 1)
    scan, mean = black + (white - black) * blur(scans, width)
    return scan + log_uniform(rng, 0.002, 0.02) * normal(rng, scan, 1), mean

"""Ultrasound as a scanner displays it: shots (shots, H, W, C) of an image."""

import numpy as np
from fields import filtered, frequencies, normal, with_power
from handling import resized, smoothed
from scenes import blur, drawing, log_uniform, smooth_field
from scipy import ndimage


def _beam(rng, side, depth, tilt):
    """Return the power spectrum of an echo that is so many pixels deep, and wider."""
    across, along = frequencies(side, tilt)
    radius = np.hypot(depth * across, depth * log_uniform(rng, 1, 4) * along)
    return np.exp(-4 * (np.pi * radius) ** 2)


def _echo_power(rng, decibels, beam, n_looks, n_shots):
    """Scatter sound off a scene, and average the power of some independent looks."""
    amplitude = 10 ** (decibels / 20)
    parts = (amplitude * normal(rng, decibels, n_shots) for _ in range(2 * n_looks))
    return sum(with_power(part, beam) ** 2 for part in parts) / (2 * n_looks)


def echoes(rng, image, n_shots):
    """Show the echoes of an image on a logarithmic scale, and do nothing more."""
    tilt = rng.choice([0, 0, rng.normal(0, 0.4)])
    beam = _beam(rng, len(image), log_uniform(rng, 0.5, 1.8), tilt)
    decibels = rng.uniform(15, 50) * (image - 1)
    power = _echo_power(rng, decibels, beam, rng.choice([1, 1, 1, 2, 3]), n_shots)
    decibels = 10 * np.log10(power + 1e-12) - rng.uniform(0, 10)
    shown = 1 + decibels / rng.uniform(40, 75)
    return shown.clip(0, 1) ** rng.choice([1, rng.uniform(1, 2)])


def _tissue(rng, image):
    """Return the echo in decibels of organs, the layers between them, and fluid."""
    side = len(image)
    decibels = rng.uniform(5, 35) * (
        blur(image, log_uniform(rng, 0.7, 5)) - image.mean()
    )
    decibels += rng.uniform(1, 7) * smooth_field(rng, side, 25, 120)
    for depth in 0.8, 2, 5:  # Tissue is uneven at every scale, and mostly in layers.
        grain = blur(normal(rng, image, 1)[0], (depth, depth * rng.uniform(1, 4)))
        decibels += rng.uniform(0, 2.5) * grain / grain.std()
    widths = rng.uniform(0.6, 2), rng.uniform(4, 25)
    layers = blur(normal(rng, image, 1)[0], widths)
    layers = layers / layers.std() + smooth_field(rng, side, 30, 120)
    decibels += rng.uniform(0, 9) * (layers - rng.uniform(0.3, 2)).clip(0, 2.5)
    if rng.random() < 0.6:
        edge = smooth_field(rng, side, 50, 170) - rng.uniform(0, 1.2)
        fluid = (rng.uniform(3, 25) * edge).clip(0, 1)
        decibels += (
            rng.uniform(0, 25) * fluid * (1 - fluid) - rng.uniform(10, 45) * fluid
        )
    return decibels.astype(np.float32)


def _as_fan(rng, images):
    """Spread the beams, which are the columns, from a point above the picture."""
    side = images.shape[1]
    height = side * log_uniform(rng, 0.6, 5)
    y, x = np.indices((side, side)) - side / 2
    y, x = y + height, x + side * rng.uniform(-0.5, 0.5)
    angle = np.arctan2(x, y)
    places = [np.hypot(y, x), angle * height]
    places = [place - place.mean() + side / 2 for place in places]
    planes = [
        ndimage.map_coordinates(image[..., 0], places, order=1, mode="reflect")
        for image in images
    ]
    inside = np.abs(angle) < rng.uniform(0.45, 1.2)
    return (np.array(planes) * inside)[..., None]


def _annotated(rng, images):
    """Draw a few marks on the scan, or the colours of flowing blood."""
    side = images.shape[1]
    if rng.random() < 0.35:
        marks = drawing(rng, side, heaps=0)[..., :1]
        shown = np.abs(marks - blur(marks, 1.5)) > 0.05
        shown &= smooth_field(rng, side, 30, 80) > 1
        images = np.where(shown, rng.uniform(0.6, 1), images)
    if rng.random() < 0.15:
        flow = smooth_field(rng, side, 4, 20) + smooth_field(rng, side, 50, 120) - 1.3
        colours = (flow * [3, 1, 0] + [0.5, 0, 0]).clip(0, 1)
        images = np.where(flow > 0, colours[..., :: rng.choice([1, -1])], images)
    return images


def clinical_scan(rng, image, n_shots):
    """Scan a body as a clinic does: with several looks, filters and a grey map."""
    side = len(image)
    # Fine speckle is simulated on a finer grid, since its envelope would alias.
    depth = log_uniform(rng, 0.3, 2)
    zoom = 2 if depth < 0.7 else 1
    decibels = resized(_tissue(rng, image)[None], zoom)[0]
    beam = _beam(rng, zoom * side, zoom * depth, rng.normal(0, 0.05))
    power = _echo_power(rng, decibels, beam, rng.choice([1, 1, 2, 3, 5]), n_shots)
    floor = 10 ** (-rng.uniform(15, 45) / 10)  # the receiver's own noise
    power += floor * filtered(normal(rng, decibels, n_shots), beam**0.25) ** 2
    shown = 10 * np.log10(power + floor) / rng.uniform(45, 100)
    shown = resized(shown, 1 / zoom) + rng.uniform(0.35, 0.7)

    # The scanner may smooth the speckle, and enhance edges along the beam.
    if rng.random() < 0.3:
        shown = smoothed(rng, shown)
    if rng.random() < 0.5:
        shown = shown + rng.uniform(0.3, 1.5) * (shown - blur(shown, (2 * depth, 0)))
    shown = shown.clip(0, 1) ** rng.uniform(1, 2.4)
    return _annotated(rng, _as_fan(rng, shown) if rng.random() < 0.6 else shown)

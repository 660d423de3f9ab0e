"""Measure how much of a faint star, flash or time course is kept, in each layout."""

import argparse
from functools import partial

import numpy as np
from protocol import print_table
from scipy import ndimage
from sklearn.datasets import load_sample_image

from sklearn_qbrp import denoise

RATIOS = (3, 5, 7, 10, 14, 20)
SPACING = 32  # pixels between two sources
GROUNDS = ("flat", "textured")
NOISES = ("white", "shot", "correlated")
PHOTONS = 50  # in each pixel of a flat ground, under shot noise


def star(distance, rng):
    return np.exp(-0.5 * (distance / rng.uniform(1, 2)) ** 2)


def cell(distance, _):
    return 1.0 * (distance < 5)


def patch(distance, _):
    return 1.0 * (distance < 2.5)


def once(time, _):
    return 1.0 * (time == 0)


def always(time, _):
    return np.ones(len(time))


def tinted(time, rng):
    return rng.random(len(time)) ** 2


def fading(time, _):
    return (time >= 0) * 0.85 ** np.abs(time)


def swelling(time, _):
    return np.exp(-0.5 * (time / 1.5) ** 2)


def blocks(time, rng):
    return time // rng.integers(3, 7) % 2 - 0.5


# The keywords for an array of (layers, H, W).
LAYOUTS = {
    "grey": {},
    "colour": {"channel_axis": 0},
    "planes": {"depth_axis": 0},
    "bands": {"channels": "bands", "channel_axis": 0},
    "both": {"depth_axis": 0, "channels": "bands", "channel_axis": 1},
}
# For each signal: its shape, and for each row its course, its layers and their layout.
SIGNALS = {
    "a star": (
        star,
        {
            "in a grey image": (once, 1, "grey"),
            "white, in colour": (always, 3, "colour"),
            "tinted, in colour": (tinted, 3, "colour"),
            "in one plane": (once, 12, "planes"),
            "in all planes": (always, 12, "planes"),
            "in one band": (once, 12, "bands"),
            "in all bands": (always, 12, "bands"),
            "in one band of one plane": (once, 24, "both"),
            "in all bands of all planes": (always, 24, "both"),
        },
    ),
    **{
        name: (
            shape,
            {f"along {axis}": (course, length, axis) for axis in ("planes", "bands")},
        )
        for name, shape, course, length in [
            ("a flash", cell, once, 16),
            ("a fading flash", cell, fading, 24),
            ("a spot", star, swelling, 16),
            ("a block design", patch, blocks, 32),
            ("a long block design", patch, blocks, 100),
        ]
    },
}


def sources(shape, profile, course, rng):
    """Scatter sources over (layers, H, W), each with a norm of 1."""
    n_layers, height, width = shape
    rows, columns = np.mgrid[:height, :width]
    signal = np.zeros(shape)
    for corner in np.ndindex(height // SPACING, width // SPACING):
        row, column = SPACING * (np.add(corner, rng.uniform(0.35, 0.65, 2)))
        start = rng.integers(n_layers // 4, n_layers // 2 + 1)
        one = np.multiply.outer(
            course(np.arange(n_layers) - start, rng),
            profile(np.hypot(rows - row, columns - column), rng),
        )
        signal += one / np.linalg.norm(one)
    return signal


def draw_ground(shape, kind, layout):
    """Return the scene (layers, H, W), in standard deviations of the noise."""
    n_layers, height, width = shape
    if kind == "flat":
        return np.zeros(shape)
    photo = load_sample_image("flower.jpg")[100:, 170:][:height, :width] / 20
    hues = np.linspace(0, 2, n_layers) if layout != "planes" else np.ones(n_layers)
    mixing = np.maximum(1 - np.abs(hues[:, None] - np.arange(3)), 0)
    return np.einsum("lc,hwc->lhw", mixing, photo - photo.mean())


def draw_noise(ground, kind, rng):
    """Return noise for a ground, and each pixel's unit for a signal that is added."""
    if kind == "shot":
        light = np.maximum(PHOTONS + np.sqrt(PHOTONS) * ground, 1)
        noise = (rng.poisson(light) - light) / np.sqrt(PHOTONS)
        return noise, np.sqrt(light / PHOTONS)
    noise = rng.standard_normal(ground.shape)
    if kind == "correlated":
        # The power at low frequencies stays 1, so a broad signal keeps its SNR.
        noise = ndimage.gaussian_filter(noise, (0, 0.6, 0.6))
    return noise, 1


def restore(layers, layout):
    """Denoise (layers, H, W) in a layout."""
    shape = (4, -1, *layers.shape[1:]) if layout == "both" else layers.shape
    result = denoise(layers.reshape(shape).squeeze(), **LAYOUTS[layout])
    return result.reshape(layers.shape)


def shares(profile, course, n_layers, layout, *, ground, noise, side, seed=0):
    """Return the share that is kept at each of the ratios, as ``metrics.recovery``."""
    rng = np.random.default_rng(seed)
    if n_layers <= 3:  # Single images are quick, and more sources steady the figure.
        side *= 2
    shape = (n_layers, side, side)
    signal = sources(shape, profile, course, rng)
    scene = draw_ground(shape, ground, layout)
    errors, unit = draw_noise(scene, noise, rng)
    noisy = 100 + scene + errors
    signal *= unit
    run = partial(restore, layout=layout)
    without = run(noisy)
    return [
        np.vdot(run(noisy + ratio * signal) - without, signal)
        / (ratio * np.vdot(signal, signal))
        for ratio in RATIOS
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ground", choices=GROUNDS, default="flat")
    parser.add_argument("--noise", choices=NOISES, default="white")
    parser.add_argument("--side", type=int, default=128, help="of a stack, in pixels")
    parser.add_argument("--seed", type=int, default=0)
    options = vars(parser.parse_args())
    rows = (
        [name, where, *(f"{share:.0%}" for share in shares(profile, *row, **options))]
        for name, (profile, layouts) in SIGNALS.items()
        for where, row in layouts.items()
    )
    print_table(["signal", "layout", *(f"SNR {ratio}" for ratio in RATIOS)], rows)


if __name__ == "__main__":
    main()

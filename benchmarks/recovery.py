"""Measure how much of a faint star, flash or spot is kept, in white noise."""

from functools import partial

import numpy as np
from protocol import print_table

from sklearn_qbrp import denoise
from sklearn_qbrp.metrics import recovery

RATIOS = (3, 5, 7, 10, 20)
SPACING = 32


def sources(shape, profile, rng):
    """Scatter copies of a profile of (plane, distance), each with a norm of 1."""
    planes, rows, columns = np.indices(shape)
    signal = np.zeros(shape)
    for corner in np.ndindex(shape[1] // SPACING, shape[2] // SPACING):
        row, column = SPACING * (np.add(corner, rng.uniform(0.35, 0.65, 2)))
        plane = rng.integers(shape[0] // 4, shape[0] // 2 + 1)
        one = profile(planes - plane, np.hypot(rows - row, columns - column))
        signal += one / np.linalg.norm(one)
    return signal.squeeze()


def star(_, distance):
    return np.exp(-0.5 * (distance / 1.5) ** 2)


def flash(time, distance):
    return 1.0 * (time == 0) * (distance < 5)


def transient(time, distance):
    return (time >= 0) * 0.85 ** np.abs(time) * (distance < 5)


def spot(plane, distance):
    return np.exp(-0.5 * (plane**2 + distance**2) / 1.5**2)


CASES = {
    "a star 3.5 pixels wide, in a grey image": (star, (1, 256, 256), None),
    "a cell 10 pixels wide that flashes for one frame": (flash, (32, 160, 160), 0),
    "that cell, fading by 15% a frame": (transient, (32, 160, 160), 0),
    "a spot 3.5 voxels wide, in a volume": (spot, (32, 160, 160), 0),
}


def main():
    rng, rows = np.random.default_rng(0), []
    for name, (profile, shape, depth_axis) in CASES.items():
        signal = sources(shape, profile, rng)
        noise = rng.normal(100, 1, signal.shape)
        restore = partial(denoise, depth_axis=depth_axis)
        shares = (recovery(restore, noise, ratio * signal) for ratio in RATIOS)
        rows.append([name, *(f"{share:.0%}" for share in shares)])
    print_table(["signal", *(f"SNR {ratio}" for ratio in RATIOS)], rows)


if __name__ == "__main__":
    main()

"""Measure blind denoising on simulated noise, at several strengths.

The margins in ``constants.toml`` are right if no strength does much better than 1.
"""

import argparse

import numpy as np
from simulate import KINDS, clean

from sklearn_qbrp import denoise, estimate_noise

N_SHOTS = 17  # one to denoise, and the rest to average
STRENGTHS = ((1, 1), (0.8, 1), (1.25, 1), (1, 0.8), (1, 1.25))


def gains(shots):
    """Return the gain in dB at each strength."""
    shot = shots.images[0].astype(np.float64)
    truth = shots.images[1:].mean(axis=0) if shots.clean is None else shots.clean
    noise = estimate_noise(shot)
    results = [denoise(shot, noise, strength=strength) for strength in STRENGTHS]
    before, *after = (np.mean((image - truth) ** 2) for image in (shot, *results))
    return 10 * np.log10(before / np.array(after))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", help="a folder of clean PNG files")
    parser.add_argument("--count", type=int, default=40, help="examples of each kind")
    args = parser.parse_args()
    print(f"{'luma, chroma':14}", *(f"{s!s:>10}" for s in STRENGTHS), " least at 1")
    for kind in (kind for kind in KINDS if kind is not clean):
        seeds = (np.random.default_rng([1, index]) for index in range(args.count))
        table = np.array([gains(kind(rng, args.photographs, N_SHOTS)) for rng in seeds])
        row = [*table.mean(axis=0), table[:, 0].min()]
        print(f"{kind.__name__:14}", *(f"{gain:10.2f}" for gain in row), flush=True)


if __name__ == "__main__":
    main()

"""Measure the noise of instruments, simulated on grey crops of photographs."""

import argparse

import damage
import numpy as np
from protocol import LUMA, image_paths, load, print_table, psnr
from scipy import ndimage

from sklearn_qbrp import denoise

SIDE = 256
Y, X = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
VIGNETTE = 8 + 16 * (X**2 + Y**2)


def along_columns(rng, clean):
    noise = ndimage.gaussian_filter1d(rng.normal(size=clean.shape), 0.8, axis=0)
    return clean + 20 * noise / noise.std()


def impulses(rng, clean):
    hit = rng.random(clean.shape) < 0.1
    return np.where(hit, rng.uniform(0, 255, clean.shape), rng.normal(clean, 10))


# Each row's damage, and the arguments of its call.
ROWS = {
    "σ from 8 to 40": (lambda rng, x: rng.normal(x, VIGNETTE), {}),
    "the same, with the map given": (
        lambda rng, x: rng.normal(x, VIGNETTE),
        {"sigma": VIGNETTE},
    ),
    "σ = 20, correlated down": (along_columns, {}),
    "σ = 10, and stripes of 10": (
        lambda rng, x: rng.normal(x, 10) + rng.normal(0, 10, SIDE),
        {"stripes": "columns"},
    ),
    "σ = 10, and no stripes": (lambda rng, x: rng.normal(x, 10), {"stripes": "both"}),
    "σ = 10, and 10% impulses": (impulses, {"hot_pixels": True}),
    "speckle of 4 looks": (
        lambda rng, x: x * rng.gamma(4, 1 / 4, x.shape),
        {"noise_kind": "speckle"},
    ),
    "Rician, σ = 40": (
        lambda rng, x: np.hypot(rng.normal(x, 40), rng.normal(0 * x, 40)),
        {"noise_kind": "rician"},
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kodak")
    paths = image_paths(parser.parse_args().kodak)[::3]
    images = [damage.central(load(path), SIDE) @ LUMA for path in paths]
    rows = []
    for name, (spoil, arguments) in ROWS.items():
        scores = []
        for seed, clean in enumerate(images):
            noisy = spoil(np.random.default_rng(seed), clean)
            # White noise of the true mean power is the best that one number can say.
            one_level = denoise(noisy, np.std(noisy - clean))
            results = noisy, one_level, denoise(noisy, **arguments)
            scores.append([psnr(clean, result) for result in results])
        rows.append([name, *(f"{mean:.2f}" for mean in np.mean(scores, axis=0))])
    print_table(["noise", "noisy", "one true σ", "denoised"], rows)


if __name__ == "__main__":
    main()

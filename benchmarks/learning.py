"""Measure the blind score, the error bars, and what ``fit`` learns from small images.

DATA holds the folders kodak/, phones/ and real/.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import damage
import numpy as np
from PIL import Image
from protocol import as_file, image_paths, load, print_table, real_pairs, side_by_side
from scipy import ndimage

from sklearn_qbrp import CLQABRPDenoiser, denoise, metrics

SIDE = 192
GRIDS = [
    [{"strength": strength} for strength in (0.6, 1, 1.5)],
    [{"rank": r, "patch_size": p} for r in (2, 8) for p in (4, 6, 8)],
]
psnr = partial(metrics.psnr, data_range=255)


def correlated(rng, clean):
    grain = ndimage.gaussian_filter(rng.normal(size=clean.shape), (0.8, 0.8, 0))
    return clean + 20 * grain / grain.std()


NOISES = {
    "white": lambda rng, clean: rng.normal(clean, 25),
    "correlated": correlated,
    "shot": lambda rng, clean: 10.0 * rng.poisson(clean / 10),
    "uneven": lambda rng, clean: rng.normal(clean, np.linspace([5], [40], SIDE)),
    "clipped": lambda rng, clean: as_file(rng.normal(clean, 50)),
}


def pairs_by_noise(data):
    """Return the clean and the noisy images of each kind."""
    photos = [damage.central(load(path), SIDE) for path in image_paths(data / "kodak")]
    pairs = {
        name: [
            (x, add(np.random.default_rng(i), x)) for i, x in enumerate(photos[1::3])
        ]
        for name, add in NOISES.items()
    }
    for name, folder in ("phones", "phones"), ("cameras", "real"):
        shots = list(real_pairs(data / folder))[2::6]
        pairs[name] = [(x[:SIDE, :SIDE], y[:SIDE, :SIDE]) for _, x, y in shots]
    return pairs


def searches(pairs):
    """Return the mean and the worst loss in each grid, and the score's usual error."""
    losses, errors = [], []
    for clean, noisy in pairs:
        for grid in GRIDS:
            models = [CLQABRPDenoiser(**each).fit(noisy) for each in grid]
            true = np.array([psnr(clean, model.transform(noisy)) for model in models])
            blind = np.array([model.score(noisy) for model in models])
            losses.append(true.max() - true[blind.argmax()])
            errors.append((blind - true)[blind.argmax()])
    by_grid = np.reshape(losses, (-1, len(GRIDS))).T
    return [f"{x.mean():.2f} ({x.max():.2f})" for x in by_grid] + [
        f"{np.median(errors):+.1f}"
    ]


def error_bars(pairs):
    """Return the mean and the least cover, and how well the bars follow the error."""
    covers, correlations = [], []
    for clean, noisy in pairs:
        result, std = denoise(noisy, return_std=True)
        covers.append(np.mean(np.abs(result - clean) < 1.96 * std))
        local = np.sqrt(ndimage.gaussian_filter(np.mean((result - clean) ** 2, 2), 1.5))
        correlations.append(np.corrcoef(local.ravel(), std.mean(2).ravel())[0, 1])
    return (
        f"{np.mean(covers):.0%}",
        f"{min(covers):.0%}",
        f"{np.mean(correlations):.2f}",
    )


def tiles(image, side):
    count = SIDE // side
    cut = image.reshape(count, side, count, side, 3).swapaxes(1, 2)
    return np.random.default_rng(0).permutation(cut.reshape(-1, side, side, 3))


def small_images(pairs):
    """Return the gain of tiles, as a batch and alone, and then of the whole."""

    def gain(side, restore):
        batches = [(tiles(x, side), tiles(y, side)) for x, y in pairs]
        return np.mean([psnr(x, restore(y)) - psnr(x, y) for x, y in batches])

    def alone(batch):
        return np.array(list(map(denoise, batch)))

    together = CLQABRPDenoiser().fit_transform
    cells = [f"{gain(n, together):.1f} ({gain(n, alone):.1f})" for n in (16, 32)]
    return [f"{gain(8, together):.1f}", *cells, f"{gain(SIDE, alone):.1f}"]


def clean_thumbnails(data):
    """Return the PSNR of each thumbnail, denoised as one of a batch and alone."""
    photos = [as_file(load(path)) for path in image_paths(data / "kodak")]
    corners = [
        x[i:, j:][:160, :160] for x in photos for i in (0, 160) for j in (0, 160)
    ]
    batch = np.array(
        [Image.fromarray(x).resize((32, 32), Image.LANCZOS) for x in corners]
    )
    results = CLQABRPDenoiser().fit_transform(batch), map(denoise, batch)
    return [list(map(psnr, batch, each)) for each in results]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", default=["bars", "small", "searches"])
    args = parser.parse_args()
    pairs = pairs_by_noise(args.data)
    warnings.simplefilter("ignore")
    tables = {
        "bars": (error_bars, ["cover", "least", "correlation"]),
        "small": (small_images, ["8 x 8", "16 x 16", "32 x 32", "whole"]),
        "searches": (searches, ["strength", "rank and patch size", "score less PSNR"]),
    }
    for measure, header in map(tables.get, args.parts):
        rows = ([name, *measure(each)] for name, each in pairs.items())
        print_table(["noise", *header], rows)
    if "bars" in args.parts:
        photo = load(image_paths(args.data / "kodak")[2])
        call = partial(denoise, np.random.default_rng(0).normal(photo, 25))
        plain, with_bars = side_by_side(call, partial(call, return_std=True), repeat=9)
        print(f"With error bars, a call takes {with_bars / plain:.2f} times as long")
    if "small" in args.parts:
        for name, scores in zip(
            ("in a batch", "alone"), clean_thumbnails(args.data), strict=True
        ):
            print(
                f"Clean thumbnails {name}, least and median PSNR:",
                np.round([min(scores), np.median(scores)], 1),
            )


if __name__ == "__main__":
    main()

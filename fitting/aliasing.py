"""Fit the regression by which ``upscale`` tells how aliased a picture is.

It prints the weights for ``[tuned.upscaling]`` in ``sklearn_qbrp/constants.toml``.
"""

import argparse
import io
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import interpolate, optimize

from sklearn_qbrp import upscale
from sklearn_qbrp._tasks import aliasing, upscaling

SIDE = 144
DEGREES = np.linspace(0, 1, 3)
FILTERS = ["BICUBIC"] * 10 + ["BOX", "LANCZOS", "NEAREST"] * 2 + ["BILINEAR", "HAMMING"]
HARM = 6  # what a loss against bicubic costs, on top of the gain that is missed


@cache
def load(path):
    with Image.open(path) as photo:
        return photo.convert("RGB")


def scene(rng, paths, side=SIDE):
    """Crop a photograph at some scale, or write a page."""
    if rng.random() < 0.1:
        page = Image.new("RGB", (side, side), tuple(rng.integers(170, 256, 3).tolist()))
        size = int(rng.integers(14, 40))
        for top in range(0, side, size + 4):
            line = "".join(map(chr, rng.integers(48, 123, side // 6)))
            ImageDraw.Draw(page).text(
                (2, top), line, "black", ImageFont.load_default(size)
            )
        return page
    photo = load(rng.choice(paths))
    cut = min(side * rng.choice([1, 1, 1.5, 2.5]), *photo.size)
    left, top = rng.uniform(0, np.subtract(photo.size, cut))
    box = (left, top, left + cut, top + cut)
    return photo.resize((side, side), Image.Resampling.LANCZOS, box)


def trial(paths, seed):
    """Return a draw's features, and its gain over bicubic at each degree."""
    rng = np.random.default_rng(seed)
    clean = scene(rng, paths).convert(rng.choice(["RGB", "RGB", "L"]))
    factor = rng.choice([1.5, 2, 2, 3, 4])
    small = clean.resize(
        (int(SIDE / factor),) * 2, Image.Resampling[rng.choice(FILTERS)]
    )
    if rng.random() < 0.15:
        noisy = rng.normal(np.asarray(small), rng.uniform(1, 20))
        small = Image.fromarray(noisy.round().clip(0, 255).astype(np.uint8))
    if rng.random() < 0.2:
        small.save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(40, 96)))
        small = Image.open(file)

    def error(image):
        return 10 * np.log10(np.mean(np.square(np.asarray(image, float) - clean)) + 0.5)

    gains = []
    for degree in DEGREES:
        fixed = mock.patch.object(upscaling, "find_aliasing", return_value=degree)
        with fixed as spy, warnings.catch_warnings(action="ignore"):
            result = upscale(small, factor, n_threads=1)
        gains.append(error(small.resize((SIDE, SIDE))) - error(result))
    return aliasing.describe(*spy.call_args.args), gains


def fit(features, gains):
    """Return the weights with the least cost, and the gains that they give."""
    curves = interpolate.CubicSpline(DEGREES, gains.T).c

    def gains_of(weights):
        degree = np.clip(features @ weights, 0, DEGREES[-1] - 1e-9)
        piece, within = np.divmod(degree, DEGREES[1])
        return np.polyval(curves[:, piece.astype(int), np.arange(len(gains))], within)

    def cost(weights):
        found = gains_of(weights)
        return np.mean(HARM * np.maximum(-found, 0) - found) + 0.001 * weights @ weights

    start = np.linalg.lstsq(features, DEGREES[gains.argmax(axis=1)])[0]
    weights = optimize.minimize(cost, start).x
    return weights, gains_of(weights)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=500)
    args = parser.parse_args()
    paths = sorted(args.folder.iterdir())
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(partial(trial, paths), range(args.draws)))
    features, gains = map(np.array, zip(*rows, strict=True))
    weights, found = fit(features, gains)
    for name, each in ("taken as bicubic", gains[:, 0]), ("fitted", found):
        print(f"{name}: {each.mean():.2f} dB, and {np.mean(each < -0.1):.1%} lose 0.1")
    print(f"weights = {weights.round(3).tolist()}")


if __name__ == "__main__":
    main()

"""Fit the regression that says whether a blur that was found is worth undoing.

It prints the weights for ``[tuned.unknown_blur]`` in ``sklearn_qbrp/constants.toml``.
"""

import argparse
import io
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from aliasing import scene
from PIL import Image
from scipy import fft, ndimage, signal
from sklearn.linear_model import LogisticRegression

from sklearn_qbrp._tasks.blur.families import NO_BLUR, Blur
from sklearn_qbrp._tasks.blur.finding import Evidence

MARGIN = 16
HARM = 4  # what a dB that is lost costs, beside one that is not gained
MOST = 6  # dB that count, either way


def blurred(image, blur):
    return signal.fftconvolve(image, blur.kernel()[..., None], "same")


def any_blur(rng):
    family, sizes = [("gaussian", (0.85, 3)), ("disc", (1.8, 8)), ("line", (4, 20))][
        rng.integers(3)
    ]
    return Blur(family, np.exp(rng.uniform(*np.log(sizes))), rng.uniform(0, np.pi))


def draw(rng, paths):
    """Return a sharp picture, and a shot of it. Half the shots are not blurred."""
    side = int(rng.choice([128, 192, 256, 320])) + 2 * MARGIN
    sharp = np.asarray(scene(rng, paths, side), float)
    sharp = (
        blurred(sharp, Blur("gaussian", rng.uniform(0.3, 0.7)))
        if rng.random() < 0.3
        else sharp
    )
    if rng.random() < 0.2:  # a subject before a soft background
        y, x = np.ogrid[:side, :side]
        centre, radius = rng.uniform(0.3, 0.7, 2) * side, rng.uniform(0.12, 0.35) * side
        inside = (radius - np.hypot(y - centre[0], x - centre[1])).clip(0, 1)[..., None]
        background = blurred(np.asarray(scene(rng, paths, side), float), any_blur(rng))
        sharp, blur = inside * sharp + (1 - inside) * background, NO_BLUR
    else:
        blur = any_blur(rng) if rng.random() < 0.6 else NO_BLUR
    inner = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    shot = blurred(sharp, blur)[inner]
    noise = ndimage.gaussian_filter(
        rng.normal(size=shot.shape), np.array([1, 1, 0]) * rng.choice([0, 0, 0.6])
    )
    shot = shot + noise / noise.std() * np.exp(rng.uniform(np.log(0.3), np.log(12)))
    shot = Image.fromarray(shot.round().clip(0, 255).astype(np.uint8))
    if rng.random() < 0.35:
        shot.save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(70, 96)))
        shot = Image.open(file)
    return sharp[inner], np.asarray(shot), blur


def gain_of_undoing(sharp, shot, true, found):
    """Return the dB by which Wiener's filter for a blur beats that for none."""
    taper = np.outer(*[np.hanning(len(sharp)) ** 0.5] * 2)
    clean, seen = (
        fft.rfft2((x.mean(axis=2) - x.mean()) * taper) for x in (sharp, shot)
    )

    def transfer(blur):
        kernel = blur.kernel()
        placed = np.pad(kernel, (0, len(sharp) - len(kernel)))
        return fft.rfft2(np.roll(placed, -(len(kernel) // 2), (0, 1)))

    scene_power, noise = (
        ndimage.uniform_filter(np.abs(terms) ** 2, 9).clip(1e-9)
        for terms in (clean, seen - transfer(true) * clean)
    )
    errors = []
    for gains in transfer(NO_BLUR), transfer(found):
        wiener = gains.conj() * scene_power / (np.abs(gains) ** 2 * scene_power + noise)
        errors.append(np.mean(np.abs(wiener * seen - clean) ** 2) / taper.size + 0.01)
    return 10 * np.log10(errors[0] / errors[1])


def trial(paths, seed):
    sharp, shot, blur = draw(np.random.default_rng(seed), paths)
    evidence = Evidence(shot[None])
    gain = gain_of_undoing(sharp, shot, blur, evidence.likeliest)
    return evidence.signs(), np.clip(gain, -MOST, MOST)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=2500)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        trials = partial(trial, sorted(args.folder.iterdir()))
        rows = list(pool.map(trials, range(args.draws), chunksize=20))
    signs, gains = map(np.array, zip(*rows, strict=True))
    model = LogisticRegression(fit_intercept=False, solver="newton-cholesky")
    model.fit(signs, gains > 0, sample_weight=np.maximum(gains, -HARM * gains))
    undone = model.predict(signs)
    for name, which in ("that gain", gains > 1), ("that lose", gains < -1):
        print(
            f"Of {which.sum()} draws {name} a dB, {undone[which].mean():.1%} are undone"
        )
    print(f"weights = {model.coef_[0].round(3).tolist()}")


if __name__ == "__main__":
    main()

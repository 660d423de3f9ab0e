"""Measure upscaling, deblocking and finding a blur: their gains, times and memory."""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import damage
import numpy as np
from drawings import drawing
from own_rule import LARGE, peak_megabytes
from PIL import Image
from protocol import as_file, image_paths, load, print_table, psnr, side_by_side
from scipy import signal

from sklearn_qbrp import deblur, denoise, estimate_blur, upscale
from sklearn_qbrp._tasks.blur.families import NO_BLUR, Blur

SIDE = 192


def enlarging(factor, how, spoil=np.asarray):
    def gain(rng, photo):
        clean = as_file(damage.central(photo, SIDE))
        size = (round(SIDE / factor),) * 2
        small = as_file(
            spoil(Image.fromarray(clean).resize(size, Image.Resampling[how]))
        )
        plain = np.asarray(Image.fromarray(small).resize((SIDE, SIDE)))
        return psnr(clean, upscale(small, factor)) - psnr(clean, plain)

    return gain


def deblocking(quality, is_drawing=False):
    def gain(rng, photo):
        clean = (
            drawing(SIDE, int(rng.integers(1000)))
            if is_drawing
            else damage.central(photo, SIDE)
        )
        saved = damage.jpeg(clean, quality)
        return psnr(clean, denoise(saved, noise_kind="jpeg")) - psnr(clean, saved)

    return gain


def deblurring(family, sizes):
    def gain(rng, photo):
        blur = (
            Blur(family, rng.uniform(*sizes), rng.uniform(0, np.pi))
            if family
            else NO_BLUR
        )
        wide = signal.fftconvolve(
            damage.central(photo, SIDE + 32), blur.kernel()[..., None], "same"
        )
        soft = as_file(rng.normal(damage.central(wide, SIDE), 2))
        clean = damage.central(photo, SIDE)
        return psnr(clean, deblur(soft, "auto")) - psnr(clean, soft)

    return gain


def with_noise(image):
    return np.random.default_rng(0).normal(np.asarray(image), 10)


ROWS = {
    **{f"upscale by {n}": enlarging(n, "BICUBIC") for n in (1.5, 2, 3, 4)},
    **{
        f"by 2, from {how.lower()}": enlarging(2, how)
        for how in ("LANCZOS", "BILINEAR", "BOX", "NEAREST")
    },
    "by 2, from a JPEG": enlarging(
        2, "BICUBIC", lambda x: damage.jpeg(np.asarray(x), 75)
    ),
    "by 2, with noise": enlarging(2, "BICUBIC", with_noise),
    **{f"JPEG of quality {q}": deblocking(q) for q in (10, 40, 75, 90)},
    "a drawing, of quality 40": deblocking(40, is_drawing=True),
    "Gaussian": deblurring("gaussian", (0.9, 2.5)),
    "defocus": deblurring("disc", (2, 6)),
    "straight shake": deblurring("line", (5, 15)),
    "no blur": deblurring(None, None),
}


def gains(photos, name):
    with warnings.catch_warnings(action="ignore"):
        found = [ROWS[name](np.random.default_rng(i), x) for i, x in enumerate(photos)]
    return name, f"{np.mean(found):.2f}", f"{min(found):.2f}"


def times(photo):
    """Yield the time of each task, over that of a default denoising of its result."""
    rng, size = np.random.default_rng(0), (photo.shape[1] // 2, photo.shape[0] // 2)
    noisy, saved = as_file(rng.normal(photo, 25)), damage.jpeg(photo, 40)
    small = np.asarray(Image.fromarray(as_file(photo)).resize(size))
    soft = as_file(
        rng.normal(signal.fftconvolve(photo, damage.disc(3)[..., None], "same"), 2)
    )
    calls = {
        "denoise": partial(denoise, noisy),
        "deblock": partial(denoise, saved, noise_kind="jpeg"),
        "upscale": partial(upscale, small, 2),
        "estimate_blur": partial(estimate_blur, soft),
    }
    seconds = side_by_side(*calls.values(), repeat=5)
    yield from zip(calls, seconds / seconds[0], strict=True)


def extra_megabytes(photo, task):
    """Return the memory that a task takes beyond its input and its large result."""
    image = as_file(photo) if task == "upscale" else damage.jpeg(photo, 40)
    height, width = (side // (2 if task == "upscale" else 1) for side in LARGE[:2])
    image = np.pad(
        image, [(0, height - len(image)), (0, width - image.shape[1]), (0, 0)], "wrap"
    )
    before = peak_megabytes()
    result = (
        upscale(image, 2) if task == "upscale" else denoise(image, noise_kind="jpeg")
    )
    return peak_megabytes() - before - result.nbytes / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--parts", nargs="+", default=["memory", "times", "gains"])
    args = parser.parse_args()
    paths, context = image_paths(args.folder), multiprocessing.get_context("spawn")
    # A child may inherit its parent's peak, so this comes first.
    for task in ("deblock", "upscale") if "memory" in args.parts else ():
        with ProcessPoolExecutor(1, context) as pool:
            extra = pool.submit(extra_megabytes, load(paths[2]), task).result()
        print(f"{task} to 24 megapixels: {extra:.0f} MB more")
    if "times" in args.parts:
        print_table(
            ["task", "time"], [(n, f"{t:.2f}") for n, t in times(load(paths[2]))]
        )
    if "gains" in args.parts:
        with ProcessPoolExecutor(mp_context=context) as pool:
            rows = pool.map(partial(gains, list(map(load, paths))), ROWS)
            print_table(["damage", "mean gain", "least"], rows)


if __name__ == "__main__":
    main()

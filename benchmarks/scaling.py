"""Measure each task's peak memory on 25 megapixels, and how costs grow.

Each measurement has a process of its own, and reads its memory from Linux's /proc.
"""

import argparse
import multiprocessing
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from protocol import LUMA, Results, as_file, load, print_table, timed
from scipy import ndimage

from sklearn_qbrp import deblur, denoise, find_hot_pixels, inpaint

LARGE = (4096, 6144)
# The loops' memory does not depend on their steps.
TASKS = {
    "denoise": lambda image: denoise(image),
    "denoise, with a map": lambda image: denoise(image, ramp(image.shape)),
    "denoise, finding a map": lambda image: denoise(image),
    "denoise, stripes and hot pixels": partial(
        denoise, stripes="both", hot_pixels=True
    ),
    "denoise, speckle": partial(denoise, noise_kind="speckle"),
    "find_hot_pixels": find_hot_pixels,
    "inpaint": lambda image: inpaint(image, holes(image.shape), n_steps=2),
    "inpaint, with a map": lambda image: inpaint(
        image, holes(image.shape), sigma=ramp(image.shape), n_steps=2
    ),
    "deblur": lambda image: deblur(image, 1.6, n_steps=2),
    "deblur, with a map": lambda image: deblur(
        image, 1.6, ramp(image.shape), n_steps=2
    ),
}
# The usual shape, and the arguments. The first axis grows.
KINDS = {
    "image": ((1024, 2048, 3), {}),
    "volume": ((64, 192, 192), {"depth_axis": 0}),
    "movie": ((40, 160, 240, 3), {"depth_axis": 0}),
}
LARGE_STACKS = {"volume": 64, "movie": 32}  # planes of 480 x 640


def megabytes(field):
    status = Path("/proc/self/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024 / 1e6


def ramp(shape):
    return np.tile(np.linspace(5, 25, shape[1], dtype=np.float32), (shape[0], 1))


def holes(shape):
    return np.random.default_rng(0).integers(5, size=shape[:2], dtype=np.uint8) > 0


def with_noise(clean, shape, sigma):
    """Fill an 8-bit array a slice at a time, which takes little other memory."""
    rng, image = np.random.default_rng(0), np.empty(shape, np.uint8)
    for index, part in enumerate(image):
        part[:] = as_file(clean(index) + sigma * rng.standard_normal(part.shape))
    return image


def tiled(photograph, shape, sigma):
    wide = np.tile(photograph, (1, -(-shape[1] // photograph.shape[1]), 1))
    return with_noise(lambda row: wide[row % len(wide), : shape[1]], shape, sigma)


def peak_of(path, task):
    warnings.simplefilter("ignore")
    photograph = load(path)
    if "deblur" in task:
        photograph = ndimage.gaussian_filter(photograph, (1.6, 1.6, 0), mode="wrap")
    sigma = ramp((1, LARGE[1])).T if "map" in task else 15
    TASKS[task](tiled(photograph, (*LARGE, 3), sigma))
    return megabytes("VmHWM")


def cost_of(path, kind, factor):
    """Return the seconds a value, and the megabytes beyond the input and the output."""
    (length, *rest), options = KINDS[kind]
    shape, photograph = (factor * length, *rest), load(path)
    if kind == "image":
        noisy = tiled(photograph, shape, 15)
    else:
        scene = photograph @ LUMA if kind == "volume" else photograph
        drift = (60 + 50 * np.sin(np.arange(shape[0]) / 50)).astype(int)
        noisy = with_noise(
            lambda z: scene[: rest[0], drift[z] :][:, : rest[1]], shape, 15
        )
    denoise(noisy[:16], **options)
    seconds = timed(denoise, noisy, **options)[1]
    return seconds / noisy.size, megabytes("VmHWM") - 2 * noisy.nbytes / 1e6


def peak_on_threads(path, kind, n_threads):
    """Return the peak memory of the process for a large input."""
    photograph, options = load(path), KINDS[kind][1]
    if kind == "image":
        noisy = tiled(photograph, (*LARGE, 3), 15)
    else:
        scene = photograph @ LUMA if kind == "volume" else photograph
        shape = (LARGE_STACKS[kind], 480, 640, *scene.shape[2:])
        noisy = with_noise(lambda z: scene[:480, z : z + 640], shape, 15)
    denoise(noisy, n_threads=n_threads, **options)
    return megabytes("VmHWM")


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image")
    parser.add_argument("--results", help="a file that lets a stopped run go on")
    args = parser.parse_args()
    get = Results(args.results).get

    rows = (
        [task, f"{get((task,), alone, peak_of, args.image, task):.0f} MB"]
        for task in TASKS
    )
    print_table(["25 megapixels, 8-bit colour", "peak memory of the process"], rows)
    print()
    rows = []
    for kind in KINDS:
        usual, large = (
            get((kind, n), alone, cost_of, args.image, kind, n) for n in (1, 10)
        )
        rows.append([kind, *(f"{x:.2f}" for x in np.divide(large, usual))])
    print_table(["ten times the size", "time a value", "memory beyond the data"], rows)
    print()
    rows = []
    for kind in KINDS:
        few, many = (
            get((kind, "threads", n), alone, peak_on_threads, args.image, kind, n)
            for n in (2, 32)
        )
        rows.append([kind, f"{few:.0f} MB", f"{many:.0f} MB", f"{many / few:.2f}"])
    print_table(["a large input", "2 threads", "32 threads", "ratio"], rows)


if __name__ == "__main__":
    main()

"""Measure inpainting and deblurring beside scikit-image and OpenCV."""

import argparse
import resource
import subprocess
import sys
import warnings
from functools import partial

import damage
import numpy as np
from protocol import as_file, image_paths, load, print_table, psnr, timed
from scipy import ndimage

from sklearn_qbrp import deblur, denoise, find_hot_pixels, inpaint

SIDE = 256
MASKS = {
    "80% missing": damage.scattered,
    "scratches": damage.scratches,
    "32 × 32 hole": damage.hole,
}
# At 24 megapixels these take only three steps, which need as much memory as all do.
DENSE = ("80% missing", "Gaussian blur")
BALANCES = (0.002, 0.005, 0.01, 0.02, 0.05, 0.2, 1, 3)
LUCY_STEPS = (1, 2, 5, 12, 30)
KERNELS = ((damage.gaussian, (0.7, 2.8)), (damage.disc, (1.5, 5)))  # and their sizes
PHOTONS = 100  # at white


def photographs(folder):
    """Yield a seeded generator and the picture, for kodim01, 04, 07 and so on."""
    for number, path in list(enumerate(image_paths(folder), 1))[::3]:
        yield np.random.default_rng(number), load(path)


def inpainters(presets):
    import cv2
    from skimage.restoration import inpaint_biharmonic

    def opencv(method, radius):
        return lambda x, mask: cv2.inpaint(as_file(x), as_file(mask), radius, method)

    return {name: [partial(inpaint, preset=name)] for name in presets} | {
        "scikit-image": [partial(inpaint_biharmonic, channel_axis=-1)],
        "OpenCV": [
            opencv(method, radius)
            for method in (cv2.INPAINT_NS, cv2.INPAINT_TELEA)
            for radius in (1, 2, 3, 5)
        ],
    }


def wiener(image, kernel, balance):
    """Fade each edge into the opposite one, which spares the filter most ringing."""
    from skimage.restoration import wiener

    margin = 2 * len(kernel)
    planes = []
    for plane in np.moveaxis(image, 2, 0):
        for _ in range(2):
            fade = np.linspace(plane[-1], plane[0], margin)
            plane = np.vstack([plane, fade]).T
        planes.append(wiener(plane, kernel, balance, clip=False)[:-margin, :-margin])
    return np.dstack(planes)


def lucy(image, kernel, n_steps):
    """Mirror the edges, since the iteration takes the outside to be black."""
    from skimage.restoration import richardson_lucy

    margin = len(kernel)
    planes = (np.pad(p.clip(0), margin, "symmetric") for p in np.moveaxis(image, 2, 0))
    results = [richardson_lucy(1.0 * p, kernel, n_steps, clip=False) for p in planes]
    return np.dstack(results)[margin:-margin, margin:-margin]


def row(name, cases, methods):
    """Score each method at its best setting; a case is (clean, arguments)."""
    scores = [
        max(np.mean([psnr(clean, f(*args)) for clean, args in cases]) for f in settings)
        for settings in methods.values()
    ]
    own = methods["balanced"][0]
    noisy = [x + np.random.default_rng(0).normal(0, 25, x.shape) for x, _ in cases]
    cost = sum(timed(own, *args, repeat=2)[1] for _, args in cases)
    cost /= sum(timed(denoise, image, repeat=2)[1] for image in noisy)
    return [name, *(f"{score:.2f}" for score in scores), f"{cost:.1f}"]


def table(cases, methods):
    rows = [row(name, group, methods) for name, group in cases.items()]
    print_table(["damage", *methods, "balanced's time, in denoisings"], rows)
    print()


def quality(folder, shake, presets):
    holes, blurs, grains = {}, {}, []
    for name, make_mask in MASKS.items():
        for rng, photograph in photographs(folder):
            clean, mask = damage.central(photograph, SIDE), make_mask(rng, SIDE)
            holes.setdefault(name, []).append((clean, (clean * ~mask[..., None], mask)))
    table(holes, inpainters(presets))

    for name, kernel in (("Gaussian", damage.GAUSSIAN), ("shake", shake / shake.sum())):
        for rng, photograph in photographs(folder):
            blurred = damage.blurred(rng, photograph, kernel, SIDE)
            case = damage.central(photograph, SIDE), (blurred, kernel)
            blurs.setdefault(name, []).append(case)
    for rng, photograph in photographs(folder):
        clean = damage.central(photograph, SIDE)
        blurred = damage.blurred(rng, photograph, damage.GAUSSIAN, SIDE, 0).clip(0)
        saved = damage.jpeg(rng.normal(blurred, damage.BLUR_SIGMA), 85)
        counted = rng.poisson(blurred * PHOTONS / 255) * (255 / PHOTONS)
        for name, image in (("Gaussian, JPEG", saved), ("Gaussian, photons", counted)):
            blurs.setdefault(name, []).append((clean, (image, damage.GAUSSIAN)))
    methods = {name: [partial(deblur, preset=name)] for name in presets}
    methods["Wiener"] = [partial(wiener, balance=b) for b in BALANCES]
    methods["Richardson–Lucy"] = [partial(lucy, n_steps=n) for n in LUCY_STEPS]
    table(blurs, {"blurred": [lambda image, _: image]} | methods)

    for rng, photograph in photographs(folder):
        clean = damage.central(photograph, SIDE)
        grains.append((clean, [damage.salt_and_pepper(rng, clean)]))
    methods = {
        "balanced": [lambda image: inpaint(image, find_hot_pixels(image))],
        "3 × 3 median": [partial(ndimage.median_filter, size=(3, 3, 1))],
    }
    table({"10% salt and pepper": grains}, methods)


def wrong_kernels(folder):
    """Count the warnings, and the results that are worse than their input."""
    rows, paths = [], image_paths(folder)
    for name, error in (("exact", 0), ("up to 30% too wide or narrow", 0.3)):
        gains, warned = [], []
        for seed in range(5 * len(paths)):
            rng, photograph = (
                np.random.default_rng(seed),
                load(paths[seed % len(paths)]),
            )
            make, sizes = KERNELS[rng.integers(len(KERNELS))]
            size, noise = rng.uniform(*sizes), rng.choice([0, 1, 3, 10])
            image = damage.blurred(rng, photograph, make(size), 160, noise)
            quality = int(rng.choice([0, 60, 75, 85, 95]))
            image = damage.jpeg(image, quality) if quality else as_file(image)
            with warnings.catch_warnings(record=True, action="always") as caught:
                result = deblur(image, make(size * (1 + error * rng.uniform(-1, 1))))
            clean = damage.central(photograph, 160)
            gains.append(psnr(clean, result) - psnr(clean, image))
            warned.append(bool(caught))
        worse, warned = np.less(gains, -0.5), np.array(warned)
        counts = (marks.sum() for marks in (warned, worse & warned, worse & ~warned))
        rows.append([name, f"{np.mean(gains):.2f}", *map(str, counts)])
    print_table(["PSF", "mean gain", "warned", "worse, warned", "worse, not"], rows)


def large(folder, task):
    """Print the seconds and the peak megabytes of one task on 24 megapixels."""
    rng, tile = next(photographs(folder))
    tile = as_file(tile + rng.normal(0, 25 if task == "denoise" else 2, tile.shape))
    image = np.tile(tile, (8, 8, 1))[:4000, :6000].copy()
    if task == "one scratch":
        rows, columns = np.ogrid[:4000, :6000]
        arguments = inpaint, image, np.abs(1.5 * rows.astype("f") - columns) < 4.5
    elif task == "80% missing":
        mask = rng.integers(5, size=(4000, 6000), dtype="u1") > 0
        arguments = partial(inpaint, n_steps=3), image, mask
    elif task == "Gaussian blur":
        arguments = partial(deblur, n_steps=3), image, 1.6
    else:
        arguments = denoise, image
    seconds = timed(*arguments)[1]
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def sizes(folder):
    costs = {}
    for task in ("denoise", "one scratch", *DENSE):
        output = subprocess.check_output(
            [sys.executable, __file__, folder, "--one", task]
        )
        costs[task] = [float(word) for word in output.split()]
    print_table(
        ["24 megapixels", "time, in denoisings", "peak memory of the process"],
        [
            [
                task,
                "" if task in DENSE else f"{seconds / costs['denoise'][0]:.2f}",
                f"{megabytes:.0f} MB",
            ]
            for task, (seconds, megabytes) in costs.items()
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kodak")
    parser.add_argument("--shake", help="a .npy kernel; measures the quality")
    parser.add_argument("--presets", nargs="*", default=["fast", "balanced", "best"])
    parser.add_argument("--large", action="store_true", help="measures time and memory")
    parser.add_argument("--wrong", action="store_true", help="tries wrong kernels")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        large(args.kodak, args.one)
    if args.large:  # first, since a new process inherits this one's peak memory
        sizes(args.kodak)
    if args.wrong:
        wrong_kernels(args.kodak)
    if args.shake:
        quality(args.kodak, np.load(args.shake), args.presets)


if __name__ == "__main__":
    main()

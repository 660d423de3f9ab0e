"""Time the paper's method as a preset and as a rule, and weigh ``map_groups``."""

import argparse
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from protocol import image_paths, load, print_table, side_by_side

from sklearn_qbrp import denoise, linalg, patches

SIDE, SIGMA, RANK = 256, 50, 11
LARGE = (4000, 6000, 3)


def low_rank(groups):
    mean = groups.mean(axis=2, keepdims=True)
    u, s, vh = linalg.qbrp(groups - mean, RANK, n_iter=1, n_oversamples=0)
    return linalg.qmatmul(u * s[:, None, :, None], vh)[..., 1:] + mean


def by_hand(noisy, stride, n_rounds):
    search = {
        "patch_size": 8,
        "n_neighbors": 120,
        "search_radius": 30,
        "stride": stride,
    }
    image = noisy
    for _ in range(n_rounds):
        image = patches.map_groups(low_rank, image + 0.08 * (noisy - image), **search)
    return image


def of_algebra():
    """Yield a name, its peer's, and their ratios in time."""
    batch = np.random.default_rng(0).normal(size=(500, 64, 32, 4))
    for matrices in batch, batch.astype(np.float32):
        calls = partial(linalg.qbrp, matrices, 7), partial(linalg.qsvd, matrices)
        ours, full = np.transpose([side_by_side(*calls, repeat=5) for _ in range(5)])
        yield f"qbrp in {matrices.dtype}", "qsvd", ours / full


def of_denoising(folder):
    """Yield the same, with a ratio for the centre of every third image."""
    seconds = []
    for path in image_paths(folder)[::3]:
        image = load(path)
        top, left = (np.array(image.shape[:2]) - SIDE) // 2
        noisy = np.random.default_rng(0).normal(image[top:, left:][:SIDE, :SIDE], SIGMA)
        calls = [
            partial(denoise, noisy, SIGMA),
            partial(denoise, noisy, SIGMA, preset="paper"),
            partial(by_hand, noisy, stride=8, n_rounds=4),
            partial(by_hand, noisy, stride=7, n_rounds=5),
        ]
        seconds.append(side_by_side(*calls, repeat=3))
    default, preset, alike, denser = np.transpose(seconds)
    yield "the preset", "the default", preset / default
    yield "by hand, with its settings", "the preset", alike / preset
    yield "by hand, stride 7 and 5 rounds", "the preset", denser / preset


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def extra_megabytes():
    """Return the memory that ``map_groups`` takes beyond its input and result."""
    image = np.random.default_rng(0).integers(256, size=LARGE, dtype=np.uint8)
    before = peak_megabytes()
    result = patches.map_groups(lambda groups: groups / 2, image)
    return peak_megabytes() - before - result.nbytes / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    folder = parser.parse_args().folder
    # A child may inherit its parent's peak, so this comes first.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(f"24 megapixels: {pool.submit(extra_megabytes).result():.0f} MB more\n")
    rows = [
        [name, peer, *(f"{ratio:.2f}" for ratio in np.quantile(ratios, [0.5, 0, 1]))]
        for name, peer, ratios in [*of_algebra(), *of_denoising(folder)]
    ]
    print_table(["work", "beside", "time / theirs", "least", "most"], rows)


if __name__ == "__main__":
    main()

"""Time the paper's method as a preset and as a rule, and weigh ``map_groups``."""

import argparse
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from protocol import load, print_table, side_by_side

from sklearn_qbrp import denoise, linalg, patches

SIDE, SIGMA, RANK = 256, 50, 11
LARGE = (4000, 6000, 3)


def low_rank(groups):
    mean = groups.mean(axis=2, keepdims=True)
    u, s, vh = linalg.qbrp(groups - mean, RANK, n_iter=1, n_oversamples=0)
    return linalg.qmatmul(u * s[:, None, :, None], vh)[..., 1:] + mean


def by_hand(noisy, stride):
    search = {
        "patch_size": 8,
        "n_neighbors": 120,
        "search_radius": 30,
        "stride": stride,
    }
    image = noisy
    for _ in range(5):
        image = patches.map_groups(low_rank, image + 0.08 * (noisy - image), **search)
    return image


def times(path):
    rng = np.random.default_rng(0)
    noisy, batch = (
        rng.normal(load(path)[:SIDE, :SIDE], SIGMA),
        rng.normal(size=(500, 64, 32, 4)),
    )
    singles = batch.astype(np.float32)
    calls = {
        "qsvd": partial(linalg.qsvd, batch),
        "qbrp": partial(linalg.qbrp, batch, 7),
        "qsvd in float32": partial(linalg.qsvd, singles),
        "qbrp in float32": partial(linalg.qbrp, singles, 7),
        "the default": partial(denoise, noisy, SIGMA),
        "the preset": partial(denoise, noisy, SIGMA, preset="paper"),
        "by hand": partial(by_hand, noisy, 8),
        "by hand in float32": partial(by_hand, noisy.astype(np.float32), 8),
        "by hand at stride 7": partial(by_hand, noisy, 7),
    }
    seconds = dict(zip(calls, side_by_side(*calls.values(), repeat=7), strict=True))
    peers = {
        "qbrp": "qsvd",
        "qbrp in float32": "qsvd in float32",
        "the preset": "the default",
    } | {name: "the preset" for name in calls if name.startswith("by hand")}
    return [
        [name, peer, f"{seconds[name]:.3f}", f"{seconds[name] / seconds[peer]:.2f}"]
        for name, peer in peers.items()
    ]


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
    parser.add_argument("image")
    path = parser.parse_args().image
    # A child may inherit its parent's peak, so this comes first.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(f"24 megapixels: {pool.submit(extra_megabytes).result():.0f} MB more\n")
    print_table(["work", "beside", "seconds", "time / theirs"], times(path))


if __name__ == "__main__":
    main()

"""Time a video, a camera's photograph, a noisy image and a blur, on two threads."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from peers import PEERS, make_bm3dcpu
from protocol import (
    image_paths,
    load,
    noisy_pair,
    print_table,
    psnr,
    real_pairs,
    side_by_side,
    timed,
)
from scipy import ndimage

import sklearn_qbrp
from sklearn_qbrp import metrics

THREADS = 2
denoise = partial(sklearn_qbrp.denoise, n_threads=THREADS)


def video(data, repeat):
    clean = np.array([load(path) for path in image_paths(data / "stacks/tennis")])
    noisy = clean + 25 * np.random.default_rng(0).standard_normal(clean.shape)
    calls = {
        preset: partial(denoise, noisy, 25, depth_axis=0, preset=preset)
        for preset in ("fast", "balanced")
    }
    calls["bm3dcpu"] = partial(make_bm3dcpu(THREADS, 4, 12, 2), noisy, 25)
    times = side_by_side(*calls.values(), repeat=repeat)
    for (name, call), seconds in zip(calls.items(), times, strict=True):
        quality = metrics.psnr(clean, call(), data_range=255)
        yield f"tennis, σ = 25, {name}", "bm3dcpu", seconds, times[-1], quality


def tiled_shot(data):
    shot = next(shot for p, _, shot in real_pairs(data / "real") if "cc_" in p.name)
    return np.tile(shot, (4, 6, 1))[:2000, :3000].copy()


def first_and_later_calls(data):
    """Return their seconds on the clock, and on the processor outside the system."""
    photograph = tiled_shot(data)
    rows = []
    for _ in range(4):
        start = os.times().user
        rows.append([timed(denoise, photograph)[1], os.times().user - start])
    return rows[0], np.median(rows[1:], axis=0)


def photograph(data, repeat):
    image = tiled_shot(data)
    sigma = float(sklearn_qbrp.estimate_noise(image))
    peer = partial(PEERS["bm3dcpu-4-16"](THREADS), image, sigma)
    times = side_by_side(partial(denoise, image), peer, repeat=repeat)
    yield "one shot tiled to 2000 × 3000, no σ", "bm3dcpu", *times, None
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        times = np.median([*pool.map(first_and_later_calls, [data] * repeat)], axis=0)
    clock, own = times.T
    yield "the same, as a process's first call", "its later calls", *clock, None
    yield "its processor time, outside the system", "its later calls", *own, None


def kodim03(data, repeat):
    clean, noisy = noisy_pair(data / "kodak/kodim03.png", 50)
    blurred = ndimage.gaussian_filter(clean, (1.6, 1.6, 0)) + (noisy - clean) * 0.051
    plain = partial(denoise, noisy, 50)
    peer = partial(PEERS["bm3dcpu-4-16"](THREADS), noisy, 50)
    times = side_by_side(plain, peer, repeat=3 * repeat)
    yield "kodim03, σ = 50", "bm3dcpu", *times, psnr(clean, plain())
    sharpen = partial(sklearn_qbrp.deblur, blurred, 1.6, n_threads=THREADS)
    blind = partial(denoise, clean + (noisy - clean) / 2)
    # Ten denoisings in a row take about as long, and so meet the same disturbances.
    times = side_by_side(sharpen, lambda: [blind() for _ in range(10)], repeat=repeat)
    name = "deblurring it, a width of 1.6, σ = 2.55 not given"
    yield (
        name,
        "denoising it, σ = 25 not given",
        *times / [1, 10],
        psnr(clean, sharpen()),
    )


def main():
    groups = {group.__name__: group for group in (video, photograph, kodim03)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="with kodak/, real/ and stacks/tennis/")
    parser.add_argument("--only", nargs="+", choices=groups, default=groups)
    parser.add_argument("--repeat", type=int, default=5)
    args = parser.parse_args()
    print_table(
        ["work", "beside", "seconds", "time / theirs", "PSNR"],
        [
            [name, peer, f"{ours:.3f}", f"{ours / theirs:.2f}", f"{q:.2f}" if q else ""]
            for group in args.only
            for name, peer, ours, theirs, q in groups[group](args.data, args.repeat)
        ],
    )


if __name__ == "__main__":
    main()

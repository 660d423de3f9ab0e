"""Measure denoising without a given sigma, on real, simulated and no noise."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from drawings import drawing
from peers import make_blind_bm3d
from protocol import (
    Results,
    as_file,
    image_paths,
    load,
    noisy_pair,
    print_table,
    psnr,
    real_pairs,
    timed,
)

from sklearn_qbrp import NoiseModel, denoise, estimate_noise, io


def bm3d_psnr(mean, shot):
    return psnr(mean, make_blind_bm3d(threads=1)(shot))


def real_shots(folders, bm3d=None):
    """``bm3d`` holds that peer's results, or is None to leave it out."""
    scores = {}
    for folder in folders:
        for path, mean, shot in real_pairs(folder):
            peer = bm3d.get((path.name,), bm3d_psnr, mean, shot) if bm3d else np.nan
            row = [psnr(mean, shot), peer, psnr(mean, denoise(shot)), np.nan]
            again = Path(str(path).replace("_real.", "_again."))
            if again.exists():
                profile = NoiseModel.from_shots([shot, io.read_image(again)])
                row[-1] = psnr(mean, denoise(shot, profile))
            scores.setdefault(path.name.split("_")[0], []).append(row)
    rows = []
    for name, table in scores.items():
        noisy, _, blind, _ = np.transpose(table)
        figures = np.insert(np.mean(table, axis=0), 3, min(blind - noisy))
        texts = ("" if np.isnan(x) else f"{x:.2f}" for x in figures)
        rows.append([name, len(table), *texts])
    header = ["set", "shots", "noisy", "bm3d", "blind", "least gain", "profile"]
    print_table(header, rows)


def white_noise(folder):
    rows = []
    for sigma in (15, 25, 50):
        scores = []
        for path in image_paths(folder):
            clean, noisy = noisy_pair(path, sigma)
            results = (denoise(noisy, sigma), denoise(noisy), denoise(as_file(noisy)))
            scores.append([psnr(clean, result) for result in results])
        rows.append([sigma, *(f"{mean:.2f}" for mean in np.mean(scores, axis=0))])
    print_table(["σ", "σ given", "blind", "blind, clipped to uint8"], rows)


def with_true_transform(counts):
    """Denoise between Anscombe's transform and Makitalo and Foi's inverse."""
    mean = np.maximum(denoise(2 * np.sqrt(counts + 3 / 8), 1), np.sqrt(1.5))
    terms = [5 / 8 * np.sqrt(1.5), -11 / 8, np.sqrt(1.5) / 4, -1 / 8]
    return mean**2 / 4 + np.polyval(terms, 1 / mean)


def shot_noise(folder):
    rows = []
    for grey in (False, True):
        for peak in (1, 10, 100):
            scores = []
            for seed, path in enumerate(image_paths(folder)):
                clean = noisy_pair(path, 0, grey=grey)[0]
                counts = np.random.default_rng(seed).poisson(clean * peak / 255)
                results = with_true_transform(counts), denoise(counts)
                known, blind = (psnr(clean, x * 255 / peak) for x in results)
                scores.append([known, blind, abs(results[1].sum() / counts.sum() - 1)])
            known, blind, lost = np.transpose(scores)
            means = (
                f"{x:.2f}" for x in (known.mean(), blind.mean(), min(blind - known))
            )
            rows.append([("colour", "grey")[grey], peak, *means, f"{lost.max():.2%}"])
    header = ["images", "peak", "true transform", "blind", "worst difference"]
    print_table([*header, "most light lost"], rows)


def clean_images(folder):
    rows = []
    for name, images in (
        ("photographs", map(load, image_paths(folder))),
        ("drawings", (drawing(192, seed) for seed in range(10, 18))),
    ):
        # An image that comes back unchanged counts as 60 dB, not as infinity.
        scores = [min(psnr(x, denoise(x)), 60) for x in map(as_file, images)]
        rows.append([name, len(scores), f"{np.mean(scores):.2f}", f"{min(scores):.2f}"])
    print_table(["clean", "count", "mean PSNR", "least PSNR"], rows)


def cost(folder):
    rows = []
    for name, convert in (("float64", np.asarray), ("uint8", as_file)):
        times = np.zeros(2)
        for path in image_paths(folder):
            noisy = convert(noisy_pair(path, 25)[1])
            times += [timed(f, noisy, repeat=2)[1] for f in (estimate_noise, denoise)]
        rows.append([name, f"{times[0] / times[1]:.3f}"])
    print_table(["type", "time of estimate_noise over that of denoise"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", nargs="+", help="folders of *_real.* and *_mean.*")
    parser.add_argument(
        "--bm3d", type=Results, metavar="FILE", help="run bm3d too, resuming from FILE"
    )
    runs = {
        "white": white_noise,
        "shot": shot_noise,
        "clean": clean_images,
        "cost": cost,
    }
    for name in runs:
        parser.add_argument(f"--{name}", help="a folder of clean PNG files")
    args = vars(parser.parse_args())
    runs = {"real": partial(real_shots, bm3d=args["bm3d"])} | runs
    for name, run in runs.items():
        if args[name]:
            run(args[name])
            print()


if __name__ == "__main__":
    main()

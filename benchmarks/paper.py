"""Reproduce the experiments of Miao and Kou's paper on a folder of Kodak images.

Writes table.md, comparison.png and runtime.png. A stopped run goes on.
"""

import argparse
from pathlib import Path

import numpy as np
from paper_figures import draw_comparison, draw_runtimes
from paper_table import PUBLISHED, write_tables
from peers import PEERS
from PIL import Image
from protocol import Results, as_file, image_paths, noisy_pair, psnr, ssim, timed
from scipy.optimize import linear_sum_assignment

from sklearn_qbrp import NuclearNormDenoiser, denoise

SEARCH = {
    50: {"patch_size": 8, "n_neighbors": 120, "search_radius": 30, "stride": 7},
    70: {"patch_size": 9, "n_neighbors": 140, "search_radius": 30, "stride": 8},
}
WNNM_ROUNDS = {50: 8, 70: 14}
RANKS = (7, 9, 15)
# What --infer finds for the paper's Image(1) to Image(8), which it does not name.
INFERRED = (1, 3, 4, 5, 8, 14, 21, 23)
SHOWN = (2, 70)  # the index of the image in the paper's figure, and its sigma
# Differences in PSNR and in SSIM that count alike when images are matched.
MATCH_UNITS = (0.3, 0.015)


def run(method, threads, noisy, sigma):
    if method == "bm3d":
        return PEERS[method](threads)(noisy, sigma)
    if method == "balanced":
        return denoise(noisy, sigma, n_threads=threads)
    params = SEARCH[sigma] | {"n_threads": threads}
    if isinstance(method, int):
        del params["stride"]  # The preset has its own.
        return denoise(noisy, sigma, preset="paper", rank=method, **params)
    if method == "wnnm":
        params["n_rounds"] = WNNM_ROUNDS[sigma]
    return NuclearNormDenoiser(sigma, method=method, **params).fit_transform(noisy)


class Experiment:
    """Runs each method on each image once, keeping its scores and its picture."""

    def __init__(self, folder, output, threads):
        self.folder, self.output, self.threads = Path(folder), Path(output), threads
        self.results = Results(self.output / "results.jsonl")
        (self.output / "images").mkdir(parents=True, exist_ok=True)

    def pair(self, number, sigma):
        return noisy_pair(self.folder / f"kodim{number:02}.png", sigma)

    def picture(self, method, number, sigma):
        return self.output / "images" / f"{number:02}-{sigma}-{method}.png"

    def measure(self, method, number, sigma):
        clean, noisy = self.pair(number, sigma)
        result, seconds = timed(run, method, self.threads, noisy, sigma)
        Image.fromarray(as_file(result)).save(self.picture(method, number, sigma))
        row = {
            "psnr": psnr(clean, result),
            "ssim": ssim(clean, result),
            "volume": ssim(clean, result, volume=True),
        }
        print(
            f"kodim{number:02}, σ={sigma}, {method}: {row['psnr']:.2f} dB", flush=True
        )
        return row | {"seconds": seconds, "method": method}

    def row(self, method, number, sigma):
        if method == "clqa-brp":
            rows = [self.row(rank, number, sigma) for rank in RANKS]
            return max(rows, key=lambda row: row["psnr"])
        return self.results.get(
            (method, number, sigma), self.measure, method, number, sigma
        )


def infer_images(experiment):
    """Match the paper's WNNM column at σ = 50 to ours, over every image."""
    numbers = [int(path.stem[-2:]) for path in image_paths(experiment.folder)]
    rows = [experiment.row("wnnm", number, 50) for number in numbers]
    ours = np.array([[row["psnr"], row["volume"]] for row in rows])
    theirs = np.column_stack([PUBLISHED[50]["wnnm"], PUBLISHED["wnnm ssim"]])
    distance = np.linalg.norm((theirs[:, None] - ours) / MATCH_UNITS, axis=2)
    chosen = linear_sum_assignment(distance)[1]
    for index, row in enumerate(distance):
        nearest = ", ".join(
            f"{numbers[i]:02} ({row[i]:.1f})" for i in row.argsort()[:3]
        )
        print(f"Image({index + 1}): kodim{numbers[chosen[index]]:02}; near: {nearest}")
    return [numbers[index] for index in chosen]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--output", default="results/paper")
    parser.add_argument(
        "--infer", action="store_true", help="find the eight images anew"
    )
    parser.add_argument("--no-bm3d", action="store_true", help="leave that column out")
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()

    experiment = Experiment(args.folder, args.output, args.threads)
    numbers = infer_images(experiment) if args.infer else INFERRED
    methods = [*PUBLISHED[50], "balanced", *([] if args.no_bm3d else ["bm3d"])]
    rows = {sigma: {method: [] for method in methods} for sigma in SEARCH}
    for sigma, columns in rows.items():
        for number in numbers:
            for method, column in columns.items():
                column.append(experiment.row(method, number, sigma))

    write_tables(rows, numbers, experiment.output / "table.md")
    draw_runtimes(rows, experiment.output / "runtime.png")
    index, sigma = SHOWN
    shown = {
        method: experiment.picture(
            rows[sigma][method][index]["method"], numbers[index], sigma
        )
        for method in methods
    }
    pair = experiment.pair(numbers[index], sigma)
    draw_comparison(*pair, shown, experiment.output / "comparison.png")


if __name__ == "__main__":
    main()

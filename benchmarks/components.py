"""Measure what quaternion components are worth, and what a search over rank gains."""

import argparse

import numpy as np
from protocol import image_paths, load, noisy_pair, print_table, psnr
from sklearn.decomposition import PCA, TruncatedSVD

from sklearn_qbrp import CLQABRPDenoiser, QBRPLowRank

SIDE = 16
RANKS = (1, 2, 4, 7, 12, 20, 40)


def patches(paths):
    """Cut images into patches, a row each."""
    rows = []
    for image in map(load, paths):
        height, width = (side // SIDE for side in image.shape[:2])
        grid = image[: height * SIDE, : width * SIDE].reshape(height, SIDE, width, -1)
        rows.append(grid.swapaxes(1, 2).reshape(height * width, -1))
    return np.vstack(rows)


def rebuilding(paths):
    train, test = patches(paths[::2]), patches(paths[1::2])
    rows = []
    for model in [
        PCA(32, random_state=0),
        QBRPLowRank(8, center=True, n_channels=3),
        TruncatedSVD(32, random_state=0),
        QBRPLowRank(24, n_channels=3),
    ]:
        scores = model.fit(train).transform(test)
        quality = psnr(test, model.inverse_transform(scores))
        rows.append([model, scores.shape[1], model.components_.size, f"{quality:.2f}"])
    print_table(["model", "outputs", "numbers in the basis", "PSNR"], rows)


def searching(paths):
    pairs = [noisy_pair(path, 50, crop=256) for path in paths[::3]]

    def quality(**options):
        denoise = CLQABRPDenoiser(50, **options).fit_transform
        return f"{np.mean([psnr(clean, denoise(noisy)) for clean, noisy in pairs]):.2f}"

    rows = [
        [preset, *(quality(preset=preset, rank=rank) for rank in (None, *RANKS))]
        for preset in ("paper", "balanced")
    ]
    print_table(["preset", "its own rank", *RANKS], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    paths = image_paths(parser.parse_args().folder)
    rebuilding(paths)
    print()
    searching(paths)


if __name__ == "__main__":
    main()

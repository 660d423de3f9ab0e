"""Real noisy stacks, beside their fields' own tools at their best settings.

There is no clean truth. So part of each stack is held out, with noise of its own, and a
result is judged by how well it predicts that part.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from dipy.denoise.localpca import mppca
from protocol import print_table, timed
from scipy import ndimage

from sklearn_qbrp import denoise

BRAIN_LEVEL = 900  # The mean of the weighted scans is higher within the head.
N_NOISIEST = 12


def diffusion(path):
    """Hold out every third direction, and predict it from the others by a tensor."""
    file = np.load(path)
    scan, directions, weighted = file["dwi"] * 1.0, file["bvecs"], file["bvals"] > 0
    held = np.zeros_like(weighted)
    held[np.flatnonzero(weighted)[2::3]] = True
    head = ndimage.gaussian_filter(scan[..., weighted].mean(3), (0, 1, 1)) > BRAIN_LEVEL
    tensors = (directions[:, :, None] * directions[:, None]).reshape(-1, 9)
    predictor = tensors[held] @ np.linalg.pinv(tensors[weighted & ~held])

    def error(result):
        predicted = result[head][:, weighted[~held]] @ predictor.T
        return np.sqrt(np.mean((predicted - scan[head][:, held]) ** 2))

    return scan[..., ~held], error


def spectra(path):
    """Hold out the odd bands, and compare each even band with the one after it."""
    cube = np.load(path)["cube"] * 1.0
    given, held = cube[..., ::2], cube[..., 1::2]

    def correlations(result):
        first, second = (
            (x - x.mean(axis=(0, 1))) / x.std(axis=(0, 1)) for x in (result, held)
        )
        return np.mean(first * second, axis=(0, 1))

    order = np.argsort(correlations(given))
    return given, *(
        partial(lambda bands, result: correlations(result)[bands].mean(), bands)
        for bands in np.split(order, [N_NOISIEST])
    )


def mnf(cube, rank, noise):
    """Keep the leading components, once the noise is white across the bands."""
    pixels = cube.reshape(-1, cube.shape[2])
    centred = pixels - pixels.mean(axis=0)
    scatter = np.cov(centred.T)
    if noise == "regression":
        whitening = np.diag(np.sqrt(np.diag(np.linalg.inv(scatter))))
    else:
        steps = np.diff(cube, axis=1).reshape(-1, cube.shape[2])
        whitening = np.linalg.inv(np.linalg.cholesky(np.cov(steps.T)))
    leading = np.linalg.eigh(whitening @ scatter @ whitening.T)[1][:, -rank:]
    projection = np.linalg.solve(whitening, leading @ leading.T @ whitening)
    return (centred @ projection.T + pixels.mean(axis=0)).reshape(cube.shape)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with brain.npz and farmland.npz")
    folder, rows = parser.parse_args().folder, []

    scan, error = diffusion(folder / "brain.npz")
    ours, seconds = timed(denoise, scan, depth_axis=0, channels="bands", repeat=3)
    trials = {r: timed(mppca, scan, patch_radius=r) for r in (1, 2, 3, 4)}
    radius = min(trials, key=lambda r: error(trials[r][0]))
    peer, peer_seconds = trials[radius]
    scores = (f"{error(result):.1f}" for result in (scan, ours, peer))
    setting = (
        f"`mppca`, radius {radius}, in {peer_seconds / seconds:.1f} times the time"
    )
    rows.append(["diffusion MRI: error", *scores, setting])

    cube, noisiest, others = spectra(folder / "farmland.npz")
    ours = denoise(cube, channels="bands")
    trials = {
        (rank, noise): mnf(cube, rank, noise)
        for rank in (2, 3, 5, 8, 10, 15, 20, 30, 50)
        for noise in ("regression", "differences")
    }
    # Few components flatter the noisy bands and harm the rest, so both are shown.
    for name, judge in (("noisiest", noisiest), ("other", others)):
        best = max(trials, key=lambda setting: judge(trials[setting]))
        setting = "MNF, {} components, noise by {}".format(*best)
        for bands, score in (("noisiest", noisiest), ("other", others)):
            scores = (f"{score(result):.4f}" for result in (cube, ours, trials[best]))
            rows.append(
                [f"cube: {bands} bands", *scores, f"{setting}; best for {name}"]
            )
    print_table(["data", "noisy", "ours", "peer", "the peer"], rows)


if __name__ == "__main__":
    main()

"""Measure blind denoising of bands, volumes and video, beside bm4d given sigma."""

import argparse
import tracemalloc
from pathlib import Path

import numpy as np
from peers import make_bm4d
from protocol import LUMA, Results, image_paths, load, print_table, timed

from sklearn_qbrp import denoise, metrics
from sklearn_qbrp._workers import default_threads

SIGMA = 25
BANDS, VOLUME = {"channels": "bands"}, {"depth_axis": -1}


def stored(path):
    (array,) = np.load(path).values()
    return array.astype(float)


def clean_stacks(folder, kodak):
    """Return each stack, with its planes last, and the way to denoise it."""
    stent = np.moveaxis(stored(folder / "stent.npz"), 0, -1)
    tennis = np.dstack([load(path) @ LUMA for path in image_paths(folder / "tennis")])
    photographs = [load(path) @ LUMA for path in image_paths(kodak)[:16]]
    pan = [photographs[4][200:264, 300 + 3 * i :][:, :64] for i in range(16)]
    stacks = {
        "jasper": (stored(folder / "jasper.npz")[..., ::3], BANDS),
        "stent": (stent[32:96, 32:96, 100:116], VOLUME),
        "tennis": (tennis[40:104, 160:224], VOLUME),
        "tennis, in motion": (tennis[100:164, 90:154], VOLUME),
        "pan": (np.dstack(pan), VOLUME),
        "unrelated": (np.dstack([p[200:264, 300:364] for p in photographs]), VOLUME),
    }
    return {name: (x * (255 / x.max()), way) for name, (x, way) in stacks.items()}


def with_noise(clean, sigma=SIGMA):
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)


def psnr(clean, result):
    return metrics.psnr(clean, result, data_range=255)


def compare(clean, way, peer):
    noisy = with_noise(clean)
    alone = [denoise(plane, SIGMA) for plane in np.moveaxis(noisy, -1, 0)]
    row = [f"{psnr(clean, np.dstack(alone)):.2f}"]
    row += [f"{psnr(clean, denoise(noisy, preset='fast', **way)):.2f}"]
    result, seconds = timed(denoise, noisy, repeat=3, **way)
    row += [f"{psnr(clean, result):.2f}"]
    row += [f"{psnr(clean, denoise(noisy, preset='best', **way)):.2f}"]
    if not peer:
        return [*row, "", ""]
    result, peer_seconds = timed(peer, noisy, SIGMA)
    return [*row, f"{psnr(clean, result):.2f}", f"{peer_seconds / seconds:.0f}"]


def uneven_bands(clean):
    sigma = np.random.default_rng(1).uniform(5, 50, clean.shape[2])
    noisy = with_noise(clean, sigma)
    given, blind = (psnr(clean, denoise(noisy, s, **BANDS)) for s in (sigma, "auto"))
    return ["σ from 5 to 50 across bands: given, blind", f"{given:.2f}, {blind:.2f}"]


def foreign_spectrum(clean):
    """Plant a spectrum from a smooth random walk, and see how much of it is left."""
    walk = np.random.default_rng(1).standard_normal(clean.shape[2]).cumsum()
    spot, planted = np.s_[40:43, 60:63], clean.copy()
    planted[spot] = 200 * (walk - walk.min()) / np.ptp(walk)
    # Only the part that the scene's own main spectra cannot make up counts.
    usual = np.linalg.svd(clean.reshape(-1, clean.shape[2]), full_matrices=False)[2][:8]
    new = planted[spot][0, 0] - planted[spot][0, 0] @ usual.T @ usual
    result = denoise(with_noise(planted), **BANDS)[spot].mean(axis=(0, 1))
    return [
        "share kept of a foreign 3 × 3 spectrum",
        f"{result @ new / (new @ new):.2f}",
    ]


def scaling(stent):
    volume = with_noise(stent * (255 / stent.max()))
    few, many = (
        timed(denoise, volume[:n], depth_axis=0, repeat=2)[1] for n in (25, 250)
    )
    yield ["250 planes over 25: time for each voxel", f"{many / few / 10:.2f}"]
    peaks = []
    for repeats in (1, 10):
        noisy = np.tile(volume[:96, :64, :64], (repeats, 1, 1))
        tracemalloc.start()
        denoise(noisy, depth_axis=0)
        peaks.append(tracemalloc.get_traced_memory()[1] - noisy.nbytes)
        tracemalloc.stop()
    name = "960 planes over 96: arrays beyond the input and the output"
    yield [name, f"{peaks[1] / peaks[0]:.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stacks", type=Path, help="jasper.npz, stent.npz and tennis/")
    parser.add_argument("kodak")
    parser.add_argument("--no-peer", action="store_true", help="leave bm4d out")
    parser.add_argument("--results", help="a file that lets a stopped run go on")
    args = parser.parse_args()

    peer = None if args.no_peer else make_bm4d(default_threads())
    results, stacks = Results(args.results), clean_stacks(args.stacks, args.kodak)
    header = ["stack", "each plane alone", "fast", "balanced", "best", "bm4d"]
    print_table(
        [*header, "bm4d's time over balanced's"],
        [
            [name, *results.get((name,), compare, *s, peer)]
            for name, s in stacks.items()
        ],
    )
    print()
    jasper = stacks["jasper"][0]
    rows = [uneven_bands(jasper), foreign_spectrum(jasper)]
    print_table(
        ["measure", "value"], [*rows, *scaling(stored(args.stacks / "stent.npz"))]
    )


if __name__ == "__main__":
    main()

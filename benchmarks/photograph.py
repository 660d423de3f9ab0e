"""Time a large camera photograph: the call beside bm3dcpu, and the command."""

import argparse
import io
import subprocess
import sys
import tempfile
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from peers import PEERS
from PIL import Image
from protocol import print_table, real_pairs, side_by_side

from sklearn_qbrp import denoise, estimate_noise
from sklearn_qbrp.io import read_image, write_image

GRID = (4, 6)  # of shots of 512 x 512: 6.3 megapixels
N_FILES, THREADS = 4, 2


def mosaic(shots):
    shots = cycle(shots)
    return np.vstack(
        [np.hstack([next(shots) for _ in range(GRID[1])]) for _ in range(GRID[0])]
    )


def ratio(work, reference, repeat):
    """Time two things in turn, and compare their least times."""
    return np.divide(*side_by_side(work, reference, repeat=repeat))


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)


def command(source, output):
    return python("-m", "sklearn_qbrp", "denoise", source, "-o", output, "--overwrite")


def measures(shots, folder, repeat):
    photograph = mosaic(shots[::2])
    peer = PEERS["bm3dcpu-4-16"](THREADS)
    yield (
        "`denoise`, with no σ, over bm3dcpu at step 4",
        ratio(
            partial(denoise, photograph, n_threads=THREADS),
            partial(peer, photograph, float(estimate_noise(photograph))),
            repeat,
        ),
    )

    (folder / "in").mkdir()
    paths = [folder / "in" / f"{index}.jpg" for index in range(N_FILES)]
    for index, path in enumerate(paths):
        Image.fromarray(mosaic(shots[index::2])).save(path, quality=95)
    images = list(map(read_image, paths))
    yield (
        f"`qbrp denoise` on {N_FILES} such JPEG files, over the calls alone",
        ratio(
            command(folder / "in", folder / "out"),
            lambda: list(map(denoise, images)),
            repeat,
        ),
    )

    margins = [(0, side) for side in photograph.shape[:2]]
    large = np.pad(denoise(photograph), [*margins, (0, 0)], "symmetric")
    path, pillows = folder / "large.png", io.BytesIO()
    yield (
        "writing 25 megapixels as PNG, over Pillow's default",
        ratio(
            partial(write_image, path, large),
            partial(Image.fromarray(large).save, pillows, "PNG"),
            1,
        ),
    )
    yield "the size of that file, likewise", path.stat().st_size / pillows.tell()

    write_image(folder / "small.png", photograph[:64, :64])
    yield (
        "`qbrp denoise` on 64 × 64 pixels, over importing NumPy and Pillow",
        ratio(
            command(folder / "small.png", folder / "result.png"),
            python("-c", "import numpy, PIL.Image"),
            5 * repeat,
        ),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="of cameras' *_real.* and *_mean.* files")
    parser.add_argument("--repeat", type=int, default=5)
    args = parser.parse_args()
    shots = [shot for _, _, shot in real_pairs(args.folder)]
    with tempfile.TemporaryDirectory() as folder:
        rows = measures(shots, Path(folder), args.repeat)
        print_table(["measure", "ratio"], ([name, f"{x:.2f}"] for name, x in rows))


if __name__ == "__main__":
    main()

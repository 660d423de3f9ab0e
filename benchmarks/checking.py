"""Time the check of a result, as a share of `qbrp denoise` on a camera's photograph."""

import argparse
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

from photograph import command, mosaic
from protocol import print_table, real_pairs, timed

from sklearn_qbrp._files import storage
from sklearn_qbrp.io import write_image

# The input's format decides whether the result is lossy.
ROUTES = ["jpg jpg", "png png", "png tif", "jpg webp", "jpg avif", "jpg jxl"]
ROUTES += ["png webp", "png avif", "png jxl"]


def least_time_of_check(path, repeat):
    """Write a file's own frames again, and time only the check."""
    frames, check, times = storage.read_frames(path, None), storage._check, []

    def repeated(*arguments):
        times.extend(timed(partial(check, *arguments))[1] for _ in range(repeat))

    lossy = frames[0].metadata.lossy
    qualities = storage.output_format(path).qualities[:1] if lossy else [None]
    with patch.object(storage, "_check", repeated):
        storage.write_frames(path, frames, True, qualities)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="of cameras' *_real.* and *_mean.* files")
    parser.add_argument("--repeat", type=int, default=3)
    args = parser.parse_args()
    photograph = mosaic([shot for _, _, shot in real_pairs(args.folder)][::2])
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for before, after in map(str.split, ROUTES):
            source, result = Path(folder, f"in.{before}"), Path(folder, f"out.{after}")
            write_image(source, photograph)
            whole = min(timed(command(source, result))[1] for _ in range(args.repeat))
            check = least_time_of_check(result, args.repeat)
            rows.append([f"{before} to {after}", f"{check / (whole - check):.1%}"])
    print_table(["route", "the check adds"], rows)


if __name__ == "__main__":
    main()

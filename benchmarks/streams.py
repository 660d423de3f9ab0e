"""Measure the command's time and memory on a film and a volume, and on ten times each.

Each run has a process of its own, and reads its memory from Linux's /proc.
"""

import argparse
import contextlib
import io
import tempfile
from pathlib import Path

import av
import numpy as np
import zarr
from protocol import LUMA, Results, as_file, load, print_table, timed
from scaling import alone, megabytes

from sklearn_qbrp.cli import main as qbrp

SIGMA = 15
N_FRAMES, FRAME = 120, (144, 176)
N_PLANES, PLANE, CHUNKS = 480, (128, 192), (16, 64, 64)


def moving(scene, count, sides):
    rng = np.random.default_rng(0)
    for index in range(count):
        left = round(60 + 50 * np.sin(index / 50))
        yield rng.normal(scene[: sides[0], left : left + sides[1]], SIGMA)


def make_film(photograph, folder, factor):
    with av.open(folder / "in.mp4", "w") as file:
        stream = file.add_stream("libx264", 25, {"crf": "18", "preset": "veryfast"})
        stream.codec_context.height, stream.codec_context.width = FRAME
        for image in moving(photograph, factor * N_FRAMES, FRAME):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(as_file(image))))
        file.mux(stream.encode(None))
    return folder / "in.mp4", folder / "out.mkv"


def make_volume(photograph, folder, factor):
    root, count = zarr.open_group(folder / "in.zarr", mode="w"), factor * N_PLANES
    planes = moving(photograph @ LUMA + 100, count, PLANE)
    full = root.create_array("0", shape=(count, *PLANE), dtype="u2", chunks=CHUNKS)
    for first in range(0, count, CHUNKS[0]):
        full[first : first + CHUNKS[0]] = [next(planes) for _ in range(CHUNKS[0])]
    root.create_array("1", data=full[:, ::2, ::2], chunks=CHUNKS)
    axes = [{"name": name, "type": "space"} for name in "zyx"]
    scales = [[{"type": "scale", "scale": [1, n, n]}] for n in (1, 2)]
    datasets = [
        {"path": str(n), "coordinateTransformations": scales[n]} for n in range(2)
    ]
    multiscale = {"axes": axes, "datasets": datasets}
    root.attrs["ome"] = {"version": "0.5", "multiscales": [multiscale]}
    return folder / "in.zarr", folder / "out.zarr"


KINDS = {
    "a film": (make_film, []),
    "an OME-Zarr": (make_volume, []),
    "an OME-Zarr, with --sigma": (make_volume, [f"--sigma={SIGMA}"]),
}


def denoise(source, target, options):
    with contextlib.redirect_stdout(io.StringIO()):
        status, seconds = timed(
            qbrp, ["denoise", str(source), "-o", str(target), *options]
        )
    assert status == 0
    return seconds, megabytes("VmHWM")


def cost_of(path, kind, factor):
    make, options = KINDS[kind]
    with tempfile.TemporaryDirectory() as folder:
        return alone(denoise, *make(load(path), Path(folder), factor), options)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", help="of at least 320 x 144 pixels")
    parser.add_argument("--results", help="a file that lets a stopped run go on")
    args = parser.parse_args()
    get, rows = Results(args.results).get, []
    for kind in KINDS:
        usual, large = (get((kind, n), cost_of, args.image, kind, n) for n in (1, 10))
        ratios = (f"× {ratio:.2f}" for ratio in np.divide(large, usual))
        rows.append([kind, *ratios, f"{large[0]:.0f} s", f"{large[1]:.0f} MB"])
    print_table(["ten times as long", "time", "memory", "its time", "its peak"], rows)


if __name__ == "__main__":
    main()

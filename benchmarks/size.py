"""Measure time and memory on a very large image, and on many small ones."""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from protocol import as_file, image_paths, noisy_pair, print_table, timed

from sklearn_qbrp import CLQABRPDenoiser, denoise

SIGMA = 50
GRID = (8, 8)  # of Kodak images: 25 megapixels
SMALL_SIDE, N_SMALL = 32, 4000


def noisy_files(folder):
    images = (as_file(noisy_pair(path, SIGMA)[1]) for path in image_paths(folder))
    return [
        np.rot90(image) if len(image) > image.shape[1] else image for image in images
    ]


def microseconds_a_pixel(function, data):
    return 1e6 * timed(function, data)[1] / (np.size(data) / 3)


def large_image(folder):
    """Return the time a pixel, and the peak memory of the whole process in MB."""
    images = noisy_files(folder)
    height, width = images[0].shape[:2]
    mosaic = np.empty((GRID[0] * height, GRID[1] * width, 3), np.uint8)
    for index, (y, x) in enumerate(np.ndindex(GRID)):
        mosaic[y * height :, x * width :][:height, :width] = images[index % len(images)]
    del images
    cost = microseconds_a_pixel(denoise, mosaic)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return cost, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    folder = parser.parse_args().folder

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        large, peak = pool.submit(large_image, folder).result()
    images = noisy_files(folder)
    unit = np.mean([microseconds_a_pixel(denoise, image) for image in images])
    strips = np.concatenate(images).reshape(-1, SMALL_SIDE, images[0].shape[1], 3)
    small = np.concatenate(np.split(strips, strips.shape[2] // SMALL_SIDE, 2))[:N_SMALL]
    start = time.process_time()
    seconds = timed(CLQABRPDenoiser().fit_transform, small)[1]
    cores = (time.process_time() - start) / seconds
    small_cost = 1e6 * seconds / (small.size / 3)

    print_table(
        ["measure", "value"],
        [
            ["microseconds a pixel, the folder's images", f"{unit:.2f}"],
            ["25 megapixels: time a pixel, over that", f"{large / unit:.2f}"],
            ["25 megapixels: peak memory of the process", f"{peak:.0f} MB"],
            [
                f"{N_SMALL} small images: time a pixel, over that",
                f"{small_cost / unit:.2f}",
            ],
            [f"{N_SMALL} small images: cores in use", f"{cores:.2f}"],
        ],
    )


if __name__ == "__main__":
    main()

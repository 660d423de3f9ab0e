"""What the benchmarks share: test images, their noise, timing and saved results."""

import json
import re
import time
from pathlib import Path

import numpy as np
from PIL import Image

from sklearn_qbrp import io, metrics

LUMA = np.array([0.299, 0.587, 0.114])


def image_paths(folder):
    """List the PNG files of a folder, by name."""
    paths = sorted(Path(folder).glob("*.png"))
    if not paths:
        raise SystemExit(f"{folder} holds no PNG file")
    return paths


def load(path):
    """Read an image as float64 RGB on 0-255."""
    with Image.open(path) as image:
        return np.asarray(image.convert("RGB"), dtype=np.float64)


def as_file(image):
    """Round and clip an image to 8 bits."""
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def real_pairs(folder):
    """Yield the path, the mean of many shots, and one noisy shot of each scene."""
    for path in sorted(Path(folder).glob("*_real.*")):
        mean = io.read_image(path.with_name(path.name.replace("_real", "_mean")))
        yield path, mean.astype(np.float64), io.read_image(path)


def psnr(clean, result):
    """Measure a result on 0-255 after clipping it."""
    return metrics.psnr(clean, np.clip(result, 0, 255), data_range=255)


def ssim(clean, result, volume=False):
    """Measure a result on 0-255 after clipping it."""
    return metrics.ssim(clean, np.clip(result, 0, 255), data_range=255, volume=volume)


def noisy_pair(path, sigma, crop=None, grey=False):
    """Return an image, and it with white noise seeded by the number in its name."""
    clean = load(path)
    if grey:
        clean = clean @ LUMA
    if crop:
        top, left = (max(side - crop, 0) // 2 for side in clean.shape[:2])
        clean = clean[top : top + crop, left : left + crop]
    seed = int(re.sub(r"\D", "", Path(path).stem) or 0)
    noise = np.random.default_rng(seed).standard_normal(clean.shape)
    return clean, clean + sigma * noise


def timed(function, *args, repeat=1, **kwargs):
    """Return a call's result and the least of its wall-clock times."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        result = function(*args, **kwargs)
        times.append(time.perf_counter() - start)
    return result, min(times)


def side_by_side(*calls, repeat):
    """Return the least time of each call. They take turns, since a machine drifts."""
    return np.min([[timed(call)[1] for call in calls] for _ in range(repeat)], axis=0)


class Results:
    """Measurements kept in a JSON-lines file, so that a stopped run goes on.

    Without a path nothing is kept.
    """

    def __init__(self, path=None):
        self.path = Path(path) if path else None
        self.rows = {}
        if self.path and self.path.exists():
            lines = self.path.read_text().splitlines()
            self.rows = {tuple(key): row for key, row in map(json.loads, lines)}

    def get(self, key, measure, *args):
        """Return the row saved under ``key``, or else ``measure(*args)``."""
        if key not in self.rows:
            self.rows[key] = measure(*args)
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with self.path.open("a") as file:
                    print(json.dumps([key, self.rows[key]]), file=file)
        return self.rows[key]


def print_table(header, rows, file=None):
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", file=file, flush=True)

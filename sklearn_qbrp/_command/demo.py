"""``qbrp demo``."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from sklearn.datasets import load_sample_image

from .._arrays import Array
from .._denoising.functions import denoise
from .._files.frame import Frame, Metadata
from .._files.storage import output_format, read_frames, write_frames
from .._quality import psnr, ssim
from .._writing import check_writable
from .picture import side_by_side
from .reporting import say
from .targets import refuse_to_replace

# Marks the demo's own picture, which the next demo may replace.
_MARK = (b"tEXt", b"Software\0qbrp demo")
_CREDIT = (b"tEXt", b"Copyright\0Photograph by danielbuechele, CC BY 2.0")
_PHOTONS, _GAMMA = 15, 2.2  # at white, in dim light


def _is_earlier_demo(path: Path) -> bool:
    try:
        return _MARK in read_frames(path, 10**7)[0].metadata.png_chunks
    except (ValueError, OSError, ImportError):
        return False


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check where the picture is to go."""
    path = args.output or Path("qbrp-demo.png")
    output_format(path)
    overwrite = args.overwrite or _is_earlier_demo(path)
    refuse_to_replace(path, overwrite)
    check_writable(path)
    return partial(_run, args.sigma, path, overwrite)


def _through_a_camera(clean: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Add the noise of photons counted on a Bayer mosaic, then apply a gamma curve."""
    light = (clean / 255) ** _GAMMA
    row, column = np.indices(clean.shape[:2]) % 2
    sites = np.equal.outer(row + column, range(3)).astype(float)
    counts = np.random.default_rng(0).poisson(light * _PHOTONS)
    errors, weights = (
        ndimage.convolve(planes, np.outer([1, 2, 1], [1, 2, 1])[..., None])
        for planes in (sites * (counts / _PHOTONS - light), sites)
    )
    tones = np.clip(light + errors / weights, 0, 1) ** (1 / _GAMMA)
    return np.rint(255 * tones).astype(np.uint8)


def _run(sigma: float, path: Path, overwrite: bool) -> int:
    """Denoise a sample photograph with two kinds of noise, and draw the results."""
    clean = load_sample_image("china.jpg")
    shot = _through_a_camera(clean)
    noisy = clean + np.random.default_rng(0).normal(0, sigma, clean.shape)
    pictures: dict[str, Callable[[], Array] | Array] = {
        "simulated camera noise": shot,
        "denoised, with no sigma given": partial(denoise, shot),
        f"white noise, sigma {sigma:g}": noisy,
        'preset="paper"': partial(denoise, noisy, sigma, preset="paper"),
        'preset="balanced"': partial(denoise, noisy, sigma),
    }
    panels = [("clean", clean)]
    print(f"{'':30}{'PSNR':>7}{'SSIM':>8}{'seconds':>9}")
    for label, image in pictures.items():
        seconds = ""
        if callable(image):
            start = time.perf_counter()
            image = np.clip(image(), 0, 255)
            seconds = f"{time.perf_counter() - start:.2f}"
        quality = psnr(clean, image)
        print(
            f"{label:30}{quality:7.2f}{ssim(clean, image):8.3f}{seconds:>9}", flush=True
        )
        panels.append((f"{label}: {quality:.2f} dB", image))

    chunks = (_MARK, _CREDIT) if output_format(path).name == "PNG" else ()
    picture = Frame(side_by_side(panels, (0, 255), 3), Metadata(png_chunks=chunks))
    write_frames(path, [picture], overwrite)
    say(f"Wrote {path}", sys.stdout)
    return 0

"""``qbrp demo``."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.datasets import load_sample_image

from .._denoising.functions import denoise
from .._files.frame import Frame, Metadata
from .._files.storage import output_format, read_frames, write_frames
from .._quality import psnr, ssim
from .._writing import check_writable
from .picture import side_by_side
from .targets import refuse_to_replace

# Marks the demo's own picture, which the next demo may replace.
_MARK = (b"tEXt", b"Software\0qbrp demo")
_CREDIT = (b"tEXt", b"Copyright\0Photograph by danielbuechele, CC BY 2.0")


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


def _run(sigma: float, path: Path, overwrite: bool) -> int:
    """Denoise a noisy sample photograph with two presets, and draw the results."""
    clean = load_sample_image("china.jpg")
    noisy = clean + np.random.default_rng(0).normal(0, sigma, clean.shape)
    panels = [("clean", clean)]
    print(f"{'':10}{'PSNR':>7}{'SSIM':>8}{'seconds':>9}")
    for name in ("noisy", "paper", "balanced"):
        image, seconds = noisy, ""
        if name != "noisy":
            start = time.perf_counter()
            image = np.clip(denoise(noisy, sigma, preset=name), 0, 255)
            seconds = f"{time.perf_counter() - start:.2f}"
        quality = psnr(clean, image)
        print(
            f"{name:10}{quality:7.2f}{ssim(clean, image):8.3f}{seconds:>9}", flush=True
        )
        label = f'preset="{name}"' if seconds else f"noisy, sigma {sigma:g}"
        panels.append((f"{label}: {quality:.2f} dB", image))

    chunks = (_MARK, _CREDIT) if output_format(path).name == "PNG" else ()
    picture = Frame(side_by_side(panels, (0, 255), 2), Metadata(png_chunks=chunks))
    write_frames(path, [picture], overwrite)
    print(f"Wrote {path}")
    return 0

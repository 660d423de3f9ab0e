"""``qbrp inpaint``."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from .._arrays import Array, Mask
from .._data.masks import mask_missing
from .._files.frame import count_colours
from .._restoring.functions import inpaint
from .aids import read_aid
from .batch import prepare_batch
from .frames import Request, Treatment
from .groups import alphas_of, full_size_planes


def _read_mask(path: Path, max_pixels: int) -> Mask:
    """Mark what is painted on a transparent picture, or else what is bright."""
    frame = read_aid(path, max_pixels)
    pixels, alphas = np.nan_to_num(frame.pixels), alphas_of(frame)
    if alphas and np.ptp(pixels[..., alphas[0]]):
        return pixels[..., alphas[0]] > 0
    values = pixels[..., : count_colours(frame)].max(axis=2)
    # Lossy compression leaves faint specks around the strokes.
    return values > values.max() / 4 * frame.metadata.lossy


def _inpaint(mask: Mask | None, image: Array, request: Request) -> tuple[Array, str]:
    if mask is not None and mask.shape != image.shape[:2]:
        raise ValueError(
            "it is {1} x {0} pixels, but the mask is {3} x {2}. Give a mask of the "
            "same size.".format(*image.shape[:2], *mask.shape)
        )
    holes = np.ma.getmaskarray(image)
    if mask is not None:
        holes = np.broadcast_to(mask[..., None], image.shape)
    noise, words = request.noise(mask_missing(image, "image", holes))
    report = f"filled {np.count_nonzero(holes.any(axis=2)):,} pixel(s)"
    if request.args.sigma != [0] or request.profile is not None:
        report += f", {words}"
    return inpaint(image, holes, sigma=noise, **request.settings), report


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check the arguments, read the mask, and find the files."""
    mask = _read_mask(args.mask, args.max_pixels) if args.mask else None
    if mask is not None and mask.all():
        raise ValueError(
            f"{args.mask} hides every pixel. Paint what is missing white, on black."
        )
    treatment = Treatment(full_size_planes, partial(_inpaint, mask), changes_alpha=True)
    return prepare_batch(args, treatment, args.mask)

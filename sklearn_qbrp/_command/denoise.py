"""``qbrp denoise``."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._denoising.functions import denoise
from .._files.frame import Frame
from .._layouts import kept_type
from .._restoring.functions import find_hot_pixels, inpaint
from .batch import prepare_batch
from .frames import Order, Treatment
from .groups import Group, find_groups


def _groups(args: argparse.Namespace, frames: Sequence[Frame]) -> list[Group]:
    """Group the samples, plane by plane if an option cannot serve a stack."""
    groups = find_groups(frames, args.stack)
    obstacle = ""
    if args.preset == "paper" and any(group.words for group in groups):
        obstacle = "--preset paper"
    elif np.ptp(args.strength) and any(group.bands for group in groups):
        obstacle = "a --strength for luma and chroma"
    if not obstacle:
        return groups
    warnings.warn(f"With {obstacle}, each plane is denoised alone.", stacklevel=1)
    return find_groups(frames, "planes")


def _mend(image: NDArray[Any], order: Order) -> tuple[NDArray[Any], int]:
    """Fill the hot pixels of each plane or band, and count them."""
    mended, count = image.astype(kept_type(image.dtype)), 0
    planes = list(mended) if len(order.group.frames) > 1 else [mended]
    if order.group.bands:
        planes = [band for plane in planes for band in np.moveaxis(plane, 2, 0)]
    for plane in planes:
        hot = find_hot_pixels(plane)
        plane[...] = inpaint(plane, hot, n_threads=order.args.threads)
        count += int(np.atleast_3d(hot).any(axis=2).sum())
    return mended, count


def _denoise(image: NDArray[Any], order: Order) -> tuple[NDArray[Any], str]:
    mending = ""
    if order.args.hot_pixels:
        image, count = _mend(image, order)
        mending = f"filled {count:,} hot pixel(s), "
    noise, words = order.noise(image)
    result = denoise(image, noise, strength=order.args.strength, **order.settings)
    return result, mending + words


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check the arguments, and find the files."""
    return prepare_batch(args, Treatment(partial(_groups, args), _denoise))

"""``qbrp denoise``."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._arrays import Array
from .._denoising.functions import denoise
from .._files.frame import Frame
from .batch import prepare_batch
from .frames import Request, Treatment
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


def _denoise(image: Array, request: Request) -> tuple[Array, str]:
    noise, words = request.noise(image)
    result = denoise(image, noise, strength=request.args.strength, **request.settings)
    return result, words


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check the arguments, and find the files."""
    return prepare_batch(args, Treatment(partial(_groups, args), _denoise))

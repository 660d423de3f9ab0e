"""``qbrp deblur``."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial

from .._arrays import Array, Floats
from .._restoring.functions import deblur
from .._tasks.psf import check_psf
from .aids import read_numbers
from .batch import prepare_batch
from .frames import Request, Treatment
from .groups import full_size_planes


def _deblur(kernel: Floats, image: Array, request: Request) -> tuple[Array, str]:
    noise, words = request.noise(image)
    strength = request.args.strength
    return deblur(image, kernel, noise, strength=strength, **request.settings), words


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check the arguments, read the kernel, and find the files."""
    kernel = (
        read_numbers(args.psf, args.max_pixels, "--psf", check_psf)
        if args.psf
        else check_psf(args.gaussian)
    )
    treatment = Treatment(full_size_planes, partial(_deblur, kernel))
    return prepare_batch(args, treatment, args.psf)

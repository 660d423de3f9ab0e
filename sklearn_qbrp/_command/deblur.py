"""``qbrp deblur``."""

from __future__ import annotations

import argparse
import codecs
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from .._arrays import Array, Floats
from .._files.frame import count_colours
from .._restoring.functions import deblur
from .._tasks.psf import check_psf
from .batch import prepare_batch, read_aid
from .frames import Request, Treatment
from .groups import full_size_planes


def _read_table(path: Path) -> Floats:
    """Read rows of numbers. Between semicolons, a comma is a decimal point."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace")
    # A spreadsheet's #DIV/0! is no comment.
    lines = [re.sub(r'#(?![A-Z]{2}|N/A).*|"', "", line) for line in text.splitlines()]
    comma = "." if any(";" in line for line in lines) else " "
    rows = [line.replace(",", comma).replace(";", " ").split() for line in lines]
    rows = list(filter(None, rows))
    if len(set(map(len, rows))) > 1:
        raise ValueError("its rows differ in length. Give each as many numbers.")
    return np.array([[float(word) for word in row] for row in rows])


def _read_psf(path: Path, max_pixels: int) -> Floats:
    try:
        if path.suffix.lower() == ".npy":
            return check_psf(np.load(path, allow_pickle=False))
        if path.suffix.lower() in (".txt", ".csv", ".tsv"):
            return check_psf(_read_table(path))
        frame = read_aid(path, max_pixels)
        return check_psf(frame.pixels[..., : count_colours(frame)].mean(axis=2))
    except (ValueError, TypeError, EOFError) as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise ValueError(f"{path} cannot serve as --psf: {cause}") from error


def _deblur(kernel: Floats, image: Array, request: Request) -> tuple[Array, str]:
    noise, words = request.noise(image)
    strength = request.args.strength
    return deblur(image, kernel, noise, strength=strength, **request.settings), words


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check the arguments, read the kernel, and find the files."""
    kernel = (
        _read_psf(args.psf, args.max_pixels) if args.psf else check_psf(args.gaussian)
    )
    treatment = Treatment(full_size_planes, partial(_deblur, kernel))
    return prepare_batch(args, treatment, args.psf)

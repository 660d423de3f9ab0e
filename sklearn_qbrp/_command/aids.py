"""Reading the files that serve all of a batch's inputs: masks, kernels and maps."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._arrays import Array, Floats
from .._files.frame import Frame, count_colours
from .._files.storage import read_frames
from .words import file_unit


def read_planes(path: Path, max_pixels: int) -> list[Frame]:
    """Read a file of one picture, or of several that have one size."""
    first, *others = read_frames(path, max_pixels)
    frames = [first, *(frame for frame in others if not frame.metadata.role)]
    if len({frame.pixels.shape for frame in frames}) > 1:
        raise ValueError(
            f"{path}: its frames differ in size. Give one picture or stack."
        )
    return frames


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


def _one_grey_picture(frames: list[Frame]) -> Array:
    """Return the mean of a picture's colours, in the file's own units."""
    frame, *others = frames
    if others:
        raise ValueError("it has several frames. Give one picture.")
    return frame.pixels[..., : count_colours(frame)].mean(axis=2) / file_unit(frame)


def read_numbers(
    path: Path,
    max_pixels: int,
    option: str,
    check: Callable[[Array], Floats],
    from_frames: Callable[[list[Frame]], Array] = _one_grey_picture,
) -> Floats:
    """Read and check an array, a table or a picture."""
    try:
        if path.suffix.lower() == ".npy":
            return check(np.load(path, allow_pickle=False))
        if path.suffix.lower() in (".txt", ".csv", ".tsv"):
            return check(_read_table(path))
        return check(from_frames(read_planes(path, max_pixels)))
    except (ValueError, TypeError, EOFError) as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise ValueError(f"{path} cannot serve as {option}: {cause}") from error

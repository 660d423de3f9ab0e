"""Reading the files that serve all of a batch's inputs: masks, kernels and maps."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._arrays import Array, Floats
from .._files.codecs import npy
from .._files.frame import Frame, count_colours, file_unit
from .._files.storage import read_frames
from .tables import read_table

_TABLES = (".txt", ".csv", ".tsv", ".dat", ".asc", ".prn")


def read_planes(path: Path, max_pixels: int) -> list[Frame]:
    """Read a file of one picture, or of several that have one size."""
    first, *others = read_frames(path, max_pixels)
    frames = [first, *(frame for frame in others if not frame.metadata.role)]
    if len({frame.pixels.shape for frame in frames}) > 1:
        raise ValueError(
            f"{path}: its frames differ in size. Give one picture or stack."
        )
    return frames


def _grey_planes(frames: list[Frame]) -> Array:
    """Return the mean of each picture's colours, in the file's own units."""
    planes = [
        frame.pixels[..., : count_colours(frame)].mean(axis=2) / file_unit(frame)
        for frame in frames
    ]
    return np.array(planes if len(planes) > 1 else planes[0])


def read_numbers(
    path: Path,
    max_pixels: int,
    option: str,
    check: Callable[[Array], Floats],
    from_frames: Callable[[list[Frame]], Array] = _grey_planes,
) -> Floats:
    """Read and check an array, a table or a picture."""
    try:
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                return check(npy.load(file, max_pixels))
        if path.suffix.lower() in _TABLES:
            return check(read_table(path, max_pixels))
        return check(from_frames(read_planes(path, max_pixels)))
    except FileNotFoundError as error:
        raise ValueError(f"{option} takes a file, and there is no {path}.") from error
    except (ValueError, TypeError, EOFError) as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise ValueError(f"{path} cannot serve as {option}: {cause}") from error

"""What the formats of measurements share: arrays as frames, and scaled storage.

Unlike a picture, whose white must stay white, a measurement keeps its values.
"""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._version import __version__
from ..frame import (
    BAND,
    Frame,
    Metadata,
    Part,
    arrangements_of,
    note,
    parts_of,
)


class Storage(NamedTuple):
    """How a file holds values: as ``stored * scale + offset``."""

    type: str
    scale: float = 1.0
    offset: float = 0.0
    blank: int | None = None  # what is stored for NaN

    def values(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Return floats that are wide enough to tell all stored values apart."""
        narrow = stored.itemsize <= 2 and abs(self.offset) < 2**17 * abs(self.scale)
        result = stored.astype("f4" if narrow else "f8") * self.scale + self.offset
        if self.blank is not None:
            result[stored == self.blank] = np.nan
        return result

    def limits(self) -> tuple[float, float]:
        """Return the least and the greatest stored value that is not blank."""
        if np.dtype(self.type).kind == "f":
            return -np.inf, np.inf
        low, high = np.iinfo(self.type).min, np.iinfo(self.type).max
        top = math.nextafter(high + 1 - (high == self.blank), 0) // 1
        return low + (low == self.blank), top

    def stored(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return what is stored for values."""
        exact = (values.astype(np.float64) - self.offset) / self.scale
        if np.dtype(self.type).kind == "f":
            return exact.astype(self.type)
        result = np.rint(np.nan_to_num(exact)).clip(*self.limits()).astype(self.type)
        if self.blank is not None:
            landed = result == self.blank
            result[landed] += np.where(exact[landed] < self.blank, -1, 1).astype(
                self.type
            )
            result[np.isnan(values)] = self.blank
        return result

    def tolerance(self, values: NDArray[Any]) -> float:
        """Return how far storing may move a value."""
        step = abs(self.scale) * (np.dtype(self.type).kind != "f")
        return 0.51 * step + 1e-6 * (abs(self.offset) + peak(values))


def peak(values: NDArray[Any]) -> float:
    """Return the largest finite size among some values."""
    return float(np.abs(values).max(where=np.isfinite(values), initial=0))


def storage_of(frame: Frame) -> Storage | None:
    """Return how a frame is stored, unless that is as it is."""
    noted = note(frame.metadata, "storage")
    return noted and Storage(*noted)


def history(frame: Frame) -> str:
    """Return the line that a file's history gains."""
    return f"sklearn-qbrp {__version__}: {note(frame.metadata, 'history', 'write')}"


def check_real(dtype: np.dtype[Any]) -> None:
    """Refuse samples that are no real numbers."""
    if dtype.kind == "c":
        raise ValueError("its samples are complex. Save their modulus, or their parts.")
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise ValueError(f"its samples are {dtype}. Save them as float64 or less.")


def check_length(file: BinaryIO, n_bytes: int) -> None:
    """Refuse a file that is shorter than its header says, before making room for it."""
    if (length := file.seek(0, io.SEEK_END)) < n_bytes:
        raise ValueError(
            f"the file is truncated: it has {length:,} bytes, but its header promises "
            f"{n_bytes:,}."
        )
    file.seek(0)


def to_frames(planes: NDArray[Any], metadata: Metadata, bands: bool) -> list[Frame]:
    """Cut up an array (..., H, W, C), whose last axis holds bands or colours."""
    planes = np.require(planes, planes.dtype.newbyteorder("="), ["C", "W"])
    if planes.dtype == bool:
        planes, metadata = planes * np.uint8(255), replace(metadata, bit_depth=1)
    if bands:
        metadata = replace(metadata, extra_samples=(BAND,) * (planes.shape[-1] - 1))
    count = math.prod(planes.shape[:-3])
    return [Frame(p, metadata) for p in planes.reshape(count, *planes.shape[-3:])]


def outline(frames: Sequence[Frame]) -> tuple[tuple[int, ...], ...]:
    """Return the count and the shape of each run of frames that have one shape."""
    runs = groupby(frame.pixels.shape for frame in frames)
    return tuple((len(list(run)), *shape) for shape, run in runs)


def with_axes(
    frames: Sequence[Frame], stacks: Sequence[tuple[str, Sequence[int]]], *parts: Part
) -> list[Frame]:
    """Note each stack's axes and their lengths, and other parts, in all frames."""
    axes, start = [], 0
    for names, sizes in stacks:
        end = start + math.prod(sizes)
        axes.append((names, tuple(sizes), tuple(range(start, end))))
        start = end
    notes = (
        *parts,
        Part("", "outline", outline(frames)),
        Part("", "axes", tuple(axes)),
    )
    keys = {part.key for part in notes}

    def noted(metadata: Metadata) -> Metadata:
        others = tuple(part for part in metadata.parts if part.key not in keys)
        return replace(metadata, parts=others + notes)

    known = {id(metadata): metadata for _, metadata in frames}
    known = {key: noted(metadata) for key, metadata in known.items()}
    return [Frame(pixels, known[id(metadata)]) for pixels, metadata in frames]


def header_of(frames: Sequence[Frame], format: str) -> Any:
    """Return the value of the header that ``with_axes`` noted, or None."""
    return parts_of(frames[0].metadata, format).get("header")


def to_array(frames: Sequence[Frame]) -> tuple[str, NDArray[Any]]:
    """Stack frames as (..., H, W, C), and name the first axes where that is known."""
    axes, order = "?" * (len(frames) > 1), np.arange(len(frames)).squeeze()
    for names, indices in arrangements_of(frames[0]):
        if sorted(indices.flat) == list(range(len(frames))):
            axes, order = names, indices
    planes = np.stack([frames[index].pixels for index in order.ravel().tolist()])
    return axes, planes.reshape(*order.shape, *planes.shape[1:])

"""Fitting frames to a format of measurements, which keeps their values.

A picture is stretched to its new type, so that white stays white. These are not.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .codecs.arrays import Storage, outline, peak, storage_of
from .depth import change_depth
from .formats import FITS, NIFTI, Format
from .frame import Frame, note, report_loss, with_note

# Values that pass the stored range by under this share of their own are overshoots, and
# are clipped without a word, as denoised integers are.
_OVERSHOOT = 0.02


def _own_values(frame: Frame, types: Sequence[str]) -> Frame:
    """Undo what has stretched a frame's values to the range of their type."""
    pixels, metadata = frame
    if metadata.bit_depth and pixels.dtype in (np.uint8, np.uint16):
        pixels = change_depth(pixels, 8 * pixels.itemsize, metadata.bit_depth)
        if metadata.bit_depth == 1 and "bool" in types:
            pixels = pixels.astype(bool)
    return Frame(pixels, replace(metadata, bit_depth=None))


def _fit_storage(frames: list[Frame], storage: Storage, format: str) -> list[Frame]:
    """Clip values to what their storage holds, or give it up for floats."""
    holds_nan = storage.blank is not None or np.dtype(storage.type).kind == "f"
    if not holds_nan and not all(np.isfinite(frame.pixels).all() for frame in frames):
        report_loss(f"{storage.type} cannot hold NaN, so floats are written.")
        return [Frame(p, with_note(m, "storage", None)) for p, m in frames]
    low, high = sorted(storage.offset + storage.scale * x for x in storage.limits())
    least = np.fmin.reduce([np.fmin.reduce(f.pixels, None) for f in frames])
    most = np.fmax.reduce([np.fmax.reduce(f.pixels, None) for f in frames])
    if max(low - least, most - high) >= _OVERSHOOT * (most - least) + abs(
        storage.scale
    ):
        report_loss(
            f"With its scaling, this {format} file's {storage.type} holds {low:g} to "
            f"{high:g}, and other values are clipped. Unscaled floats would keep them."
        )
    return [Frame(p.clip(low, high).astype(p.dtype), m) for p, m in frames]


def _cast(pixels: NDArray[Any], dtype: str) -> NDArray[Any]:
    if not np.can_cast(pixels.dtype, dtype) and peak(pixels) > float(
        np.finfo(dtype).max
    ):
        raise ValueError(f"Its values are too large for {dtype}. Keep them as float64.")
    return pixels.astype(dtype, copy=False)


def _fit_type(frames: list[Frame], types: Sequence[str], format: str) -> list[Frame]:
    """Give frames the narrowest type that holds their values, or else float32."""
    dtype = np.result_type(*{frame.pixels.dtype for frame in frames})
    wider = (name for name in types if np.can_cast(dtype, name))
    name = dtype.name if dtype.name in types else next(wider, "float32")
    if not np.can_cast(dtype, name):
        report_loss(f"{format} cannot hold {dtype}, and is written as {name}.")
    return [Frame(_cast(p, name), m) for p, m in frames]


def _without_stale_header(frames: list[Frame], target: Format) -> list[Frame]:
    pixels, metadata = frames[0]
    if note(metadata, "outline") in (None, outline(frames)):
        return frames
    for part in metadata.parts:
        if part[:2] == (target.name, "header") and part.name:
            report_loss(f"The data has a new shape, so this is left out: {part.name}.")
    plain = with_note(with_note(metadata, "header", None), "axes", None)
    return [Frame(pixels, plain), *frames[1:]]


def _storage_in(target: Format, frame: Frame) -> Storage | None:
    """Return a frame's scaling, as far as a format can have it."""
    storage = storage_of(frame)
    if not storage or target not in (NIFTI, FITS) or frame.pixels.dtype.kind != "f":
        return None
    return storage if target is FITS else storage._replace(blank=None)


def fit(frames: Sequence[Frame], target: Format) -> list[Frame]:
    """Change frames into what a format of measurements holds."""
    own = _without_stale_header([_own_values(f, target.types) for f in frames], target)
    fitted = []
    runs = groupby(own, lambda frame: (_storage_in(target, frame), frame.pixels.shape))
    for (storage, _), run in runs:
        alike = [Frame(p, with_note(m, "storage", storage)) for p, m in run]
        if storage:
            fitted += _fit_storage(alike, storage, target.name)
        else:
            fitted += _fit_type(alike, target.types, target.name)
    return fitted


def as_floats(frames: Sequence[Frame]) -> list[Frame]:
    """Give frames their file's own values, to be stored as plain float32."""
    result = []
    for frame in frames:
        pixels, metadata = _own_values(frame, ())
        gain = note(metadata, "gain", 1)
        metadata = with_note(with_note(metadata, "gain", None), "storage", None)
        if metadata.no_data is not None:
            pixels = np.where(pixels == metadata.no_data, np.nan, pixels)
        values = _cast(pixels / gain, "float32")
        result.append(Frame(values, replace(metadata, no_data=None)))
    return result

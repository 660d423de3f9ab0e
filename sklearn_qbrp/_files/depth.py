"""Changing the type and the bit depth of samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._quality import usual_range
from .frame import (
    Frame,
    Metadata,
    count_colours,
    file_unit,
    note,
    report_loss,
    with_note,
)

# Highlights above this share of the pixels do not decide the full scale.
_BULK = 0.99
_MOST_SAMPLED = 500  # pixels a side
# A picture that would stay under this share of it is scaled to its own peak.
_DARKEST = 1 / 16


def change_depth(pixels: NDArray[Any], old: int, new: int) -> NDArray[Any]:
    """Rescale samples of ``old`` bits to the whole range of ``new`` bits."""
    return rescale(pixels, 2**old - 1, 2**new - 1)


def rescale(pixels: NDArray[Any], old_top: int, new_top: int) -> NDArray[Any]:
    """Rescale unsigned samples, into the smallest type that holds them."""
    dtype = np.uint8 if new_top < 256 else np.uint16
    if old_top == new_top:
        return pixels.astype(dtype, copy=False)
    table = np.rint(np.arange(old_top + 1) * (new_top / old_top))
    return table.astype(dtype)[pixels]


def fill_type(pixels: NDArray[Any], bits: int) -> tuple[NDArray[Any], int | None]:
    """Stretch samples to 8 or 16 bits, and return their ``bit_depth`` too."""
    full = 8 if bits <= 8 else 16
    return change_depth(pixels, bits, full), None if bits == full else bits


def missing(frame: Frame) -> NDArray[np.bool_] | None:
    """Mark the samples that are not finite or that hold the no-data value, if any."""
    pixels, no_data = frame.pixels, frame.metadata.no_data
    gaps = ~np.isfinite(pixels) if pixels.dtype.kind == "f" else np.False_
    if no_data is not None:
        with np.errstate(over="ignore"):
            value = pixels.dtype.type(no_data) if pixels.dtype.kind == "f" else no_data
        gaps = gaps | (pixels == value)
    return np.asarray(gaps) if gaps.any() else None


def sample_colours(frame: Frame) -> NDArray[np.float64]:
    """Return colours (n, C) spread over a frame, with NaN for those without data."""
    down, across = (-(-side // _MOST_SAMPLED) for side in frame.pixels.shape[:2])
    pixels = frame.pixels[::down, ::across, : count_colours(frame)]
    gaps = missing(frame._replace(pixels=pixels))
    values = pixels.astype(np.float64)
    if gaps is not None:
        values[gaps] = np.nan
    return values.reshape(-1, pixels.shape[2])


def full_scale_for(frames: Sequence[Frame], bits: int) -> float:
    """Return the value that becomes the full scale when frames get some bits."""
    peaks = [np.fmax.reduce(np.abs(sample_colours(frame)), axis=1) for frame in frames]
    lit = np.concatenate([values[values > 0] for values in peaks])
    peak = float(np.quantile(lit, _BULK, method="lower")) if len(lit) else 0.0
    top = usual_range(np.dtype(float), peak)
    counts_fit = top == 65535 and bits > 8
    return peak if top > 1 and peak < _DARKEST * top and not counts_fit else top


def keep_gaps_apart(frame: Frame, gaps: NDArray[np.bool_] | None) -> None:
    """Move valid samples that have landed on the no-data value one step off it."""
    pixels, landed = frame.pixels, missing(frame)
    if landed is None:
        return
    if gaps is not None:
        landed &= ~gaps
    values = pixels[landed]
    if pixels.dtype.kind == "f":
        pixels[landed] = np.nextafter(values, np.where(values == 0, values + 1, 0))
    else:
        pixels[landed] = np.where(values > 0, values - 1, values + 1)


def to_type(frames: Sequence[Frame], dtype: np.dtype[Any], cause: str) -> list[Frame]:
    """Convert frames to uint8, uint16 or float32, whose full scale is 1.

    Frames without a scale of their own share one. ``cause`` starts each report.
    """
    others = [f for f in frames if f.pixels.dtype not in (np.uint8, np.uint16, dtype)]
    top = 1.0
    if others and dtype.kind == "u":
        top = full_scale_for(others, 8 * dtype.itemsize)
        report_loss(
            f"{cause} cannot hold {others[0].pixels.dtype}: values from 0 to {top:g} "
            f"are written as 0 to {np.iinfo(dtype).max}, and others are clipped."
        )
    return [_convert(frame, dtype, top, cause) for frame in frames]


def _amplified(frame: Frame, factor: float) -> Metadata:
    """Return the metadata for a frame's pixels times a factor, at their full depth."""
    gain = note(frame.metadata, "gain", 1.0) * file_unit(frame) * factor
    return with_note(replace(frame.metadata, bit_depth=None), "gain", gain)


def _convert(frame: Frame, dtype: np.dtype[Any], top: float, cause: str) -> Frame:
    pixels, metadata = frame
    if metadata.role == "mask":
        return frame
    if pixels.dtype == dtype:
        return Frame(pixels, _amplified(frame, 1))
    if pixels.dtype in (np.uint8, np.uint16):
        top = float(np.iinfo(pixels.dtype).max)

    def scaled(values: NDArray[Any]) -> NDArray[Any]:
        if dtype.kind == "u" and values.dtype in (np.uint8, np.uint16):
            return change_depth(values, 8 * values.itemsize, 8 * dtype.itemsize)
        with np.errstate(over="ignore"):
            shares = np.divide(values, top, dtype=np.float64)
        if dtype.kind == "f":
            most = np.finfo(dtype).max
            result = np.where(np.isinf(values), shares, shares.clip(-most, most))
        else:
            result = np.rint(np.nan_to_num(shares).clip(0, 1) * np.iinfo(dtype).max)
        return result.astype(dtype)

    gaps, no_data = missing(frame), metadata.no_data
    if no_data is not None:
        no_data = float(scaled(np.array([no_data]))[0])
    white = np.iinfo(dtype).max if dtype.kind == "u" else 1
    metadata = replace(_amplified(frame, white / top), no_data=no_data)
    result = Frame(scaled(pixels), metadata)
    if gaps is not None and dtype.kind == "u":
        result.pixels[gaps] = no_data or 0
        report_loss(f"{cause} changes the pixels without data to {no_data or 0:g}.")
    if no_data is not None:
        keep_gaps_apart(result, gaps)
    return result

"""Denoising one frame of a file: its colours, its further bands, and not its gaps."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._denoising.functions import denoise, estimate_noise
from .._files.depth import keep_gaps_apart, missing, to_type
from .._files.frame import BAND, Frame, count_colours, extra_samples
from .._noise.model import NoiseModel
from .words import by_channel, file_unit, kind_of

_EIGHT_TO_SIXTEEN = 257


def alpha_of(frame: Frame) -> NDArray[Any] | None:
    """Return the first alpha channel, as (H, W)."""
    channels = _groups(frame)[0][count_colours(frame) :]
    return frame.pixels[..., channels[0]] if channels else None


def _groups(frame: Frame) -> list[list[int]]:
    """List channels to denoise together: colours with their alpha, then each band."""
    n_colours = count_colours(frame)
    extra = list(enumerate(extra_samples(frame), n_colours))
    alphas = [index for index, kind in extra if kind != BAND]
    bands = [[index] for index, kind in extra if kind == BAND]
    return [[*range(n_colours), *alphas[:1]], *bands]


def _channels(frame: Frame, channels: list[int]) -> NDArray[Any]:
    """Return some channels, masked where they have no data."""
    if len(channels) < frame.pixels.shape[2]:
        frame = frame._replace(pixels=frame.pixels[..., channels])
    gaps = missing(frame)
    return frame.pixels if gaps is None else np.ma.MaskedArray(frame.pixels, gaps)


def main_picture(frame: Frame) -> NDArray[Any]:
    """Return the colours and their alpha, masked where they have no data."""
    return _channels(frame, _groups(frame)[0])


def _as_type(pixels: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Bring back a TIFF's rarer types, which are denoised as float64."""
    if pixels.dtype == dtype:
        return pixels
    if dtype.kind == "f":
        return np.clip(pixels, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    top = np.nextafter(np.iinfo(dtype).max + 1.0, 0)
    return np.clip(np.rint(pixels), np.iinfo(dtype).min, top).astype(dtype)


def widen(frame: Frame, depth: np.dtype[Any] | None) -> tuple[Frame, float]:
    """Give a frame the room that a deeper result needs, and the factor that took."""
    dtype = frame.pixels.dtype
    if depth is None or dtype.kind != "u" or depth.itemsize <= dtype.itemsize:
        return frame, 1
    if dtype == np.uint8:
        # Unlike floats, 16 bits still show where noise was cut off at white.
        return to_type([frame], np.dtype(np.uint16), "")[0], _EIGHT_TO_SIXTEEN
    return to_type([frame], depth, "")[0], 1 / 65535


def _scaled(noise: NoiseModel, factor: float) -> NoiseModel:
    scaled = {
        name: factor * getattr(noise, name) for name in ("sigma", "extent", "shot")
    }
    return replace(noise, shadows=noise.shadows * [factor, 1, 1], **scaled)


def denoise_frame(
    frame: Frame,
    depth: np.dtype[Any] | None,
    profile: NoiseModel | None,
    args: argparse.Namespace,
) -> tuple[Frame, Frame, str]:
    """Return a frame before and after, and its noise in words, in the file's units."""
    if frame.metadata.role == "mask":
        return frame, frame, "none (a mask)"
    before, factor = widen(frame, depth)
    unit = file_unit(frame) * factor
    words: list[str] = []
    pixels = before.pixels.copy()
    for channels in _groups(before):
        image = _channels(before, channels)
        noise: Any
        if profile:
            noise, kind = _scaled(profile, factor), f"from {args.noise}"
        elif args.sigma == "auto":
            noise = estimate_noise(image)
            kind = kind_of(noise)
        else:
            noise, kind = np.multiply(args.sigma, unit), "given"
            noise = noise.mean(keepdims=True) if words else noise
        result = denoise(
            image,
            noise,
            preset=args.preset,
            strength=args.strength,
            rank=args.rank,
            patch_size=args.patch_size,
            n_threads=args.threads,
            verbose=sys.stderr.isatty(),
        )
        for index, channel in enumerate(channels[: 3 if len(channels) > 2 else 1]):
            plane = result[..., index]
            values = _as_type(np.ma.filled(plane, 0), pixels.dtype)
            np.copyto(pixels[..., channel], values, where=~np.ma.getmask(plane))
        words.append(f"sigma {by_channel(np.asarray(noise) / unit)} ({kind})")
    after = Frame(pixels, before.metadata)
    if before.metadata.no_data is not None:
        keep_gaps_apart(after, missing(before))
    others = f", beside {len(words) - 1} more band(s)" if words[1:] else ""
    return before, after, words[0] + others

"""Denoising the frames of a file, a group of their samples at a time."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._denoising.functions import denoise, estimate_noise
from .._files.depth import keep_gaps_apart, to_type
from .._files.frame import Frame
from .._noise.model import NoiseModel
from .groups import Group, find_groups
from .words import by_channel, file_unit, kind_of, taken_for

_EIGHT_TO_SIXTEEN = 257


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


def _groups(frames: Sequence[Frame], args: argparse.Namespace) -> list[Group]:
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


def _denoise_group(
    image: NDArray[Any],
    group: Group,
    profile: NoiseModel | None,
    unit: float,
    args: argparse.Namespace,
) -> tuple[NDArray[Any], str]:
    """Return the result, and its noise in words, in the file's units."""
    noise: Any
    if profile:
        noise, kind = profile, f"from {args.noise}"
    elif args.sigma == "auto":
        noise = estimate_noise(image, **group.settings)
        kind = kind_of(noise)
    else:
        noise, kind = np.multiply(args.sigma, unit), "given"
        if group.samples[0]:  # a band beside the colours
            noise = noise.mean(keepdims=True)
    result = denoise(
        image,
        # One model cannot say how the noise of a stack changes through it.
        "auto" if group.words and args.sigma == "auto" and not profile else noise,
        preset=args.preset,
        strength=args.strength,
        rank=args.rank,
        patch_size=args.patch_size,
        n_threads=args.threads,
        verbose=sys.stderr.isatty(),
        **group.settings,
    )
    return result, f"sigma {by_channel(np.asarray(noise) / unit)} ({kind})"


def denoise_frames(
    frames: Sequence[Frame],
    depth: np.dtype[Any] | None,
    profile: NoiseModel | None,
    args: argparse.Namespace,
) -> tuple[list[Frame], str]:
    """Return the denoised frames, with the room that ``depth`` needs, and a report."""
    groups, words = _groups(frames, args), []
    factors = [1.0] * len(frames)
    results = list(frames)
    for index in {int(i) for group in groups for i in group.frames.flat}:
        wide, factors[index] = widen(frames[index], depth)
        results[index] = wide._replace(pixels=wide.pixels.copy())
    for group in groups:
        first = group.frames[0, 0]
        image = group.gather(results)
        result, noise = _denoise_group(
            image,
            group,
            profile and _scaled(profile, factors[first]),
            file_unit(frames[first]) * factors[first],
            args,
        )
        words.append(noise)
        for index, sample, plane in group.planes(result):
            pixels, metadata = results[index]
            values = _as_type(np.ma.filled(plane, 0), pixels.dtype)
            gaps = np.ma.getmaskarray(plane)
            if metadata.no_data is not None:
                keep_gaps_apart(Frame(values, metadata), gaps)
            np.copyto(pixels[..., sample], values, where=~gaps)
    if not groups:
        return results, "noise none (a mask)"
    others = f" in the first of {len(groups)} parts" if len(groups) > 1 else ""
    return results, f"noise {words[0]}{others}{taken_for(groups)}"

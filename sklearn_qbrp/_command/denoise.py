"""``qbrp denoise``."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._denoising.functions import denoise, estimate_noise
from .._files.fitting import check_fits
from .._files.frame import Frame, Metadata
from .._files.storage import output_format, read_frames, write_frames
from .._noise.model import NoiseModel
from .._quality import data_range_of
from .picture import side_by_side
from .targets import Target, find_targets, refuse_to_replace
from .words import Reporter, by_channel, file_unit, kind_of


def _as_type(pixels: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Bring back a TIFF's rarer types, which are denoised as float64."""
    if pixels.dtype == dtype:
        return pixels
    if dtype.kind == "f":
        return np.clip(pixels, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    top = np.nextafter(np.iinfo(dtype).max + 1.0, 0)
    return np.clip(np.rint(pixels), np.iinfo(dtype).min, top).astype(dtype)


def _denoise_frame(
    frame: Frame, profile: NoiseModel | None, args: argparse.Namespace
) -> tuple[Frame, str]:
    """Return the result, and its noise in words and in the file's own units."""
    pixels, metadata = frame
    unit = file_unit(frame)
    noise: Any
    if profile:
        noise, kind = profile, f"from {args.noise}"
    elif args.sigma == "auto":
        noise = estimate_noise(pixels)
        kind = kind_of(noise)
    else:
        noise, kind = np.multiply(args.sigma, unit), "given"
    result = denoise(
        pixels,
        noise,
        preset=args.preset,
        strength=args.strength,
        rank=args.rank,
        patch_size=args.patch_size,
        n_threads=args.threads,
        verbose=sys.stderr.isatty(),
    )
    sigma = by_channel(np.asarray(noise) / unit)
    return Frame(_as_type(result, pixels.dtype), metadata), f"sigma {sigma} ({kind})"


def _process(
    target: Target, profile: NoiseModel | None, args: argparse.Namespace
) -> None:
    for path in filter(None, (target.output, target.comparison)):
        refuse_to_replace(path, args.overwrite)
    frames = read_frames(target.source, args.max_pixels)
    check_fits(frames, output_format(target.output))
    results, noises = zip(
        *(_denoise_frame(frame, profile, args) for frame in frames), strict=True
    )
    target.output.parent.mkdir(parents=True, exist_ok=True)
    write_frames(target.output, results, args.overwrite)
    if target.comparison:
        before, metadata = frames[0]
        panels = [("before", before), ("after", results[0].pixels)]
        picture = side_by_side(panels, data_range_of(before), 2)
        colours = metadata.icc_profile if before.shape[2] > 2 else None
        frame = Frame(picture, Metadata(icc_profile=colours))
        write_frames(target.comparison, [frame], args.overwrite)
    others = f" in the first of {len(frames)} frames" if len(frames) > 1 else ""
    print(f"{target.source} -> {target.output}: noise {noises[0]}{others}", flush=True)


def run(args: argparse.Namespace) -> int:
    """Denoise every input."""
    profile = NoiseModel.load(args.noise) if args.noise else None
    reporter = Reporter()
    for target in find_targets(
        args.inputs, args.output, args.compare, reporter.note, reporter.fail
    ):
        reporter.attempt(target.source, partial(_process, target, profile, args))
    return reporter.status

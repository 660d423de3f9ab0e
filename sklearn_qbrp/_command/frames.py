"""Treating the frames of a file, a group of their samples at a time."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Floats
from .._data.layouts import stack_layout
from .._files.depth import keep_gaps_apart, to_type
from .._files.frame import Frame, file_unit
from .._noise.model import NoiseModel, as_model
from .._noise.sigma import Measured, common_noise, model_noise
from .._restoring.functions import find_hot_pixels, inpaint
from .._tasks.recipes import check_not_negative
from .._validation import warn
from .._workers import Workers
from .groups import Group
from .words import by_channel, kind_of, taken_for

_EIGHT_TO_SIXTEEN = 257
_NEARLY_FULL = 0.9  # of a type's range


class Request(NamedTuple):
    """What the options mean for one group of samples."""

    group: Group
    profile: NoiseModel | Floats | None  # or a map
    unit: float  # one step of the file's values
    args: argparse.Namespace

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that ``denoise``, ``inpaint`` and ``deblur`` share."""
        return self.group.settings | {
            "noise_kind": self.args.noise_kind,
            "preset": self.args.preset,
            "rank": self.args.rank,
            "patch_size": self.args.patch_size,
            "n_threads": self.args.threads,
            "verbose": sys.stderr.isatty(),
        }

    def mend(self, image: Array) -> tuple[Array, str]:
        """Remove the stripes and the hot pixels, if that is asked for, and say so."""
        axes, args, words = self.group.settings, self.args, ""
        if args.stripes:
            nothing = np.zeros(image.shape, bool)
            image = inpaint(
                image, nothing, stripes=args.stripes, n_threads=args.threads, **axes
            )
            words = f"removed stripes ({args.stripes}), "
        if args.hot_pixels:
            hot = find_hot_pixels(image, **axes)
            image = inpaint(image, hot, n_threads=args.threads, **axes)
            count = np.count_nonzero(hot if self.group.bands else hot.any(axis=-1))
            words += f"filled {count:,} hot pixel(s), "
        return image, words

    def _measure(self, image: Array) -> tuple[Measured, NoiseModel]:
        """Return the noise of each plane for the task, and all in one for the user."""
        kind, sigma = self.args.noise_kind, Measured("auto")
        (batch,) = stack_layout(image, self.group.axes).batches
        batches = [check_not_negative(batch, kind)]
        with Workers(self.args.threads if batch.shape[1] > 1 else 1) as workers:
            (sigma.table,) = model_noise(batches, ["auto"], kind, workers)
        return sigma, as_model(common_noise(batches, [sigma.table]))

    def noise(self, image: Array) -> tuple[Any, str]:
        """Return the ``sigma`` for an image, and that noise in the file's units."""
        noise: Any = self.profile
        args, estimated = self.args, noise is None and self.args.sigma == "auto"
        # The logarithm's sigma has no unit.
        unit = 1 if getattr(noise, "kind", args.noise_kind) == "speckle" else self.unit
        if isinstance(noise, np.ndarray):
            return noise * unit, f"noise sigma from {args.sigma_map}"
        if noise:
            kind = f"from {args.noise}"
        elif estimated:
            sigma, noise = self._measure(image)
            kind = kind_of(noise)
        else:
            noise, kind = np.multiply(args.sigma, unit), "given"
            if self.group.samples[0]:  # a band beside the colours
                noise = noise.mean(keepdims=True)
        words = f"noise sigma {by_channel(np.asarray(noise) / unit)} ({kind})"
        return sigma if estimated else noise, words


class Treatment(NamedTuple):
    """What a command does to the pixels."""

    groups: Callable[[Sequence[Frame]], list[Group]]
    apply: Callable[[Array, Request], tuple[Array, str]]  # and says what
    changes_alpha: bool = False


def _as_type(pixels: Array, dtype: np.dtype[Any]) -> Array:
    """Bring back a TIFF's rarer types, which are denoised as float64."""
    if pixels.dtype == dtype:
        return pixels
    if dtype.kind == "f":
        return np.clip(pixels, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    top = np.nextafter(np.iinfo(dtype).max + 1.0, 0)
    return np.clip(np.rint(pixels), np.iinfo(dtype).min, top).astype(dtype)


def _warn_if_clipped(before: Array, after: Array) -> None:
    """Warn of counts that their type has cut off. In 8 bits that is just white."""
    if after.dtype.kind == "f" or after.dtype == np.uint8:
        return
    top = np.iinfo(after.dtype).max
    if np.any((after == top) & (before < _NEARLY_FULL * top)):
        warn(
            f"Values over {top} are clipped in {after.dtype}. --depth float keeps them."
        )


def widen(frame: Frame, depth: np.dtype[Any] | None) -> tuple[Frame, float]:
    """Give a frame the room that a deeper result needs, and the factor that took."""
    dtype = frame.pixels.dtype
    if depth == np.float32 and dtype not in (np.uint8, np.uint16, depth):
        return frame._replace(pixels=frame.pixels.astype(np.float64, copy=False)), 1
    if depth is None or dtype.kind != "u" or depth.itemsize <= dtype.itemsize:
        return frame, 1
    if dtype == np.uint8:
        # Unlike floats, 16 bits still show where noise was cut off at white.
        return to_type([frame], np.dtype(np.uint16), "")[0], _EIGHT_TO_SIXTEEN
    return to_type([frame], depth, "")[0], 1 / 65535


def _scaled(noise: NoiseModel, factor: float) -> NoiseModel:
    if noise.kind == "speckle":
        return replace(noise, extent=noise.extent + np.log(factor))
    scaled = {
        name: factor * getattr(noise, name) for name in ("sigma", "extent", "shot")
    }
    return replace(noise, shadows=noise.shadows * [factor, 1, 1], **scaled)


def treat_frames(
    frames: Sequence[Frame],
    treatment: Treatment,
    depth: np.dtype[Any] | None,
    profile: NoiseModel | Floats | None,
    args: argparse.Namespace,
) -> tuple[list[Frame], str]:
    """Return the new frames, with the room that ``depth`` needs, and a report."""
    groups, words = treatment.groups(frames), []
    factors = [1.0] * len(frames)
    results = list(frames)
    for index in {int(i) for group in groups for i in group.frames.flat}:
        wide, factors[index] = widen(frames[index], depth)
        results[index] = wide._replace(pixels=wide.pixels.copy())
    for group in groups:
        first = group.frames[0, 0]
        scaled = (
            _scaled(profile, factors[first])
            if isinstance(profile, NoiseModel)
            else profile
        )
        unit = file_unit(frames[first]) * factors[first]
        request = Request(group, scaled, unit, args)
        image, mending = request.mend(group.gather(results))
        result, report = treatment.apply(image, request)
        words.append(mending + report)
        for index, sample, channel in group.channels(result, treatment.changes_alpha):
            pixels, metadata = results[index]
            values = _as_type(np.ma.filled(channel, 0), pixels.dtype)
            gaps = np.ma.getmaskarray(channel)
            if metadata.no_data is not None:
                keep_gaps_apart(Frame(values, metadata), gaps)
            if not args.depth:
                _warn_if_clipped(pixels[..., sample], values)
            np.copyto(pixels[..., sample], values, where=~gaps)
    if not groups:
        return results, "noise none (a mask)"
    others = f" in the first of {len(groups)} parts" if len(groups) > 1 else ""
    return results, f"{words[0]}{others}{taken_for(groups)}"

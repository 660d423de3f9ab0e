"""Treating the frames of a file, a group of their samples at a time."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Floats, Mask
from .._data import rounding
from .._data.axes import Axes
from .._engine.presets import Overrides
from .._faults.jpeg.coding import Tables
from .._files.depth import keep_gaps_apart, to_type
from .._files.frame import Frame, file_unit, note
from .._files.geometry import voxel_size
from .._noise.kinds import scaled
from .._noise.model import NoiseModel, as_model, as_table
from .._noise.sigma import check_sigma, common_noise
from .._noise.waves import REACH
from .._noise.words import by_channel, kind_of
from .._tasks.deblocking import Deblock
from .._tasks.pipeline import Outcome
from .._tasks.recipes import Recipe, check_kind, check_preset, draw_seed, start_recipe
from .._warnings import warn
from .groups import Group
from .words import taken_for

_EIGHT_TO_SIXTEEN = 257
_NEARLY_FULL = 0.9  # of a type's range


def recipe_from(args: argparse.Namespace, sigma: Any, axes: Axes) -> Recipe:
    """Check the options that the commands which treat files share."""
    sizes = Overrides(rank=args.rank, patch_size=args.patch_size, seed=draw_seed(None))
    return start_recipe(
        check_preset(args.preset, sizes),
        check_sigma(sigma),
        axes,
        noise_kind=args.noise_kind,
        stripes=args.stripes,
        hot_pixels=args.hot_pixels,
        n_threads=args.threads,
        verbose=args.verbose,
    )


class Request(NamedTuple):
    """What the options mean for one group of samples."""

    group: Group
    profile: NoiseModel | Floats | None  # or a map
    args: argparse.Namespace
    origin: str  # of the profile or the map
    unit: float = 1.0  # one step of the file's values
    tables: Tables | None = None  # of a JPEG file
    voxel: Floats = np.full(3, np.nan)  # see ``voxel_size``

    @property
    def _noise_unit(self) -> float:
        """The same for sigma, which has no unit if it is that of a logarithm."""
        kind = check_kind(getattr(self.profile, "kind", self.args.noise_kind))
        return 1 if kind.in_logarithms else self.unit

    def _sigma(self) -> Any:
        if isinstance(self.profile, np.ndarray):
            return self.profile * self._noise_unit
        if self.profile or self.args.sigma == "auto":
            return self.profile or "auto"
        sigma = np.multiply(self.args.sigma, self._noise_unit)
        is_extra_band = self.group.samples[0] > 0
        return sigma.mean(keepdims=True) if is_extra_band else sigma

    def recipe(self) -> Recipe:
        """Start the recipe for the group."""
        return recipe_from(self.args, self._sigma(), self.group.axes)

    def describe_faults(self, outcome: Outcome, given: Mask | None = None) -> str:
        """Say what was mended, beside the holes that were ``given``."""
        stripes, holes = self.args.stripes, outcome.holes[0]
        words = f"removed stripes ({stripes}), " if stripes else ""
        if self.args.hot_pixels and holes is not None:
            faults = holes if given is None else holes & ~given
            which = "hot or dead" if stripes else "hot"
            words += (
                f"filled {np.count_nonzero(faults.any(axis=5)):,} {which} pixel(s), "
            )
        return words

    def describe_noise(self, outcome: Outcome) -> str:
        """Say what noise was removed, in the file's units."""
        if any(outcome.noises[0].found[0].get(Deblock.label, ())):
            return "removed JPEG's blocks and ringing"
        if isinstance(self._sigma(), str):
            return self.describe_found(common_noise(outcome.subjects, outcome.noises))
        return self.describe_given()

    def describe_found(self, noise: NoiseModel) -> str:
        """Do the same for noise that was estimated."""
        is_periodic = bool(noise.waves[:, REACH].any())
        return self._in_words(
            noise, kind_of(as_table(noise)) + ", and periodic" * is_periodic
        )

    def describe_given(self) -> str:
        """Do the same for noise that the options give."""
        if isinstance(self.profile, np.ndarray):
            return f"noise sigma from {self.origin}"
        return self._in_words(
            self._sigma(), f"from {self.origin}" if self.profile else "given"
        )

    def _in_words(self, noise: Any, source: str) -> str:
        sigma = np.asarray(noise) / self._noise_unit
        return f"noise sigma {by_channel(sigma)} ({source})"


def _copy(frame: Frame) -> Frame:
    return frame._replace(pixels=frame.pixels.copy())


class Treatment(NamedTuple):
    """What a command does to the pixels."""

    groups: Callable[[Sequence[Frame]], list[Group]]
    apply: Callable[[Array, Request], tuple[Array, str]]  # and says what
    changes_alpha: bool = False
    resize: Callable[[Frame], Frame] = _copy  # makes a frame of the result's size


def _in_files_type(result: Array, image: Array, group: Group) -> Array:
    """Bring back a file's rarer types, which are restored as float64."""
    shape = (1, len(group.frames), 1, *image.shape[-3:])
    values = np.ma.filled(result, 0).reshape(shape)
    typed = rounding.to_type(
        values, image.reshape(shape), image.dtype, n_planes=shape[1]
    )
    return np.ma.MaskedArray(typed.reshape(image.shape), np.ma.getmask(result))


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


def _own_errors(
    group: Group, frames: Sequence[Frame], args: argparse.Namespace
) -> tuple[str, Floats] | None:
    """Return the name and the values of a file's errors, unless told the noise."""
    if args.sigma_given or args.sigma_map:
        return None
    recipe = recipe_from(args, args.sigma, group.axes)
    return group.noted(frames, "sigma") if recipe.takes_own_errors else None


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
    wide = list(frames)
    for index in {int(i) for group in groups for i in group.frames.flat}:
        wide[index], factors[index] = widen(frames[index], depth)
    results, voxel = list(map(treatment.resize, wide)), voxel_size(frames)
    for group in groups:
        first = group.frames[0, 0]
        image = group.gather(wide)
        own, origin = profile, str(args.noise or args.sigma_map)
        if isinstance(profile, NoiseModel):
            own = as_model(scaled(as_table(profile), factors[first]))
        elif errors := _own_errors(group, frames, args):
            origin, own = errors
            if (unknown := np.isnan(own)).any():
                image = np.ma.masked_where(unknown, image)
        unit = file_unit(frames[first]) * factors[first]
        tables = note(frames[first].metadata, "tables")
        request = Request(group, own, args, origin, unit, tables, voxel)
        result, report = treatment.apply(image, request)
        if result.dtype != results[first].pixels.dtype:
            result = _in_files_type(result, group.gather(results), group)
        if (flags := group.noted(frames, "flags")) and flags[1].any():
            report += (
                f", with {np.count_nonzero(flags[1]):,} bad pixel(s) from {flags[0]}"
            )
        words.append(report)
        for index, sample, channel in group.channels(result, treatment.changes_alpha):
            pixels, metadata = results[index]
            values = np.ma.filled(channel, 0)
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

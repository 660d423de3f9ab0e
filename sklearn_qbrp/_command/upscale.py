"""``qbrp upscale``."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from math import prod

from .._arrays import Array
from .._data.enlarged import nearest_lines
from .._data.layouts import stack_layout
from .._engine.presets import Overrides
from .._files.frame import Frame, count_pixels
from .._files.geometry import with_finer_pixels
from .._tasks.pipeline import run
from .._tasks.recipes import check_our_preset, upscaling
from .._tasks.upscaling import enlarged_sides
from .batch import prepare_batch
from .frames import Request, Treatment
from .groups import Group, find_groups


def _groups(args: argparse.Namespace, frames: Sequence[Frame]) -> list[Group]:
    """Group the samples, unless the result would be too large."""
    shapes = [frame.pixels.shape for frame in frames]
    count = sum(
        count_pixels(prod(enlarged_sides(shape[:2], args.factor)) * shape[2], shape[2])
        for shape in shapes
    )
    if count > args.max_pixels:
        raise ValueError(
            f"its result would have {count:,} pixels, more than the limit of "
            f"{args.max_pixels:,}. Lower --factor, or raise --max-pixels."
        )
    return find_groups(frames, args.stack)


def _repeated(factor: float, frame: Frame) -> Frame:
    """Give a frame its new size. Only a mask keeps these repeated pixels."""
    pixels, metadata = frame
    sides = enlarged_sides(pixels.shape[:2], factor)
    rows, columns = map(nearest_lines, pixels.shape[:2], sides)
    finer = with_finer_pixels(metadata, pixels.shape[:2], sides)
    return Frame(pixels[rows[:, None], columns], finer)


def _upscale(image: Array, request: Request) -> tuple[Array, str]:
    args, layout = request.args, stack_layout(image, request.group.axes)
    recipe = upscaling(
        request.recipe(),
        layout,
        args.factor,
        strength=args.strength,
        tables=request.tables,
    )
    outcome = run(recipe, layout)
    height, width = outcome.batches[0].shape[3:5]
    words = request.describe_faults(outcome) + request.describe_noise(outcome)
    return outcome.result, f"{width} x {height} pixels, {words}"


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check the arguments, and find the files."""
    enlarged_sides((1, 1), args.factor)
    check_our_preset(args.preset, Overrides())
    treatment = Treatment(
        partial(_groups, args),
        _upscale,
        changes_alpha=True,
        resize=partial(_repeated, args.factor),
    )
    return prepare_batch(args, treatment)

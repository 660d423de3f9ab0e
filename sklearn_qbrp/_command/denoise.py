"""``qbrp denoise``."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._arrays import Array
from .._data.layouts import stack_layout
from .._files.frame import Frame
from .._tasks.pipeline import run
from .._tasks.recipes import cleaning, denoising
from .._warnings import warn
from .batch import prepare_batch
from .frames import Request, Treatment
from .groups import Group, find_groups


def _groups(args: argparse.Namespace, frames: Sequence[Frame]) -> list[Group]:
    """Group the samples, plane by plane if an option cannot serve a stack."""
    groups = find_groups(frames, args.stack)
    obstacle = ""
    if args.preset == "paper" and any(g.bands or len(g.frames) > 1 for g in groups):
        obstacle = "--preset paper"
    elif np.ptp(args.strength) and any(group.bands for group in groups):
        obstacle = "a --strength for luma and chroma"
    if obstacle:
        warn(f"With {obstacle}, each plane is denoised alone.")
        groups = find_groups(frames, "planes")
    if np.ptp(args.strength) and all(len(group.samples) < 3 for group in groups):
        warn("It is taken as grey, so the --strength for chroma has no effect.")
    return groups


def _denoise(image: Array, request: Request) -> tuple[Array, str]:
    clean = cleaning if request.tables else denoising
    recipe = clean(request.recipe(), request.args.strength, request.tables)
    outcome = run(recipe, stack_layout(image, recipe.axes))
    words = request.describe_faults(outcome) + request.describe_noise(outcome)
    return outcome.result, words


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check the arguments, and find the files."""
    return prepare_batch(args, Treatment(partial(_groups, args), _denoise))

"""Measuring noise from the differences between repeated shots of a still scene."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Floats, Images
from ..._constants import TUNED
from ..._data.axes import Axes
from ..._data.gaps import mark_gaps, sample_lines, survey
from ..._data.labels import in_order_of
from ..._data.layouts import stack_layout
from ..._data.pixels import as_images
from ..._data.scaling import find_units, scale
from ..._typing import Axis
from ..._warnings import warn
from ..kinds import scaled
from ..table import NoiseTable
from ..waves import MOST_WAVES, REACH
from .blocks import clean_blocks
from .images import estimate_images
from .patterns import find_waves
from .pure import measure_repeats
from .sampling import (
    BLOCK,
    block_starts,
    choose_blocks,
    pane_lines,
    sample_blocks,
    sample_panes,
)

_MOST_COMPARED = 4  # shots, in the search for waves


def _check_shots(shots: Any, channel_axis: Axis) -> Images:
    if isinstance(shots, str | bytes) or not np.iterable(shots):
        raise TypeError("shots must be a sequence of images, as arrays.")
    axes = Axes(channel_axis, advice="Measure each band or plane of a stack apart.")
    shots = list(shots)
    shots = [in_order_of(shot, shots[0], "A shot") for shot in shots]
    images = [
        as_images(stack_layout(shot, axes, name=f"shots[{index}]").batches[0])
        for index, shot in enumerate(shots)
    ]
    if len(images) < 2:
        raise ValueError(
            f"Two or more shots are needed, got {len(images)}. "
            "The noise of a single image can be estimated instead."
        )
    forms = dict.fromkeys(f"{image.shape[1:]} {image.dtype}" for image in images)
    if len(forms) > 1:
        raise ValueError(
            f"The shots must have one shape and type, got {' and '.join(forms)}."
        )
    if min(images[0].shape[1:3]) < BLOCK:
        raise ValueError(
            f"Each shot must be at least {BLOCK} x {BLOCK} pixels, got "
            f"{images[0].shape[1:3]}. Put the shots on the first axis."
        )
    return np.ma.concatenate(images)


def _masked_and_scaled(images: Images) -> tuple[Images, float]:
    """Mask in all the shots what has no data in any. Also return their unit."""
    stack = images[None, :, None]
    stack = mark_gaps(stack, survey(sample_lines(stack))).pixels
    units = find_units(stack)
    images = as_images(scale(stack, units))
    pixels, hidden = np.ma.getdata(images), np.ma.getmaskarray(images).any(axis=0)
    if hidden.any():
        pixels = np.ma.MaskedArray(pixels, np.broadcast_to(hidden, pixels.shape))
    return pixels, units[0]


def _find_waves(images: Images) -> Floats:
    """Return the hum (1, MOST_WAVES, 4), or else the waves that move between shots."""
    lines = pane_lines(*images.shape[1:3])
    if not lines[0].size:
        return np.zeros((1, MOST_WAVES, 4))
    panes = sample_panes(images[:_MOST_COMPARED], lines).astype(float)
    first, *others = panes.reshape(len(panes), -1, *panes.shape[3:])
    waves = find_waves(first, all_noise=False)
    if not waves[:, REACH].any():
        # A pattern that runs through the differences is no part of the scene.
        changes = np.ma.concatenate([first - other for other in others]) / np.sqrt(2)
        if find_waves(changes, all_noise=False).any():
            waves = find_waves(changes, all_noise=True)
    return waves[None] * (waves[:, REACH, None] > 0)


def measure_shots(shots: Any, channel_axis: Axis) -> NoiseTable:
    """See ``NoiseModel.from_shots``."""
    images, unit = _masked_and_scaled(_check_shots(shots, channel_axis))
    starts = block_starts(*images.shape[1:3])
    sampled = sample_blocks(images, starts, choose_blocks(images[:1], starts))
    if np.ma.allequal(sampled, sampled[0]):
        raise ValueError(
            "The shots are identical, so they show no noise. Give separate exposures."
        )
    waves = _find_waves(images)
    # Stuck pixels cancel in a difference, and any other spike is noise.
    blocks = clean_blocks(sampled, keep_spikes=True)
    blocks = blocks.without_waves(waves.repeat(len(images), axis=0))
    alone = estimate_images(clean_blocks(sampled[:1]).without_waves(waves))
    model, still = measure_repeats(blocks, alone)
    if still.mean() < 1 - TUNED.shots.many_moved:
        warn(
            f"{1 - still.mean():.0%} of the scene seems to have moved between the "
            "shots, so the noise may be overstated. Use a tripod and a still scene."
        )
    return scaled(model.with_waves(waves), unit)

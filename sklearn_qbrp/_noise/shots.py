"""Measuring noise from the differences between repeated shots of a still scene."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._axes import Axes
from .._constants import TUNED
from .._layouts import as_pixels, image_layout
from . import clipping
from .estimate import estimate_image
from .laws import Law, Measurements, fit_curve, fit_shot_noise
from .model import NoiseModel
from .rings import RING_SHARES, RING_SIZES, quarter_terms, relative_spectrum, ring_power
from .sampling import BLOCK, sample_blocks
from .survey import survey
from .white import allow_for_clipping

_N_FITS = 4


def _as_stack(shots: Any, channel_axis: int | None) -> NDArray[Any]:
    if isinstance(shots, str | bytes) or not np.iterable(shots):
        raise TypeError("shots must be a sequence of images, as arrays.")
    stacks = [
        image_layout(as_pixels(shot, f"shots[{index}]"), Axes(channel_axis)).stacks[0]
        for index, shot in enumerate(shots)
    ]
    if len(stacks) < 2:
        raise ValueError(
            f"Two or more shots are needed, got {len(stacks)}. "
            "The noise of a single image can be estimated instead."
        )
    forms = dict.fromkeys(f"{stack.shape[1:]} {stack.dtype}" for stack in stacks)
    if len(forms) > 1:
        raise ValueError(
            f"The shots must have one shape and type, got {' and '.join(forms)}."
        )
    if min(stacks[0].shape[1:3]) < BLOCK:
        raise ValueError(
            f"Each shot must be at least {BLOCK} x {BLOCK} pixels, got "
            f"{stacks[0].shape[1:3]}. Put the shots on the first axis."
        )
    stack = np.concatenate([np.ma.getdata(stack) for stack in stacks])
    hidden = reduce(np.logical_or, map(np.ma.getmask, stacks))
    return (
        np.ma.MaskedArray(stack, np.broadcast_to(hidden, stack.shape))
        if hidden.any()
        else stack
    )


def _fit_still_blocks(measured: Measurements) -> tuple[Law, NDArray[np.bool_]]:
    """Fit the better law to the blocks in which nothing moved, and mark those."""
    still = np.ones(len(measured.weights), bool)
    for _ in range(_N_FITS):
        used = measured._replace(weights=still.astype(float))
        law, shot = fit_curve(used), fit_shot_noise(used)
        if (
            shot
            and used.misfit(shot.variances)
            < used.misfit(law.variances) + TUNED.shots.shot_allowance
        ):
            law = shot
        still = measured.variances.sum(axis=1) <= TUNED.shots.moved * law.variances.sum(
            axis=1
        )
    return law, still


def measure_shots(shots: Any, channel_axis: int | None) -> NoiseModel:
    """See ``NoiseModel.from_shots``."""
    sampled = sample_blocks(_as_stack(shots, channel_axis), together=True)
    # Stuck pixels cancel in a difference, and any other spike is noise.
    found = survey(sampled, keep_spikes=True)
    n_shots = len(found.values)
    usable = 2 * found.usable.sum(axis=0) >= found.usable.sum(axis=0).max()
    found = found._replace(
        usable=np.tile(usable, (n_shots, 1)), extent=found.extent[[0] * n_shots]
    )
    blocks, units = found.scaled()
    blocks, unit = blocks[:, usable], units[0]
    if np.all(blocks == blocks[0]):
        raise ValueError(
            "The shots are identical, so they show no noise. Give separate exposures."
        )
    noise = blocks - blocks[0]
    noise -= noise.mean(axis=0)
    # The parts of all the shots count as parts of one block.
    terms = np.concatenate(quarter_terms(noise), axis=2)
    variances = ring_power(terms) @ RING_SHARES * n_shots / (n_shots - 1)
    means = blocks.mean(axis=(0, 3, 4), dtype=float)
    law, still = _fit_still_blocks(
        Measurements(means, variances / found.visible[0], np.ones(len(means)))
    )
    if still.mean() < 1 - TUNED.shots.many_moved:
        warnings.warn(
            f"{1 - still.mean():.0%} of the scene seems to have moved between the "
            "shots, so the noise may be overstated. Use a tripod and a still scene.",
            UserWarning,
            stacklevel=3,
        )

    # One shot still has to tell what differences cannot: how noise shifted the mean.
    alone = estimate_image(survey(sampled[:1]).image(0))
    model = replace(law.to_model(found.extent[0], unit), shadows=alone.shadows)
    spectrum = relative_spectrum(terms[still])
    error = np.sqrt(2 / (4 * (n_shots - 1) * still.sum() * RING_SIZES))
    if np.any(np.abs(spectrum - 1) > TUNED.shots.white_tolerance + 4 * error):
        return replace(model, spectrum=spectrum)
    if not alone.clipped:
        return model
    # The loss to clipping is known for a block of one brightness.
    contrast = blocks.mean(axis=0).var(axis=(2, 3)).sum(axis=1)
    still &= contrast <= np.median(contrast[still])
    sigma = allow_for_clipping(
        variances[None],
        still[None],
        unit[None],
        found.extent[0, 0] + unit * means[None],
        clipping.white_of(found.dtype),
    )
    return replace(alone, sigma=sigma[0])

"""Measuring blocks that hold noise alone: differences, or residuals."""

from __future__ import annotations

import numpy as np

from ..._arrays import Mask, Singles
from ..._constants import TUNED
from .. import clipping
from ..directivity import measure_directivity
from ..rings import (
    RING_SHARES,
    RING_SIZES,
    quarter_terms,
    relative_spectrum,
    ring_power,
)
from ..table import NoiseTable
from .blocks import Blocks
from .laws import Law, Measurements, fit_curve, fit_shot_noise
from .sampling import BLOCK
from .white import allow_for_clipping

_N_FITS = 4


def with_spectrum(noise: NoiseTable, blocks: Singles) -> NoiseTable:
    """Give one row the spectrum of blocks (B, C, h, w), unless that is white."""
    if blocks.shape[2:] != (BLOCK, BLOCK):
        return noise
    spectrum = relative_spectrum(quarter_terms(blocks))
    directivity = measure_directivity(blocks, np.ones(len(blocks)))
    error = np.sqrt(2 / (4 * len(blocks) * RING_SIZES))
    flat = np.abs(spectrum - 1) <= TUNED.shots.white_tolerance + 4 * error
    if flat.all() and np.all(directivity == 1):
        return noise
    return noise._replace(spectrum=spectrum[None], directivity=directivity[None])


def _fit_still_blocks(measured: Measurements) -> tuple[Law, Mask]:
    """Fit the better law to the blocks in which nothing moved, and mark those."""
    still = np.ones(len(measured.weights), bool)
    for _ in range(_N_FITS):
        used = measured._replace(weights=still.astype(float))
        law, shot = fit_curve(used), fit_shot_noise(used)
        allowed = used.misfit(law.variances) + TUNED.shots.shot_allowance
        if shot and used.misfit(shot.variances) < allowed:
            law = shot
        most = TUNED.shots.moved * law.variances.sum(axis=1)
        still = measured.variances.sum(axis=1) <= most
    return law, still


def measure_repeats(blocks: Blocks, alone: NoiseTable) -> tuple[NoiseTable, Mask]:
    """Measure the noise from the same blocks of several shots, and mark the still ones.

    The noise of one shot ``alone`` tells what differences cannot: how it has shifted
    the mean.
    """
    n_shots = len(blocks.values)
    usable = 2 * blocks.usable.sum(axis=0) >= blocks.usable.sum(axis=0).max()
    blocks = blocks._replace(
        usable=np.tile(usable, (n_shots, 1)), extent=blocks.extent[[0] * n_shots]
    )
    values, units = blocks.scaled()
    values, unit = values[:, usable], units[0]
    noise = values - values[0]
    noise -= noise.mean(axis=0)
    # The parts of all the shots count as parts of one block.
    terms = np.concatenate(quarter_terms(noise), axis=2)
    variances = ring_power(terms) @ RING_SHARES * n_shots / (n_shots - 1)
    means = values.mean(axis=(0, 3, 4), dtype=float)
    law, still = _fit_still_blocks(
        Measurements(means, variances / blocks.visible[0], np.ones(len(means)))
    )

    model = law.to_table(blocks.extent[0], unit)._replace(shadows=alone.shadows)
    # Each shot but one adds an independent sample.
    model = with_spectrum(model, np.concatenate(noise[1:, still]))
    if not (model.is_white and alone.clipped):
        return model, still
    # The loss to clipping is known for a block of one brightness.
    contrast = values.mean(axis=0).var(axis=(2, 3)).sum(axis=1)
    even = still & (contrast <= np.median(contrast[still]))
    sigma = allow_for_clipping(
        variances[None],
        even[None],
        unit[None],
        blocks.extent[0, 0] + unit * means[None],
        clipping.full_scale_of(blocks.dtype),
    )
    return alone._replace(sigma=sigma), still

"""What the flattest blocks tell of a spectrum, and the network does not."""

from __future__ import annotations

import numpy as np

from ..._arrays import Singles
from ..._constants import TUNED
from ..rings import (
    RING,
    RING_SHARES,
    SIDE,
    quarter_terms,
    relative_spectrum,
    ring_power,
)
from ..table import NoiseTable
from .blocks import Blocks

_DOWN, _ACROSS = np.cos(np.pi * np.mgrid[:SIDE, :SIDE].reshape(2, -1) / SIDE)
_MOST_BLOCKS = 128  # that are looked at


def with_anisotropy(noise: NoiseTable, blocks: Blocks) -> NoiseTable:
    """Measure how much more one image's noise is correlated down than across."""
    some = blocks._replace(
        values=blocks.values[:, :: blocks.values.shape[1] // _MOST_BLOCKS + 1]
    )
    terms = quarter_terms(some.scaled()[0][0])
    power = np.square(terms).mean(axis=1).reshape(-1, SIDE**2).astype(float)
    # Edges have a direction too, and they show in the coarsest terms.
    total = power[:, RING > 0].sum(axis=1) + 1e-30
    coarse = power[:, RING == 0].sum(axis=1) / total
    flat = (coarse <= np.median(coarse)) & (total > 1e-30)
    if not flat.any():
        return noise
    mean = (power / total[:, None])[flat].mean(axis=0).reshape(SIDE, SIDE)
    mean[0, 0] = 0
    mean += mean.max() / TUNED.spectra.most_lift[0]
    tilt = (_DOWN - _ACROSS) * (RING > 0)
    found = np.log(mean / mean.T).ravel() @ tilt / (2 * tilt @ tilt)
    by_chance = TUNED.directions.sure * np.sqrt(2 / (flat.sum() * tilt @ tilt))
    return (
        noise._replace(anisotropy=np.array([found]))
        if abs(found) > by_chance
        else noise
    )


def band_pass_terms(blocks: Blocks) -> Singles | None:
    """Return the terms of one image's blocks that hold tomography's noise, if many do.

    It peaks at middle frequencies, as neither white noise nor a scene does.
    """
    if blocks.values.shape[2] > 1:  # In colour it is far more likely to be a fabric.
        return None
    terms = quarter_terms(blocks.scaled()[0][0])
    power = ring_power(terms).mean(axis=1)
    middle = power[:, 2:4].mean(axis=1)
    pure = power[:, :2].mean(axis=1) < TUNED.directions.most_coarse * middle
    pure &= power[:, -1] < TUNED.directions.most_fine * middle
    return terms[pure] if pure.mean() > TUNED.directions.least_share else None


def with_band_pass(noise: NoiseTable, blocks: Blocks) -> NoiseTable:
    """Take such noise from the blocks, since the network does not know it."""
    if (terms := band_pass_terms(blocks)) is None:
        return noise
    sigma = blocks.scaled()[1] * np.sqrt((ring_power(terms) @ RING_SHARES).mean(axis=0))
    plain = NoiseTable.white(sigma[None], noise.scene)
    return plain._replace(spectrum=relative_spectrum(terms)[None])

"""The spectrum of blocks that hold noise alone: differences, or residuals."""

from __future__ import annotations

import numpy as np

from ..._arrays import Singles
from ..._constants import TUNED
from ..directivity import measure_directivity
from ..rings import RING_SIZES, quarter_terms, relative_spectrum
from ..table import NoiseTable
from .sampling import BLOCK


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

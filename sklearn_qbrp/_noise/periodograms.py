"""Power by frequency and direction: the periodograms of blocks.

The DCT of ``rings`` cannot tell the two diagonals apart. These can. They are laid out
as ``numpy.fft.rfft2`` gives them.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Singles

SIDE = 16  # of a block
DOWN, ACROSS = np.meshgrid(np.fft.fftfreq(SIDE), np.fft.rfftfreq(SIDE), indexing="ij")
RADIUS = np.hypot(DOWN, ACROSS)  # in cycles a pixel

_TAPER = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 1.5
_WINDOW = (np.outer(_TAPER, _TAPER) / (_TAPER @ _TAPER)).astype(np.float32)


def periodograms(blocks: Singles) -> Singles:
    """Return the power (..., 16, 9) of blocks (..., 16, 16), without their means.

    White noise has its variance at every frequency but the lowest.
    """
    means = np.einsum("...ij,ij->...", blocks, _WINDOW / _WINDOW.sum())
    terms = np.fft.rfft2((blocks - means[..., None, None]) * _WINDOW)
    return (np.square(terms.real) + np.square(terms.imag)).astype(np.float32)


def radial_mean(power: Array) -> Array:
    """Average a periodogram (16, 9) over the frequencies of about each one's radius."""
    radii = RADIUS.ravel() * SIDE
    # An inner column stands for its mirror image too.
    counts = np.where((ACROSS > 0) & (ACROSS < 0.5), 2, 1).ravel() * (radii > 0)
    weights = counts * np.exp(-4 * np.subtract.outer(radii, radii) ** 2)
    return (weights @ power.ravel() / weights.sum(axis=1)).reshape(power.shape)

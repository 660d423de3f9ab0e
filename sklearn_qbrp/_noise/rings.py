"""Power by frequency: the DCT of blocks, averaged over rings of its terms."""

from __future__ import annotations

from functools import cache

import numpy as np

from .._arrays import Array, Floats, Mask, Singles

# It stands in for a divisor of 0. A scaled pixel over it can still be squared.
SMALLEST = 1e-100

# Luma, then two chroma axes. It is a rotation, so quaternion ranks do not change.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])

SIDE = 8  # of the DCT
# Rings of the DCT, by their outer radius, and the ring of each term.
_RADII = np.hypot(*np.mgrid[:SIDE, :SIDE]).ravel()
RING = np.searchsorted([0, 1.5, 2.5, 3.7, 5.2, 7.1], _RADII) - 1  # the DC has -1
RING_SIZES = np.bincount(RING[1:])
FREQUENCIES = np.bincount(RING[1:], _RADII[1:]) / RING_SIZES / (2 * SIDE)
# Times a block's terms, this averages them over each ring.
RING_MEAN = ((RING[:, None] == np.arange(len(RING_SIZES))) / RING_SIZES).astype("f4")
# Times ring powers, this gives a variance.
RING_SHARES = RING_SIZES / RING_SIZES.sum()


@cache
def cosines(size: int) -> Floats:
    """Return the orthonormal DCT's basis, a frequency a column."""
    waves = np.cos(np.outer(np.arange(size) + 0.5, np.arange(size)) * np.pi / size)
    return waves / np.linalg.norm(waves, axis=0)


@cache
def _dct_matrix(height: int, width: int) -> Singles:
    return np.kron(cosines(height), cosines(width)).astype(np.float32)


def quarter_terms(blocks: Singles) -> Singles:
    """Transform blocks (..., C, h, w) in parts of 8 x 8, to (..., C, parts, terms).

    The first term of each part, its mean, is of no use.
    """
    parts = split_blocks(blocks)
    values = parts.reshape(*parts.shape[:-4], -1, parts.shape[-2] * parts.shape[-1])
    # Less its first pixel, a constant part has terms of exactly 0.
    terms = (values - values[..., :1]) @ _dct_matrix(*parts.shape[-2:])
    return terms.reshape(*parts.shape[:-2], -1)


def split_blocks(blocks: Array) -> Array:
    """Cut blocks (..., h, w) into parts (..., parts, 8, 8), or less if they are."""
    *lead, height, width = blocks.shape
    h, w = min(SIDE, height), min(SIDE, width)
    blocks = blocks[..., : height // h * h, : width // w * w]
    parts = blocks.reshape(*lead, height // h, h, width // w, w).swapaxes(-3, -2)
    return parts.reshape(*lead, -1, h, w)


def to_opponent(values: Singles, basis: Floats = OPPONENT) -> Singles:
    """Turn the channels of (B, C, ...) into luma and chroma; grey stays as it is."""
    if values.shape[1] == 1:
        return values
    turned = basis.astype(np.float32) @ values.reshape(len(values), 3, -1)
    return turned.reshape(values.shape)


def ring_power(terms: Singles) -> Singles:
    """Return the power (B, C, rings) of terms (B, C, parts, 64)."""
    return np.einsum("bcpk,bcpk->bck", terms, terms) @ (RING_MEAN / terms.shape[2])


def opponent_basis(sigma: Floats) -> Floats:
    """Return bases (n, C, C) for channels that are divided by their sigma (n, C).

    The luma still follows grey. It leaves out a channel that has no noise.
    """
    if sigma.shape[1] == 1:
        return np.ones((len(sigma), 1, 1))
    noisy = is_noisy(sigma)
    grey = np.where(
        noisy, sigma.max(axis=1, keepdims=True) / np.where(noisy, sigma, 1), 1e-3
    )
    luma = grey / np.linalg.norm(grey, axis=1, keepdims=True)
    chroma = OPPONENT[1] - (luma * OPPONENT[1]).sum(axis=1, keepdims=True) * luma
    chroma /= np.linalg.norm(chroma, axis=1, keepdims=True)
    return np.stack([luma, chroma, np.cross(luma, chroma)], axis=1)


def is_noisy(sigma: Floats) -> Mask:
    """Mark the channels (..., C) whose noise counts beside that of the others."""
    return sigma > np.maximum(1e-3 * sigma.max(axis=-1, keepdims=True), SMALLEST)


def relative_spectrum(terms: Singles) -> Floats:
    """Return the spectrum (C, rings) of pure noise, as ``NoiseModel`` holds it."""
    variance = ring_power(terms) @ RING_SHARES
    sigma = np.sqrt(variance.mean(axis=0))
    noisy = is_noisy(sigma)
    if not noisy.any():
        return np.ones((len(sigma), len(RING_SIZES)))
    scale = np.where(noisy, sigma, np.inf)
    basis = opponent_basis(sigma[None])[0] / scale
    power = ring_power(to_opponent(terms, basis))
    # Very noisy blocks count no more than typical ones, so that no few decide.
    level = (variance / scale**2).mean(axis=1)
    power = (power / np.maximum(level, level.mean())[:, None, None]).mean(axis=0)
    return power * (noisy.mean() / (power @ RING_SHARES).mean())

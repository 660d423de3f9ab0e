"""Matched filters for a Gaussian spot, over each way of pooling a stack's layers.

Arrays here are (images, planes, bands, rows, columns), and colours count as bands. The
filters run on bins of pixels, which is four or sixteen times less work.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Planes, Singles
from .._constants import TUNED
from .._kernels import simd
from .._noise.cells import CELL, add_doubled, blur
from .._noise.encoding import Encoded

PLANES, BANDS = 1, 2  # the axes of the layers
_TUNED = TUNED.lost_signal
_BIN_SIZES = (2, 4)
_EDGES = np.s_[..., 0, :], np.s_[..., -1, :], np.s_[..., 0], np.s_[..., -1]
_NORMAL_SIZE = (2 / np.pi) ** 0.5  # the mean size of a standard normal number
_TINY = 1e-6


class Responses(NamedTuple):
    """What one filter finds in each bin, in standard errors."""

    size: int  # of a bin, in pixels
    lost: Singles  # the response to the residual
    # The response to the result's detail, if it is wanted. Colour has it for the luma.
    kept: Singles | None
    # Each plane here is a weighted sum of the original ones: (planes, original planes).
    planes: Singles
    bands: Singles  # likewise
    # The noise of an original layer in a cell is the product of these two.
    sigma: Singles  # an axis of length 1 stands for all the layers
    excess_noise: Singles  # (images, original planes, original bands, 1, 1)


def responses(
    noisy: Encoded, result: Planes, n_planes: int, n_bands: int
) -> Iterator[Responses]:
    """Yield the responses at each size of bin, and for each pooling of the layers.

    The planes are (stacks * planes * bands, C, H, W).
    """

    def stacked(planes: Planes) -> Singles:
        n_layers = n_bands * planes.shape[1]
        return planes.reshape(-1, n_planes, n_layers, *planes.shape[2:])

    planes = np.eye(n_planes, dtype=np.float32)
    bands = np.eye(n_bands * result.shape[1], dtype=np.float32)
    binned = simd.halve(result)
    residual = simd.halve(noisy.planes)
    residual -= binned
    power = simd.halve(np.square(residual)) / 2
    sigma = _local_sigma(stacked(power), stacked(noisy.variance))

    if n_bands > 1:  # A rare spectrum may fill a single pixel.
        lost = stacked(noisy.planes - result)
        lost /= _by_bin(sigma, 1, lost.shape)
        excess = _excess_noise(lost[..., ::CELL, ::CELL])
        lost /= excess
        yield Responses(1, lost, None, planes, bands, sigma, excess)

    taps = np.exp(-0.5 * (np.arange(-1, 2, dtype=np.float32) / _TUNED.width) ** 2)
    taps /= np.linalg.norm(taps)
    # The filter is mirrored there, so it takes a bin twice and lets more noise through.
    at_an_edge = np.hypot(taps[0] + taps[1], taps[2])
    # The passes keep next to nothing of a faint spot in the chroma.
    binned = np.ascontiguousarray(binned[:, :1])
    for size in _BIN_SIZES:
        coarser = simd.halve(binned)
        add_doubled(blur(coarser, _TUNED.surround) / -2, binned)
        lost = stacked(simd.correlate(residual, taps))
        kept = stacked(simd.correlate(binned, taps))
        level = _by_bin(sigma, size, lost.shape)
        for edge in _EDGES:
            level[edge] *= at_an_edge
        lost /= level
        kept /= level[:, :, :n_bands]
        excess = _excess_noise(lost[..., ::2, ::2])
        lost /= excess
        kept /= excess[:, :, :n_bands]
        alone = Responses(size, lost, kept, planes, bands, sigma, excess)
        for by_plane in _pooled(alone, PLANES):
            # The luma is the sum of the colours already.
            yield from _pooled(by_plane, BANDS) if n_bands > 1 else [by_plane]
        binned = coarser
        residual = simd.halve(residual)


def _local_sigma(power: Singles, variance: Singles) -> Singles:
    """Return the noise in each cell, from the residual's power and the model's.

    The model has a margin, which would hide faint spots. So it is scaled to fit the
    residual nearby, in all the layers together.
    """
    if variance.min() == variance.max():
        variance = variance[:, :1, :1]
    share = (power / variance).mean(axis=(PLANES, BANDS))[:, None]
    share = np.maximum(blur(share, _TUNED.surround), _TUNED.least_noise)
    return np.sqrt(variance * share[:, None])


def _by_bin(cells: Singles, size: int, shape: tuple[int, ...]) -> Singles:
    """Repeat the value of each cell, for an array of bins of a size."""
    repeated = cells.repeat(CELL // size, axis=4).repeat(CELL // size, axis=3)
    return repeated[..., : shape[3], : shape[4]]


def _excess_noise(sample: Singles, axes: tuple[int, ...] = (3, 4)) -> Singles:
    """Return how many times stronger than 1 the noise in some responses clearly is."""
    sizes = np.abs(sample)
    np.minimum(sizes, _TUNED.most_noise, out=sizes)
    level = sizes.mean(axis=axes, keepdims=True) / _NORMAL_SIZE
    margin = _TUNED.sure * ((np.pi / 2 - 1) * level.size / sizes.size) ** 0.5
    # The non-negative garrote drops an excess within the margin, but spares a big one.
    excess = np.maximum(level - 1, margin)
    return (1 + excess - margin**2 / excess).astype(np.float32)


def _pooled(found: Responses, axis: int) -> Iterator[Responses]:
    """Yield the responses of each layer of an axis, of runs of layers, and of all.

    The runs have 4, 8, 16 or more layers, and each overlaps the next by half.
    """
    length = found.lost.shape[axis]
    if length == 1:
        yield found
        return

    power_alone = np.square(found.lost[..., ::3, ::3]).mean()

    def summed(
        members: Singles, lost: Singles, kept: Singles | None = None
    ) -> Responses:
        """Scale sums of layers, whose ``members`` are (sums, length), in place."""
        norms = np.sqrt(members.sum(axis=1, keepdims=True))
        divisors = norms.reshape(-1, *[1] * (4 - axis))
        # Noise that neighbouring layers share adds up to more.
        sample = lost[..., ::3, ::3] / divisors
        excess = _excess_noise(sample, (1, 2, 3, 4))
        lost /= divisors * excess
        if np.square(sample).mean() > _TUNED.most_shared * power_alone:
            kept = None  # Most of the noise is shared, so the passes pooled nothing.
        elif kept is not None:
            kept /= divisors * excess
        return found._replace(
            lost=lost,
            kept=kept,
            planes=members / norms if axis == PLANES else found.planes,
            bands=members / norms if axis == BANDS else found.bands,
            excess_noise=found.excess_noise * excess,
        )

    total = own = None
    if found.kept is not None:
        total = found.kept.sum(axis=axis, keepdims=True)
        own = _unpredicted(found.kept, total)
    yield found._replace(kept=own)

    # The passes spread a signal over the planes around it, but not over the bands.
    parts = [found.lost, own] if axis == PLANES and own is not None else [found.lost]
    blocks = [part.swapaxes(0, axis) for part in parts]
    members = np.eye(length, dtype=np.float32)
    while len(members) > 4:
        blocks = [_in_pairs(part) for part in blocks]
        members = _in_pairs(members)
        runs = [(part[:-1] + part[1:]).swapaxes(0, axis) for part in blocks]
        yield summed(members[:-1] + members[1:], *map(np.ascontiguousarray, runs))
    whole = blocks[0].swapaxes(0, axis).sum(axis=axis, keepdims=True)
    yield summed(np.ones((1, length), np.float32), whole, total)


def _in_pairs(layers: Singles) -> Singles:
    """Add up the layers two by two. An odd last one stays as it is."""
    sums = layers[::2].copy(order="K")
    sums[: len(layers) // 2] += layers[1::2]
    return sums


def _unpredicted(kept: Singles, total: Singles) -> Singles:
    """Return the residual of each layer's regression on the sum of the others.

    That clears a textured scene from under a flash.
    """
    others = total - kept
    rows = np.s_[..., ::2, :]
    slope = np.einsum("...ij,...ij", others[rows], kept[rows])
    slope /= np.einsum("...ij,...ij", others[rows], others[rows]) + _TINY
    others *= -slope.clip(0)[..., None, None]
    others += kept
    return others

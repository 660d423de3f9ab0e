"""What the fitted estimator is told about each block.

Every feature is a ratio, so none changes when the image is scaled or shifted. A
change here needs new weights; see ``fitting/README.md``.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, Singles
from ..rings import RING, RING_MEAN, RING_SHARES, SIDE, quarter_terms, to_opponent
from .blocks import Blocks

_DOWN, _ACROSS = np.mgrid[:SIDE, :SIDE].reshape(2, -1)
_LOW, _MIDDLE, _HIGH = (np.isin(RING, rings) for rings in ((0, 1), (2, 3), (4, 5)))
_FLOOR = 1e-7  # of the reference power, under every logarithm
# Logarithms are divided by this, which brings them to about the size of the rest.
LOG_SCALE = 3.0
# Where the network finds a block's own log powers: by luma, chroma and ring; and
# the variance of each colour channel.
RINGS, CHANNELS = slice(0, 18), slice(18, 21)


def _averages(*masks: Array) -> Singles:
    return np.column_stack([mask / mask.sum() for mask in masks]).astype(np.float32)


_SCALES = _averages(_LOW, _MIDDLE, _HIGH)
_DIRECTIONS = _averages(
    *((_DOWN > 2 * _ACROSS) & scale for scale in (_LOW | _MIDDLE, _HIGH)),
    *((_ACROSS > 2 * _DOWN) & scale for scale in (_LOW | _MIDDLE, _HIGH)),
    (_DOWN > 5) & (_ACROSS > 5),
)


class Description(NamedTuple):
    """The blocks of one image, as the network takes them."""

    features: Singles  # (B, n_features)
    reference: float  # the power to which the features are relative
    means: Singles  # (B, C)
    black: float  # the least value


def _three(values: Singles, fill: float | None = 0) -> Singles:
    """Flatten features (B, C, ...); grey gets ``fill``, or itself, for the others."""
    if values.shape[1] == 1:
        others = values if fill is None else np.full_like(values, fill)
        values = np.concatenate([values, others, others], axis=1)
    return values.reshape(len(values), -1)


def describe(values: Singles, terms: Singles, blocks: Blocks) -> Description:
    """Describe one image's scaled blocks (B, C, 16, 16), with their terms."""
    n_blocks, n_channels = values.shape[:2]
    turned = to_opponent(terms)
    squares = turned * turned
    power = squares.mean(axis=2)
    rings = power @ RING_MEAN
    middle = rings[:, 0, 1:4].mean(axis=1)
    reference = max(np.median(middle), 1e-6 * middle.mean(), 1e-20)
    floor = np.float32(_FLOOR * reference)

    def log(first: Any, second: Any = reference) -> Any:
        return np.log((first + floor) / (second + floor)) / np.float32(LOG_SCALE)

    colours = np.einsum("bcpk,bcpk->bck", terms, terms) / terms.shape[2]
    variance = colours @ (RING_MEAN @ RING_SHARES.astype(np.float32))[:, None]
    rows: Any = values[:, :, ::2] + values[:, :, 1::2]
    halved = to_opponent(quarter_terms((rows[..., ::2] + rows[..., 1::2]) / 2))
    by_frequency = [
        _three(log(rings)),
        _three(log(variance), None),
        _three(log(colours @ _SCALES[:, 1:]), None),
        _three(log(np.square(halved[:, :, 0]) @ RING_MEAN[:, :3])),
    ]

    # Noise is Gaussian, even and the same in all directions. Detail is not.
    quarters = squares @ _SCALES
    magnitudes = np.abs(turned[:, 0]).mean(axis=1)[:, None] @ RING_MEAN
    directions = (power[:, :1] @ _DIRECTIONS)[:, 0]
    luma = values.sum(axis=1) / np.float32(np.sqrt(n_channels))
    steps = np.diff(luma).reshape(n_blocks, -1)
    bends = np.diff(luma, 2, axis=1).reshape(n_blocks, -1)
    bend_squares = bends * bends
    bend_power = bend_squares.mean(axis=1) + floor
    by_shape = [
        _three(log(quarters.min(axis=2), quarters.mean(axis=2))),
        6 * log(rings[:, 0], np.square(magnitudes[:, 0])) - 1,
        3 * log(np.square(steps).mean(axis=1), np.square(np.abs(steps).mean(axis=1))),
        3 * log(bend_power, np.square(np.abs(bends).mean(axis=1))),
        (bend_squares * bends).mean(axis=1) / bend_power**1.5,
        2 * np.abs(log(directions[:, :2], directions[:, 2:4])),
        log(directions[:, 4], rings[:, 0, -1]),
        2 * blocks.equal[0],
        8 * np.sqrt(blocks.spikes[0]),
    ]

    correlations = np.zeros((n_blocks, 3, 3), np.float32)
    if n_channels == 3:
        amplitudes = np.sqrt(power @ _SCALES + floor)
        for pair, (first, second) in enumerate(((0, 1), (0, 2), (1, 2))):
            shared = np.einsum("bpk,bpk->bk", turned[:, first], turned[:, second])
            correlations[:, pair] = (shared[:, None] @ _SCALES)[:, 0] / (
                terms.shape[2] * amplitudes[:, first] * amplitudes[:, second]
            )

    pixels = values.reshape(n_blocks, n_channels, -1)
    means, black, brightest = pixels.mean(axis=2), pixels.min(), pixels.max()
    brightness = means.mean(axis=1)
    span = max(np.ptp(means), np.sqrt(reference))
    whole = [log(np.square(span)) - 2, n_channels == 1]
    by_brightness = [
        _three((means - means.min()) / span, None),
        _three(log(np.square(means - black)) - 1, None),
        _three(log(np.square(means - pixels.min(axis=(0, 2)))) - 1, None),
        np.tanh((brightness - np.median(brightness)) / (0.2 * span)),
        np.sqrt(np.count_nonzero(pixels == black, axis=(1, 2)) / pixels[0].size),
        np.sqrt(np.count_nonzero(pixels == brightest, axis=(1, 2)) / pixels[0].size),
        np.broadcast_to(np.array(whole, np.float32), (n_blocks, 2)),
    ]
    features = np.column_stack(
        [*by_frequency, *by_shape, correlations.reshape(n_blocks, -1), *by_brightness]
    )
    return Description(
        features.clip(-8, 8).astype(np.float32), float(reference), means, float(black)
    )

"""What the fitted estimator is told about each block, and about the whole image.

Every feature is a ratio, so none changes when the image is scaled or shifted. Nor does
any when it is mirrored. A change here needs new weights; see ``fitting/README.md``.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, Floats, Singles
from .. import periodograms as fourier
from ..rings import RING, RING_MEAN, RING_SHARES, SIDE, quarter_terms, to_opponent
from .blocks import Blocks
from .white import flat_blocks, high_terms, independent_power

_DOWN, _ACROSS = np.mgrid[:SIDE, :SIDE].reshape(2, -1)
_LOW, _MIDDLE, _HIGH = (np.isin(RING, rings) for rings in ((0, 1), (2, 3), (4, 5)))
_FLOOR = 1e-7  # of the reference power, under every logarithm
# Logarithms are divided by this, which brings them to about the size of the rest.
LOG_SCALE = 3.0
# Where the network finds a block's own log powers: by luma, chroma and ring; and
# the variance of each colour channel.
RINGS, CHANNELS = slice(0, 18), slice(18, 21)
_QUANTILES = (0, 0.05, 0.25, 0.75, 0.95)

# The logarithm of a power over another, or over the reference.
_Log = Callable[..., Any]


def _averages(*masks: Array) -> Singles:
    return np.column_stack([mask / mask.sum() for mask in masks]).astype(np.float32)


_SCALES = _averages(_LOW, _MIDDLE, _HIGH)
_DIRECTIONS = _averages(
    *((_DOWN > 2 * _ACROSS) & scale for scale in (_LOW | _MIDDLE, _HIGH)),
    *((_ACROSS > 2 * _DOWN) & scale for scale in (_LOW | _MIDDLE, _HIGH)),
    (_DOWN > 5) & (_ACROSS > 5),
)

# The terms of a periodogram, without its first, in seven rings.
_RADII = fourier.RADIUS.ravel()[1:] * fourier.SIDE
_BAND = np.searchsorted([1.5, 2.5, 3.5, 4.8, 6.5, 8.5], _RADII)
_BAND_MEAN = _averages(*np.equal.outer(np.arange(7), _BAND))
# Twice the angle of each term. At the Nyquist frequency, its sine has no sign.
_TURNS = np.exp(2j * np.arctan2(fourier.DOWN, fourier.ACROSS))
_TURNS.imag[(fourier.DOWN == -0.5) | (fourier.ACROSS == 0.5)] = 0
_TURNS = (_TURNS.ravel()[1:, None] * _averages(_BAND < 4, _BAND >= 4)).astype("F")


class ByPlace(NamedTuple):
    """What the position says of each block's finest detail, in log power."""

    levels: Floats  # (B, 3): by place; by brightness; by place after the brightness
    advantage: float  # how much better the place predicts it than the brightness does


class Description(NamedTuple):
    """One image, as the network takes it."""

    by_block: Singles  # (B, n_features)
    whole: Singles  # (n_features,)
    reference: float  # the power to which the features are relative
    means: Singles  # (B, C)
    black: float  # the least value
    values: Singles  # (B, C, 16, 16), as ``Blocks.scaled`` gives them
    unit: float  # of those, of the means and of black


def _three(values: Singles, fill: float | None = 0) -> Singles:
    """Flatten features (B, C, ...); grey gets ``fill``, or itself, for the others."""
    if values.shape[1] == 1:
        others = values if fill is None else np.full_like(values, fill)
        values = np.concatenate([values, others, others], axis=1)
    return values.reshape(len(values), -1)


def _of_pixels(luma: Singles, log: _Log, floor: np.float32) -> list[Any]:
    """Describe how far the pixels (B, 16, 16) are from Gaussian, and from even."""
    steps = np.diff(luma).reshape(len(luma), -1)
    bends = np.diff(luma, 2, axis=1).reshape(len(luma), -1)
    bend_squares = bends * bends
    bend_power = bend_squares.mean(axis=1) + floor
    # One smooth spot, however small, shows that there is little noise.
    cells = luma.reshape(-1, 4, 4, 4, 4).swapaxes(2, 3).reshape(-1, 16, 16)
    cells = cells - (cells @ np.full((16, 1), 1 / 16, np.float32))
    variances = np.sort(np.einsum("bck,bck->bc", cells, cells) / 15)
    return [
        3 * log(np.square(steps).mean(axis=1), np.square(np.abs(steps).mean(axis=1))),
        3 * log(bend_power, np.square(np.abs(bends).mean(axis=1))),
        (bend_squares * bends).mean(axis=1) / bend_power**1.5,
        log(variances[:, [0, 3, 8, 15]]),
    ]


def _of_periodograms(luma: Singles, log: _Log) -> tuple[list[Any], list[Any]]:
    """Compare each block's periodogram with the mean of the quiet ones; describe that.

    Stationary noise has the same peaks and ridges in every block, and texture has not.
    """
    power = fourier.periodograms(luma).reshape(len(luma), -1)[:, 1:]
    logs, rings = log(power), log(power @ _BAND_MEAN)
    levels = logs.mean(axis=1)
    common = logs[levels <= np.median(levels)].mean(axis=0)
    relief = common - (common @ _BAND_MEAN)[_BAND]
    own_relief = logs - (logs @ _BAND_MEAN)[:, _BAND]
    valleys, ridges, peaks = np.quantile(relief, [0.25, 0.75, 0.95], method="nearest")
    parts = _averages(relief <= valleys, relief >= ridges, relief >= peaks)
    excess = logs - common
    spread = float(relief.std())
    by_block = [
        rings,
        3 * (rings - logs @ _BAND_MEAN) - 0.5,
        excess @ parts,
        3 * excess.std(axis=1) - 1.3,
        3 * own_relief @ relief / (len(relief) * (spread + 0.01)),
        6 * np.abs(own_relief @ _TURNS),
    ]
    by_ring = [common[ring == _BAND] for ring in range(7)]
    whole = [
        common @ _BAND_MEAN,
        [2 * (terms.max() - terms.mean()) for terms in by_ring],
        [2 * (terms.mean() - terms.min()) for terms in by_ring],
        6 * np.abs(relief @ _TURNS),
        4 * spread,
    ]
    return by_block, whole


def _of_channels(turned: Singles, power: Singles, floor: np.float32) -> Singles:
    """Return the correlations (B, 9) between the luma and the chromas, by scale."""
    correlations = np.zeros((len(turned), 3, 3), np.float32)
    if turned.shape[1] == 3:
        amplitudes = np.sqrt(power @ _SCALES + floor)
        for pair, (first, second) in enumerate(((0, 1), (0, 2), (1, 2))):
            shared = np.einsum("bpk,bpk->bk", turned[:, first], turned[:, second])
            correlations[:, pair] = (shared[:, None] @ _SCALES)[:, 0] / (
                turned.shape[2] * amplitudes[:, first] * amplitudes[:, second]
            )
    return correlations.reshape(len(turned), -1)


def _as_white_noise(terms: Singles, log: _Log) -> list[Any]:
    """Return about the variance of ``measure_white``, and its share of the blocks."""
    quarters = terms.swapaxes(1, 2).reshape(1, -1, terms.shape[1], SIDE**2)
    high = high_terms((*quarters.shape[:3], SIDE, SIDE))
    flat = flat_blocks(quarters, high, np.ones(quarters.shape[:2], bool))
    chosen = quarters[flat][None][..., high]
    power = independent_power(chosen, np.ones(chosen.shape[:2], bool))
    return [log(max(power.mean(), 0)), 2 * flat.mean()]


def describe(blocks: Blocks, by_place: ByPlace | None = None) -> Description:
    """Describe the usable blocks of a single image."""
    levels, advantage = by_place or (np.zeros((blocks.usable.size, 3)), 0)
    levels = levels[blocks.usable[0]]
    blocks = blocks.image(0)
    (values,), (unit,) = blocks.scaled()
    terms = quarter_terms(values)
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
    luma = values.sum(axis=1) / np.float32(np.sqrt(n_channels))
    by_periodogram, common_periodogram = _of_periodograms(luma, log)
    by_frequency = [
        _three(log(rings)),
        _three(log(variance), None),
        _three(log(colours @ _SCALES[:, 1:]), None),
        _three(log(np.square(halved[:, :, 0]) @ RING_MEAN[:, :3])),
        *by_periodogram,
        _of_channels(turned, power, floor),
    ]

    # Noise is Gaussian, even and mostly the same in all directions. Detail is not.
    quarters = squares @ _SCALES
    magnitudes = np.abs(turned[:, 0]).mean(axis=1)[:, None] @ RING_MEAN
    directions = (power[:, :1] @ _DIRECTIONS)[:, 0]
    by_shape = [
        _three(log(quarters.min(axis=2), quarters.mean(axis=2))),
        6 * log(rings[:, 0], np.square(magnitudes[:, 0])) - 1,
        2 * np.abs(log(directions[:, :2], directions[:, 2:4])),
        log(directions[:, 4], rings[:, 0, -1]),
        2 * blocks.equal[0],
        8 * np.sqrt(blocks.spikes[0]),
        *_of_pixels(luma, log, floor),
    ]

    pixels = values.reshape(n_blocks, n_channels, -1)
    means, black, brightest = pixels.mean(axis=2), pixels.min(), pixels.max()
    brightness = means.mean(axis=1)
    span = max(np.ptp(means), np.sqrt(reference))
    by_brightness = [
        _three((means - means.min()) / span, None),
        _three(log(np.square(means - black)) - 1, None),
        _three(log(np.square(means - pixels.min(axis=(0, 2)))) - 1, None),
        np.tanh((brightness - np.median(brightness)) / (0.2 * span)),
        np.sqrt(np.count_nonzero(pixels == black, axis=(1, 2)) / pixels[0].size),
        np.sqrt(np.count_nonzero(pixels == brightest, axis=(1, 2)) / pixels[0].size),
    ]

    levels = levels - levels.mean(axis=0)
    by_scale = log(quarters[:, 0].reshape(-1, 3))
    centred = by_scale - by_scale.mean(axis=0)
    whole = [
        log(np.square(span)) - 2,
        n_channels == 1,
        4 / np.sqrt(n_blocks),
        *common_periodogram,
        *_as_white_noise(terms, log),
        np.quantile(by_scale, _QUANTILES, axis=0).ravel(),
        # Texture makes all scales stronger together.
        np.cbrt(np.einsum("qi,qj->ij", centred, centred) / len(centred)).ravel(),
        by_place is not None,
        4 * advantage,
        2 * levels.std(axis=0),
    ]
    by_block = np.column_stack([*by_frequency, *by_shape, *by_brightness, levels])
    return Description(
        by_block=by_block.clip(-8, 8).astype(np.float32),
        whole=np.hstack(whole).clip(-8, 8).astype(np.float32),
        reference=float(reference),
        means=means,
        black=float(black),
        values=values,
        unit=float(unit),
    )
